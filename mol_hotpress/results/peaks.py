"""When a run reaches a value, and where and when its pressure peaks."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..arrays import Array
from .histories import first_reached, peak
from .lazy import blocks
from .space import axes_of
from .summary import history
from .variables import STEP, describe


def finest_history(
    times: Array, values: Array, step_times: Array, step_values: Array
) -> tuple[Array, Array, bool]:
    """Return a series at the accepted steps, or at the frames if the steps tell another story.

    They do once a user has edited the frames. The flag says whether the steps were used.
    """
    fine_times, fine_values = history(times, values, step_times, step_values)
    known = np.isfinite(values)
    if len(fine_times) > 2:
        gap = np.interp(times[known], fine_times[1:-1], fine_values[1:-1]) - values[known]
        inner = (times[known] >= fine_times[1]) & (times[known] <= fine_times[-2])
        longest_stride = np.abs(np.diff(step_values[np.isfinite(step_values)])).max(initial=0)
        allowed = np.where(inner, 0.3, 2.0) * longest_stride + 1e-9 * np.abs(fine_values).max()
        if (np.abs(gap) <= allowed).all():
            return fine_times, fine_values, True
    return times[known], values[known], False


def _with_steps(
    dataset: xr.Dataset, series: xr.DataArray
) -> tuple[list[xr.DataArray], list[list[Hashable]]]:
    name = f"step_{series.name}"
    none = xr.DataArray(np.empty(0), dims=STEP)
    steps = [dataset.step_time, dataset[name]] if name in dataset else [none, none]
    arrays = [array.compute() for array in (series.time, series, *steps)]
    return arrays, [["time"], ["time"], [STEP], [STEP]]


def time_to(dataset: xr.Dataset, series: xr.DataArray, target: float) -> xr.DataArray:
    """Return when `series` first reaches `target`, for each entry of its other dimensions."""

    def locate(*arrays: Array) -> float:
        times, values, smooth = finest_history(*arrays)
        return first_reached(times, values, target, smooth)

    arrays, core_dims = _with_steps(dataset, series)
    found: xr.DataArray = xr.apply_ufunc(locate, *arrays, input_core_dims=core_dims, vectorize=True)
    return found


def peak_pressure(dataset: xr.Dataset) -> xr.Dataset:
    """Return the highest gauge pressure in any frame or, between frames, at the core."""
    field = dataset.gas_pressure
    dims = ["time", *axes_of(field)]
    candidates = []
    for block in blocks(field):
        top = block.isel(block.fillna(-np.inf).argmax(dims))  # type: ignore[arg-type]
        candidates.append(top.reset_coords(dims).fillna(-np.inf))
    if "step_core_gas_pressure" in dataset and "core_gas_pressure" in dataset:
        arrays, core_dims = _with_steps(dataset, dataset.core_gas_pressure)
        time, height = xr.apply_ufunc(
            lambda *arrays: peak(*finest_history(*arrays)[:2]),
            *arrays,
            input_core_dims=core_dims,
            output_core_dims=[[], []],
            vectorize=True,
        )
        at_core = dict.fromkeys(dims[1:], 0.0)
        candidates.append(
            xr.Dataset({"gas_pressure": height, "time": time, **at_core}).reset_coords()
        )
    best = candidates[0]
    for candidate in candidates[1:]:
        best = xr.where(candidate.gas_pressure > best.gas_pressure, candidate, best)
    result = xr.Dataset({"gauge_pressure": best.gas_pressure - dataset.ambient_pressure})
    for name in ("gauge_pressure", *dims):
        result[name] = (result[name] if name in result else best[name]).variable
        result[name].attrs = describe(name)
    return result
