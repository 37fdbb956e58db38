"""A zarr store that checks every chunk that it reads.

To zarr a lost chunk is an empty one. Here it is an error, and so is one that is cut or altered.
"""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError

from .folder import FolderStore
from .rows import damage, decompressed
from .stores import ROOT, STORE_ID, members_of, ours, root_document

#: The status of a run that has no result yet, in a study that is filled in as its runs finish.
PENDING = "pending"
_CHUNK = re.compile(r"(.+)/c((?:/\d+)*)")
#: Format 1 left out a study's chunks of NaN or zero. Those of these variables are never so.
_NEVER_EMPTY = re.compile(
    r"time|method|parameter|value|wall_time|steps|end_time|final_(?!gauge).*|peak_core_.*"
    r"|core_(temperature|moisture_content|gas_pressure)|mean_moisture_content|fitted_.*"
)


class CheckedStore(FolderStore):
    """One of our stores."""

    def __init__(self, root: Path, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self._arrays: dict[str, Any] = {}
        self._required: set[str] = set()
        self._attrs: dict[str, Any] = {}
        self._root_as_seen: tuple[int, ...] = ()

    def survey(self) -> dict[str, Any]:
        """Learn which chunks the store must have, raise if one is lost, and return its root."""
        document = root_document(self.root)
        self._attrs = document["attributes"]
        self._arrays = {
            n: m for n, m in members_of(document).items() if "shape" in m and "/" not in n
        }
        is_old, status = self._attrs["format_version"] == 1, self._arrays.get("status")
        begun = None
        if status and status["fill_value"] == PENDING:
            if not is_old or self._attrs["status"] == "complete":
                self._require(key for key, _ in self._chunks("status"))
            states = zarr.open_array(self, path="status", mode="r")[...]
            begun = np.isin(states, ["complete", "stopped"]) if is_old else states != PENDING
        for name, array in self._arrays.items():
            is_sparse = is_old and self._attrs["kind"] != "run"
            if is_sparse and not _NEVER_EMPTY.fullmatch(name):
                continue
            runs = status["dimension_names"] if status and begun is not None else [None]
            by_run = (array.get("dimension_names") or [])[: len(runs)] == runs and name not in runs
            chunks = self._chunks(name)
            if begun is not None and by_run:
                chunks = _of_begun_runs(chunks, np.asarray(begun), is_sparse)
            self._require(key for key, _ in chunks)
        return document

    def _chunks(self, name: str) -> Iterator[tuple[str, tuple[slice, ...]]]:
        array = self._arrays[name]
        sizes = array["chunk_grid"]["configuration"]["chunk_shape"]
        counts = [
            math.ceil(whole / size) for whole, size in zip(array["shape"], sizes, strict=True)
        ]
        for index in itertools.product(*map(range, counts)):
            region = tuple(
                slice(i * size, (i + 1) * size) for i, size in zip(index, sizes, strict=True)
            )
            yield "/".join([name, "c", *map(str, index)]), region

    def _require(self, keys: Iterator[str]) -> None:
        for key in keys:
            self._required.add(key)
            if not (self.root / key).is_file():
                raise damage(self.root, key, "is missing")

    def verify(self) -> None:
        """Read every chunk, and raise if one is damaged."""
        for name in self._arrays:
            for key, _ in self._chunks(name):
                self._check(key, super().read(key))

    def read(self, key: str) -> bytes | None:
        """Return a file's content, after checking it if it is a chunk."""
        content = super().read(key)
        if _CHUNK.fullmatch(key):
            self._check_identity()
            self._check(key, content)
        return content

    def _check_identity(self) -> None:
        if not self._attrs:
            return
        root = self.root / ROOT
        facts = root.stat() if root.exists() else None
        seen = (facts.st_ino, facts.st_mtime_ns, facts.st_size) if facts else ()
        if facts and seen == self._root_as_seen:
            return
        document = ours(self.root)
        if document is None or document["attributes"].get(STORE_ID) != self._attrs.get(STORE_ID):
            raise InputError(
                f"{self.root} has been replaced or removed since this result was opened. Open it "
                "again; to keep a result across an overwrite, call .load() on it first."
            )
        self._root_as_seen = seen

    def _check(self, key: str, content: bytes | None) -> None:
        if content is None:
            if key in self._required:
                raise damage(self.root, key, "is missing")
            return
        name, index = _CHUNK.fullmatch(key).groups()  # type: ignore[union-attr]
        if not (decoded := decompressed(content)):
            raise damage(self.root, key, "is cut short or altered")
        array = self._arrays.get(name)
        if array and array["data_type"] == "float64":
            shape = array["chunk_grid"]["configuration"]["chunk_shape"]
            if len(decoded) != 8 * math.prod(shape):
                raise damage(self.root, key, "has the wrong size")
            if self._attrs["kind"] == "run" and shape:
                # A copy that was made during the run can have an earlier state of a chunk.
                rows = array["shape"][0] - int(index.split("/")[1]) * shape[0]
                if np.isnan(np.frombuffer(decoded).reshape(shape)[: max(rows, 0)]).any():
                    raise damage(self.root, key, "lacks some of its values")


def _of_begun_runs(
    chunks: Iterator[tuple[str, tuple[slice, ...]]], begun: Array, is_sparse: bool
) -> Iterator[tuple[str, tuple[slice, ...]]]:
    """Keep the chunks that a batch has written. Format 1 is sure only of each run's first."""
    for key, region in chunks:
        is_later = any(part.start for part in region[begun.ndim :])
        if begun[region[: begun.ndim]].any() and not (is_sparse and is_later):
            yield key, region
