"""Figures of a run over time."""

import textwrap

import numpy as np
import xarray as xr

from ..case.schedule import Schedule
from ..errors import InputError
from ..results.peaks import finest_history
from ..results.reading import stored_case
from ..results.summary import press_pressures
from ..submodels.platens import platen_schedules
from ..submodels.users.outputs import STATISTICS
from .style import (
    BELOW,
    COLOURS,
    Axes,
    axes,
    field_of,
    finish,
    label,
    legend_below,
    progress_axis,
    shown,
)

_BLUE, _ORANGE, _GREEN, _PINK = COLOURS[:4]


def press_cycle(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the platen and core temperatures, and the core's gauge pressure, over the cycle."""
    ax, case = axes(ax), stored_case(dataset.attrs)
    bottom, top, _ = platen_schedules(case.platen)
    start, end = dataset.time.values[[0, -1]]
    platens = {"Platen": top} if top is bottom else {"Top platen": top, "Bottom platen": bottom}
    for (name, schedule), style in zip(platens.items(), ("-", ":"), strict=False):
        times, values = _outline(schedule, start, min(end, case.cycle.opens_at or end))
        ax.plot(progress_axis(dataset)[0] * times, values, style, color=_ORANGE, label=name)
    ax.plot(*_history(dataset, "core_temperature"), color=_BLUE, linewidth=2, label="Core")
    right = ax.twinx()
    right.plot(*_gauge_history(dataset), "--", color=_GREEN, label="Core pressure")
    right.set_ylabel("Core gauge pressure (kPa)", color=_GREEN)
    return _finish_cycle(dataset, ax, [right], "Temperature (°C)")


def press_diagram(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the gap, the press pressure, and the core's temperature and gas pressure."""
    if "gap" not in dataset:
        raise InputError("A closed press has no press diagram. Give press.gap, or use press_cycle.")
    ax = axes(ax)
    along, gap = _history(dataset, "gap")
    ax.plot(along, 1e3 * gap, color="black", label="Gap")
    ax.plot(*_history(dataset, "core_temperature"), color=_BLUE, linewidth=2, label="Core")
    ax.plot(*_gauge_history(dataset), "--", color=_GREEN, label="Core pressure")
    right, (times, pressure) = ax.twinx(), press_pressures(dataset)
    right.plot(
        progress_axis(dataset)[0] * times, pressure / 1e6, color=_ORANGE, label="Press pressure"
    )
    right.set_ylabel("Press pressure (MPa)", color=_ORANGE)
    low, high = ax.get_ylim()
    top = max(1.05 * pressure.max() / 1e6, 0.01)
    right.set_ylim(top * low / high, top)  # Both zeros on one line.
    return _finish_cycle(dataset, ax, [right], "Gap (mm), core (°C), gauge (kPa)")


def _finish_cycle(dataset: xr.Dataset, ax: Axes, twins: list[Axes], quantity: str) -> Axes:
    ax.legend(
        handles=[line for each in (ax, *twins) for line in each.lines],
        **BELOW,
        ncols=4,
        fontsize="small",
    )
    title = textwrap.fill(dataset.attrs.get("title", ""), 60, max_lines=2, placeholder=" …")
    return finish(ax, progress_axis(dataset)[1], quantity, title)


def _outline(schedule: Schedule, start: float, end: float) -> tuple[np.ndarray, list[float]]:
    inside = (schedule.times >= start) & (schedule.times < end)
    return (
        np.array([start, *schedule.times[inside], end]),
        [schedule(start), *schedule.values[inside], schedule(end)],
    )


def _history(dataset: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    names = ("time", name, "step_time", f"step_{name}")
    times, values, _ = finest_history(*(field_of(dataset, each).values for each in names))
    return progress_axis(dataset)[0] * times, values


def _gauge_history(dataset: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    along, pressure = _history(dataset, "core_gas_pressure")
    return along, (pressure - float(dataset.ambient_pressure)) / 1e3


def balances(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the relative errors of the water, energy and air balances."""
    ax, (factor, along) = axes(ax), progress_axis(dataset)
    for name, colour, style in (
        ("water", _BLUE, "-"),
        ("energy", _ORANGE, "--"),
        ("air", _PINK, ":"),
    ):
        if f"{name}_balance_error" in dataset:
            error = np.maximum(np.abs(dataset[f"{name}_balance_error"].values[1:]), 1e-16)
            ax.semilogy(
                factor * dataset.time[1:], error, style, color=colour, label=name.capitalize()
            )
    ax.legend()
    return finish(ax, along, "Relative error", "Balances")


def step_history(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the size and order of the steps, of a run or of one ``run`` of a comparison."""
    ax = axes(ax)
    times = dataset.step_time.values
    ax.semilogy(times, dataset.step_size.values, color=_BLUE, linewidth=1)
    right = ax.twinx()
    right.step(times, dataset.step_order.values, ":", where="pre", color=_ORANGE, linewidth=1)
    right.set(ylim=(0.5, 5.5), yticks=range(1, 6))
    right.set_ylabel("Order (dotted)", color=_ORANGE)
    title = dataset.attrs.get("method", "")
    if "rtol" in dataset:
        title = f"{dataset['method'].item()} at rtol {float(dataset.rtol):g}"
    return finish(ax, "Time (s)", "Step size (s)", f"Steps of {title}")


def own_history(run: xr.Dataset, name: str, ax: Axes | None = None) -> Axes:
    """Draw the core value, the mean and the least value of a user's own field or tracer."""
    ax, (factor, along) = axes(ax), progress_axis(run)
    for statistic, colour, line in zip(STATISTICS, COLOURS, ("-", "--", ":"), strict=False):
        values = shown(field_of(run, f"{statistic}_{name}"))
        ax.plot(factor * run.time, values, line, color=colour, label=statistic.capitalize())
    legend_below(ax)
    return finish(ax, along, label(run[name]))
