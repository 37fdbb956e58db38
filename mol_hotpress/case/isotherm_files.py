"""Read a measured isotherm, wherever its temperatures stand.

They can be a column, one value that the user states, or the headers of columns of moisture.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, warn
from mol_hotpress.files.logs import Column, Log, LogFormat, read_log
from mol_hotpress.files.logs.labels import matches
from mol_hotpress.files.logs.rows import readings
from mol_hotpress.files.logs.tables import HEADER_ROWS, Row, is_value
from mol_hotpress.quantities.units import parse

_NUMBER, _DEGREES = r"-?\d+(?:[.,]\d+)?(?:[eE][-+]\d+)?", r"[°º]\s*[CF]|deg ?[CF]|℃|[CFK]"
_BARE, _WITH_UNIT = re.compile(_NUMBER), re.compile(rf"({_NUMBER})\s*({_DEGREES})(?!\w)")


def read_isotherm(path: Path, columns: Sequence[Column], layout: LogFormat) -> tuple[Log, Array]:
    """Return the file, and its rows of temperature, humidity and moisture."""
    temperature, humidity, moisture = columns
    header = _header(path, humidity, layout)
    stated = _stated(temperature, header)
    if stated is None and (not header or _place(temperature, header) is not None):
        log = read_log(path, columns, layout)
        return log, np.transpose(list(log.values.values()))
    wanted = _moisture_columns(path, header, temperature, moisture, stated)
    log = read_log(path, [humidity, *wanted], layout)
    unread = [cell for i, cell in enumerate(header) if cell and i not in log.table.places.values()]
    if stated is None and _place(moisture, header) is None and unread:
        warn(f"{path}: the columns {unread} are left out, as their headers are no temperatures.")
    shared = log.values[humidity.key]
    parts = [
        (0 * shared + celsius, shared, log.values[each.key]) for each, celsius in wanted.items()
    ]
    return log, np.hstack(parts).T


def _moisture_columns(
    path: Path, header: Row, temperature: Column, moisture: Column, stated: float | None
) -> dict[Column, float]:
    """Return the columns of moisture in a file with no column of temperature, with their °C."""
    named = _place(moisture, header)
    if stated is not None and named is not None:
        return {moisture: stated}
    found = {
        replace(
            moisture,
            key=f"moisture {place}",
            names=(cell,),
            is_header=True,
            option_prefix="moisture",
            unit=moisture.unit or "%",
        ): celsius
        for place, cell in enumerate(header)
        if named in (None, place) and (celsius := _celsius(cell, temperature.unit)) is not None
    }
    chosen = {each: celsius for each, celsius in found.items() if stated in (None, celsius)}
    if found and not chosen:
        raise InputError(f"{path} has no column for {stated:g} °C. Its headers are {header}.")
    if stated is None and not found:
        raise InputError(
            f"{path} has no column {temperature.names[0]!r} among {header}. Name one, or state the "
            'temperature of the measurements, as in temperature = "25 °C".'
        )
    return chosen or {moisture: stated or 0.0}


def _header(path: Path, humidity: Column, layout: LogFormat) -> Row:
    """Return the row that names the humidity or, if that goes by number, the one above its data."""
    for _, rows in readings(path, layout):
        found: Row = []
        for row in islice(rows, HEADER_ROWS):
            if len(row) > 1 and humidity.number is None and matches(row, humidity):
                return row
            if humidity.number and len(row) >= max(humidity.number, 2):
                if is_value(row[humidity.number - 1]):
                    return found or [""] * len(row)
                found = row
    return []


def _place(column: Column, header: Row) -> int | None:
    numbered = [column.number - 1] if column.number and column.number <= len(header) else []
    return next(iter(matches(header, column) or numbered), None)


def _stated(column: Column, header: Row) -> float | None:
    """Return the temperature that the user states, unless that is a column's name or number."""
    given = column.names[0]
    if column.number and column.number <= len(header) and not matches(header, column):
        return None
    is_value = _BARE.fullmatch(str(given)) or _WITH_UNIT.fullmatch(str(given))
    return _celsius(given, column.unit) if is_value and header else None


def _celsius(cell: object, unit: str | None) -> float | None:
    """Return the temperature in a text such as ``20``, ``T = 68 °F`` or ``EMC at 20 °C``."""
    if found := _WITH_UNIT.search(str(cell)):
        cell, unit = found.groups()
    elif not _BARE.fullmatch(str(cell)):
        return None
    try:
        return parse(f"{str(cell).replace(',', '.')} {unit or 'degC'}", "degC")
    except ValueError as error:
        raise InputError(f"temperature_unit = {unit!r} {error}.") from None
