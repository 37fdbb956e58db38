"""Turn a log's cells into numbers in the package's units."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, warn
from ..units import convert, parse
from .clocks import ClockError, is_clock, read_clock_times
from .headers import unit_in
from .layout import Found, find_columns
from .numbers import decimal_mark, read_number
from .request import Column, LogFormat

_DROPOUT_CODES = (-999, -999.9, -9999, -9999.9, -99999, -32768, -32767, 9999, 9999.9, 32767, 65535)
_UNIX_TIMES = 1e8  # s; no cycle is this long, so such times count from 1970


def read_log(path: Path, columns: Sequence[Column], layout: LogFormat) -> dict[str, Array]:
    """Read columns of a CSV, TSV or xlsx file.

    Parameters
    ----------
    path : Path
    columns : sequence of Column
        The first is the time or position, which must not decrease.
    layout : LogFormat

    Returns
    -------
    dict
        Values by the key of each column that is present. NaN marks a missing reading.
    """
    log = _Log(path, find_columns(path, columns, layout), layout)
    along, *others = log.found.cells
    return {along.key: log.axis(along)} | {column.key: log.readings(column) for column in others}


def _could_be_days(times: Array) -> bool:
    """Tell whether times lie close together at a date between 1954 and 2119."""
    return bool(20_000 < times[0] < 80_000 and 0 < times[-1] - times[0] < 30)


class _Log:
    def __init__(self, path: Path, found: Found, layout: LogFormat) -> None:
        self.path, self.found, self.layout = path, found, layout
        try:
            self.mark = layout.decimal or decimal_mark(
                chain(*found.cells.values()), found.delimiter
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def fault(self, index: int, column: Column, reason: object) -> InputError:
        return InputError(
            f"{self.path}, row {self.found.lines[index]}, column {column.header!r}: {reason}."
        )

    def axis(self, column: Column) -> Array:
        """Return the time or position of each row."""
        cells = self.found.cells[column]
        is_time = column.quantity.unit == "s"
        if is_time and is_clock(cells[0]):
            stated = column.unit or self.found.units[column] or ""
            try:
                values = read_clock_times(
                    list(map(str, cells)), unit_in(stated, column), self.layout.day_first
                )
            except ClockError as error:
                raise self.fault(error.index, column, error) from None
        else:
            values = self._converted(column, *self._numbers(column))
            self._check_range(column, values)
            if is_time and column.unit is None and _could_be_days(values):
                reason = f"{cells[0]!r} could be a spreadsheet's date, which counts days"
                raise self.fault(0, column, f'{reason}. Set time_unit = "day" or "s"')
        if is_time:
            values = values - (values[0] if values[0] > _UNIX_TIMES else 0) - self._start()
        for index in np.flatnonzero(np.diff(values) < 0)[:1] + 1:
            reason = f"{cells[index]!r} is out of order, after {cells[index - 1]!r}. Sort the rows"
            raise self.fault(int(index), column, reason)
        return np.round(values, 9)

    def readings(self, column: Column) -> Array:
        """Return a sensor's readings, with NaN for blanks and dropouts."""
        raw, unit = self._numbers(column)
        dropped = np.isin(raw, _DROPOUT_CODES) | (raw == self.layout.missing)
        if column.quantity.unit == "degC":  # No press reads these, in any unit of temperature.
            dropped |= (raw <= -99) | (raw >= 850)
        values = self._converted(column, np.where(dropped, np.nan, raw), unit)
        if np.isnan(values).all():
            raise self.fault(0, column, "the column holds no readings. Name another one")
        self._check_range(column, values)
        if dropped.any():
            first = int(dropped.argmax())
            warn(
                f"{self.path}, column {column.header!r}: skipped {dropped.sum()} sensor "
                f"dropout(s), the first being {raw[first]:g} in row {self.found.lines[first]}."
            )
        return values

    def _start(self) -> float:
        try:
            return parse(self.layout.start, "s")
        except ValueError as error:
            raise InputError(f"start = {self.layout.start!r} {error}.") from None

    def _numbers(self, column: Column) -> tuple[Array, str | None]:
        """Return a column's numbers as written, and the unit that the file states for them."""
        numbers, unit = [], self.found.units[column]
        for index, cell in enumerate(self.found.cells[column]):
            try:
                number, suffix = read_number(cell, self.mark)
                if suffix:
                    unit = unit or suffix
                    own = unit_in(suffix, column)
                    if own is None or own != unit_in(unit, column):
                        raise ValueError(
                            f"{cell!r} is not a number in this column's unit. Correct it"
                        )
            except ValueError as error:
                raise self.fault(index, column, error) from None
            numbers.append(number)
        return np.array(numbers), unit

    def _converted(self, column: Column, values: Array, stated: str | None) -> Array:
        target = column.quantity.unit
        given = stated if column.unit is None else str(column.unit)
        if given is None:
            return values
        unit = unit_in(given, column) or (given if column.unit else "unknown unit")
        try:
            return np.asarray(convert(values, unit, target)).round(10)
        except ValueError:
            reason = f"{given!r} is not a unit like {target}. Set {column.unit_key}"
            raise self.fault(0, column, reason) from None

    def _check_range(self, column: Column, values: Array) -> None:
        kind = column.quantity
        outside = (values < kind.low) | (values > kind.high) | np.isinf(values)
        for index in np.flatnonzero(outside)[:1]:
            raise self.fault(
                int(index),
                column,
                f"{values[index]:g} {kind.unit} is outside {kind.low:g} to {kind.high:g}. If the "
                f"unit is another, set {column.unit_key}; if this marks a dropout, set missing",
            )
