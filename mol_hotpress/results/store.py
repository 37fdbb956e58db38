"""Stream a run into a zarr store that opens whole at every moment.

Readers go by the consolidated metadata in the root ``zarr.json``, which holds every array's
shape and the run's attributes. A commit puts its data on the disk beyond those shapes, and then
replaces that one file. zarr's own `resize` would publish each array before its data, so the
metadata is written here. Each array's own ``zarr.json`` is replaced
after its data too, for readers that ignore the consolidated metadata.
"""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError
from mol_hotpress.files.storage.files import write_files
from mol_hotpress.files.storage.rows import StoredArray, array_document
from mol_hotpress.files.storage.stores import ROOT, STORE_ID, create, members_of, new_store_id

from .sinks import Batch, Constants, dimensions, frames_per_chunk
from .variables import LABELS, describe, users_outputs

#: Two rows, written in turn, so that the committed one is never the one being written.
CHECKPOINT = "checkpoint/state"
_SERIES_CHUNK = 4096
_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}

Documents = dict[str, dict[str, Any]]


class StoreSink:
    """A store being written. The caller holds its lock."""

    def __init__(
        self, path: Path, constants: Constants, files: dict[str, bytes] | None = None
    ) -> None:
        """Prepare a new store, which appears at `path` with the first commit, and with `files`."""
        self._files = files or {}
        self._path, self._constants = path, constants
        self._members: Documents = {}
        self._lasting: dict[str, Any] = new_store_id()
        self.attrs: dict[str, Any] = {}

    @classmethod
    def reopen(cls, path: Path) -> Self:
        """Continue an existing store from its last commit."""
        from mol_hotpress.files.storage.chunks import CheckedStore

        sink, checked = cls(path, {}), CheckedStore(path)
        root = checked.survey()
        checked.verify()
        sink._members, sink.attrs = members_of(root), root["attributes"]
        sink._lasting = {STORE_ID: sink.attrs.get(STORE_ID, "")}
        return sink

    def read(self, name: str) -> StoredArray:
        """Return a committed array, lazily."""
        return StoredArray(self._path, name, self._members[name])

    def checkpoint(self) -> tuple[float, Array]:
        """Return the time and the state that the last commit had reached."""
        state = self.read(CHECKPOINT)[self.attrs["checkpoint_slot"]]
        if np.isnan(state).any():
            raise InputError(f"{self._path} has lost its {CHECKPOINT}. Run the case again.")
        return self.attrs["checkpoint_time"], state.astype(float)

    def amend(self, values: Mapping[str, Array]) -> None:
        """Give some variables new values."""
        files: dict[str, bytes] = {}
        for name, new in values.items():
            files |= self.read(name).files_with(new)
        write_files(self._path, files)

    def columns(self) -> dict[str, Any]:
        """Return the committed variables, lazily."""
        return {
            name: self.read(name) for name in self._members if not name.startswith("checkpoint")
        }

    def commit(self, batch: Batch) -> None:
        """Add a batch, whole or not at all."""
        is_new, files = not self._members, {}
        members = self._declare(batch) if is_new else dict(self._members)

        def write(name: str, values: Array, start: int = 0) -> None:
            files.update(StoredArray(self._path, name, members[name]).files_with(values, start))

        for name, (_, values) in self._constants.items() if is_new else ():
            write(name, values)
        for name, values in batch.rows.items():
            if len(values):
                length, *rest = members[name]["shape"]
                members[name] = members[name] | {"shape": [length + len(values), *rest]}
                write(name, values, length)
        slot = 1 - self.attrs.get("checkpoint_slot", 1)
        write(CHECKPOINT, batch.state[None], slot)
        attrs = batch.signed_attrs(self.attrs, members["time"]["shape"][0]) | self._lasting
        attrs |= {"checkpoint_slot": slot, "checkpoint_time": batch.time}
        if is_new:
            contents = files | _own_documents(members) | _root(members, attrs)
            create(self._path, self._files | contents, is_finished=attrs["status"] != "running")
        else:
            # Even those that have not grown, which a commit that was cut short may have left ahead.
            grown = _own_documents({name: members[name] for name in batch.rows})
            write_files(self._path, files | grown)
            write_files(self._path, _root(members, attrs))
        self._members, self.attrs = members, attrs

    def mark(self, attrs: dict[str, Any]) -> None:
        """Change attributes."""
        if self._members:
            self.attrs = self.attrs | attrs
            write_files(self._path, _root(self._members, self.attrs))

    def _declare(self, batch: Batch) -> Documents:
        members: Documents = {"checkpoint": dict(_GROUP)}
        users = users_outputs(batch.attrs)
        for name, (names, values) in self._constants.items():
            members[name] = array_document(
                values, values.shape, values.shape, names, describe(name, users)
            )
        for name, values in batch.rows.items():
            rest = values.shape[1:]
            chunk = frames_per_chunk(math.prod(rest)) if rest else _SERIES_CHUNK
            names = dimensions(name, values.ndim, self._constants)
            members[name] = array_document(
                values, (0, *rest), (chunk, *rest), names, describe(name, users)
            )
        if labels := [name for name in LABELS if name in members]:
            members["core_temperature"]["attributes"]["coordinates"] = " ".join(labels)
        size = len(batch.state)
        members[CHECKPOINT] = array_document(
            batch.state, (2, size), (1, size), ("slot", "entry"), {}
        )
        return members


def _own_documents(members: Documents) -> dict[str, bytes]:
    return {f"{name}/{ROOT}": _encoded(document) for name, document in members.items()}


def _root(members: Documents, attrs: dict[str, Any]) -> dict[str, bytes]:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    return {ROOT: _encoded(_GROUP | {"attributes": attrs, "consolidated_metadata": consolidated})}


def _encoded(document: dict[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False).encode()
