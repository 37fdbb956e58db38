"""The study's figures."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.studies.comparison.gains import TWINS

from ...plots.cycles import step_history
from ...plots.style import COLOURS, MARKERS, Axes, Chart, axes, finish, label, legend_below, shown
from .gains import contests, gain_breakdown

#: Each has its own colour and marker, which an adaptive twin shares with its fixed method.
_FAMILIES = ("cvode", "bdf2", "backward-euler", "sdirk3", "scipy-bdf", "cvode-stock", "scipy-radau")
#: For forward Euler, and for users' own methods.
_OTHER_LOOKS = (("0.5", "*"), ("#882255", "h"), ("#999933", "<"), ("#332288", ">"))


def charts(study: xr.Dataset) -> Iterator[Chart]:
    """Yield the report's charts, the most telling first."""
    yield Chart("Wall time against error", partial(work_precision, study))
    if any(True for _ in contests(study, "fine")):
        yield Chart("Where CVODE's gain comes from", partial(gain_breakdown, study, "fine"))
    yield Chart("Calls against error", partial(work_precision, study, "rhs_evaluations"))
    yield Chart("Error over time", partial(error_history, study))
    adaptive = np.isfinite(study.step_time.values[:, 0])
    for method in dict.fromkeys(study["method"].values[adaptive]):
        runs = np.flatnonzero(adaptive & (study["method"].values == method))
        middle = study.isel(run=runs[(len(runs) - 1) // 2])
        yield Chart(f"Step size and order of {method}", partial(step_history, middle))


def _ladders(comparison: xr.Dataset) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """Yield each method's finished runs, with its style: solid if adaptive, dashed if fixed."""
    methods, done = comparison["method"].values, comparison["status"].values == "complete"
    looks = dict(zip(_FAMILIES, zip(COLOURS, MARKERS, strict=True), strict=True))
    looks |= {twin: looks[fixed] for fixed, twin in TWINS.items()}
    others = cycle(_OTHER_LOOKS)
    for name in dict.fromkeys(methods):
        colour, marker = looks.get(name) or next(others)
        ladder = comparison.isel(run=done & (methods == name))
        if ladder.sizes["run"]:
            line = "-" if np.isnan(ladder["step"][0]) else "--"
            yield ladder, {"color": colour, "marker": marker, "linestyle": line, "label": name}


def work_precision(
    comparison: xr.Dataset,
    cost: str = "wall_time",
    field: str = "temperature",
    ax: Axes | None = None,
) -> Axes:
    """Draw each method's cost against its largest error in a field.

    Examples
    --------
    >>> comparison = hp.compare("humphrey", method="cvode", rtol=[1e-3, 1e-4, 1e-5])
    >>> ax = hp.figures.work_precision(comparison)
    """
    comparison = standard(comparison)
    ax, error = axes(ax), field_of(comparison, f"{field}_error")
    for ladder, style in _ladders(comparison):
        ax.loglog(shown(ladder[error.name]), field_of(ladder, cost), **style)
    if (own := shown(comparison[f"reference_{field}_error"])) > 0:
        ax.axvline(own, color="0.4", linestyle=":", label="error of the reference")
    legend_below(ax)
    return finish(ax, label(error), label(comparison[cost]), "Work and precision")


def error_history(
    comparison: xr.Dataset, field: str = "temperature", ax: Axes | None = None
) -> Axes:
    """Draw the error over time, for the middle run of each method's ladder.

    Examples
    --------
    >>> comparison = hp.compare("humphrey", method="cvode", rtol=[1e-3, 1e-4, 1e-5])
    >>> ax = hp.figures.error_history(comparison)
    """
    comparison = standard(comparison)
    ax, error = axes(ax), field_of(comparison, f"{field}_error_history")
    for ladder, style in _ladders(comparison):
        run = ladder.isel(run=ladder.sizes["run"] // 2, time=slice(1, None))
        setting = (
            f"rtol {run.rtol.item():g}" if np.isnan(run["step"]) else f"{run['step'].item():g} s"
        )
        style |= {"label": f"{style['label']}, {setting}", "markevery": run.time.size // 12 + 1}
        ax.semilogy(run.time, np.maximum(shown(run[error.name]), 1e-16), **style)
    legend_below(ax)
    return finish(ax, "Time (s)", label(error), "Error over the cycle")
