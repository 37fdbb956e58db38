"""Interpolate, average and mirror fields as the elements do."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.errors import InputError
from mol_hotpress.model.fem.grading import node_weights
from mol_hotpress.quantities.units import parse

from .lazy import by_blocks, derived
from .variables import SPACE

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
        try:
            point[axis] = parse(given, "m")
        except ValueError as error:
            raise InputError(f"{axis} = {given!r} {error}.") from None
        place, slack = _place(point[axis], along), 1e-7 * np.abs(along).max()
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
    point, shapes, window = read_position(position, nodes), xr.DataArray(1.0), {}
    for axis, along in nodes.items():
        index = np.interp(_place(point[axis], along), along, np.arange(along.size))
        left = max(min(int(index), along.size - 2), 0)
        window[axis], share = slice(left, left + 2), index - left
        shapes = shapes * xr.DataArray([1 - share, share][: along.size], dims=axis)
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
