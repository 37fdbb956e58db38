"""The arrays of a run's store, which are chunked along their first axis alone.

A chunk is its values in C order, compressed by Zstandard. zarr could write them too, but importing
it, and its event loop for each of some seventy arrays, took a fifth of a whole command.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError

COMPRESSOR: dict[str, Any] = {"name": "zstd", "configuration": {"level": 1, "checksum": True}}
_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, COMPRESSOR]
_ZSTD = Zstd(**COMPRESSOR["configuration"])


def array_document(
    sample: Array,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    names: tuple[str, ...],
    attrs: dict[str, str],
) -> dict[str, Any]:
    """Return the metadata of an array of zarr's format 3, with the type of a `sample`."""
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


def decompressed(content: bytes) -> bytes:
    """Return what a chunk holds, or nothing if it is damaged."""
    try:
        return bytes(_ZSTD.decode(content)) if content else b""
    except Exception:  # A wrong size in its header can even exhaust the memory.
        return b""


def damage(root: Path, key: str, fault: str) -> InputError:
    """Return the error for a chunk of a store that has some fault."""
    name = key.rstrip("/0123456789").removesuffix("/c")
    return InputError(
        f"{root} is damaged: a chunk of {name} ({key}) {fault}. Copy the store again, or repeat "
        "the run."
    )


class StoredArray:
    """An array in the store at `root`, as its `array_document` describes it."""

    def __init__(self, root: Path, name: str, document: dict[str, Any]) -> None:
        self._root, self._name, self.shape = root, name, tuple(document["shape"])
        self._chunk_shape = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        self._type = np.dtype(document["data_type"]).newbyteorder("<")
        self._fill, self.ndim = float(document["fill_value"]), len(self.shape)

    def __getitem__(self, index: Any) -> Any:
        """Read some values. If they are in one row, only its chunk is read."""
        first, *rest = index if isinstance(index, tuple) else (index,)
        if not self.ndim:
            return self._chunk(0)[index]
        size = self._chunk_shape[0]
        if isinstance(first, int):
            number, row = divmod(range(self.shape[0])[first], size)
            return self._chunk(number)[(row, *rest)]
        chunks = [self._chunk(row // size) for row in range(0, self.shape[0] or 1, size)]
        return np.concatenate(chunks)[: self.shape[0]][index]

    def files_with(self, values: Array, start: int = 0) -> dict[str, bytes]:
        """Return the chunks that have these rows from `start` on, and keep the earlier rows."""
        if not self.ndim:
            return {self._key(0): _ZSTD.encode(np.asarray(values, self._type).tobytes())}
        size, files = self._chunk_shape[0], {}
        for number in range(start // size, (start + len(values) - 1) // size + 1):
            before = start - number * size
            chunk = self._chunk(number).copy() if before > 0 else self._empty()
            own = values[max(-before, 0) : size - before]
            chunk[max(before, 0) :][: len(own)] = own
            files[self._key(number)] = _ZSTD.encode(chunk)
        return files

    def _key(self, number: int) -> str:
        return "/".join([self._name, "c", *[str(number), *"0" * self.ndim][: self.ndim]])

    def _empty(self) -> Array:
        return np.full(self._chunk_shape, self._fill, self._type)

    def _chunk(self, number: int) -> Array:
        """Return a chunk. One that was never written is empty."""
        try:
            content = decompressed((self._root / (key := self._key(number))).read_bytes())
        except FileNotFoundError:
            return self._empty()
        if len(content) != np.prod(self._chunk_shape) * self._type.itemsize:
            raise damage(self._root, key, "is cut short or altered")
        return np.frombuffer(content, self._type).reshape(self._chunk_shape)
