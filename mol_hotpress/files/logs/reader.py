"""Turn a log's cells into numbers in the package's units."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, already_warned, blaming, warn
from mol_hotpress.quantities.units import Unit, converts, parse, read_unit

from . import selection
from .cells import decimal_mark, either_mark, is_blank, read_number
from .clocks import (
    ClockError,
    epoch_unit,
    has_date,
    is_clock,
    is_date,
    read_clock_times,
    with_colons,
)
from .columns import converted, rescaled, stated_unit, unit_beside, warn_of_assumed_unit
from .labels import plain
from .log import Log
from .request import DISTANCE, TIME, Cell, Column, LogFormat
from .selection import leave_out_statistics
from .tables import LogTable, cell_at, find_log

_DROPOUT_CODES = (-999, -999.9, -9999, -9999.9, -99999, -32768, -32767, 9999, 9999.9, 32767, 65535)
#: Text with a digit may be a number that is mistyped.
_WORDS = re.compile(r"(?=\D*$).*[^\W\d_]{3}.*")
_UNIX_TIMES = 1e8  # s; no cycle is this long, so such times count from 1970
#: A spreadsheet counts days, and these are 1954 and 2119.
_DAY_NUMBERS = (20_000, 80_000)
_MILLISECONDS = ("ms", "msec", "millis", "millisecond", "milliseconds", "millitm")


def read_log(path: Path, columns: Sequence[Column], layout: LogFormat) -> Log:
    """Read columns of a CSV, TSV or xlsx file.

    Parameters
    ----------
    path : Path
    columns : sequence of Column
        The first is the time or position that the others run along.
    layout : LogFormat

    Returns
    -------
    Log
        With each column that is present.
    """
    table = find_log(path, columns, layout)
    if layout.interval is not None:  # With no time, only its label tells a row of statistics.
        leave_out_statistics(table, layout)
    whole = replace(table)
    hits = selection.rows_with(table, layout.where or {})
    if hits:
        table.keep(np.all(list(hits.values()), axis=0).tolist())
    return read_columns(table, layout, whole, hits)


def read_columns(
    table: LogTable, layout: LogFormat, whole: LogTable, hits: Mapping[int, Array]
) -> Log:
    """Read a `table`, which has the rows of the `whole` one that all the `hits` keep."""
    mark, doubtful = table.decimal_mark(layout)
    log = _Reader(replace(table), layout, whole, hits, mark).read()
    is_of_a_logger = table.delimiter == "," and log.axis.is_axis
    if doubtful and not is_of_a_logger and _may_have_thousands(table, layout):
        raise InputError(f"{table.path}: {either_mark(doubtful)}")
    return log


def _may_have_thousands(table: LogTable, layout: LogFormat) -> bool:
    """Tell whether the first readings would change, within their range, with a decimal comma."""
    with already_warned(), suppress(InputError):
        first = replace(table, rows=table.rows[:1000], lines=table.lines[:1000])
        a, b = (_Reader(replace(first), layout, first, {}, mark).read() for mark in ".,")
        keys = list(a.values)[a.axis.is_axis :]
        return any(not np.array_equal(a.values[k], b.values[k], equal_nan=True) for k in keys)
    return False


class _Reader:
    def __init__(
        self,
        table: LogTable,
        layout: LogFormat,
        whole: LogTable,
        hits: Mapping[int, Array],
        mark: str,
    ) -> None:
        self.table = table
        self.layout = layout
        self.mark = mark
        self._whole = whole
        self._hits = hits
        self.words: dict[str, list[str]] = {}
        self.units: dict[str, Unit] = {}

    def read(self) -> Log:
        (axis, place), *others = self.table.places.items()
        if axis.may_be_distance and self._holds_distances(axis, place):
            axis = replace(axis, quantity=DISTANCE)
        values = {axis.key: (self._axis if axis.is_axis else self._readings)(axis, place)}
        values |= {column.key: self._readings(column, place) for column, place in others}
        names = {key: _in_words(unit) for key, unit in self.units.items()}
        datums = {key: unit.datum for key, unit in self.units.items()}
        return Log(
            self.table, axis, values, names, datums, self.layout.repeats is not None, self.words
        )

    def _holds_distances(self, column: Column, place: int) -> bool:
        try:
            unit = self._unit(replace(column, quantity=DISTANCE), place)
        except InputError:
            return False
        return unit is not None or plain(cell_at(self.table.header, place)) == "distance"

    def _axis(self, column: Column, place: int) -> Array:
        """Return the time or position of each row."""
        table = self.table
        interval = self._interval(column, place)
        if interval:
            values = interval * np.arange(len(table.rows))
            self.units[column.key] = Unit(f"one row each {interval:g} {column.quantity.unit}")
            if empty := [n for n, row in zip(table.lines, table.rows, strict=True) if not any(row)]:
                warn(
                    f"{table.path}, row {empty[0]} is empty, and counts as a missing reading, so "
                    "all later ones move on by one interval. If it is only spacing, delete it."
                )
        else:
            table.keep([not is_blank(cell) for cell in table.cells(place)])
            times = self._times(column, place) if column.quantity is TIME else None
            values = self._numbers(column, place) if times is None else times
            if times is not None and self._hits:
                values = times + self._head_start(column, place)
        selection.refuse_mixed_tags(table, values.tolist())
        for index in np.flatnonzero(np.diff(values) < 0)[:1] + 1:
            earlier, cell = table.cells(place)[index - 1 : index + 1]
            reason = f"{cell!r} is out of order, after {earlier!r}. Sort the rows"
            raise table.fault(index, place, f"{reason}, or pick one run with where")
        if self.layout.repeats == "spread":
            values = _spread(values)
        if column.quantity in (TIME, DISTANCE):
            values = values - self._option("start", column.quantity.unit)
        return np.round(values, 9)

    def _head_start(self, column: Column, place: int) -> float:
        """Return how long after the first row on their clock the selected rows begin, in s."""
        whole = self._whole
        pair = copy(self)
        pair.units = {}
        counts_from_first = set[bool]()

        def lapse(*rows: int) -> float:
            found = []
            for order in (rows, rows[::-1]):
                pair.table = replace(
                    whole,
                    rows=[whole.rows[i] for i in order],
                    lines=[whole.lines[i] for i in order],
                )
                try:
                    found.append(pair._times(column, place))
                except InputError:  # Another tag's row need not have a time that can be read.
                    return 0.0
            (start, end), (other_start, other_end) = found
            counts_from_first.add(start == other_start)
            # A clock without dates is taken to have passed midnight, in one of the two orders.
            return float(min(end - start, other_start - other_end, key=abs))

        with already_warned():
            lead = selection.head_start(whole, self._hits, lapse)
        return lead if all(counts_from_first) else 0.0  # Plain numbers have their own zero.

    def _option(self, key: str, unit: str) -> float:
        with blaming(f"{key} = {getattr(self.layout, key)!r}"):
            return parse(getattr(self.layout, key), unit)

    def _interval(self, column: Column, place: int) -> float | None:
        """Return the time between rows, if it is given, or if the file has no other times."""
        if self.layout.interval is not None:
            if (interval := self._option("interval", column.quantity.unit)) <= 0:
                raise InputError(f"interval = {self.layout.interval!r} must be more than zero.")
            return interval
        if not all(map(is_blank, self.table.cells(place))):
            return None
        for row in self.table.preamble:  # LabVIEW states it above the data.
            if len(row) > 1 and row[0] == "Delta_X" and row[1]:
                return read_number(row[1], decimal_mark(row[1:2], "")[0])[0]
        reason = 'the column is empty. Name another, or set interval, as in interval = "1 s"'
        raise self.table.fault(0, place, reason)

    def _times(self, column: Column, place: int) -> Array:
        try:
            stated = (unit := self._unit(column, place)) and unit.name
        except InputError:  # A whole timestamp needs no unit, whatever its header remarks.
            stated = None
        try:
            stamps = self._timestamps(place, stated)
            if stamps is None:
                return self._counted_times(column, place)
            self.units[column.key] = Unit("clock times")
            times, doubts = read_clock_times(stamps, stated, self.layout)
        except ClockError as error:
            raise self.table.fault(error.index, place, error) from None
        for doubt in doubts:
            warn(str(self.table.fault(doubt.index, place, doubt)))
        times = times + (milliseconds := self._milliseconds(times))
        return rescaled(column, np.asarray(times - np.ravel(milliseconds)[0]))

    def _counted_times(self, column: Column, place: int) -> Array:
        """Return times that are plain numbers: from zero, or from an epoch such as Unix's."""
        table = self.table
        raw, unit = self._raw(column, place)
        if unit is None and not column.is_rescaled:
            if self._could_be_days(raw, place):
                reason = (
                    f"{table.cells(place)[0]!r} could be a spreadsheet's date, which counts days"
                )
                raise table.fault(0, place, f'{reason}. Set time_unit = "day" or "s"')
            unit = epoch_unit(raw[0])
        values = self._converted(column, place, raw, unit)
        if values[0] > _UNIX_TIMES:
            values = np.round(values - values[0], 4)  # Such large numbers round coarsely.
        return values + self._milliseconds(values)

    def _could_be_days(self, times: Array, place: int) -> bool:
        steps = np.diff(times)
        is_fine = bool(((steps > 0) & (steps < 0.05)).any()) or 0 < times[-1] - times[0] < 30
        is_named = "dat" in plain(cell_at(self.table.header, place))
        return bool(_DAY_NUMBERS[0] < times[0] < _DAY_NUMBERS[1] and (is_fine or is_named))

    def _timestamps(self, place: int, unit: str | None) -> list[str] | None:
        """Return the times with colons, or None if they are plain numbers.

        If date and clock have a column each, the two are joined.
        """
        table = self.table
        header = plain(cell_at(self.table.header, place))
        cells = with_colons(table.cells(place), unit, is_date_column="dat" in header)
        if not (is_clock(cells[0]) or is_date(cells[0])):
            return None
        only_dates = all(map(is_date, cells))
        others = [p for p in range(len(table.rows[0])) if p not in table.places.values()]
        for other in sorted(others, key=lambda p: abs(p - place)):
            sample = str(table.rows[0][other])
            is_bare_clock = is_clock(sample) and not has_date(sample)
            if is_bare_clock if only_dates else is_date(sample) and not has_date(cells[0]):
                halves = list(map(str, table.cells(other)))
                dates, clocks = (cells, halves) if only_dates else (halves, cells)
                joined = []
                date = ""
                for given, clock in zip(dates, clocks, strict=True):
                    date = given.removesuffix(" 00:00:00") or date  # Some write it only once.
                    joined.append(f"{date} {clock}")
                return joined
        return cells

    def _milliseconds(self, times: Array) -> Array | float:
        """Return the fractions of a second, if whole seconds have those in a column beside them."""
        for place, header in enumerate(self.table.header):
            if plain(header) in _MILLISECONDS and place not in self.table.places.values():
                try:
                    parts = np.array([float(cell) for cell in self.table.cells(place)])
                except ValueError:
                    continue
                if ((parts >= 0) & (parts < 1000)).all() and not (times % 1).any():
                    return parts / 1000
        return 0.0

    def _readings(self, column: Column, place: int) -> Array:
        """Return a sensor's readings, with NaN for blanks and dropouts."""
        raw, unit = self._raw(column, place, may_be_lost=True)
        raw = selection.without_bad(self.table, place, raw, column.quantity.unit == "degC")
        dropped = np.isin(raw, _DROPOUT_CODES)
        if not isinstance(self.layout.missing, str):
            dropped |= raw == self.layout.missing
        if column.quantity.unit == "degC":  # No press reads these, in any unit of temperature.
            degrees = raw * (unit.factor if unit else 1)
            dropped |= ((degrees <= -99) | (degrees >= 850)) & (not column.is_rescaled)
        if (np.isnan(raw) | dropped).all():
            raise self.table.fault(0, place, "the column holds no readings. Name another one")
        values = self._converted(column, place, np.where(dropped, np.nan, raw), unit)
        if dropped.any():
            first = int(dropped.argmax())
            warn(
                f"{self.table.path}, column {self.table.name(place)}: skipped {dropped.sum()} "
                f"sensor dropout(s), the first being {raw[first]:g} in row "
                f"{self.table.lines[first]}."
            )
        return values

    def _numbers(self, column: Column, place: int) -> Array:
        return self._converted(column, place, *self._raw(column, place))

    def _unit(self, column: Column, place: int) -> Unit | None:
        return stated_unit(self.table, column, place).unit

    def _raw(
        self, column: Column, place: int, may_be_lost: bool = False
    ) -> tuple[Array, Unit | None]:
        """Return a column's numbers as written, and their unit. A lost reading is NaN."""
        unit, doubt = stated_unit(self.table, column, place)
        target = column.quantity.unit
        numbers = []
        suffixes = {""}
        for index, cell in enumerate(self.table.cells(place)):
            if may_be_lost and self._is_status(cell):
                self.words.setdefault(column.key, []).append(str(cell))
                numbers.append(np.nan)
                continue
            try:
                number, suffix = read_number(cell, self.mark)
                if suffix == "%" and (unit.name == "dimensionless" if unit else not target):
                    number = number / 100
                    suffix = ""
                if suffix not in suffixes:
                    own = read_unit(suffix, strict=True)
                    unit = unit or (own if converts(own, target) else None)
                    if own is None or unit is None or (own.name, 1) != (unit.name, unit.factor):
                        raise ValueError(
                            f"{cell!r} is not a number in this column's unit. Correct it"
                        )
                    suffixes.add(suffix)
            except ValueError as error:
                raise self.table.fault(index, place, error) from None
            numbers.append(number)
        unit = unit or unit_beside(self.table, column, place)
        if unit is None and doubt and plain(cell_at(self.table.header, place)) != plain(column.key):
            warn_of_assumed_unit(self.table, column, place, doubt)
        return np.array(numbers), unit

    def _is_status(self, cell: Cell) -> bool:
        """Tell whether a cell has words in place of a reading, such as "I/O Timeout".

        Where rows are counted, words might as well be a remark that takes no place.
        """
        if not isinstance(cell, str):
            return False
        missing = self.layout.missing
        is_named = isinstance(missing, str) and cell.casefold() == missing.strip().casefold()
        is_words = self.layout.interval is None and _WORDS.fullmatch(cell) is not None
        return (is_named or is_words) and not is_blank(cell)

    def _converted(self, column: Column, place: int, values: Array, unit: Unit | None) -> Array:
        self.units[column.key] = unit or Unit(f"no unit, taken as {column.quantity.unit}")
        return converted(self.table, column, place, values, unit)


def _in_words(unit: Unit) -> str:
    name = unit.name.replace("**1", "").replace("(", "").replace(")", "").replace("**", "^")
    factor = f"{unit.factor:g} " if unit.factor != 1 else ""
    basis = "wet basis" if unit.is_wet_basis else ""
    return f"{factor}{name.replace('*', ' ')} {unit.datum or basis}".strip()


def _spread(times: Array) -> Array:
    """Space rows with the same time evenly, up to the clock's next tick."""
    ticks, first, counts = np.unique(times, return_index=True, return_counts=True)
    tick = np.diff(ticks).min() if len(ticks) > 1 else 1.0
    within = np.arange(len(times)) - np.repeat(first, counts)
    return np.asarray(times + tick * within / np.repeat(counts, counts))
