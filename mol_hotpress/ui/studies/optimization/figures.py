"""The study's figures."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, islice

import numpy as np
import xarray as xr

from mol_hotpress.errors import InputError, suggest

from ...plots.style import COLOURS, Axes, Chart, axes, finish, label, legend_below, shown

_MOST_MAPS = 6


def charts(study: xr.Dataset) -> Iterator[Chart]:
    """Yield the report's charts."""
    keys = list(study.parameter.values)
    for pair in islice(combinations(keys, min(len(keys), 2)), _MOST_MAPS):
        yield Chart(f"The search over {' and '.join(pair)}", partial(search_map, study, *pair))
    yield Chart("Progress of the search", partial(search_history, study))


def search_history(search: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the objective of each run, and the best feasible one so far.

    Examples
    --------
    >>> free = {"board.moisture": (6, 12)}
    >>> best = hp.optimize("sealed_slab", free, minimize="time_to_100")
    >>> ax = hp.figures.search_history(best)
    """
    ax, values, feasible = axes(ax), shown(search.trial_objective), search.trial_feasible.values
    ax.plot(
        search.trial[~feasible],
        values[~feasible],
        "x",
        color="0.6",
        markersize=4,
        label="Breaks a limit",
    )
    ax.plot(search.trial[feasible], values[feasible], ".", color=COLOURS[0], label="Feasible")
    better = np.fmax if search.attrs["sense"] == "maximize" else np.fmin
    is_coarse = search.get("trial_is_coarse", xr.zeros_like(search.trial_feasible)).values
    for runs, style, name in (
        (is_coarse, ":", "Best on the coarse mesh"),
        (~is_coarse, "-", "Best so far"),
    ):
        if (runs & feasible).any():
            best = better.accumulate(np.where(feasible, values, np.nan)[runs])
            ax.step(search.trial[runs], best, style, where="post", color=COLOURS[1], label=name)
    legend_below(ax)
    return finish(ax, "Run", label(search.objective), "Progress of the search")


def search_map(
    search: xr.Dataset, key: str | None = None, other: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the runs over two free keys or, if there is only one, the objective against it.

    Examples
    --------
    >>> free = {"board.moisture": (6, 12)}
    >>> best = hp.optimize("sealed_slab", free, minimize="time_to_100")
    >>> ax = hp.figures.search_map(best)
    """
    ax, keys = axes(ax), list(search.parameter.values)
    key = key or keys[0]
    other = other or next((each for each in keys if each != key), None)
    x, best_x = _of_key(search, key)
    y, best_y = _of_key(search, other) if other else (search.trial_objective, search.objective)
    feasible = search.trial_feasible.values
    ax.plot(
        shown(x)[~feasible],
        shown(y)[~feasible],
        "x",
        color="0.6",
        markersize=4,
        label="Breaks a limit",
    )
    dots = ax.scatter(
        shown(x)[feasible],
        shown(y)[feasible],
        22,
        shown(search.trial_objective)[feasible],
        label="Feasible",
    )
    if other and feasible.any():
        ax.figure.colorbar(dots, ax=ax, label=label(search.objective))
    name = "Best" if search.feasible else "Nearest"
    ax.plot(shown(best_x), shown(best_y), "*", color=COLOURS[1], markersize=15, label=name)
    legend_below(ax)
    return finish(ax, label(x), label(y), "Where the search looked")


def _of_key(search: xr.Dataset, key: str) -> tuple[xr.DataArray, xr.DataArray]:
    if key not in search.parameter.values:
        raise InputError(f"{key!r} was not free. {suggest(key, search.parameter.values)}")
    entry = search.sel(parameter=key)
    attrs = {"units": entry.parameter_units.item(), "long_name": key}
    return entry.trial_value.assign_attrs(attrs), entry.value.assign_attrs(attrs)
