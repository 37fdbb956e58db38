"""The cost of a given accuracy on ladders of runs, and the causes of CVODE's gain.

The gain is the product of three ratios: the fixed method's steps to its adaptive twin's, the twin's
steps to CVODE's, and the time of a fixed step to that of one of CVODE's.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.results import variables

describe = partial(
    variables.describe,
    own={
        "run": ("1", "Run"),
        "rtol": ("1", "Relative tolerance"),
        "step": ("s", "Fixed step"),
        "newton_iterations": ("1", "Mean Newton iterations in a step"),
        "observed_order": ("1", "Observed order"),
        "target": ("K", "Largest error in temperature"),
        "extrapolated": ("1", "Whether no run reached the target"),
        "bound": ("1", "Whether the cost is only an upper bound, as the loosest run was enough"),
        "wall_time_spread": ("s", "How far a timing may be from the wall time"),
        "timings": ("1", "Runs whose mean is the wall time"),
        "measure": ("1", "What the error is measured in"),
        "accuracy": ("1", "Which of the two goals"),
        "goal": ("1", "Error at which costs are compared, in K or s"),
        "gain_in_steps": ("1", "Steps, over those of cvode"),
        "gain_in_time": ("1", "Wall time, over that of cvode"),
        "adapting_gain_in_steps": ("1", "Steps, over those of the adaptive twin"),
        "adapting_gain_in_time": ("1", "Wall time, over that of the adaptive twin"),
        "order_gain_in_steps": ("1", "The adaptive twin's steps, over those of cvode"),
        "order_gain_in_time": ("1", "The adaptive twin's wall time, over that of cvode"),
        "step_cost_gain": ("1", "Wall time of a step, over that of one of cvode"),
    },
)


TARGETS = (0.1, 0.01)  # K
#: For each measure of the error, a rough and a fine goal, in K or s.
GOALS = {"temperature": TARGETS, "core_temperature": TARGETS, "time_to_cure": (1.0, 0.1)}


def observed_orders(comparison: xr.Dataset) -> Array:
    """Return the slope of the temperature error from each run's looser neighbour to it.

    It is taken against the step or, for an adaptive method, against the tolerance.
    """
    step = comparison["step"].values
    size = np.where(np.isnan(step), comparison["rtol"].values, step)
    method = comparison["method"].values
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(comparison.temperature_error.values)) / np.diff(np.log(size))
    return np.append(
        np.nan, np.where((method[1:] == method[:-1]) & np.isfinite(slopes), slopes, np.nan)
    )


class Cost(NamedTuple):
    """What a target costs on one ladder."""

    value: float
    #: No run reached the target.
    is_extrapolated: bool = False
    #: Even the loosest run reached it, so a looser one might have, for less.
    is_bound: bool = False


def cost_at(errors: Array, costs: Array, target: float) -> Cost:
    """Return the cost of reaching `target` on a ladder.

    It is interpolated between the runs on either side, and never above that of a run that
    reached the target.
    """
    done = np.isfinite(errors)
    errors = np.maximum(_without_luck(errors[done]), 1e-300)
    costs = costs[done]
    good = np.flatnonzero(errors <= target)
    if len(good) and good[0] == 0:
        return Cost(float(costs[good].min()), is_bound=True)
    last = _first_to_reach(errors, target)
    if last < 1 or errors[last] >= errors[last - 1]:
        return Cost(np.nan)
    share = np.log(target / errors[last - 1]) / np.log(errors[last] / errors[last - 1])
    with np.errstate(over="ignore"):
        cost = costs[last - 1] * (costs[last] / costs[last - 1]) ** share
    return Cost(float(costs[good].min(initial=cost)), is_extrapolated=not len(good))


def _first_to_reach(errors: Array, target: float) -> int:
    return int(np.flatnonzero(errors <= target).min(initial=len(errors) - 1))


def _without_luck(errors: Array) -> Array:
    """Count a run as no better than a tighter one: its errors may happen to have cancelled."""
    return np.maximum.accumulate(errors[::-1])[::-1]


def rungs_read(measure: str, errors: Array) -> set[int]:
    """Return which runs of a ladder the costs of a measure's goals are read from."""
    done = np.flatnonzero(np.isfinite(errors))
    lasts = (_first_to_reach(_without_luck(errors[done]), goal) for goal in GOALS[measure])
    return {int(rung) for last in lasts for rung in done[max(last - 1, 0) : last + 1]}


