"""Stream a run into a zarr store that opens whole at every moment.

Readers go by the consolidated metadata in the root ``zarr.json``, which holds every array's
shape and the run's attributes. A commit writes its data beyond those shapes, and then replaces
that one file. zarr's own `resize` would publish each array before its data, so the metadata is
written here, and the chunks by zarr.
"""

import copy
import json
import math
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from zarr.storage import LocalStore, StorePath

from ..arrays import Array
from .claims import replacing, root_document, staged
from .sinks import Batch, Constants, dimensions, frames_per_chunk
from .variables import describe

#: Two rows, written in turn, so that the committed one is never the one being written.
CHECKPOINT = "checkpoint/state"
_SERIES_CHUNK = 4096
_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
_CODECS = [
    {"name": "bytes", "configuration": {"endian": "little"}},
    {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
]

Documents = dict[str, dict[str, Any]]


class StoreSink:
    """A store being written. The caller holds its lock."""

    def __init__(self, path: Path, constants: Constants) -> None:
        """Prepare a new store, which appears at `path` with the first commit."""
        self._path, self._constants = path, constants
        self._members: Documents = {}
        self.attrs: dict[str, Any] = {}

    @classmethod
    def reopen(cls, path: Path) -> Self:
        """Continue an existing store from its last commit."""
        sink, root = cls(path, {}), root_document(path)
        sink._members, sink.attrs = root["consolidated_metadata"]["metadata"], root["attributes"]
        return sink

    def read(self, name: str) -> Any:
        """Return a committed array, lazily."""
        return _array(self._path, name, self._members[name])

    def columns(self) -> dict[str, Any]:
        """Return the committed variables, lazily."""
        return {
            name: self.read(name) for name in self._members if not name.startswith("checkpoint")
        }

    def commit(self, batch: Batch) -> None:
        """Add a batch, whole or not at all."""
        if self._members:
            members, attrs = self._extend(self._path, copy.deepcopy(self._members), batch)
        else:
            with staged(self._path) as folder:
                members, attrs = self._extend(folder, self._create(folder, batch), batch)
        self._members, self.attrs = members, attrs

    def mark(self, attrs: dict[str, Any]) -> None:
        """Change attributes, and take back what a failed commit left in the arrays' metadata."""
        if self._members:
            self.attrs = self.attrs | attrs
            _publish(self._path, self._members, self.attrs)

    def _create(self, folder: Path, batch: Batch) -> Documents:
        members: Documents = {"checkpoint": dict(_GROUP)}
        for name, (names, values) in self._constants.items():
            members[name] = _document(values, values.shape, values.shape, names, describe(name))
            _array(folder, name, members[name])[...] = values
        for name, values in batch.rows.items():
            rest = values.shape[1:]
            chunk = frames_per_chunk(math.prod(rest)) if rest else _SERIES_CHUNK
            names = dimensions(name, values.ndim, self._constants)
            members[name] = _document(values, (0, *rest), (chunk, *rest), names, describe(name))
        size = len(batch.state)
        members[CHECKPOINT] = _document(batch.state, (2, size), (1, size), ("slot", "entry"), {})
        return members

    def _extend(
        self, folder: Path, members: Documents, batch: Batch
    ) -> tuple[Documents, dict[str, Any]]:
        for name, values in batch.rows.items():
            if len(values):
                members[name]["shape"][0] += len(values)
                _array(folder, name, members[name])[-len(values) :] = values
        slot = 1 - self.attrs.get("checkpoint_slot", 1)
        _array(folder, CHECKPOINT, members[CHECKPOINT])[slot] = batch.state
        attrs = batch.attrs | {"checkpoint_slot": slot, "checkpoint_time": batch.time}
        _publish(folder, members, attrs)
        return members, attrs


def _document(
    sample: Array,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    names: tuple[str, ...],
    attrs: dict[str, str],
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": sample.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if np.issubdtype(sample.dtype, np.floating) else 0,
        "codecs": _CODECS,
        "dimension_names": list(names),
        "attributes": attrs,
    }


def _array(folder: Path, name: str, document: dict[str, Any]) -> Any:
    return zarr.Array.from_dict(StorePath(LocalStore(folder), name), copy.deepcopy(document))


def _publish(folder: Path, members: Documents, attrs: dict[str, Any]) -> None:
    for name, document in members.items():
        _write_document(folder / name, document)
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    _write_document(folder, _GROUP | {"attributes": attrs, "consolidated_metadata": consolidated})


def _write_document(folder: Path, document: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / "zarr.json") as temporary:
        temporary.write_text(json.dumps(document, allow_nan=False))
