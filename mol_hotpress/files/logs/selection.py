"""Pick the rows that count: in a plant's archive, and among those that sum up others.

A label can be anything, so such a row has two witnesses: a label unlike those above it, and numbers
that are a statistic of the rows above it. A row that only seems to sum up others is refused.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import compress, pairwise
from typing import Any, Literal

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, warn

from .cells import read_number, split_number
from .labels import matches, plain
from .request import TIME, Cell, Column, LogFormat
from .tables import LogTable, Row, cell_at

TAG_HEADER = re.compile(r"(tag|var|variable|signal|sensor|channel|item|point|parameter)(name|id)?")
_QUALITY_HEADER = re.compile(r"qualit|valid|güte|gültig")
_STATUS_HEADER = re.compile(r"stat|flag|^q")
#: Under one of these headers, a mark can only be about the row's own reading.
_PLAINLY_OF_QUALITY = ("quality", "qualität", "status", "q", "")
_BAD = re.compile(r"(?i)bad|invalid|uncertain|questionable|schlecht")
_GOOD = re.compile(r"(?i)good|gut$|ok$|valid$|true$|192$")
#: A column with more values than this is no column of qualities, nor of tags.
_MOST_QUALITIES = 8
_MOST_TAGS = 500
#: Takes two rows by their index, and returns the time in s from the first to the second.
Lapse = Callable[[int, int], float]


def rows_with(table: LogTable, where: Mapping[Any, Any]) -> dict[int, Array]:
    """Return, by the place of each column of ``where``, which rows have its value there."""
    found: dict[int, Array] = {}
    for name, value in where.items():
        column = Column("where", (name,), TIME)
        places = matches(table.header, column) or ([column.number - 1] if column.number else [])
        if len(places) != 1:
            raise InputError(
                f"{table.path} has no single column {name!r} for where. Its headers are "
                f"{table.header}. Give one of those, or a column's number."
            )
        cells = list(map(text_of, table.cells(places[0])))
        wanted = text_of(value)
        hits = [cell == wanted for cell in cells]
        hits = hits if any(hits) else [cell.casefold() == wanted.casefold() for cell in cells]
        if not any(hits) and (number := _number(wanted)) is not None:
            hits = [_number(cell) == number for cell in cells]
        left = np.all([np.ones(len(cells), bool), *found.values()], axis=0)
        if not (left & hits).any():
            reason = (
                f"no row has {value!r}. Set where to one of {_listed(list(compress(cells, left)))}"
            )
            raise table.fault(int(left.argmax()), places[0], reason)
        found[places[0]] = np.array(hits)
    return found


def text_of(cell: Any) -> str:
    """Return a cell as ``where`` would name it."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def _number(text: str) -> float | None:
    is_number = re.fullmatch(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?", text)
    return float(text.replace(",", ".")) if is_number else None


def _listed(cells: list[str]) -> list[str]:
    return list(dict.fromkeys(cells))[:_MOST_TAGS]


def refuse_mixed_tags(table: LogTable, times: list[float]) -> None:
    """Raise if another column shows that the rows belong to several signals."""
    stalls = sum(later <= earlier for earlier, later in pairwise(times))
    unused = set(range(len(table.rows[0]))) - set(table.places.values())
    headers = dict(enumerate(map(plain, table.header)))
    for place in sorted(unused, key=lambda p: (not TAG_HEADER.fullmatch(headers.get(p, "")), p)):
        is_named = TAG_HEADER.fullmatch(headers.get(place, "")) is not None
        if not (stalls or is_named):
            return
        cells = table.cells(place)
        tags = _listed(list(map(text_of, cells)))
        if 1 < len(tags) < _MOST_TAGS and all(tags) and (is_named or _are_tags(cells, times)):
            name = table.header[place] if headers.get(place) else place + 1
            raise table.fault(
                next(i for i, cell in enumerate(cells) if cell != cells[0]),
                place,
                f"the rows belong to several signals, {tags}. Pick one, as in "
                f'where = {{ "{name}" = "{tags[0]}" }}',
            )


def _are_tags(cells: list[Cell], times: list[float]) -> bool:
    """Tell whether each value is a word that has its own rising times, over a shared span."""
    series: dict[Cell, list[float]] = {}
    for cell, time in zip(cells, times, strict=True):
        series.setdefault(cell, []).append(time)
    return (
        all(isinstance(cell, str) and split_number(cell) is None for cell in series)
        and all(a < b for own in series.values() for a, b in pairwise(own))
        and max(own[0] for own in series.values()) < min(own[-1] for own in series.values())
    )


def head_start(whole: LogTable, hits: Mapping[int, Array], lapse: Lapse) -> float:
    """Return how long before the selected rows their clock has its first row, in s.

    `hits` has the rows that each column of ``where`` keeps. One that picks a run among several has
    a clock of its own, but one that picks a signal shares the clock of the others.
    """
    everything = np.ones(len(whole.rows), bool)

    def kept_by(places: set[int]) -> Array:
        return np.flatnonzero(np.all([everything, *(hits[place] for place in places)], axis=0))

    own = kept_by(set(hits))
    signals = {p for p in hits if _picks_a_signal(whole, p, own, kept_by(hits.keys() - {p}), lapse)}
    firsts: dict[tuple[str, ...], int] = {}
    for row in kept_by(hits.keys() - signals).tolist() if signals else ():
        firsts.setdefault(tuple(text_of(cell_at(whole.rows[row], p)) for p in signals), row)
    return max([0.0, *(lapse(row, own[0]) for row in list(firsts.values())[:_MOST_TAGS])])


def _picks_a_signal(whole: LogTable, place: int, own: Array, among: Array, lapse: Lapse) -> bool:
    """Tell whether a column says so by its name, or other rows lie in the time of its `own`."""
    header = plain(cell_at(whole.header, place))
    if TAG_HEADER.fullmatch(header) or _QUALITY_HEADER.search(header):
        return True
    first, last = np.searchsorted(among, own[[0, -1]])
    return bool(
        last - first >= len(own)
        or (first > 0 and lapse(among[first - 1], own[0]) < 0)
        or (last + 1 < len(among) and lapse(own[-1], among[last + 1]) < 0)
    )


def empty_bad_rows(table: LogTable, layout: LogFormat) -> None:
    """Take the tests from each board that is marked Bad. A label on its left may be any word."""
    first = min(table.places.values())
    table.heeds_bad = False
    for index, (line, row) in enumerate(zip(table.lines, table.rows, strict=True)):
        for place, cell in enumerate(row if line not in layout.keep_rows else ()):
            is_mark = (
                place > first or plain(cell_at(table.header, place)) in _PLAINLY_OF_QUALITY[:3]
            )
            if is_mark and place not in table.places.values() and _BAD.match(str(cell)):
                about = f"{table.path}, row {line} is marked {cell!r:.60}"
                if not _BAD.fullmatch(str(cell)):
                    raise InputError(f"{about}, and so may be bad. {layout.keys_for(line)}")
                warn(f"{about}, so its tests are left out.")
                table.rows[index] = []


def without_bad(table: LogTable, place: int, readings: Array, zero_is_odd: bool) -> Array:
    """Return readings with NaN where a column beside them says Bad. Refuse any other mark."""
    unused = set(range(len(table.rows[0]))) - set(table.places.values())
    for other in sorted(unused, key=lambda each: (each < place, abs(each - place))):
        rows = _rows_by_mark(table, other, readings)
        header = str(cell_at(table.header, other))
        bad = [mark for mark in rows if table.heeds_bad and _BAD.match(mark)]
        about = f"{table.path}, column {table.name(place)}: column {table.name(other)}"
        if bad and plain(header) in _PLAINLY_OF_QUALITY:
            lost = [row for mark in bad for row in rows[mark]]
            warn(f"{about} marks {len(lost)} reading(s) as {bad[0]!r}, which are skipped.")
            return np.where(np.isin(np.arange(len(readings)), lost), np.nan, readings)
        # An archive writes 0 for a lost reading, which shows what a code means.
        zeros = [mark for mark in rows if zero_is_odd and not readings[rows[mark]].any()]
        is_named = _QUALITY_HEADER.search(plain(header))
        is_of_quality = is_named or bad or (zeros and _STATUS_HEADER.search(plain(header)))
        if is_of_quality and len(rows) > 1 and not all(map(_GOOD.match, rows)):
            counts = {mark: len(own) for mark, own in rows.items()}
            good = max(rows, key=lambda m: (bool(_GOOD.match(m)), m not in zeros + bad, counts[m]))
            raise InputError(
                f"{about} seems to mark the readings' quality, with these counts: {counts}. To "
                f'keep only the good ones, add where = {{ "{header or other + 1}" = "{good}" }}. '
                "To keep them all, delete that column."
            )
        if is_of_quality:  # A farther one belongs to another sensor.
            break
    return readings


def _rows_by_mark(table: LogTable, place: int, readings: Array) -> dict[str, list[int]]:
    """Return the rows with a reading, by their value in a column; nothing if it has many values."""
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(~np.isnan(readings)).tolist():
        rows.setdefault(text_of(cell_at(table.rows[row], place)), []).append(row)
        if len(rows) > _MOST_QUALITIES:
            return {}
    return rows


#: Such a label proves nothing by itself, since "SD" or "Max" may have tested the board.
_SUMMING = re.compile(
    r"(?i)(mean|average|avg|median|s\.?d|st(an)?d(ard)?\.? ?(dev(iation)?)?|cov?|min(imum)?|"
    r"max(imum)?|total|sum|mittel(wert)?)[.:]?"
)
_NUMBER = "\0"
#: With more rows than this, a table is no sheet that a person has summed up.
MOST_BOARDS = 10_000
#: Among more forms of labels than this, a new one means nothing, unless it is near the end.
_MOST_FORMS = 50


def labels_of(table: LogTable, row: Row) -> tuple[str, ...]:
    """Return the cells of a row that are not read: those on the left, if the table has any."""
    places = table.places.values()
    unread = (place for place in range(min(places) or len(table.header)) if place not in places)
    return tuple(text_of(cell_at(row, place)) for place in unread)


def form_of(labels: tuple[str, ...], count: int) -> tuple[str, ...]:
    """Return labels with one sign for each number, and for a letter that may count so many rows."""
    letter = rf"(?<![^\W\d])[A-{chr(ord('A') + min(count, 25))}](?![^\W\d])"
    return tuple(re.sub(rf"\d+|{letter}", _NUMBER, label) for label in labels)


def leave_out_statistics(table: LogTable, layout: LogFormat, count: int | None = None) -> None:
    """Drop the rows that surely sum up others, and raise if any others may do so.

    None surely does if the table has just the `count` of rows that is expected.
    """
    if len(table.rows) > MOST_BOARDS:
        return
    sheet = _Sheet(table, layout)
    kinds = list(map(sheet.take, range(len(table.rows))))
    if len(kinds) == count:
        kinds = ["own" if kind == "own" else "unclear" for kind in kinds]
    if lines := [line for line, kind in zip(table.lines, kinds, strict=True) if kind == "unclear"]:
        label = " ".join(sheet.labels[kinds.index("unclear")]).strip()[:60]
        raise InputError(
            f"{table.path}, row {lines[0]}: {label!r} may sum up other rows, as a mean does. "
            + layout.keys_for(*lines[:50])
        )
    table.keep([kind == "own" for kind in kinds])


class _Sheet:
    """Goes down the rows, and remembers which were measurements of their own."""

    def __init__(self, table: LogTable, layout: LogFormat) -> None:
        self._lines = table.lines
        self._kept = layout.keep_rows
        self.labels = [labels_of(table, row) for row in table.rows]
        self._forms = [form_of(each, len(table.rows)) for each in self.labels]
        self._numbered = [i for i, form in enumerate(self._forms) if _NUMBER in "".join(form)]
        self._is_numbered = len(self._numbered) > 1 and min(table.places.values()) > 0
        self._counts = Counter(self.labels)
        self._values, self._slack = _numbers(table, table.decimal_mark(layout)[0])
        self._own: list[int] = []
        self._group: list[int] = []
        self._forms_seen: set[tuple[str, ...]] = set()
        self._firsts_seen: set[tuple[str, ...]] = set()

    def take(self, index: int) -> Literal["own", "statistic", "unclear"]:
        """Return what the next row is."""
        is_plain = self._forms[index] in self._forms_seen or np.isnan(self._values[index]).all()
        kind = "own" if is_plain or self._lines[index] in self._kept else self._judge(index)
        if kind == "own":
            follows = self._own and self._lines[self._own[-1]] == self._lines[index] - 1
            self._group = self._group if follows else []
            self._group.append(index)
            self._own.append(index)
            self._forms_seen.add(self._forms[index])
            self._firsts_seen.add(self.labels[index][:1])
        return kind

    def _judge(self, index: int) -> Literal["own", "statistic", "unclear"]:
        labels = self.labels[index]
        form = self._forms[index]
        has_number = _NUMBER in "".join(form)
        is_called_so = any(map(_SUMMING.fullmatch, labels))
        is_near_the_end = index + _MOST_FORMS >= len(self._lines)
        if len(self._forms_seen) > _MOST_FORMS and not (is_called_so or is_near_the_end):
            return "own"
        groups = [self._group, self._own] if self._own or has_number else [self._numbered]
        found = self._statistics_at(index, groups)
        # By chance, one board often equals the least or the greatest of the others.
        follows_one = index > 0 and self._own[-1:] != [index - 1]
        is_telling = bool(found if follows_one else found - {"other"})
        if form[:1] == (_NUMBER,) and labels[:1] not in self._firsts_seen:  # It has its own number.
            is_unclear = is_called_so and is_telling and self._ends_a_block(index, groups)
            return "unclear" if is_unclear else "own"
        if is_called_so and (is_telling or (found and self._is_numbered)):
            return "statistic"
        if self._is_numbered:
            is_last = index > self._numbered[-1]
            is_unclear = is_telling if has_number else bool(found) or is_called_so or is_last
        else:
            is_mean = "mean" in found and len(self._own) > 2 and self._ends_a_block(index, groups)
            is_alone = is_called_so and self._counts[labels] == 1
            is_unclear = is_mean or "scatter" in found or is_alone or (bool(found) and follows_one)
        return "unclear" if is_unclear else "own"

    def _statistics_at(self, index: int, groups: list[list[int]]) -> set[str]:
        row = self._values[index]
        slack = self._slack[index]
        found = (_statistics(row, slack, self._values[g], self._slack[g]) for g in groups)
        return set[str]().union(*found)

    def _ends_a_block(self, index: int, groups: list[list[int]]) -> bool:
        """Tell whether only statistics follow a row, up to an empty one or the end."""
        for later in range(index + 1, len(self._lines)):
            if self._lines[later] > self._lines[later - 1] + 1:
                break
            if not self._statistics_at(later, groups):
                return False
        return True


def _numbers(table: LogTable, mark: str) -> tuple[Array, Array]:
    """Return ``[row, column]``: the numbers as written, and how far rounding may move them."""
    values = np.full((len(table.rows), len(table.places)), np.nan)
    slack = np.ones_like(values)
    for column, place in enumerate(table.places.values()):
        for row, cell in enumerate(table.cells(place)):
            with suppress(ValueError):  # The reader names a cell that is no number.
                values[row, column] = read_number(cell, mark)[0]
                text = (split_number(text_of(cell)) or ("",))[0]
                decimals = text.partition(mark if isinstance(cell, str) else ".")[2]
                slack[row, column] = 0.6 * 10.0 ** -len(decimals)
    return values, slack


def _statistics(row: Array, slack: Array, group: Array, its_slack: Array) -> set[str]:
    """Return the kinds of statistic of a group that all of a row's numbers are."""
    counts = np.isfinite(group).sum(axis=0)
    given = np.isfinite(row) & (counts > 0)
    if not (counts[given] > 1).any():
        return set()
    own = row[given]
    group = np.ma.masked_invalid(group[:, given])
    mean = group.mean(axis=0)
    low = group.min(axis=0)
    high = group.max(axis=0)
    scatters = [group.std(axis=0, ddof=ddof) for ddof in (0, 1)]
    # A board's 0.7 may be 0.70, so the digits that the others have count too.
    fine = np.minimum(slack[given], np.median(its_slack[:, given], axis=0))
    candidates = [
        ("mean", mean, fine),
        *(
            ("scatter", each * k, slack[given])
            for each in scatters
            for k in (1, 1 / mean, 100 / mean)
        ),
        *(("other", each, fine) for each in (low, high, high - low, group.sum(axis=0))),
        ("other", np.ma.median(group, axis=0), fine),
    ]
    return {
        kind
        for kind, statistic, allowed in candidates
        if np.ma.filled(abs(statistic - own) <= allowed + 1e-9 * abs(own), True).all()
    }