def _methods(comparison: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(comparison["method"].values))


def _table(comparison: xr.Dataset, cost: str, measure: str) -> Array:
    """Return `cost_at` for each method and each of a measure's goals."""
    methods = comparison["method"].values
    errors = comparison[f"{measure}_error"].values
    ladders = [
        (errors[methods == name], comparison[cost].values[methods == name])
        for name in _methods(comparison)
    ]
    return np.array([[cost_at(*ladder, goal) for goal in GOALS[measure]] for ladder in ladders])


def _costs(comparison: xr.Dataset, measure: str, work: str) -> dict[str, Array]:
    """Return ``[method, goal]``: the time, a count of `work`, and what limits those.

    The spread is how far the time moves, if every run takes as long as its own spread allows.
    """
    slowest = comparison.assign(slowest=comparison.wall_time + comparison.wall_time_spread)
    times = _table(comparison, "wall_time", measure)[..., 0]
    counts = _table(comparison, work, measure)
    return {
        "wall_time": times,
        work: counts[..., 0],
        "extrapolated": counts[..., 1].astype(bool),
        "bound": counts[..., 2].astype(bool),
        "wall_time_spread": np.abs(_table(slowest, "slowest", measure)[..., 0] - times),
    }


def costs_at_targets(comparison: xr.Dataset) -> xr.Dataset:
    """Return each method's time and calls at each of `TARGETS`."""
    labels = {
        "integrator": ("integrator", np.array(_methods(comparison), object), describe("method"))
    }
    costs = xr.Dataset(coords=labels | {"target": ("target", list(TARGETS), describe("target"))})
    found = _costs(comparison, "temperature", "rhs_evaluations")
    names = {
        name: name if name in ("extrapolated", "bound") else f"{name}_at_target" for name in found
    }
    dims = ("integrator", "target")
    return costs.assign({names[n]: (dims, each, describe(n)) for n, each in found.items()})


def costs_at_goals(comparison: xr.Dataset, measures: list[str]) -> xr.Dataset:
    """Return each method's time and steps at the `GOALS` of some measures."""
    dims = ("integrator", "measure", "accuracy")
    labels = {"measure": measures, "accuracy": ["rough", "fine"]}
    costs = xr.Dataset(coords={n: (n, np.array(v, object), describe(n)) for n, v in labels.items()})
    costs["goal"] = (dims[1:], [GOALS[name] for name in measures], describe("goal"))
    tables = [_costs(comparison, measure, "steps") for measure in measures]
    for name in tables[0]:
        values = np.stack([each[name] for each in tables], axis=1)
        costs[f"{name}_at_goal"] = (dims, values, describe(name))
    return costs


TWINS = {"backward-euler": "cvode-bdf1", "bdf2": "cvode-bdf2"}


def gains(costs: xr.Dataset) -> xr.Dataset:
    """Return the factors for each integrator, with NaN where one lacks a method.

    The way from a fixed method to `cvode` leads through its twin, which adapts its steps but has
    the same order. So, at equal error, the gain in time is a product::

        (fixed steps / twin's steps) (twin's steps / cvode's) (time of a fixed step / of cvode's)
    """
    names = costs.integrator.values

    def of_others(cost: xr.DataArray, others: list[str]) -> xr.DataArray:
        return cost.reindex(integrator=others).assign_coords(integrator=costs.integrator)

    steps = costs.steps_at_goal
    time = costs.wall_time_at_goal
    cvode = ["cvode"] * len(names)
    twins = [TWINS.get(name, "") for name in names]
    found = {}
    for unit, cost in (("steps", steps), ("time", time)):
        found[f"gain_in_{unit}"] = cost / of_others(cost, cvode)
        found[f"adapting_gain_in_{unit}"] = cost / of_others(cost, twins)
        found[f"order_gain_in_{unit}"] = of_others(cost, twins) / of_others(cost, cvode)
    found["step_cost_gain"] = found["gain_in_time"] / found["gain_in_steps"]
    return xr.Dataset(
        {name: (gain.dims, gain.values, describe(name)) for name, gain in found.items()}
    )
