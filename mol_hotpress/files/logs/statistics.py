"""Tell the rows that sum up others, such as a mean, from the boards or readings themselves.

A label can be anything, so there are two witnesses: a label unlike those above it, and numbers that
are a statistic of the rows above it. A row that only seems to sum up others is refused.
"""

import re
from collections import Counter
from contextlib import suppress
from typing import Literal

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError

from .cells import read_number, split_number
from .request import LogFormat
from .selection import text_of
from .tables import LogTable, Row, cell_at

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
