"""Replace a case's references to files by the points that those files hold."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, blaming, suggest, warn
from mol_hotpress.files.logs import (
    DISTANCE,
    TIME,
    Column,
    Log,
    LogFormat,
    layout_of,
    option_keys,
    read_log,
)
from mol_hotpress.files.logs.cells import readings
from mol_hotpress.files.logs.labels import matches
from mol_hotpress.files.logs.tables import HEADER_ROWS, Row, is_value
from mol_hotpress.quantities.units import (
    CONDUCTIVITY,
    DENSITY,
    GAP,
    LIGHTEST_BOARD,
    LONGEST_CYCLE,
    PERMEABILITY,
    PLATEN_TEMPERATURE,
    PRESSURE_LIMIT,
    VAPOR_RESISTANCE,
    Quantity,
    parse,
)

from .editing import named_path, with_changes
from .laws import MEASURED

_NUMBER = r"-?\d+(?:[.,]\d+)?(?:[eE][-+]\d+)?"
_DEGREES = r"[°º]\s*[CF]|deg ?[CF]|℃|[CFK]"
_BARE = re.compile(_NUMBER)
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*({_DEGREES})(?!\w)")


def read_isotherm(path: Path, columns: Sequence[Column], layout: LogFormat) -> tuple[Log, Array]:
    """Return the file, and its rows of temperature, humidity and moisture.

    The temperatures can be a column, one value that the user states, or the headers of columns of
    moisture.
    """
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
    with blaming(f"temperature_unit = {unit!r}"):
        return parse(f"{str(cell).replace(',', '.')} {unit or 'degC'}", "degC")


#: A scanner reads the air beside its specimen too, with noise about zero.
SCAN = {"position": Quantity("m", -0.5, 1), "density": Quantity("kg/m^3", -200, DENSITY.high)}
#: Readings under this share of a scan's typical density are air.
_AIR = 0.25
_SPECIMEN_MOISTURE = Quantity("%", 0, 40)
#: Other names by which a column's key, and its header, are known.
_ALIASES = {
    "density": ("dry_density",),
    "humidity": ("relative_humidity", "rh"),
    "moisture": ("moisture_content", "emc"),
    "pressure_limit": ("pressure", "limit", "press_pressure"),
    "permeability": ("value",),
    "plane_permeability": ("permeability", "value"),
    "conductivity": ("value",),
    "vapor_resistance": ("resistance", "mu", "value"),
}


def _schedule(log: Log) -> list[Any]:
    along, values = log.curve()
    # What lies before the cycle, or beyond the longest one, only sets the value at that end.
    if along[0] < 0:
        first = np.interp(0, along, values)
        values = np.append(first, values[along > 0])
        along = np.append(0, along[along > 0])
    if along[-1] > LONGEST_CYCLE > along[0]:
        last = np.interp(LONGEST_CYCLE, along, values)
        inside = along < LONGEST_CYCLE
        along = np.append(along[inside], LONGEST_CYCLE)
        values = np.append(values[inside], last)
    if along[0] >= LONGEST_CYCLE:
        raise InputError(f"{log.path} begins at {along[0]:g} s. Check time_unit, or set start.")
    if log.axis.quantity is DISTANCE:
        return [[f"{place!r} m", value] for place, value in np.transpose([along, values]).tolist()]
    return list(np.transpose([along, values]).tolist())


def scanned_profile(log: Log, moisture: Any) -> Array:
    """Return a scan's rows of height above the bottom face and dry density, without air.

    `moisture` is the specimen's, as the user has given it, or None.
    """
    position, density = log.curve()
    density = density / (1 + _water_in_scan(log, moisture) / 100)
    solid = np.flatnonzero(density >= max(_AIR * np.quantile(density, 0.75), LIGHTEST_BOARD))
    if len(solid) < 2:
        raise InputError(f"{log.path} holds no board, only air. Check density_unit.")
    kept = slice(solid[0], solid[-1] + 1)
    if trimmed := len(density) - len(density[kept]):
        warn(
            f"{log.path}: trimmed {trimmed} reading(s) of air from the ends. The board is taken to "
            f"run from {1e3 * position[solid[0]]:g} to {1e3 * position[solid[-1]]:g} mm."
        )
    zero = position[solid[0]] if solid[0] else 0.0
    return np.column_stack([np.round(position[kept] - zero, 12), density[kept]])


def _water_in_scan(log: Log, moisture: Any) -> float:
    if moisture is not None:
        with blaming(f"moisture = {moisture!r}"):
            percent = _SPECIMEN_MOISTURE.read(moisture)
        if 0 < percent < 1:
            warn(f"{log.path}: moisture is in percent. Did you mean {100 * percent:g}?")
        return percent
    header = log.table.name(list(log.table.places.values())[-1])
    if not re.search("(?i)dry|darr", header):
        raise InputError(
            f"{log.path} may not be a scan of a dry specimen, and a scanner sees the water "
            f'too. Give the specimen\'s moisture in %, as in {{ file = "{log.path.name}", '
            "moisture = 7 }, or moisture = 0 if it was dry."
        )
    return 0.0


def _measurements(log: Log) -> list[Any]:
    return _complete(np.transpose(list(log.values.values())))


def _complete(rows: Array) -> list[Any]:
    return sorted(rows[np.isfinite(rows).all(axis=1)].tolist())


class _Kind(NamedTuple):
    columns: dict[str, Quantity]
    #: Takes the log, and the values of the `own_keys` that its reference can have.
    points: Callable[..., Any]
    own_keys: tuple[str, ...] = ()


_HEATING = _Kind({"time": TIME, "temperature": PLATEN_TEMPERATURE}, _schedule)
_KINDS = {
    "platen.temperature": _HEATING,
    "platen.top": _HEATING,
    "platen.bottom": _HEATING,
    "press.gap": _Kind({"time": TIME, "gap": GAP}, _schedule),
    "press.pressure_limit": _Kind({"time": TIME, "pressure_limit": PRESSURE_LIMIT}, _schedule),
    "board.density_profile": _Kind(
        SCAN, lambda *scan: scanned_profile(*scan).tolist(), ("moisture",)
    ),
    "model.permeability": _Kind({"density": DENSITY, "permeability": PERMEABILITY}, _measurements),
    "model.plane_permeability": _Kind(
        {"density": DENSITY, "plane_permeability": PERMEABILITY}, _measurements
    ),
    "model.conductivity": _Kind({"density": DENSITY, "conductivity": CONDUCTIVITY}, _measurements),
    "model.vapor_resistance": _Kind(
        {"density": DENSITY, "vapor_resistance": VAPOR_RESISTANCE}, _measurements
    ),
    "model.isotherm": _Kind(MEASURED, _measurements),
}


def read_references(description: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return `description` with each ``{file = ...}`` read, relative to `folder`."""
    for key, kind in _KINDS.items():
        table, name = key.split(".")
        keys = description.get(table)
        reference = as_reference(keys.get(name)) if isinstance(keys, dict) else None
        if reference is not None:
            try:
                request = _request(reference, kind, folder, bool(description.get("line")))
                if kind.columns is MEASURED:
                    log, rows = read_isotherm(*request)
                    points = _complete(rows)
                else:
                    log = read_log(*request)
                    points = kind.points(log, *map(reference.get, kind.own_keys))
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
            logs = dict(description.get("logs") or ()) | {key: log.describe()}
            description = with_changes(description, {key: points, "logs": list(logs.items())})
    return description


