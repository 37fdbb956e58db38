"""Figures of a run over time."""

import textwrap

import numpy as np
import xarray as xr

from ..case.schedule import Schedule
from ..fem.platens import Platens
from ..results.peaks import finest_history
from ..results.reading import stored_case
from .style import BELOW, COLOURS, Axes, axes, finish

_BLUE, _ORANGE, _GREEN = COLOURS[:3]


def press_cycle(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the platen and core temperatures, and the core's gauge pressure, against time."""
    ax = axes(ax)
    platens, span = Platens(stored_case(dataset.attrs).platen), dataset.time.values[[0, -1]]
    if platens.top is platens.bottom:
        ax.plot(*_outline(platens.top, span), color=_ORANGE, label="Platen")
    else:
        ax.plot(*_outline(platens.top, span), color=_ORANGE, label="Top platen")
        ax.plot(*_outline(platens.bottom, span), ":", color=_ORANGE, label="Bottom platen")
    ax.plot(*_history(dataset, "core_temperature"), color=_BLUE, linewidth=2, label="Core")
    times, pressure = _history(dataset, "core_gas_pressure")
    right = ax.twinx()
    gauge = (pressure - float(dataset.ambient_pressure)) / 1e3
    right.plot(times, gauge, "--", color=_GREEN, label="Core pressure")
    right.set_ylabel("Core gauge pressure (kPa)", color=_GREEN)
    lines = [*ax.lines, *right.lines]
    ax.legend(handles=lines, **BELOW, ncols=4)
    title = textwrap.fill(dataset.attrs.get("title", ""), 66, max_lines=2, placeholder=" …")
    return finish(ax, "Time (s)", "Temperature (°C)", title)


def _outline(schedule: Schedule, span: np.ndarray) -> tuple[list[float], list[float]]:
    inside = (schedule.times >= span[0]) & (schedule.times < span[1])
    return (
        [span[0], *schedule.times[inside], span[1]],
        [schedule(span[0]), *schedule.values[inside], schedule(span[1])],
    )


def _history(dataset: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    names = ("time", name, "step_time", f"step_{name}")
    return finest_history(*(dataset[each].values for each in names))[:2]


def balances(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the relative errors of the water and energy balances."""
    ax = axes(ax)
    for name, colour, style in (("water", _BLUE, "-"), ("energy", _ORANGE, "--")):
        error = np.maximum(np.abs(dataset[f"{name}_balance_error"].values[1:]), 1e-16)
        ax.semilogy(dataset.time[1:], error, style, color=colour, label=name.capitalize())
    ax.legend()
    return finish(ax, "Time (s)", "Relative error", "Balances")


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
