"""What is explored: a case, its sliders and any measurements."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.case import Case, CaseLike, as_case
from mol_hotpress.case.users_physics import warn_of_missing
from mol_hotpress.errors import InputError, already_warned
from mol_hotpress.studies.fit.requests import CommonOptions, read_pressings
from mol_hotpress.studies.parameters import as_mapping

from ..plots.diagrams import Trace
from ..terminal import parse_value
from .controls import Control, controls_for

#: For each field of a sensor: the curve that it measures, its unit, and the factor to that.
_MEASURED = {
    "temperature": ("Core", "°C", 1.0),
    "gas_pressure": ("Core pressure", "kPa", 1e-3),
    "press_pressure": ("Press pressure", "MPa", 1e-6),
    "gap": ("Gap", "mm", 1e3),
}
_MOST_READINGS = 1500


class Subject(NamedTuple):
    """All that a new page starts from."""

    case: Case
    controls: list[Control]
    measured: list[Trace]
    physics: Any


def subject_of(case: CaseLike, vary: Any, log: Any, physics: Any) -> Subject:
    """Return the subject, or raise for anything in it that cannot be used."""
    case = as_case(case)
    warn_of_missing(case, physics)  # The page shows only what a run records.
    controls = controls_for(case, as_mapping("vary", vary))
    return Subject(case, controls, [] if log is None else measurements(case, log), physics)


def measurements(case: Case, log: Any) -> list[Trace]:
    """Return each sensor of a log under the name of the curve that it measures."""
    # A slider can lengthen the cycle, so no row is too late to be shown.
    endless = {"line.length": 200} if case.line else {"cycle.duration": "30 day"}
    with already_warned():
        longer = case.replace(endless | {"output.times": [], "solver": None})
    no_options = CommonOptions(None, None, None, None)
    (pressing,), _ = read_pressings(longer, [log], None, (), None, no_options)
    places = pressing.times * (case.line.speed if case.line else 1)
    curves = []
    for sensor in pressing.sensors:
        if sensor.position:
            raise InputError(
                f"The explorer has no curve for {sensor.name}, only for the core and the press. "
                "Leave that column out, or compare it with the model in a fit."
            )
        name, unit, factor = _MEASURED[sensor.field]
        readings = sensor.readings
        if sensor.field == "gas_pressure":
            readings = readings - case.ambient.pressure
        known = np.flatnonzero(np.isfinite(readings))
        kept = known[:: len(known) // _MOST_READINGS + 1]
        curves.append(Trace(name, unit, places[kept], factor * readings[kept], ""))
    return curves


def uploaded(case: Case, name: str, content: bytes, options: str) -> list[Trace]:
    """Return the measurements in a file that the browser has sent, with its keys as typed."""
    try:
        keys = parse_value("{" + options.strip().removeprefix("{").removesuffix("}") + "}")
    except InputError:  # Its advice is for a shell.
        keys = None
    if not isinstance(keys, Mapping) or "file" in keys:
        raise InputError(
            "The log's keys cannot be read. Name its columns and options, but no file, as in "
            'core_temperature = "TC1", pressure = "gauge".'
        )
    with tempfile.TemporaryDirectory() as folder:
        # The browser's name for the file gives only the kind of file, never a place.
        path = Path(folder, "log.xlsx" if name.lower().endswith(".xlsx") else "log.csv")
        path.write_bytes(content)
        try:
            return measurements(case, {**keys, "file": path})
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
