"""Interpolate, average and mirror fields as the elements do, a block of frames at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, blaming
from mol_hotpress.model.fem.mesh import node_weights
from mol_hotpress.quantities.units import parse

from .variables import SPACE

_BLOCK_VALUES = 2**19


def blocks(field: xr.DataArray) -> Iterator[xr.DataArray]:
    """Yield consecutive runs of frames, loaded."""
    if "time" not in field.dims:
        yield field.compute()
        return
    for frames in _ranges(field.sizes["time"], field.size):
        yield field.isel(time=frames).compute()


def _ranges(frames: int, values: int) -> Iterator[slice]:
    length = max(_BLOCK_VALUES * frames // max(values, 1), 1)
    return (slice(first, first + length) for first in range(0, max(frames, 1), length))


def by_blocks(field: xr.DataArray, reduce: Callable[[xr.DataArray], xr.DataArray]) -> xr.DataArray:
    """Apply a reduction over space to each block, and join the results."""
    parts = [reduce(block) for block in blocks(field)]
    return parts[0] if len(parts) == 1 else xr.concat(parts, "time")


def derived(source: xr.Dataset, formula: Callable[[xr.Dataset], xr.DataArray]) -> xr.DataArray:
    """Return `formula(source)`, computed only for the frames that are read."""
    if not source.sizes.get("time") or any(each.chunks for each in source.values()):
        return formula(source)
    sample = formula(source.isel(time=[0]))
    sizes = dict(sample.sizes) | {"time": source.sizes["time"]}
    coords = {n: c for n, c in sample.coords.items() if "time" not in c.dims}
    coords |= {n: c for n, c in source.coords.items() if c.dims == ("time",)}
    return xr.DataArray(
        lazy_variable(sizes, partial(_part, source, formula, sample), sample.dtype), coords
    )


def _part(source: xr.Dataset, formula: Any, sample: xr.DataArray, key: tuple[Any, ...]) -> Array:
    chosen = dict(zip(sample.dims, key, strict=True))
    listed = np.atleast_1d(frames := np.arange(source.sizes["time"])[chosen.pop("time")])
    # A copy, since a view of the selection would keep its whole block alive.
    parts = [
        formula(source.isel(time=listed[part])).isel(chosen).variable.copy()
        for part in _ranges(len(listed), sample.size * len(listed))
    ]
    joined = xr.Variable.concat(parts, "time")
    return np.asarray(joined if np.ndim(frames) else joined.isel(time=0))


def lazy_variable(
    sizes: Mapping[Any, int], compute: Callable[[tuple[Any, ...]], Array], kind: Any = float
) -> xr.Variable:
    """Return a variable whose values come from `compute`, given an index for each dimension."""
    values = _Computed(tuple(sizes.values()), np.dtype(kind), compute)
    return xr.Variable(tuple(sizes), indexing.LazilyIndexedArray(values))


class _Computed(xr.backends.BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: Any, compute: Any) -> None:
        self.shape = shape
        self.dtype = dtype
        self._compute = compute

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)


Position = Mapping[str, float | str]
#: Marks a ``z`` from which a selection has removed a lower half that is unlike the upper one.
HAS_OTHER_HALF = "has_other_half"


class OutsideError(InputError):
    """A position lies beyond a board."""


def axes_of(data: xr.DataArray | xr.Dataset) -> list[str]:
    """Return the spatial dimensions that `data` has."""
    return [axis for axis in SPACE if axis in data.dims]


def is_one_side(nodes: Any) -> bool:
    """Tell whether an axis has one side of a plane of symmetry, which stands for the other too."""
    return bool(nodes[0] >= 0) and HAS_OTHER_HALF not in getattr(nodes, "attrs", ())


def _place(position: float, nodes: Any) -> float:
    return abs(position) if is_one_side(nodes) else position


def read_position(position: Position, nodes: Mapping[str, Any]) -> dict[str, float]:
    """Return a coordinate in m for each axis in `nodes`; 0, the core's, if none is given."""
    if faulty := position.keys() - nodes.keys():
        axis = min(faulty, key=str)
        raise InputError(f"There is no axis {axis!r} here. Give {', '.join(nodes) or 'none'}.")
    point = {}
    for axis, along in nodes.items():
        given = position.get(axis, 0.0)
        with blaming(f"{axis} = {given!r}"):
            point[axis] = parse(given, "m")
        place = _place(point[axis], along)
        slack = 1e-7 * np.abs(along).max()
        if not along[0] - slack <= place <= along[-1] + slack:
            raise OutsideError(
                f"{axis} = {given!r} is outside the board, of which the dataset has from "
                f"{float(along[0]):g} to {float(along[-1]):g} m. Give metres from the core, or a "
                'unit as in "3 mm".'
            )
    return point


