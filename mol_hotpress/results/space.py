"""Interpolate, average and mirror fields as the elements do."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from ..case.units import parse
from ..errors import InputError
from ..fem.grading import node_weights
from .lazy import by_blocks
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


def interpolate(field: xr.DataArray, position: Position) -> xr.DataArray:
    """Return a field at a point, reading only the nodes of the element that holds it."""
    nodes = {axis: field[axis].values for axis in axes_of(field)}
    point, shapes, window = read_position(position, nodes), xr.DataArray(1.0), {}
    for axis, along in nodes.items():
        place = abs(point[axis]) if along[0] >= 0 else point[axis]
        left = int(np.clip(np.searchsorted(along, place, side="right") - 1, 0, len(along) - 2))
        share = np.clip((place - along[left]) / (along[left + 1] - along[left]), 0, 1)
        window[axis] = slice(left, left + 2)
        shapes = shapes * xr.DataArray([1 - share, share], dims=axis)
    value = (field.isel(window) * shapes).sum(list(nodes), skipna=False)
    return value.assign_coords({a: ((), x, field[a].attrs) for a, x in point.items()})


def average(
    field: xr.DataArray, axes: Iterable[str], density: xr.DataArray | None = None
) -> xr.DataArray:
    """Return the mean of a field's interpolant over some axes, by volume or by `density`."""
    axes, weights = list(axes), xr.DataArray(1.0) if density is None else density.compute()
    for axis in axes:
        weights = weights * xr.DataArray(node_weights(axis, field[axis].values), dims=axis)
    weights = weights / weights.sum(axes)
    return by_blocks(field, lambda block: (block * weights).sum(axes, skipna=False))


def mirror(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset reflected in each plane of symmetry. A radius is whole as it is."""
    for axis in axes_of(dataset):
        nodes = dataset[axis]
        if axis != "r" and nodes.values[0] == 0:
            signed = np.arange(1 - nodes.size, nodes.size)
            whole = np.sign(signed) * nodes.values[np.abs(signed)]
            dataset = dataset.isel({axis: np.abs(signed)})
            dataset = dataset.assign_coords({axis: (axis, whole, nodes.attrs)})
    return dataset
