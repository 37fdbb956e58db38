"""A search, in tables, words and figures."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, islice

import numpy as np
import xarray as xr

from mol_hotpress.errors import InputError, suggest
from mol_hotpress.studies.limits import Limit, limits_in

from ..plots.style import COLOURS, Axes, Chart, axes, finish, label, legend_below, shown
from . import Digest, TextTable, amount, amounts, chance_in_words, number

TITLE = "Optimisation"
#: A key within this share of its range from a bound is on it.
_ON_BOUND = 1e-3


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["parameter", "trial"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    keys = [study.sel(parameter=key) for key in study.parameter.values]
    columns = {"start": "Start", "nominal_value": "Nominal", "value": "Best"}
    columns = {
        n: v for n, v in (columns | {"low": "Lowest", "high": "Highest"}).items() if n in study
    }
    values = [
        [name, *amounts(name, key.parameter_units, *(key[n] for n in columns), significant=4)]
        for name, key in zip(study.parameter.values, keys, strict=True)
    ]
    tables = [TextTable("Free keys", ["Key", *columns.values()], values)]
    if "uncertain_key" in study:
        sources = np.transpose([study.uncertain_key.values, study.distribution.values]).tolist()
        tables.append(TextTable("Uncertain keys", ["Key", "Drawn from"], sources))
    limits = [(limit, study.isel(limit=i)) for i, limit in enumerate(limits_in(study))]
    if limits:
        header = ["Limit", "Value", *(["Chance"] if "limit_chance" in study else []), "State"]
        tables.append(TextTable("Limits", header, [_limit_row(*each) for each in limits]))
    holding = [limit.in_words for limit, own in limits if own.limit_binds]
    for key in keys:
        name = key.parameter.item()
        if name in study.attrs.get("obstructed_keys", "").split():
            holding.append(f"the values of {name} for which the case is invalid")
        elif min(key.value - key.low, key.high - key.value) < _ON_BOUND * (key.high - key.low):
            holding.append(f"the bound on {name}")
    read = [f"Read {log}." for log in study.attrs.get("logs", "").splitlines()]
    return Digest(tables, _verdict(study, holding) + read)


def _limit_row(limit: Limit, own: xr.Dataset) -> list[str]:
    has_chance = "limit_chance" in own
    is_broken = own.limit_chance < own.confidence if has_chance else own.limit_margin < 0
    return [
        limit.in_words,
        *amounts(limit.name, limit.units, own.limit_value, significant=4),
        *([number(own.limit_chance, ".1%")] if has_chance else []),
        "BROKEN" if is_broken else "binds" if own.limit_binds else "has room",
    ]


def _wanted_confidence(study: xr.Dataset) -> list[str]:
    if "chance_within_limits" not in study:
        return []
    found = [
        f"The limits were to hold together with a chance of {study.confidence.item():.1%}. In "
        f"{study.attrs['samples']} fresh runs that chance is "
        f"{chance_in_words(study, 'chance_within_limits')}."
    ]
    if study.margin_cost.notnull():
        nominal, cost = (
            amount(study[name], study.attrs["objective"], significant)
            for name, significant in (("nominal_objective", 4), ("margin_cost", 3))
        )
        found.append(
            f"With nothing uncertain the best would be {nominal}: the margin costs {cost}."
        )
    return found


def _verdict(study: xr.Dataset, holding: list[str]) -> list[str]:
    attrs = study.attrs
    failed = int(np.count_nonzero(study.trial_reason.values != ""))
    work = f"The search took {attrs['runs']} runs" + (
        f"; {failed} point(s) failed." if failed else "."
    )
    of_board = [f"Its verdict: {study['verdict'].item()}"] if "verdict" in study else []
    if not study.feasible:
        return [attrs["reason"], *of_board, work]
    best = "highest" if attrs["sense"] == "maximize" else "lowest"
    value = amount(study.objective, attrs["objective"], 4)
    proof = (
        "as a run at a tighter tolerance confirms"
        if attrs["confirmed"]
        else "which is not confirmed"
    )
    held = (
        f"It is held back by {' and by '.join(holding)}."
        if holding
        else "No limit or bound holds it back."
    )
    warnings = [f"Before you rely on it: {line}" for line in attrs["warnings"].splitlines()]
    answer = f"The {best} {attrs['objective']} found is {value}, {proof}. {held}"
    return [answer, *of_board, *_wanted_confidence(study), *warnings, work]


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
    ax = axes(ax)
    values = shown(search.trial_objective)
    feasible = search.trial_feasible.values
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
    ax = axes(ax)
    keys = list(search.parameter.values)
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
