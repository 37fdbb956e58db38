"""When a run reaches a value, and where and when its pressure peaks."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, blaming
from mol_hotpress.quantities.units import as_written, parse, split_quantity

from .histories import first_reached, history, peak
from .space import axes_of, blocks
from .standard import along_time, field_of, to_own
from .variables import SPACE, STEP, describe


def finest_history(
    times: Array, values: Array, step_times: Array, step_values: Array
) -> tuple[Array, Array, bool]:
    """Return a series at the accepted steps, or at the frames if the steps tell another story.

    They do once a user has edited the frames. The flag says whether the steps were used.
    """
    run = {"time": times, "it": values, "step_time": step_times, "step_it": step_values}
    fine_times, fine_values = history(run, "it")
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
    has_steps = all(
        each in dataset and STEP in dataset[each].dims and "time" not in dataset[each].dims
        for each in ("step_time", name)
    )
    steps = [field_of(dataset, "step_time"), field_of(dataset, name)] if has_steps else [none] * 2
    arrays = [array.compute() for array in (series.time, series, *steps)]
    return arrays, [["time"], ["time"], [STEP], [STEP]]


def time_to(
    dataset: xr.Dataset, series: xr.DataArray, value: float | str, stated: str | None
) -> xr.DataArray:
    """Return when `series` first reaches a value, for each entry of its other dimensions.

    A bare number may be in the package's unit or, if the user had converted the series, in the
    `stated` one. It is refused if the series reaches both.
    """
    name = str(series.name)
    unit = series.attrs.get("units", "")
    if "time" not in series.dims:
        raise InputError(f"{name} does not run along time here. Select more than one frame.")
    datum: Any = "absolute" if name.endswith(("gas_pressure", "vapor_pressure")) else None
    with blaming(f"{name} = {value!r}"):
        number = parse(value, as_written(unit), datum)
    found = _reached(dataset, series, number)
    if stated not in (None, unit) and not (isinstance(value, str) and split_quantity(value)[1]):
        as_stated = to_own(number, str(stated), unit)
        other = _reached(dataset, series, as_stated)
        if found.count() and other.count() and not found.equals(other):
            raise InputError(
                f"{name} = {value!r} could be in {stated} or in {unit}. Give its unit too, as in "
                f'"{number:g} {as_written(unit)}".'
            )
        found, number = (other, as_stated) if other.count() else (found, number)
    found.attrs = {"units": "s", "long_name": f"Time for {name} to reach {number:g}"}
    return found.rename("time_to")


def _reached(dataset: xr.Dataset, series: xr.DataArray, target: float) -> xr.DataArray:
    def locate(*arrays: Array) -> float:
        times, values, smooth = finest_history(*arrays)
        return first_reached(times, values, target, smooth)

    arrays, core_dims = _with_steps(dataset, series)
    found: xr.DataArray = xr.apply_ufunc(locate, *arrays, input_core_dims=core_dims, vectorize=True)
    return found


def peak_pressure(dataset: xr.Dataset) -> xr.Dataset:
    """Return the highest gauge pressure in any frame or, between frames, at the core."""
    field = field_of(dataset, "gas_pressure")
    has_core = all((field[axis] == 0).any() for axis in SPACE if axis in field.coords)
    field = along_time(field).reset_coords(drop=True)
    dims = ["time", *axes_of(field)]
    candidates = []
    for block in blocks(field):
        top = block.isel(block.fillna(-np.inf).argmax(dims))  # type: ignore[arg-type]
        candidates.append(top.reset_coords(dims).fillna(-np.inf))
    if has_core and "core_gas_pressure" in dataset and "time" in dataset.dims:
        arrays, core_dims = _with_steps(dataset, field_of(dataset, "core_gas_pressure"))
        time, height = xr.apply_ufunc(
            lambda *arrays: peak(*finest_history(*arrays)[:2]),
            *arrays,
            input_core_dims=core_dims,
            output_core_dims=[[], []],
            vectorize=True,
        )
        at_core = dict.fromkeys(dims[1:], 0.0)
        candidates.append(
            xr.Dataset({"gas_pressure": height, "time": time, **at_core}).reset_coords(drop=True)
        )
    best = candidates[0]
    for candidate in candidates[1:]:
        best = xr.where(candidate.gas_pressure > best.gas_pressure, candidate, best)
    ambient = field_of(dataset, "ambient_pressure")
    result = xr.Dataset({"gauge_pressure": best.gas_pressure - ambient})
    for name in ("gauge_pressure", *dims):
        result[name] = (result[name] if name in result else best[name]).variable
        result[name].attrs = describe(name)
    return result
