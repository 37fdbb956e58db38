"""Read orders of accuracy, and the cost of a given accuracy, from ladders of runs."""

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array

from .variables import describe

TARGETS = (0.1, 0.01)  # K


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


def cost_at(errors: Array, costs: Array, target: float) -> tuple[float, bool]:
    """Return the cost of reaching `target` on a ladder, and whether that is extrapolated.

    It is interpolated between the runs on either side, and never above that of a run that
    reached the target.
    """
    done = np.isfinite(errors)
    errors, costs = np.maximum(errors[done], 1e-300), costs[done]
    good = np.flatnonzero(errors <= target)
    if len(good) and good[0] == 0:
        return float(costs[good].min()), False
    last = good[0] if len(good) else len(errors) - 1
    if last < 1 or errors[last] >= errors[last - 1]:
        return np.nan, False
    share = np.log(target / errors[last - 1]) / np.log(errors[last] / errors[last - 1])
    with np.errstate(over="ignore"):
        cost = costs[last - 1] * (costs[last] / costs[last - 1]) ** share
    return float(costs[good].min(initial=cost)), not len(good)


def costs_at_targets(comparison: xr.Dataset) -> xr.Dataset:
    """Return each method's time and calls at each of `TARGETS`."""
    methods = list(dict.fromkeys(comparison["method"].values))
    dims = ("integrator", "target")
    costs = xr.Dataset(
        coords={
            "integrator": ("integrator", np.array(methods, object), describe("method")),
            "target": ("target", list(TARGETS), describe("target")),
        }
    )
    ladders = [comparison.isel(run=comparison["method"].values == name) for name in methods]
    for cost in ("wall_time", "rhs_evaluations"):
        table = np.array(
            [
                [cost_at(ladder.temperature_error.values, ladder[cost].values, t) for t in TARGETS]
                for ladder in ladders
            ]
        )
        costs[f"{cost}_at_target"] = (dims, table[..., 0], describe(cost))
    costs["extrapolated"] = (dims, table[..., 1].astype(bool), describe("extrapolated"))
    return costs
