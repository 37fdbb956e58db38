"""Work through a dataset a block of frames at a time, so that it is never loaded whole."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from mol_hotpress.arrays import Array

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
        self.shape, self.dtype, self._compute = shape, dtype, compute

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)
