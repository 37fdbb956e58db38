"""What a plant's archive adds to a log: one clock for all its tags, and each reading's quality."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, warn

from .headers import plain
from .request import LogFormat
from .selection import TAG_HEADER, text_of
from .tables import LogTable, cell_at

_QUALITY_HEADER = re.compile(r"qualit|valid|güte|gültig")
_STATUS_HEADER = re.compile(r"stat|flag|^q")
#: Under one of these headers, a mark can only be about the row's own reading.
_PLAINLY_OF_QUALITY = ("quality", "qualität", "status", "q", "")
_BAD = re.compile(r"(?i)bad|invalid|uncertain|questionable|schlecht")
_GOOD = re.compile(r"(?i)good|gut$|ok$|valid$|true$|192$")
#: A column with more values than this is no column of qualities, nor of tags.
_MOST_QUALITIES, _MOST_TAGS = 8, 500
#: Takes two rows by their index, and returns the time in s from the first to the second.
Lapse = Callable[[int, int], float]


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
    first, table.heeds_bad = min(table.places.values()), False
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
        rows, header = _rows_by_mark(table, other, readings), str(cell_at(table.header, other))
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
