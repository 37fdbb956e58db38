"""The main diagrams of a run as plain data, which the figures and the explorer both draw."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case.schedule import Schedule
from mol_hotpress.errors import InputError
from mol_hotpress.model.submodels.blows import strength
from mol_hotpress.model.submodels.platens import platen_schedules
from mol_hotpress.results.accessor import HotpressAccessor
from mol_hotpress.results.histories import Series, first_reached
from mol_hotpress.results.peaks import finest_history
from mol_hotpress.results.standard import field_of, own_case
from mol_hotpress.results.summary import blow_pressures, press_pressures, tensions

from .style import COLOURS, label, progress_axis, shown

_BLUE, _ORANGE, _GREEN, _PINK, _YELLOW, _SKY, _BLACK = COLOURS
_GREY = "#666666"


class Trace(NamedTuple):
    """Values in a display unit, against the left or the right axis. `line` is matplotlib's."""

    name: str
    unit: str
    x: Array
    y: Array
    colour: str
    line: str = "-"
    is_right: bool = False


class Mark(NamedTuple):
    """A stretch of the cycle, or a moment if it ends where it starts."""

    name: str
    start: float
    end: float
    colour: str


class Diagram(NamedTuple):
    """The labels of the bottom, left and right axes, and what is drawn between them."""

    along: str
    left: str
    right: str
    curves: list[Trace]
    marks: list[Mark]


def cycle(run: xr.Dataset) -> Diagram:
    """Return the platen and core temperatures, and the core's gauge pressure."""
    factor, along = progress_axis(run)
    curves = []
    for (name, (times, values)), line in zip(_platens(run).items(), ("-", ":"), strict=False):
        curves.append(Trace(name, "°C", factor * times, values, _ORANGE, line))
    curves += [_core(run), _core_pressure(run)._replace(is_right=True)]
    return Diagram(along, "Temperature (°C)", "Core gauge pressure (kPa)", curves, _marks(run))


def _platens(run: xr.Dataset) -> dict[str, tuple[Array, Array]]:
    """Return the platens' temperatures until they open: from the case, or else from the frames."""
    times = run.time.values
    opens = _opens_at(run)
    if case := own_case(run):
        bottom, top, _ = platen_schedules(case.platen)
        platens = {"Platen": top} if top is bottom else {"Top platen": top, "Bottom platen": bottom}
        end = min(times[-1], opens)
        return {name: _outline(each, min(times[0], end), end) for name, each in platens.items()}
    names = ("top_platen", "bottom_platen") if "top_platen_temperature" in run else ("platen",)
    closed = run.isel(time=times <= opens)
    return {
        name.replace("_", " ").capitalize(): (
            closed.time.values,
            field_of(closed, f"{name}_temperature").values,
        )
        for name in names
    }


def _opens_at(run: xr.Dataset) -> float:
    if "opens_at" in run:
        return float(field_of(run, "opens_at"))
    return case.cycle.closed_until if (case := own_case(run)) else math.inf


def press(run: xr.Dataset) -> Diagram:
    """Return the gap, the press pressure, the core's values, and any slit and tension."""
    if "gap" not in run:
        raise InputError("A closed press has no press diagram. Give press.gap, or use press_cycle.")
    factor, along = progress_axis(run)
    places, gap = _history(run, "gap")
    for name in ("press_pressure", "mat_stress", "core_temperature"):
        field_of(run, name)
    times, pressure = press_pressures(Series(run))
    curves = [
        Trace("Gap", "mm", places, 1e3 * gap, _BLACK),
        _core(run),
        _core_pressure(run),
        Trace("Press pressure", "MPa", factor * times, pressure / 1e6, _ORANGE, is_right=True),
    ]
    left = "Gap (mm), core (°C), gauge (kPa)"
    right = "Press pressure (MPa)"
    if "step_centre_slit_width" in run:
        places, width = _history(run, "centre_slit_width")
        curves.append(Trace("Slit", "mm", places, 1e3 * width, _SKY, is_right=True))
        right += ", slit (mm)"
    return Diagram(along, left, right, curves + _tension(run), _marks(run))


