"""Read the measurements that a fit follows."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..case import Case
from ..case.logs import FORMAT_KEYS, Column, LogFormat, read_log
from ..case.units import PLATEN_TEMPERATURE, Quantity
from ..errors import InputError, suggest, warn
from ..fem.mesh import build_mesh
from ..results.claims import PathLike
from ..results.space import read_position

_UNIT_KEYS = {"temperature": "temperature_unit", "gas_pressure": "pressure_unit"}
_QUANTITIES = {"temperature": PLATEN_TEMPERATURE, "gas_pressure": Quantity("Pa", -2e5, 1e7)}
_CORE = ("core_temperature", "core_gas_pressure")
_SENSOR = re.compile(r"(?:core_(temperature|gas_pressure))|(temperature|gas_pressure)\s*@(.+)")


class Sensor(NamedTuple):
    """A column of the log: its field, its place, and its readings in °C or absolute Pa."""

    name: str
    field: str
    position: dict[str, float]
    readings: Array


def read_sensors(
    log: PathLike,
    case: Case,
    columns: Mapping[str, str],
    pressure: str | None,
    options: Mapping[str, Any],
) -> tuple[Array, list[Sensor]]:
    """Return the times within the cycle, and each sensor's readings at them."""
    known = [*FORMAT_KEYS, "time_unit", *_UNIT_KEYS.values()]
    for key in options.keys() - known:
        raise InputError(f"{key!r} is not an option of the log. {suggest(key, known)}")
    if pressure not in (None, "gauge", "absolute"):
        raise InputError(f'pressure = {pressure!r} is not allowed. Give "gauge" or "absolute".')
    headers = {meaning.strip(): header for header, meaning in columns.items()}
    if len(headers) < len(columns):
        raise InputError("Two columns are given the same meaning. Map each sensor once.")
    time = Column(
        "time",
        headers.pop("time", "time"),
        Quantity("s", -np.inf, np.inf),
        options.get("time_unit"),
    )
    unmapped = {name: name for name in _CORE if name not in (*headers, *columns)}
    places = {name: _place(name, case) for name in (*unmapped, *headers)}
    wanted = [
        Column(name, header, _QUANTITIES[field], options.get(key), name in headers, key)
        for name, header in (unmapped | headers).items()
        for field, key in [(places[name][0], _UNIT_KEYS[places[name][0]])]
    ]
    layout = LogFormat(**{key: options[key] for key in FORMAT_KEYS if key in options})
    table = read_log(Path(log).expanduser(), [time, *wanted], layout)
    times = table.pop("time")
    inside = (times >= 0) & (times <= case.cycle.duration)
    if not (times[inside] > 0).any():
        raise InputError(
            f"{log} has no rows within the cycle. Check cycle.duration, time_unit and start."
        )
    if times[-1] > case.cycle.duration:
        warn(f"Rows of {log} after cycle.duration = {case.cycle.duration:g} s are not fitted.")
    sensors = [Sensor(name, *places[name], values[inside]) for name, values in table.items()]
    return times[inside], [_absolute(sensor, pressure, case) for sensor in sensors]


def _place(name: str, case: Case) -> tuple[str, dict[str, float]]:
    match = _SENSOR.fullmatch(name)
    parts = [part.partition("=") for part in match[3].split(",")] if match and match[3] else []
    if match is None or not all(equals for _, equals, _ in parts):
        raise InputError(
            f"{name!r} is not a sensor. Give time, core_temperature, core_gas_pressure, or a "
            "place as in temperature@z=3mm,r=0.1 or gas_pressure@r=0.2."
        )
    position = {axis.strip(): value for axis, _, value in parts}
    return match[1] or match[2], read_position(position, build_mesh(case).axes)


def _absolute(sensor: Sensor, pressure: str | None, case: Case) -> Sensor:
    if sensor.field != "gas_pressure":
        return sensor
    if pressure is None:
        raise InputError(
            f"The log holds {sensor.name}, which could be gauge or absolute. Say which with "
            '--pressure gauge or --pressure absolute (pressure="gauge" in Python).'
        )
    readings = sensor.readings + (case.ambient.pressure if pressure == "gauge" else 0.0)
    if pressure == "absolute" and not (readings > 500).any():
        raise InputError(
            f"{sensor.name} never exceeds 500 Pa absolute. If it is in another unit, set "
            "pressure_unit; if it is gauge, say so."
        )
    return sensor._replace(readings=readings)
