"""The zarr store of a batch, filled in as its runs finish."""

import math
from collections import defaultdict
from collections.abc import Collection
from time import perf_counter
from typing import Any, cast

import numpy as np
import xarray as xr
import zarr

from mol_hotpress.files.storage.chunks import PENDING, CheckedStore
from mol_hotpress.files.storage.rows import COMPRESSOR
from mol_hotpress.results.reading import encoded, writing_zarr
from mol_hotpress.results.sinks import frames_per_chunk
from mol_hotpress.results.variables import describe, users_outputs

from .plan import Index, Plan

_FLUSH_INTERVAL = 2.0  # s
_MOST_WAITING = 2**22  # values


def lay_out(plan: Plan, labels: xr.Dataset, files: dict[str, Any]) -> Any:
    """Put a batch with every run pending into a dictionary of files, and return that as a store.

    `labels` has the study's coordinates, ``time`` among them, and its attributes.
    """
    if plan.same_mesh:
        labels = labels.assign_coords(
            {n: (n, nodes, describe(n)) for n, nodes in plan.first_mesh.items()}
        )
    store = encoded(labels.assign_attrs(status="running"), files)
    group, shape = (
        zarr.open_group(store, mode="r+", use_consolidated=False),
        list(plan.sizes.values()),
    )

    def add(name: str, rest: dict[str, int], **attributes: str) -> None:
        if name in labels.variables and not rest:  # A varied key has the name, and says it all.
            return
        sizes = list(rest.values())
        together = min(shape[-1], max(2**14 // math.prod(sizes), 1))
        chunks = (
            [min(sizes[0], frames_per_chunk(math.prod(sizes[1:]))), *sizes[1:]] if sizes else []
        )
        group.create_array(
            f"{name}_history" if name in labels.variables else name,
            shape=(*shape, *sizes),
            chunks=(*[1] * (len(shape) - 1), together, *chunks),
            dtype=str if name in plan.texts else "float64",
            fill_value=PENDING if name == "status" else "" if name in plan.texts else np.nan,
            compressors=[cast(Any, COMPRESSOR)],
            dimension_names=[*plan.sizes, *rest],
            attributes={**describe(name, users_outputs(plan.base)), **attributes},
        )

    for name in (*plan.numbers, *plan.texts):
        add(name, {})
    frames = {"time": labels.sizes["time"]}
    for name in plan.histories:
        add(name, frames)
    # Where the meshes differ, nodes are counted, and their coordinates vary from run to run.
    suffix = "" if plan.same_mesh else "_node"
    for axis, size in () if plan.same_mesh else plan.axes.items():
        add(axis, {axis + suffix: size})
    for name in plan.fields:
        extra = {} if plan.same_mesh else {"coordinates": " ".join(plan.axes)}
        add(name, frames | {axis + suffix: size for axis, size in plan.axes.items()}, **extra)
    with writing_zarr():
        zarr.open_array(store, path="status", mode="r+")[...] = PENDING
        zarr.consolidate_metadata(store)
    return store


class BatchWriter:
    """Writes finished runs in commits. A run's status goes last, so it vouches for the rest."""

    def __init__(self, store: Any, labels: Collection[Any]) -> None:
        self._store = store
        with writing_zarr():
            self._group = zarr.open_group(store, mode="r+")
            arrays: dict[str, Any] = dict(self._group.arrays())
        self._keys = arrays["status"].metadata.dimension_names
        self._arrays = {
            name.removesuffix("_history"): array
            for name, array in arrays.items()
            if name not in labels
            and array.metadata.dimension_names[: len(self._keys)] == self._keys
        }
        self._waiting: list[tuple[Index, dict[str, Any]]] = []
        self._size, self._flushed = 0, perf_counter()

    @property
    def names(self) -> frozenset[str]:
        """The variables that the store takes of each run."""
        return frozenset(self._arrays)

    def pending(self) -> list[Index]:
        """Return the runs that have no result yet."""
        return [
            tuple(index) for index in np.argwhere(self._arrays["status"][...] == PENDING).tolist()
        ]

    def add(self, index: Index, values: dict[str, Any]) -> None:
        """Take one run's values."""
        self._waiting.append((index, values))
        self._size += sum(map(np.size, values.values()))
        if self._size > _MOST_WAITING or perf_counter() > self._flushed + _FLUSH_INTERVAL:
            self.flush()

    def flush(self) -> None:
        """Write the waiting runs."""
        for names in (self.names - {"status"}, ["status"]):
            for name in names:
                self._write(name)
            self._commit()
        self._waiting, self._size, self._flushed = [], 0, perf_counter()

    def mark(self, status: str) -> None:
        """Set the whole batch's status."""
        with writing_zarr():
            self._group.attrs["status"] = status
        self._commit()

    def _commit(self) -> None:
        if isinstance(self._store, CheckedStore):
            self._store.flush()

    def _write(self, name: str) -> None:
        """Write a variable, even for runs that lack it, so that a lost chunk can be told."""
        array, rank = self._arrays[name], len(self._keys)
        rows: dict[Index, dict[int, Any]] = defaultdict(dict)
        for index, values in self._waiting:
            rows[index[:-1]][index[-1]] = values.get(name)
        for leading, row in rows.items():
            block = np.full((len(row), *array.shape[rank:]), array.fill_value, array.dtype)
            for place, value in enumerate(row.values()):
                if value is not None:
                    filled: tuple[Any, ...] = (place, *map(slice, np.shape(value)))
                    block[filled] = value
            array.oindex[(*leading, list(row))] = block
