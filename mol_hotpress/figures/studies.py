"""Figures of comparisons, convergence studies, sweeps and fits."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from .style import (
    BELOW,
    COLOURS,
    MARKERS,
    Axes,
    axes,
    display_unit,
    field_of,
    finish,
    label,
    plain,
    sequence_colours,
    shown,
)

_MOST_CURVES = 6


def _ladders(comparison: xr.Dataset) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """Yield each method's finished runs, with its style: solid if adaptive, dashed if fixed."""
    methods, done = comparison["method"].values, comparison["status"].values == "complete"
    for name, colour, marker in zip(dict.fromkeys(methods), cycle(COLOURS), cycle(MARKERS)):
        ladder = comparison.isel(run=done & (methods == name))
        if ladder.sizes["run"]:
            line = "-" if np.isnan(ladder["step"][0]) else "--"
            yield ladder, {"color": colour, "marker": marker, "linestyle": line, "label": name}


def _legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**BELOW, ncols=3, fontsize="small")


def work_precision(
    comparison: xr.Dataset,
    cost: str = "wall_time",
    field: str = "temperature",
    ax: Axes | None = None,
) -> Axes:
    """Draw each method's cost against its largest error in a field."""
    ax, error = axes(ax), field_of(comparison, f"{field}_error")
    for ladder, style in _ladders(comparison):
        ax.loglog(shown(ladder[error.name]), field_of(ladder, cost), **style)
    if (own := shown(comparison[f"reference_{field}_error"])) > 0:
        ax.axvline(own, color="0.4", linestyle=":", label="error of the reference")
    _legend(ax)
    return finish(ax, label(error), label(comparison[cost]), "Work and precision")


def error_history(
    comparison: xr.Dataset, field: str = "temperature", ax: Axes | None = None
) -> Axes:
    """Draw the error over time, for the middle run of each method's ladder."""
    ax, error = axes(ax), field_of(comparison, f"{field}_error_history")
    for ladder, style in _ladders(comparison):
        run = ladder.isel(run=ladder.sizes["run"] // 2, time=slice(1, None))
        setting = (
            f"rtol {run.rtol.item():g}" if np.isnan(run["step"]) else f"{run['step'].item():g} s"
        )
        style |= {"label": f"{style['label']}, {setting}", "markevery": run.time.size // 12 + 1}
        ax.semilogy(run.time, np.maximum(shown(run[error.name]), 1e-16), **style)
    _legend(ax)
    return finish(ax, "Time (s)", label(error), "Error over the cycle")


def mesh_convergence(
    study: xr.Dataset, name: str = "core_temperature", ax: Axes | None = None
) -> Axes:
    """Draw the estimated mesh error of a core value, beside second order and the time error."""
    ax, error = axes(ax), field_of(study, f"{name}_error")
    elements, values = study.thickness_elements.values, np.maximum(shown(error), 1e-16)
    ax.loglog(elements, values, "o-", color=COLOURS[0], label="Mesh")
    guide = 0.4 * values[0] * (elements[0] / elements) ** 2
    ax.loglog(elements, guide, ":", color="0.4", label="Slope of order 2")
    time_error = max(float(shown(study[f"{name}_time_error"])), 1e-16)
    ax.axhline(time_error, linestyle="--", color=COLOURS[1], label="Time stepping")
    ax.set_xticks(elements, list(map(str, elements)))
    ax.set_xticks([], minor=True)
    _legend(ax)
    unit = display_unit(error)[1]
    title = study[name].attrs["long_name"]
    return finish(ax, label(study.thickness_elements), f"Largest error ({unit})", title)


def sweep_chart(sweep: xr.Dataset, name: str = "time_to_100", ax: Axes | None = None) -> Axes:
    """Draw a summary value over a sweep: as curves, or as a map for two long numeric keys.

    Keys beyond the two with most values are held at their middle value. Use ``sel`` to choose.
    """
    ax, values = axes(ax), field_of(sweep, name)
    keys = sorted(values.dims, key=lambda key: -values.sizes[key])
    values = values.isel({key: values.sizes[key] // 2 for key in keys[2:]}).transpose(*keys[1::-1])
    held = ", ".join(
        f"{values[key].attrs['long_name']} = {_ticks(values[key])[0]} "
        f"{display_unit(values[key])[1]}".strip()
        for key in keys[2:]
    )
    x = values[keys[0]]
    is_numeric = all(values[key].dtype.kind in "if" for key in keys[:2])
    if values.ndim == 2 and is_numeric and values.shape[0] > _MOST_CURVES:
        values = values.sortby(keys[:2])
        y = values[keys[1]]
        cells = ax.pcolormesh(shown(values[keys[0]]), shown(y), shown(values), shading="nearest")
        ax.figure.colorbar(cells, ax=ax, label=label(values))
        return finish(ax, label(x), label(y), held)
    _sweep_curves(values, x, ax)
    return finish(ax, label(x), label(values), held)


def _ticks(key: xr.DataArray) -> list[str]:
    if key.dtype.kind in "if":
        return [f"{value:g}" for value in np.atleast_1d(shown(key))]
    return [str(value)[:30] for value in np.atleast_1d(key.values)]


def _sweep_curves(values: xr.DataArray, x: xr.DataArray, ax: Axes) -> None:
    is_numeric = x.dtype.kind in "if"
    places = shown(x) if is_numeric else np.arange(x.size)
    order, rows = np.argsort(places), np.atleast_2d(shown(values))
    for row, colour, marker in zip(rows, sequence_colours(len(rows)), cycle(MARKERS)):
        line = "-" if is_numeric else "none"
        ax.plot(places[order], row[order], color=colour, marker=marker, linestyle=line)
    if not is_numeric:
        ax.set_xticks(places, list(map(plain, _ticks(x))))
        ax.margins(x=0.3)
    if values.ndim == 2:
        series = values[values.dims[0]]
        ax.legend(ax.lines, list(map(plain, _ticks(series))), title=label(series), fontsize="small")


def fit_overlay(fit: xr.Dataset, sensor: str = "core_temperature", ax: Axes | None = None) -> Axes:
    """Draw one sensor's readings under the model, as it started and as it was fitted."""
    ax, measured = axes(ax), field_of(fit, f"measured_{sensor}")
    ax.plot(fit.time, shown(measured), ".", color=COLOURS[4], markersize=4, label="Measured")
    ax.plot(fit.time, shown(fit[f"initial_{sensor}"]), ":", color="0.4", label="Model at the start")
    ax.plot(fit.time, shown(fit[f"fitted_{sensor}"]), color=COLOURS[0], label="Fitted model")
    _legend(ax)
    unit = display_unit(measured)[1]
    quantity = "Temperature" if unit == "°C" else "Absolute gas pressure"
    return finish(ax, "Time (s)", f"{quantity} ({unit})", sensor)