def as_reference(value: Any) -> Mapping[str, Any] | None:
    """Return the keys of a value that refers to a file, or None."""
    is_name = isinstance(value, str) and value.lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))
    if is_name or isinstance(value, os.PathLike):
        return {"file": value}
    is_stored_isotherm = isinstance(value, Mapping) and isinstance(
        value.get("humidity"), list | tuple
    )
    return value if isinstance(value, Mapping) and not is_stored_isotherm else None


def _request(
    reference: Mapping[str, Any], kind: _Kind, folder: Path, on_line: bool
) -> tuple[Path, list[Column], LogFormat]:
    """Return the file, the columns and the format that a reference asks for."""
    quantities = kind.columns
    if "time" in quantities and {"distance", "distance_unit"} & reference.keys():
        quantities = {"distance": DISTANCE} | dict(list(quantities.items())[1:])
    names = {name: (name, *_ALIASES.get(name, ())) for name in quantities}
    spelled = [each for aliases in names.values() for each in aliases]
    known = ["file", *spelled, *option_keys(spelled), *kind.own_keys]
    if "pressure_limit" in names:
        known.append("area")
    for key, value in reference.items():
        if key not in known:
            raise InputError(f"{key} = {value!r}: unknown key. {suggest(str(key), known)}")
    if "file" not in reference:
        raise InputError('file is missing. Write {file = "log.csv"}.')
    columns = []
    for name, quantity in quantities.items():
        given = tuple(reference[each] for each in names[name] if each in reference)
        column = Column(
            name, given or names[name], quantity, is_axis=kind.points is not _measurements
        )
        columns.append(column.with_options(reference, *names[name]))
    if on_line:
        columns[0] = columns[0].or_distance()
    path = folder / named_path(str(reference["file"]))
    return path, columns, layout_of(reference)
