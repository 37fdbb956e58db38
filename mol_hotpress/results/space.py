"""Interpolate, average and mirror fields as the elements do."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from ..errors import InputError
from ..fem.grading import node_weights
from ..units import parse
from .lazy import by_blocks, derived
from .variables import SPACE

Position = Mapping[str, float | str]


def axes_of(data: xr.DataArray | xr.Dataset) -> list[str]:
    """Return the spatial dimensions that `data` has."""
    return [axis for axis in SPACE if axis in data.dims]


def read_position(position: Position, nodes: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return a coordinate in m for each axis in `nodes`; 0, the core's, if none is given."""
    for axis in position.keys() - nodes.keys():
        raise InputError(f"There is no axis {axis!r} here. Give {', '.join(nodes) or 'none'}.")
    point = {}
    for axis, along in nodes.items():
        given = position.get(axis, 0.0)
        try:
            point[axis] = parse(given, "m")
        except ValueError as error:
            raise InputError(f"{axis} = {given!r} {error}.") from None
        # Only one side of a plane of symmetry is computed.
        place = abs(point[axis]) if along[0] >= 0 else point[axis]
        if not along[0] - 1e-12 <= place <= along[-1] + 1e-12:
            raise InputError(
                f"{axis} = {given!r} is outside the board, which reaches {along[-1]:g} m from the "
                'core. Give metres from the core, or a unit as in "3 mm".'
            )
    return point


def interpolate(field: xr.DataArray, position: Position, along_z: bool = False) -> xr.DataArray:
    """Return a field at a point, or `along_z` through it, reading only the nodes that it needs."""
    nodes = {axis: field[axis].values for axis in axes_of(field) if axis != "z" or not along_z}
    point, shapes, window = read_position(position, nodes), xr.DataArray(1.0), {}
    for axis, along in nodes.items():
        place = abs(point[axis]) if along[0] >= 0 else point[axis]
        left = int(np.clip(np.searchsorted(along, place, side="right") - 1, 0, len(along) - 2))
        share = np.clip((place - along[left]) / (along[left + 1] - along[left]), 0, 1)
        window[axis] = slice(left, left + 2)
        shapes = shapes * xr.DataArray([1 - share, share], dims=axis)
    value = (field.isel(window) * shapes).sum(list(nodes), skipna=False)
    return value.assign_coords({a: ((), x, field[a].attrs) for a, x in point.items()})


def at_height(field: xr.DataArray, heights: xr.DataArray, position: Position) -> xr.DataArray:
    """Return a field at a fixed true ``height``, with NaN while the mat does not reach there."""
    plane = {axis: value for axis, value in position.items() if axis != "height"}
    if "z" in plane:
        raise InputError("Both z and height are given. Give z to follow a layer, or height.")
    try:
        wanted = parse(position["height"], "m")
    except ValueError as error:
        raise InputError(f"height = {position['height']!r} {error}.") from None
    line, heights = (
        interpolate(each, plane, along_z=True) for each in (field, _like(heights, field))
    )
    place = abs(wanted) if line.z[0] >= 0 else wanted
    found: xr.DataArray = xr.apply_ufunc(
        lambda x, y: np.interp(place, x, y, np.nan, np.nan),
        heights.compute(), line.compute(), input_core_dims=[["z"], ["z"]], vectorize=True,
    )  # fmt: skip
    return found


def _like(geometry: xr.DataArray, field: xr.DataArray) -> xr.DataArray:
    """Return the geometry at a field's own times and places; at the end, if it has no time."""
    if "time" in geometry.dims and "time" not in field.coords:
        geometry = geometry.isel(time=-1, drop=True)
    shared = [dim for dim in geometry.dims if dim in field.coords and dim in geometry.coords]
    return geometry.sel({dim: field[dim].values for dim in shared})


def average(
    field: xr.DataArray, axes: Iterable[str],
    density: xr.DataArray | None = None, heights: xr.DataArray | None = None,
) -> xr.DataArray:  # fmt: skip
    """Return the mean of a field's interpolant over some axes, by volume or by `density`.

    `heights` are the nodes' true ones, where those are not their ``z``.
    """
    axes, fixed = list(axes), xr.DataArray(1.0)
    for axis in axes:
        if axis != "z" or heights is None:
            fixed = fixed * xr.DataArray(node_weights(axis, field[axis].values), dims=axis)

    def mean(block: xr.DataArray) -> xr.DataArray:
        weights = fixed if density is None else fixed * _like(density, block).compute()
        if heights is not None and "z" in axes:
            halves = _like(heights, block).compute().diff("z").variable / 2
            below, above = (halves.pad(z=ends, constant_values=0) for ends in ((1, 0), (0, 1)))
            weights = weights * xr.DataArray(below + above)
        return (block * (weights / weights.sum(axes))).sum(axes, skipna=False)

    return by_blocks(field, mean)


def mirror(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset reflected in each plane of symmetry. A radius is whole as it is."""
    for axis in axes_of(dataset):
        nodes = dataset[axis]
        if axis != "r" and nodes.values[0] == 0:
            signed = np.arange(1 - nodes.size, nodes.size)
            whole = np.sign(signed) * nodes.values[np.abs(signed)]
            dataset = dataset.isel({axis: np.abs(signed)})
            dataset = dataset.assign_coords({axis: (axis, whole, nodes.attrs)})
            if axis == "z" and "height" in dataset:
                flipped = derived(dataset[["height"]], lambda part: part.height * np.sign(part.z))
                dataset["height"] = flipped.assign_attrs(dataset.height.attrs)
    return dataset
