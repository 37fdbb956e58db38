"""Read the measurements that a fit follows."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.checks import ONLY_OPENS, only_opens
from mol_hotpress.errors import InputError, suggest, warn
from mol_hotpress.files.logs import DISTANCE, TIME, Column, Log, layout_of, option_keys, read_log
from mol_hotpress.files.logs.request import COLUMN_OPTIONS
from mol_hotpress.files.storage.files import PathLike, local_path
from mol_hotpress.model.fem.mesh import build_mesh
from mol_hotpress.model.submodels.outputs import headlines_of, with_role
from mol_hotpress.quantities.units import GAP, PLATEN_TEMPERATURE, Quantity, as_written
from mol_hotpress.results.space import read_position
from mol_hotpress.results.variables import catalogue_of


class _Kind(NamedTuple):
    quantity: Quantity
    #: What the keys of its options begin with.
    prefix: str


_KINDS = {
    "temperature": _Kind(PLATEN_TEMPERATURE, "temperature"),
    "gas_pressure": _Kind(Quantity("Pa", -2e5, 1e7), "pressure"),
    "press_pressure": _Kind(Quantity("Pa", -1e6, 1e8, datum="gauge"), "press_pressure"),
    "gap": _Kind(GAP, "gap"),
}
_CORE = ("core_temperature", "core_gas_pressure")
OF_THE_PRESS = ("press_pressure", "gap")
_PLACED = re.compile(r"(\w+)\s*@(.+)")


class Sensor(NamedTuple):
    """A column of a log: its variable, its place, and its readings in that variable's unit."""

    name: str
    field: str
    position: dict[str, float]
    readings: Array


def is_meaning(name: str, case: Case) -> bool:
    """Tell whether a name says what a column holds."""
    is_option = name.endswith(tuple(f"_{option}" for option in COLUMN_OPTIONS))
    return name in ("time", "distance", *_CORE, *OF_THE_PRESS, *_own_series(case)) or (
        "@" in name and not is_option
    )


def _own_series(case: Case) -> list[str]:
    """Return the histories of a user's own physics, and its values at the exit."""
    outputs = catalogue_of(case).users
    return [*with_role(outputs, "history"), *headlines_of(outputs)]


def _kind(field: str, case: Case) -> _Kind:
    if field in _KINDS:
        return _KINDS[field]
    return _Kind(
        Quantity(as_written(catalogue_of(case).users[field].units), -np.inf, np.inf), field
    )


def read_sensors(
    path: PathLike,
    case: Case,
    columns: Mapping[Any, str],
    pressure: str | None,
    options: Mapping[str, Any],
    optional: Collection[str] = (),
) -> tuple[Array, list[Sensor], str]:
    """Return the times within the cycle, each sensor's readings at them, and the log in words.

    A meaning that is `optional` may be missing from the log, or go by its own name there.
    """
    if pressure not in (None, "gauge", "absolute"):
        raise InputError(
            f'pressure = {pressure!r} is not allowed. Give "gauge" or "absolute". The key for a '
            "column is core_gas_pressure, or press_pressure for the load."
        )
    headers: dict[str, tuple[Any, ...]] = {
        name: (header, name) if name in optional else (header,)
        for header, meaning in columns.items()
        for name in [str(meaning).strip()]
    }
    if len(headers) < len(columns):
        raise InputError("Two columns are given the same meaning. Map each sensor once.")
    usual = [*_CORE, *(OF_THE_PRESS if case.press else ()), *_own_series(case)]
    unmapped = {name: (name,) for name in usual if name not in (*headers, *columns)}
    places = {n: _place(n, case) for n in (*unmapped, *headers) if n not in ("time", "distance")}
    log = _read(path, case, unmapped | headers, places, headers.keys() - optional, options)
    times, *_ = log.values.values()
    if log.axis.quantity is DISTANCE and case.line:
        times = times / case.line.speed
    inside = (times >= 0) & (times <= case.cycle.duration)
    if not (times[inside] > 0).any():
        raise InputError(
            f"{path} has no rows within the cycle. Check cycle.duration, time_unit and start."
        )
    if times[-1] > case.cycle.duration:
        warn(f"Rows of {path} after cycle.duration = {case.cycle.duration:g} s are not fitted.")
    found = [
        Sensor(n, *places[n], values[inside]) for n, values in log.values.items() if n in places
    ]
    return times[inside], [_checked(each, pressure, log, case) for each in found], log.describe()


