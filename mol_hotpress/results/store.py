"""Stream a run into a zarr store that opens whole at every moment.

Readers go by the consolidated metadata in the root ``zarr.json``, which holds every array's
shape and the run's attributes. A commit puts its data on the disk beyond those shapes, and then
replaces that one file. zarr's own `resize` would publish each array before its data, so the
metadata is written here, and the chunks by zarr. Each array's own ``zarr.json`` is replaced
after its data too, for readers that ignore the consolidated metadata.
"""

import copy
import json
import math
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from zarr.storage import StorePath

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError
from mol_hotpress.files.storage.chunks import COMPRESSOR, CheckedStore
from mol_hotpress.files.storage.files import write_files
from mol_hotpress.files.storage.stores import ROOT, STORE_ID, create, members_of, new_store_id

from .sinks import Batch, Constants, dimensions, frames_per_chunk
from .variables import LABELS, describe, users_outputs

#: Two rows, written in turn, so that the committed one is never the one being written.
CHECKPOINT = "checkpoint/state"
_SERIES_CHUNK = 4096
_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, COMPRESSOR]

Documents = dict[str, dict[str, Any]]


class StoreSink:
    """A store being written. The caller holds its lock."""

    def __init__(
        self, path: Path, constants: Constants, files: dict[str, bytes] | None = None
    ) -> None:
        """Prepare a new store, which appears at `path` with the first commit, and with `files`."""
        self._files = files or {}
        self._path, self._constants, self._store = path, constants, CheckedStore(path)
        self._members: Documents = {}
        self._lasting: dict[str, Any] = new_store_id()
        self.attrs: dict[str, Any] = {}

    @classmethod
    def reopen(cls, path: Path) -> Self:
        """Continue an existing store from its last commit, in the format that it has."""
        sink = cls(path, {})
        root = sink._store.survey()
        sink._store.verify()
        sink._members, sink.attrs = members_of(root), root["attributes"]
        sink._lasting = {k: sink.attrs[k] for k in (STORE_ID, "format_version") if k in sink.attrs}
        return sink

    def read(self, name: str) -> Any:
        """Return a committed array, lazily."""
        return _array(self._store, name, self._members[name])

    def checkpoint(self) -> tuple[float, Array]:
        """Return the time and the state that the last commit had reached."""
        state = self.read(CHECKPOINT)[self.attrs["checkpoint_slot"]]
        if np.isnan(state).any():
            raise InputError(f"{self._path} has lost its {CHECKPOINT}. Run the case again.")
        return self.attrs["checkpoint_time"], state

    def amend(self, constants: Constants) -> None:
        """Give some constants new values."""
        for name, (_, values) in constants.items():
            self.read(name)[...] = values
        self._store.flush()

    def columns(self) -> dict[str, Any]:
        """Return the committed variables, lazily."""
        return {
            name: self.read(name) for name in self._members if not name.startswith("checkpoint")
        }

    def commit(self, batch: Batch) -> None:
        """Add a batch, whole or not at all."""
        is_new = not self._members
        # A new store must not see the chunks of the one that it replaces.
        store = CheckedStore(self._path / "absent") if is_new else self._store
        store.unflushed = {}
        members = self._declare(store, batch) if is_new else copy.deepcopy(self._members)
        for name, values in batch.rows.items():
            if len(values) and name in members:  # An older format has fewer variables.
                members[name]["shape"][0] += len(values)
                _array(store, name, members[name])[-len(values) :] = values
        slot = 1 - self.attrs.get("checkpoint_slot", 1)
        checkpoint = _array(store, CHECKPOINT, members[CHECKPOINT])
        checkpoint[slot] = batch.state[: checkpoint.shape[1]]
        attrs = batch.signed_attrs(self.attrs, members["time"]["shape"][0]) | self._lasting
        attrs |= {"checkpoint_slot": slot, "checkpoint_time": batch.time}
        if is_new:
            contents = store.unflushed | _own_documents(members) | _root(members, attrs)
            create(self._path, self._files | contents, is_finished=attrs["status"] != "running")
        else:
            # Even those that have not grown, which a commit that was cut short may have left ahead.
            store.unflushed |= _own_documents({n: members[n] for n in batch.rows if n in members})
            store.flush()
            write_files(self._path, _root(members, attrs))
        self._members, self.attrs = members, attrs

    def mark(self, attrs: dict[str, Any]) -> None:
        """Change attributes."""
        if self._members:
            self.attrs = self.attrs | attrs
            write_files(self._path, _root(self._members, self.attrs))

    def _declare(self, store: CheckedStore, batch: Batch) -> Documents:
        members: Documents = {"checkpoint": dict(_GROUP)}
        users = users_outputs(batch.attrs)
        for name, (names, values) in self._constants.items():
            members[name] = _document(
                values, values.shape, values.shape, names, describe(name, users)
            )
            _array(store, name, members[name])[...] = values
        for name, values in batch.rows.items():
            rest = values.shape[1:]
            chunk = frames_per_chunk(math.prod(rest)) if rest else _SERIES_CHUNK
            names = dimensions(name, values.ndim, self._constants)
            members[name] = _document(
                values, (0, *rest), (chunk, *rest), names, describe(name, users)
            )
        if labels := [name for name in LABELS if name in members]:
            members["core_temperature"]["attributes"]["coordinates"] = " ".join(labels)
        size = len(batch.state)
        members[CHECKPOINT] = _document(batch.state, (2, size), (1, size), ("slot", "entry"), {})
        return members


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


def _array(store: CheckedStore, name: str, document: dict[str, Any]) -> Any:
    with zarr.config.set({"array.write_empty_chunks": True}):
        return zarr.Array.from_dict(StorePath(store, name), copy.deepcopy(document))


def _own_documents(members: Documents) -> dict[str, bytes]:
    return {f"{name}/{ROOT}": _encoded(document) for name, document in members.items()}


def _root(members: Documents, attrs: dict[str, Any]) -> dict[str, bytes]:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    return {ROOT: _encoded(_GROUP | {"attributes": attrs, "consolidated_metadata": consolidated})}


def _encoded(document: dict[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False).encode()