def _tension(run: xr.Dataset) -> list[Trace]:
    """Return any curve of the highest tension. Under load, where it is far below zero, it is 0."""
    if "step_highest_tension" not in run:
        return []
    field_of(run, "highest_tension")
    times, tension = tensions(Series(run))
    places = progress_axis(run)[0] * times
    return [Trace("Tension", "kPa", places, np.maximum(tension, 0) / 1e3, _YELLOW)]


def opening(run: xr.Dataset) -> Diagram:
    """Return what decides when the press can open: the highest gas pressure, and the cure."""
    factor, along = progress_axis(run)
    times, pressure = blow_pressures(Series(run))
    places = factor * times
    limit = np.full(2, float(field_of(run, "blow_limit")) / 1e3)
    curves = [
        Trace("Highest pressure", "kPa", places, pressure / 1e3, _GREEN),
        *_tension(run),
        Trace("Blow limit", "kPa", places[[0, -1]], limit, _ORANGE, "--"),
    ]
    if has_cure := "core_cure" in run:
        places, cure = _history(run, "core_cure")
        borne = strength(cure, 1e3 * limit[0], float(field_of(run, "cured_at"))) / 1e3
        curves.append(Trace("Strength of the core", "kPa", places, borne, _ORANGE))
        curves.append(Trace("Core cure", "", places, cure, _PINK, is_right=True))
    return Diagram(
        along, "Gauge pressure (kPa)", ("Cure of the core" if has_cure else ""), curves, _marks(run)
    )


def density(run: xr.Dataset) -> Diagram:
    """Return the final density profile."""
    profile = HotpressAccessor(run).density_profile()
    curve = Trace("Dry density", "kg/m³", shown(profile.height), shown(profile), _BLUE)
    return Diagram(label(profile.height), label(profile), "", [curve], [])


def _marks(run: xr.Dataset) -> list[Mark]:
    """Return the periods and the moments of the cycle, as far as the run has come."""
    case = own_case(run)
    factor = progress_axis(run)[0]
    end = float(run.time[-1])
    marks = [Mark("Venting", each.start, each.end, _SKY) for each in (case.vent if case else ())]
    marks += [Mark("Steam", each.start, each.end, _YELLOW) for each in (case.steam if case else ())]
    cured = math.nan
    opens = _opens_at(run)
    start = float(run.time[0])
    if "cured_at" in run and "core_cure" in run:
        needed = float(field_of(run, "cured_at"))
        cured = first_reached(*_in_time(run, "core_cure"), needed, smooth=True)
    marks += [Mark("Core cured", cured, cured, _PINK), Mark("Press opens", opens, opens, _GREY)]
    return [
        each._replace(start=factor * max(each.start, start), end=factor * min(each.end, end))
        for each in marks
        if each.start <= end and each.end >= start
    ]


def _core(run: xr.Dataset) -> Trace:
    return Trace("Core", "°C", *_history(run, "core_temperature"), _BLUE)


def _core_pressure(run: xr.Dataset) -> Trace:
    places, pressure = _history(run, "core_gas_pressure")
    gauge = (pressure - float(field_of(run, "ambient_pressure"))) / 1e3
    return Trace("Core pressure", "kPa", places, gauge, _GREEN, "--")


def _history(run: xr.Dataset, name: str) -> tuple[Array, Array]:
    times, values = _in_time(run, name)
    return progress_axis(run)[0] * times, values


def _in_time(run: xr.Dataset, name: str) -> tuple[Array, Array]:
    names = ("time", name, "step_time", f"step_{name}")
    return finest_history(*(field_of(run, each).values for each in names))[:2]


def _outline(schedule: Schedule, start: float, end: float) -> tuple[Array, Array]:
    inside = (schedule.times >= start) & (schedule.times < end)
    return (
        np.array([start, *schedule.times[inside], end]),
        np.array([schedule(start), *schedule.values[inside], schedule(end)]),
    )
