"""Figures of a run over time, and of several runs laid over each other."""

import textwrap
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import cycle

import numpy as np
import xarray as xr

from mol_hotpress.model.submodels.users.submodel import STATISTICS
from mol_hotpress.results.space import axes_of, mirror
from mol_hotpress.results.standard import built_in, field_of

from . import diagrams
from .diagrams import Diagram
from .style import (
    BELOW,
    COLOURS,
    Axes,
    Chart,
    at_centre,
    axes,
    display_unit,
    finish,
    label,
    legend_below,
    plain,
    progress_axis,
    run_to_draw,
    shown,
)

_BLUE, _ORANGE, _, _PINK = COLOURS[:4]


def press_cycle(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the platen and core temperatures, and the core's gauge pressure, over the cycle.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.press_cycle(ds)
    """
    run = run_to_draw(dataset)
    return _draw(diagrams.cycle(built_in(run)), axes(ax), _title(run))[0]


def press_diagram(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the gap, the slit, the press pressure, the tension, and the core's values.

    Examples
    --------
    >>> ds = hp.simulate("closing_cycle")
    >>> ax = hp.figures.press_diagram(ds)
    """
    run = run_to_draw(dataset)
    left, right = _draw(diagrams.press(built_in(run)), axes(ax), _title(run))
    highest = max(line.get_ydata().max() for line in right.lines)
    low, high = left.get_ylim()
    top = max(1.05 * highest, 0.01)
    right.set_ylim(top * low / high, top)  # Both zeros on one line.
    return left


def blow_and_cure(run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the highest gas pressure against the blow limit, and the core's cure."""
    run = built_in(run)
    title = "Gas pressure and cure" if "core_cure" in run else "Gas pressure"
    return _draw(diagrams.opening(run), axes(ax), title)[0]


def _title(run: xr.Dataset) -> str:
    return textwrap.fill(run.attrs.get("title", ""), 60, max_lines=2, placeholder=" …")


def _draw(diagram: Diagram, left: Axes, title: str) -> tuple[Axes, Axes]:
    """Return the left and the right axes, which are one if no curve needs a second."""
    right = left.twinx() if diagram.right else left
    handles = {}
    for name, unit, x, y, colour, line, is_right in diagram.curves:
        ax = right if is_right else left
        (handles[name],) = ax.plot(x, y, line, color=colour, label=name, gid=unit)
        if is_right and not right.get_ylabel():
            right.set_ylabel(diagram.right, color=colour)
    whole_height = {"transform": left.get_xaxis_transform(), "zorder": 1}
    for name, start, end, colour in diagram.marks:
        handles[name] = (
            left.axvspan(start, end, color=colour, alpha=0.2, linewidth=0)
            if end > start
            else left.vlines(start, 0, 1, colour, ":", **whole_height)
        )
    left.legend(handles.values(), handles, **BELOW, ncols=4, fontsize="small")
    return finish(left, diagram.along, diagram.left, title), right


def balances(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the relative errors of the water, energy and air balances.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.balances(ds)
    """
    dataset = built_in(run_to_draw(dataset))
    ax = axes(ax)
    factor, along = progress_axis(dataset)
    for name, colour, style in (
        ("water", _BLUE, "-"),
        ("energy", _ORANGE, "--"),
        ("air", _PINK, ":"),
    ):
        if f"{name}_balance_error" in dataset:
            error = np.maximum(np.abs(field_of(dataset, f"{name}_balance_error").values[1:]), 1e-16)
            ax.semilogy(
                factor * dataset.time[1:], error, style, color=colour, label=name.capitalize()
            )
    ax.legend()
    return finish(ax, along, "Relative error", "Balances")


def step_history(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the size and order of the steps, of a run or of one ``run`` of a comparison.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.step_history(ds)
    """
    dataset = built_in(run_to_draw(dataset, None))
    times, sizes, orders = (
        field_of(dataset, f"step_{n}").values for n in ("time", "size", "order")
    )
    ax = axes(ax)
    ax.semilogy(times, sizes, color=_BLUE, linewidth=1)
    right = ax.twinx()
    right.step(times, orders, ":", where="pre", color=_ORANGE, linewidth=1)
    right.set(ylim=(0.5, 5.5), yticks=range(1, 6))
    right.set_ylabel("Order (dotted)", color=_ORANGE)
    title = dataset.attrs.get("method", "the run")
    if "rtol" in dataset and "method" in dataset:
        title = f"{dataset['method'].item()} at rtol {float(dataset.rtol):g}"
    return finish(ax, "Time (s)", "Step size (s)", f"Steps of {title}")


def own_history(run: xr.Dataset, name: str, ax: Axes | None = None) -> Axes:
    """Draw the core value, the mean and the least value of a user's own field or tracer."""
    ax = axes(ax)
    factor, along = progress_axis(run)
    for statistic, colour, line in zip(STATISTICS, COLOURS, ("-", "--", ":"), strict=False):
        values = shown(field_of(run, f"{statistic}_{name}"))
        ax.plot(factor * run.time, values, line, color=colour, label=statistic.capitalize())
    legend_below(ax)
    return finish(ax, along, label(run[name]))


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
