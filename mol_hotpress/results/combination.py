"""Join runs with different meshes, output times and thicknesses, on coordinates that all share."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, warn
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.quantities.display import with_unit

from .histories import history
from .joined import RUN_NUMBER, RUNS, has_steps
from .reading import as_dataset
from .space import axes_of, lazy_variable, mirror
from .standard import is_study, one_run
from .variables import AXES, LABELS, STEP
from .whole_run import with_summary

#: Up to this many bytes, all is computed at once. Beyond, a field is computed as it is read.
_SMALL = 2**28
#: Nodes or frames that are closer than this share of their axis are one.
_SAME = 1e-12
#: In K: an error of the interpolation in time that is worth a warning.
_COARSE = 1.0
Grid = Mapping[str, Array]


def combine(
    results: Iterable[xr.Dataset | PathLike], dim: str | xr.DataArray = "run"
) -> xr.Dataset:
    """Join runs along a new dimension, so that their fields can be subtracted and compared.

    The result has the nodes and the frames of all the runs. Between its own nodes a run is
    interpolated as its elements are, and between its own frames linearly. Beyond its own board
    and its own end it is NaN.

    Parameters
    ----------
    results : list of xarray.Dataset, str or path
        Runs, or their stores, with any meshes, output times and thicknesses.
    dim : str or xarray.DataArray
        The name of the new dimension, or its labels.

    Returns
    -------
    xarray.Dataset
        A run that you select from it has its own case, summary and verdict.

    Examples
    --------
    >>> import xarray as xr
    >>> case, moistures = hp.load_case("sealed_slab"), xr.DataArray([6, 9], dims="moisture")
    >>> each = [hp.simulate(case.replace({"board.moisture": m})) for m in moistures.values]
    >>> runs = hp.combine(each, moistures)
    >>> warmer = runs.temperature - runs.temperature.sel(moisture=9)
    >>> runs.sel(moisture=6).hotpress.case.board.moisture
    6.0
    """
    runs = _checked(results)
    labels = _labels(dim, runs)
    runs = list(map(_with_any_summary, runs))
    if any("z" in run.dims and run.z[0] < 0 for run in runs):
        runs = [mirror(run, ["z"]) for run in runs]
    grid = {
        axis: _union([run[axis].values for run in runs if axis in run.dims])
        for axis in (*AXES, STEP)
        if any(axis in run.dims for run in runs)
    }
    _warn_of_coarse_frames(runs, grid)
    names = dict.fromkeys(n for run in runs for n in run.variables if _is_joined(run, str(n)))
    variables = {name: _stacked(runs, str(name), labels.dims[0], grid) for name in names}
    coords = {
        axis: (axis, nodes, next(run[axis].attrs for run in runs if axis in run.dims))
        for axis, nodes in grid.items()
    }
    numbers = {"units": "1", "long_name": "Place of the run among those that were combined"}
    variables[RUN_NUMBER] = xr.Variable(labels.dims, np.arange(len(runs)), numbers)
    found = xr.Dataset(variables, coords, _attributes(runs)).assign_coords(labels.coords)
    found = found.set_coords([name for name in LABELS if name in found])
    return found.load() if found.nbytes < _SMALL else found


def _checked(results: Any) -> list[xr.Dataset]:
    is_one = isinstance(results, str | xr.Dataset) or not isinstance(results, Iterable)
    given = [] if is_one else list(map(as_dataset, results))
    if not given or not all(isinstance(each, xr.Dataset) for each in given):
        raise InputError("combine takes a list of runs, or of their stores, as in [a, b].")
    runs = [one_run(each, "Each entry for combine") for each in given]
    for number, run in enumerate(runs, 1):
        if is_study(run):
            raise InputError(f"Result {number} is a study, and combine takes runs. Leave it out.")
        if RUN_NUMBER in run:
            raise InputError(f"Run {number} has a variable {RUN_NUMBER!r} of its own. Rename that.")
    shapes = sorted((set(axes_of(run)) for run in runs), key=len)
    if not all(each <= shapes[-1] for each in shapes):
        raise InputError(
            "A disc shares no coordinates in the plane with a strip or a rectangle. Combine their "
            "centre lines, as with .sel(r=0) and .sel(x=0, y=0)."
        )
    return runs


def _with_any_summary(run: xr.Dataset) -> xr.Dataset:
    with suppress(InputError):  # A part of a run is worth combining even if it has lost that.
        return with_summary(run)
    return run


def _labels(dim: Any, runs: list[xr.Dataset]) -> xr.DataArray:
    """Return an array along the new dimension, whose coordinates label that."""
    if isinstance(dim, str):
        dim = xr.DataArray(np.arange(len(runs)), dims=dim)
    elif not isinstance(dim, xr.DataArray) and isinstance(getattr(dim, "name", None), str):
        dim = xr.DataArray(np.asarray(dim), dims=dim.name)  # An index of pandas.
    if not isinstance(dim, xr.DataArray) or dim.shape != (len(runs),):
        raise InputError(
            f'Give the new dimension a name, such as "run", or {len(runs)} labels, as in '
            f'xr.DataArray({list(range(len(runs)))}, dims="trial").'
        )
    labels = dim.assign_coords({dim.name or dim.dims[0]: dim.variable})
    for name in labels.coords:
        if name in (*AXES, RUN_NUMBER) or any(name in (*run.data_vars, *run.dims) for run in runs):
            raise InputError(f'The runs have a variable {name!r}. Name the labels "its_{name}".')
    return labels


def _is_joined(run: xr.Dataset, name: str) -> bool:
    return (name in run.data_vars or name in LABELS) and run[name].dtype.kind in "fiub"


def _union(axes: list[Array]) -> Array:
    nodes = np.unique(np.concatenate(axes))
    is_new = np.diff(nodes, prepend=-np.inf) > _SAME * np.abs(nodes).max(initial=0)
    return np.asarray(nodes[is_new])


def _attributes(runs: list[xr.Dataset]) -> dict[str, Any]:
    """Return the attributes that all the runs share, and one with a table of each run's."""
    table = json.dumps([run.attrs for run in runs], default=lambda value: np.array(value).tolist())
    first, *others = json.loads(table)
    shared = {k: v for k, v in first.items() if all(each.get(k) == v for each in others)}
    return shared | {RUNS: table}


