"""Split CVODE's gain over a fixed method into its causes.

The way from a fixed method to `cvode` leads through its twin, which adapts its steps but has the
same order. So, at equal error, the gain in time is a product::

    (fixed steps / twin's steps) (twin's steps / cvode's) (time of a fixed step / of cvode's)
"""

import xarray as xr

from .variables import describe

TWINS = {"backward-euler": "cvode-bdf1", "bdf2": "cvode-bdf2"}


def gains(costs: xr.Dataset) -> xr.Dataset:
    """Return the factors for each integrator, with NaN where one lacks a method."""
    names = costs.integrator.values

    def of_others(cost: xr.DataArray, others: list[str]) -> xr.DataArray:
        return cost.reindex(integrator=others).assign_coords(integrator=costs.integrator)

    steps, time = costs.steps_at_goal, costs.wall_time_at_goal
    cvode, twins = ["cvode"] * len(names), [TWINS.get(name, "") for name in names]
    found = {}
    for unit, cost in (("steps", steps), ("time", time)):
        found[f"gain_in_{unit}"] = cost / of_others(cost, cvode)
        found[f"adapting_gain_in_{unit}"] = cost / of_others(cost, twins)
        found[f"order_gain_in_{unit}"] = of_others(cost, twins) / of_others(cost, cvode)
    found["step_cost_gain"] = found["gain_in_time"] / found["gain_in_steps"]
    return xr.Dataset(
        {name: (gain.dims, gain.values, describe(name)) for name, gain in found.items()}
    )
