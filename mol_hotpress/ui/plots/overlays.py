"""Figures that lay several runs over each other."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import cycle

import xarray as xr

from mol_hotpress.results.space import axes_of, mirror

from . import diagrams
from .diagrams import Diagram
from .style import COLOURS, Axes, Chart, at_centre, display_unit, finish, legend_below, plain, shown

Runs = Mapping[str, xr.Dataset]
#: Each chart's title, the diagram that has its curve, and that curve's name.
_OF_OPENING = (
    ("Core temperature", diagrams.cycle, "Core"),
    ("Highest gauge pressure on the centre line", diagrams.opening, "Highest pressure"),
    ("Cure of the core", diagrams.opening, "Core cure"),
)
_OF_CLOSING = (
    ("Final density profile", diagrams.density, "Dry density"),
    ("Press pressure", diagrams.press, "Press pressure"),
    ("Gap", diagrams.press, "Gap"),
)


def of_opening(runs: Runs) -> Iterator[Chart]:
    """Yield the charts that say when each press can open."""
    has_cure = any("core_cure" in run for run in runs.values())
    for title, diagram, name in _OF_OPENING[: 3 if has_cure else 2]:
        yield Chart(title, partial(_overlay, runs, title, diagram, name))


def of_the_board(runs: Runs) -> Iterator[Chart]:
    """Yield the charts of what comes out."""
    has_gap = any("gap" in run for run in runs.values())
    for title, diagram, name in _OF_CLOSING[: 3 if has_gap else 1]:
        yield Chart(title, partial(_overlay, runs, title, diagram, name))


def of_the_inside(runs: Runs) -> Iterator[Chart]:
    """Yield the last profiles through the thickness, at the centre."""
    for field in ("temperature", "moisture_content", "cure"):
        if any(field in run for run in runs.values()):
            title = f"Final {field.replace('_', ' ')}, at the centre"
            yield Chart(title, partial(_overlay, runs, title, partial(_profile, field), field))


def _profile(field: str, run: xr.Dataset) -> Diagram:
    if field not in run:
        return Diagram("", "", "", [], [])
    last = run[[field, *(["height"] if "height" in run else [])]].isel(time=-1)
    line = mirror(at_centre(last, *axes_of(run)[1:]))
    height = line.get("height", line.z)
    unit = display_unit(line[field])[1]
    curve = diagrams.Trace(field, unit, shown(height), shown(line[field]), "")
    return Diagram("Height above the mid-plane (mm)", "", "", [curve], [])


def _overlay(
    runs: Runs, title: str, diagram: Callable[[xr.Dataset], Diagram], name: str, ax: Axes
) -> Axes:
    on_lines = all("distance" in run.coords for run in runs.values())
    along = unit = ""
    for (run_name, run), colour, line in zip(
        runs.items(), cycle(COLOURS), cycle(("-", "--", "-."))
    ):
        if diagram is diagrams.press and "gap" not in run:
            continue
        own = diagram(run if on_lines else run.drop_vars("distance", errors="ignore"))
        for curve in own.curves:
            if curve.name == name:
                along = own.along
                unit = curve.unit
                ax.plot(curve.x, curve.y, line, color=colour, label=plain(run_name), gid=unit)
            elif curve.name == "Blow limit" and name == "Highest pressure":
                ax.hlines(curve.y[0], *curve.x, color="0.4", linestyle=":", linewidth=1)
                title = f"{title.partition(';')[0]}; the blow limit is dotted"
    legend_below(ax)
    return finish(ax, along, unit, title)