def interpolate(field: xr.DataArray, position: Position, along_z: bool = False) -> xr.DataArray:
    """Return a field at a point, or `along_z` through it, reading only the nodes that it needs."""
    nodes = {axis: field[axis].variable for axis in axes_of(field) if axis != "z" or not along_z}
    point = read_position(position, nodes)
    shapes = xr.DataArray(1.0)
    window = {}
    for axis, along in nodes.items():
        index = np.interp(_place(point[axis], along), along, np.arange(along.size))
        left = max(min(int(index), along.size - 2), 0)
        window[axis] = slice(left, left + 2)
        share = index - left
        shapes = shapes * xr.DataArray([1 - share, share][: along.size], dims=axis)
    value = (field.isel(window) * shapes).sum(list(nodes), skipna=False)
    return value.assign_coords({a: ((), x, field[a].attrs) for a, x in point.items()})


def at_height(field: xr.DataArray, heights: xr.DataArray, position: Position) -> xr.DataArray:
    """Return a field at a fixed true ``height``, with NaN while the mat does not reach there."""
    plane = {axis: value for axis, value in position.items() if axis != "height"}
    if "z" in plane:
        raise InputError("Both z and height are given. Give z to follow a layer, or height.")
    with blaming(f"height = {position['height']!r}"):
        wanted = parse(position["height"], "m")
    line, heights = (
        interpolate(each, plane, along_z=True) for each in (field, _like(heights, field))
    )
    place = _place(wanted, line.z)
    found: xr.DataArray = xr.apply_ufunc(
        lambda x, y: np.interp(place, x, y, np.nan, np.nan),
        heights.compute(),
        line.compute(),
        input_core_dims=[["z"], ["z"]],
        vectorize=True,
    )
    return found


def _like(geometry: xr.DataArray, field: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Return the geometry at a field's own times and places; at the end, if it has no time."""
    if "time" in geometry.dims and "time" not in field.coords:
        geometry = geometry.isel(time=-1, drop=True)
    shared = [dim for dim in geometry.dims if dim in field.coords and dim in geometry.coords]
    return geometry.sel({dim: field[dim].values for dim in shared})


def weights(
    field: xr.DataArray | xr.Dataset,
    axes: list[str],
    density: xr.DataArray | None = None,
    heights: xr.DataArray | None = None,
) -> xr.DataArray:
    """Return the share of each of a field's nodes in a mean over some axes.

    That is by volume, or by `density`. `heights` are the nodes' true ones, where those are not
    their ``z``.
    """
    found = xr.DataArray(1.0) if density is None else _like(density, field).compute()
    for axis in (each for each in axes if field.sizes[each] > 1):
        if axis == "z" and heights is not None:
            halves = _like(heights, field).compute().diff("z").variable / 2
            below, above = (halves.pad(z=ends, constant_values=0) for ends in ((1, 0), (0, 1)))
            found = found * xr.DataArray(below + above)
        else:
            found = found * xr.DataArray(node_weights(axis, field[axis].values), dims=axis)
    return found / found.sum([axis for axis in axes if axis in found.dims])


def average(field: xr.DataArray, axes: list[str], *geometry: xr.DataArray | None) -> xr.DataArray:
    """Return the mean of a field's interpolant over some axes, with the `weights` of a geometry."""
    return by_blocks(
        field, lambda block: (block * weights(block, axes, *geometry)).sum(axes, skipna=False)
    )


def mirror(dataset: xr.Dataset, axes: Iterable[str] = SPACE) -> xr.Dataset:
    """Return a dataset reflected in each plane of symmetry. A radius is whole as it is."""
    for axis in (each for each in axes if each in dataset.dims):
        nodes = dataset[axis]
        if axis != "r" and nodes.values[0] == 0 and is_one_side(nodes):
            signed = np.arange(1 - nodes.size, nodes.size)
            whole = np.sign(signed) * nodes.values[np.abs(signed)]
            dataset = dataset.isel({axis: np.abs(signed)})
            dataset = dataset.assign_coords({axis: (axis, whole, nodes.attrs)})
            if axis == "z" and "height" in dataset:
                flipped = derived(dataset[["height"]], lambda part: part.height * np.sign(part.z))
                dataset["height"] = flipped.assign_attrs(dataset.height.attrs)
    return dataset