def _warn_of_coarse_frames(runs: list[xr.Dataset], grid: Grid) -> None:
    for number, run in enumerate(runs, 1):
        if "time" in run.dims and "core_temperature" in run and "step_core_temperature" in run:
            times = grid["time"][
                (grid["time"] > run.time.item(0)) & (grid["time"] < run.time.item(-1))
            ]
            fine = _with_steps(run, "core_temperature")
            straight = np.interp(times, run.time, run.core_temperature)
            error = np.abs(straight - np.interp(times, fine.time, fine)).max(initial=0)
            if error > _COARSE:
                warn(
                    f"The frames of run {number} are far apart, so its fields between them are up "
                    f"to {with_unit(error, 'K', 2)} off at the core, and more near a face. Give "
                    "the runs the same output times."
                )


def _with_steps(run: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable, with the solver's steps between its frames if it has any."""
    own = run[name].reset_coords(drop=True)
    if (
        own.dims != ("time",)
        or f"step_{name}" not in run
        or not has_steps(run)
        or own.isnull().any()
    ):
        return own
    times, values = history(run, name, with_frames=True)
    return xr.DataArray(values, {"time": times}, attrs=own.attrs)


def _stacked(runs: list[xr.Dataset], name: str, dim: Any, grid: Grid) -> xr.Variable:
    """Return a variable of all the runs, which is computed as it is read."""
    parts = [_with_steps(run, name) if name in run.variables else None for run in runs]
    known = [each for each in parts if each is not None]
    if len({each.attrs.get("units") for each in known}) > 1 or any(
        not set(each.dims) <= grid.keys() for each in known
    ):
        raise InputError(
            f"{name} differs in its units or its dimensions between the runs. Drop it."
        )
    own = {axis: nodes for axis, nodes in grid.items() if any(axis in e.dims for e in known)}
    reaches = [{axis: run[axis].values for axis in own if axis in run.dims} for run in runs]
    sizes = {dim: len(runs)} | {axis: len(nodes) for axis, nodes in own.items()}
    variable = lazy_variable(sizes, partial(_stack, parts, reaches, own))
    variable.attrs = known[0].attrs
    return variable


def _stack(parts: list[Any], reaches: list[Any], grid: Grid, key: tuple[Any, ...]) -> Array:
    axes = (np.arange(len(parts)), *grid.values())
    numbers, *chosen = (axis[each] for axis, each in zip(axes, key, strict=True))
    wanted = dict(zip(grid, map(np.atleast_1d, chosen), strict=True))
    found = np.full((numbers.size, *(each.size for each in chosen)), np.nan)
    for row, number in enumerate(np.atleast_1d(numbers) if found.size else ()):
        if parts[number] is not None:
            found[row] = _resampled(parts[number], reaches[number], wanted)
    return found.reshape([each.size for each in (numbers, *chosen) if each.ndim])


def _resampled(part: xr.DataArray, reach: Grid, wanted: Grid) -> Array:
    """Return values on other coordinates, with NaN beyond the `reach` of their run."""
    places = {
        a: _places(part[a].values, wanted[a]) for a in wanted if a in part.dims and part.sizes[a]
    }
    if len(places) < part.ndim:
        return np.array(np.nan)
    window = {axis: slice(int(p.min()), int(np.ceil(p.max())) + 1) for axis, p in places.items()}
    values = part.variable.isel(window).compute().astype(float)
    for axis, place in places.items():
        left, right = (how(place).astype(int) - window[axis].start for how in (np.floor, np.ceil))
        low = values.isel({axis: left})
        high = values.isel({axis: right})
        values = low + xr.Variable(axis, place % 1) * (high - low)
    for axis, nodes in reach.items():
        slack = 2 * _SAME * np.abs(nodes).max()
        inside = (wanted[axis] >= nodes[0] - slack) & (wanted[axis] <= nodes[-1] + slack)
        values = values * xr.Variable(axis, np.where(inside, 1.0, np.nan))
    return np.asarray(values.set_dims(list(wanted)))


def _places(nodes: Array, wanted: Array) -> Array:
    """Return where some coordinates lie among nodes, as fractional indices."""
    return np.asarray(np.interp(wanted, nodes, np.arange(len(nodes))).round(9))
