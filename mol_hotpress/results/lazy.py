"""Work through a dataset a block of frames at a time, so that it is never loaded whole."""

import math
from collections.abc import Callable, Iterator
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
    values = _Derived(source, formula, sample)
    coords = {n: c for n, c in sample.coords.items() if "time" not in c.dims}
    variable = xr.Variable(sample.dims, indexing.LazilyIndexedArray(values))
    return xr.DataArray(
        variable, coords | {n: c for n, c in source.coords.items() if c.dims == ("time",)}
    )


class _Derived(xr.backends.BackendArray):
    def __init__(
        self,
        source: xr.Dataset,
        formula: Callable[[xr.Dataset], xr.DataArray],
        sample: xr.DataArray,
    ) -> None:
        self._source, self._formula, self._dims = source, formula, sample.dims
        self.shape = tuple((dict(sample.sizes) | {"time": source.sizes["time"]}).values())
        self.dtype = sample.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)

    def _compute(self, key: tuple[Any, ...]) -> Array:
        chosen, count = dict(zip(self._dims, key, strict=True)), self._source.sizes["time"]
        frames = np.arange(count)[chosen.pop("time")]
        listed = np.atleast_1d(frames)
        # A copy, since a view of the selection would keep its whole block alive.
        parts = [
            self._formula(self._source.isel(time=listed[part])).isel(chosen).variable.copy()
            for part in _ranges(len(listed), math.prod(self.shape) * len(listed) // count)
        ]
        joined = xr.Variable.concat(parts, "time")
        return np.asarray(joined if np.ndim(frames) else joined.isel(time=0))
