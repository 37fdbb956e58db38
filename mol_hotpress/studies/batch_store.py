"""The zarr store of a batch, filled in as its runs finish."""

import math
from collections import defaultdict
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from mol_hotpress.errors import HotpressError
from mol_hotpress.files.storage.store import Store
from mol_hotpress.results.sinks import frames_per_chunk
from mol_hotpress.results.variables import describe
from mol_hotpress.results.writing import add_array, add_dataset, commit

from .plan import Index, Plan

_FLUSH_INTERVAL = 2.0  # s
_MOST_WAITING = 2**22  # values
#: The status of a run that has no result yet.
_PENDING = "pending"


def _lay_out(plan: Plan, labels: xr.Dataset, store: Any) -> dict[str, Any]:
    """Write a batch with every run pending into an empty store, and return its attributes.

    `labels` has the study's coordinates, ``time`` among them, and its attributes.
    """
    if plan.same_mesh:
        labels = labels.assign_coords(
            {n: (n, nodes, describe(n)) for n, nodes in plan.first_mesh.items()}
        )
    attrs = add_dataset(store, labels.assign_attrs(status="running"))
    shape = list(plan.sizes.values())

    def add(name: str, rest: dict[str, int], **attributes: str) -> None:
        if name in labels.variables and not rest:  # A varied key has the name, and says it all.
            return
        sizes = list(rest.values())
        together = min(shape[-1], max(2**14 // math.prod(sizes), 1))
        chunks = (
            [min(sizes[0], frames_per_chunk(math.prod(sizes[1:]))), *sizes[1:]] if sizes else []
        )
        add_array(
            store,
            f"{name}_history" if name in labels.variables else name,
            plan.sizes | rest,
            (*[1] * (len(shape) - 1), together, *chunks),
            str if name in plan.texts else float,
            fill_value=_PENDING if name == "status" else "" if name in plan.texts else np.nan,
            attributes=plan.catalogue.describe(name) | attributes,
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
    return attrs


class BatchWriter:
    """Writes finished runs in commits. A run's status goes last, so it vouches for the rest.

    With no `store` it is in memory. An earlier result at `target` stays until a run has finished.
    """

    def __init__(
        self, plan: Plan, labels: xr.Dataset, store: Store | None = None, target: Path | None = None
    ) -> None:
        self._store, self.target, self._has_a_result, self._reason = store, target, False, ""
        self.zarr = MemoryStore() if store is None else store.for_zarr()
        if store is not None and store.attrs:
            self._attrs, added = store.attrs, store.added_members()
        else:
            self._attrs, added = _lay_out(plan, labels, self.zarr), set()
        arrays: dict[str, Any] = dict(zarr.open_group(self.zarr, mode="r+").arrays())
        self._keys = arrays["status"].metadata.dimension_names
        self._arrays = {
            name.removesuffix("_history"): array
            for name, array in arrays.items()
            if name not in labels.variables
            and name not in added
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
            tuple(index) for index in np.argwhere(self._arrays["status"][...] == _PENDING).tolist()
        ]

    def add(self, index: Index, values: dict[str, Any]) -> None:
        """Take one run's values."""
        self._waiting.append((index, values))
        self._size += sum(map(np.size, values.values()))
        if self._size > _MOST_WAITING or perf_counter() > self._flushed + _FLUSH_INTERVAL:
            self.flush()

    def flush(self) -> None:
        """Write the waiting runs."""
        for name in self.names - {"status"}:
            self._write(name)
        self._commit()
        self._write("status")
        for _, values in self._waiting:
            self._has_a_result |= values["status"] != "failed"
            self._reason = self._reason or values.get("reason", "")
        self._commit()
        self._waiting, self._size, self._flushed = [], 0, perf_counter()

    def mark(self, status: str) -> None:
        """Set the whole batch's status."""
        self._attrs = self._attrs | {"status": status}
        self._commit()

    def check_is_in_place(self) -> None:
        """Raise if every run has failed, and so has left an earlier result in its place."""
        if self._store is not None and self._store.root != self.target:
            raise HotpressError(f"Every run failed. {self._reason}")

    def _commit(self) -> None:
        if self._store is not None and self.target:
            commit(self._store, self.target, self._attrs, self._has_a_result)

    def _write(self, name: str) -> None:
        """Write a variable of the waiting runs, over whatever a commit that was cut short left."""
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