def _read(
    path: PathLike,
    case: Case,
    headers: dict[str, Any],
    places: Mapping[str, tuple[str, dict[str, float]]],
    named: set[str],
    options: Mapping[str, Any],
) -> Log:
    prefixes = ["time", "distance", *(kind.prefix for kind in _KINDS.values()), *_CORE, *places]
    known = [*option_keys(dict.fromkeys(prefixes)), "area"]
    if faulty := options.keys() - known:
        key = min(faulty, key=str)
        raise InputError(
            f"{key!r} is not an option of the log. {suggest(key, [*known, *_CORE, *OF_THE_PRESS])}"
        )
    along = "distance" if "distance" in headers else "time"
    if along == "distance" and case.line is None:
        raise InputError("A column of distances needs a [line] with a speed. Map a time instead.")
    quantity = DISTANCE if along == "distance" else TIME
    axis = Column(along, headers.get(along, (along,)), quantity).with_options(options)
    wanted = [
        Column(name, headers[name], kind.quantity, None, name in named, kind.prefix)
        for name, (field, _) in places.items()
        for kind in [_kind(field, case)]
    ]
    columns = [
        axis.or_distance() if case.line else axis,
        *(c.with_options(options) for c in wanted),
    ]
    return read_log(local_path(path), columns, layout_of(options))


def _place(name: str, case: Case) -> tuple[str, dict[str, float]]:
    if name in OF_THE_PRESS and case.press is None:
        raise InputError(f"A closed press has no {name} to fit. Give the case a press.gap.")
    if name in _own_series(case):
        return name, {}
    if name in _CORE + OF_THE_PRESS:
        return name.removeprefix("core_"), {}
    match = _PLACED.fullmatch(name)
    parts = [part.partition("=") for part in match[2].split(",")] if match else []
    fields = ("temperature", "gas_pressure", *with_role(catalogue_of(case).users, "field"))
    if match is None or match[1] not in fields or not all(equals for _, equals, _ in parts):
        known = ", ".join([*_CORE, *OF_THE_PRESS, *_own_series(case)])
        raise InputError(
            f"{name!r} is not a sensor. Give time, {known}, or a place as in "
            "temperature@z=3mm,r=0.1 or gas_pressure@r=0.2."
        )
    position = {axis.strip(): value for axis, _, value in parts}
    return match[1], read_position(position, build_mesh(case).axes)


def _checked(sensor: Sensor, pressure: str | None, log: Log, case: Case) -> Sensor:
    """Return a sensor whose gas pressure is absolute, and whose unit is plausible."""
    if sensor.field == "press_pressure" and not (sensor.readings > 1000).any():
        raise InputError(
            f"{sensor.name} never exceeds 1000 Pa. Set press_pressure_unit, as to MPa."
        )
    if sensor.field == "gap":
        gaps = sensor.readings[np.isfinite(sensor.readings)]
        if len(gaps) and only_opens(gaps, case.board.thickness):
            raise InputError(f"The gap in {log.path} {ONLY_OPENS}")
    if sensor.field != "gas_pressure":
        return sensor
    stated = log.datums[sensor.name]
    if stated and pressure and stated != pressure:
        raise InputError(
            f"The header of {sensor.name} says {stated}, but pressure is given as {pressure}. "
            "Leave that out, or overrule the header with pressure_unit."
        )
    if not (datum := stated or pressure):
        raise InputError(
            f"The log holds {sensor.name}, which could be gauge or absolute. Say which with "
            '--pressure gauge or --pressure absolute (pressure="gauge" in Python).'
        )
    if datum == "absolute" and not (sensor.readings > 500).any():
        raise InputError(
            f"{sensor.name} never exceeds 500 Pa absolute. If it is in another unit, set "
            "pressure_unit; if it is gauge, say so."
        )
    return sensor._replace(
        readings=sensor.readings + (case.ambient.pressure if datum == "gauge" else 0)
    )
