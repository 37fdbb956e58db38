"""A sweep's zarr store, filled in as runs finish."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Collection
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ..results.reading import consolidating
from ..results.sinks import frames_per_chunk
from ..results.summary import SUMMARY
from ..results.variables import FIELDS, describe, identity
from .grid import Grid, Index, key_attributes

PENDING = "pending"
NUMBERS = (*SUMMARY, "ambient_pressure", "wall_time", "steps", "rhs_evaluations")
TEXTS = ("reason", "warnings", "status")
HISTORIES = (
    "core_temperature",
    "core_moisture_content",
    "core_gas_pressure",
    "core_cure",
    "mean_moisture_content",
    "platen_temperature",
)
_FLUSH_INTERVAL = 2.0  # s
_MOST_WAITING = 2**22  # values


def _stored_as(name: str, dimensions: Collection[str]) -> str | None:
    """Return a variable's name in the store, where a varied key may have taken its own."""
    if name not in dimensions:
        return name
    return f"{name}_history" if name in HISTORIES else None  # The coordinate says it all.


def fingerprint(grid: Grid) -> str:
    """Return a digest that two sweeps share only if they are the same sweep."""
    labels = [(key, values.tolist()) for key, values in grid.labels.items()]
    return hashlib.sha256(
        repr((grid.base.model_dump_json(), labels, grid.fields)).encode()
    ).hexdigest()


def create(store: Any, grid: Grid) -> None:
    """Lay out the arrays of a sweep, with every run pending."""
    coords: dict[str, Any] = {
        key.replace(".", "_"): (key.replace(".", "_"), labels, key_attributes(grid.base, key))
        for key, labels in grid.labels.items()
    }
    runs = list(coords)
    coords["time"] = ("time", grid.times, describe("time"))
    if grid.same_mesh:
        coords |= {name: (name, nodes, describe(name)) for name, nodes in grid.first_mesh.items()}
    attrs = identity("sweep", grid.base) | {"status": "running", "fingerprint": fingerprint(grid)}
    xr.Dataset(coords=coords, attrs=attrs).to_zarr(store, zarr_format=3, consolidated=False)
    group = zarr.open_group(store, mode="r+")

    def add(name: str, rest: dict[str, int], **attributes: str) -> None:
        if (stored := _stored_as(name, runs)) is None:
            return
        sizes = list(rest.values())
        together = min(grid.shape[-1], max(2**14 // math.prod(sizes), 1))
        frames = frames_per_chunk(math.prod(sizes[1:]))
        chunks = [min(sizes[0], frames), *sizes[1:]] if sizes else []
        group.create_array(
            stored,
            shape=(*grid.shape, *sizes),
            chunks=(*[1] * (len(runs) - 1), together, *chunks),
            dtype=str if name in TEXTS else "float64",
            fill_value=PENDING if name == "status" else "" if name in TEXTS else np.nan,
            dimension_names=[*runs, *rest],
            attributes={**describe(name), **attributes},
        )

    def present(names: tuple[str, ...]) -> list[str]:
        return [name for name in names if grid.cures or not name.endswith("cure")]

    for name in (*NUMBERS, *TEXTS):
        add(name, {})
    for name in present(HISTORIES):
        add(name, {"time": len(grid.times)})
    # Where the meshes differ, nodes are counted, and their coordinates vary from run to run.
    suffix = "" if grid.same_mesh else "_node"
    space = {axis + suffix: size for axis, size in grid.axes.items()}
    for axis, size in () if grid.same_mesh else grid.axes.items():
        add(axis, {axis + suffix: size})
    for name in present(FIELDS) if grid.fields else ():
        extra = {} if grid.same_mesh else {"coordinates": " ".join(grid.axes)}
        add(name, {"time": len(grid.times), **space}, **extra)
    with consolidating():
        zarr.consolidate_metadata(store)


class SweepWriter:
    """Writes finished runs in batches. A run's status goes last, so it vouches for the rest."""

    def __init__(self, store: Any) -> None:
        self._group = zarr.open_group(store, mode="r+")
        self._keys = self._array("status").metadata.dimension_names
        self._waiting: list[tuple[Index, dict[str, Any]]] = []
        self._size, self._flushed = 0, perf_counter()

    def pending(self) -> list[Index]:
        """Return the runs that have no result yet."""
        return [
            tuple(index) for index in np.argwhere(self._array("status")[...] == PENDING).tolist()
        ]

    def add(self, index: Index, values: dict[str, Any]) -> None:
        """Take one run's values."""
        self._waiting.append((index, values))
        self._size += sum(map(np.size, values.values()))
        if self._size > _MOST_WAITING or perf_counter() > self._flushed + _FLUSH_INTERVAL:
            self.flush()

    def flush(self) -> None:
        """Write the waiting runs."""
        names = {name for _, values in self._waiting for name in values}
        for name in sorted(names, key=lambda name: name == "status"):
            self._write(name)
        self._waiting, self._size, self._flushed = [], 0, perf_counter()

    def mark(self, status: str) -> None:
        """Set the whole sweep's status."""
        self._group.attrs["status"] = status

    def _array(self, name: str) -> Any:
        return self._group[name]

    def _write(self, name: str) -> None:
        if (stored := _stored_as(name, self._keys)) is None:
            return
        array, rank = self._array(stored), len(self._keys)
        rows: dict[Index, dict[int, Any]] = defaultdict(dict)
        for index, values in self._waiting:
            if name in values:
                rows[index[:-1]][index[-1]] = values[name]
        for leading, row in rows.items():
            block = np.full((len(row), *array.shape[rank:]), array.fill_value, array.dtype)
            for place, value in enumerate(row.values()):
                filled: tuple[Any, ...] = (place, *map(slice, np.shape(value)))
                block[filled] = value
            array.oindex[(*leading, list(row))] = block
