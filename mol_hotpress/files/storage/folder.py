"""A zarr store on a folder, whose writes wait in memory until they are committed together."""

from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any, Self

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import default_buffer_prototype

from .files import write_files


class FolderStore(Store):
    """All that zarr reads comes through `read`, and all that it writes waits in `unflushed`.

    It has only the methods that zarr requires of any store. A subclass of zarr's `LocalStore`
    would inherit each new way to reach the disk that a release adds, and be bypassed by it.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, root: Path, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.root = root
        self.unflushed: dict[str, bytes] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FolderStore) and self.root == other.root

    def __str__(self) -> str:
        return str(self.root)

    def with_read_only(self, read_only: bool = False) -> Self:
        """Return this very store, as a copy would lack what is not yet flushed."""
        return self

    def read(self, key: str) -> bytes | None:
        """Return a file's content on the disk, or None if there is no such file."""
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None

    def flush(self) -> None:
        """Put what was written on the disk, in the order in which it was written."""
        contents, self.unflushed = self.unflushed, {}
        write_files(self.root, contents)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        """Return a file's content, or a part of it."""
        content = self.unflushed[key] if key in self.unflushed else self.read(key)
        if content is None:
            return None
        if isinstance(byte_range, RangeByteRequest):
            content = content[byte_range.start : byte_range.end]
        elif isinstance(byte_range, OffsetByteRequest):
            content = content[byte_range.offset :]
        elif byte_range is not None:
            content = content[max(len(content) - byte_range.suffix, 0) :]
        return (prototype or default_buffer_prototype()).buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        """Return parts of several files."""
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        """Tell whether there is such a file."""
        return key in self.unflushed or (self.root / key).is_file()

    async def set(self, key: str, value: Any) -> None:
        """Keep a file's content for the next `flush`."""
        self._check_writable()
        self.unflushed[key] = value.to_bytes()

    async def delete(self, key: str) -> None:
        """Refuse. zarr deletes only chunks that are all empty, and we have it write those too."""
        raise NotImplementedError(f"zarr asked to delete {key} from {self.root}.")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        """Yield the keys that begin so."""
        files = (path for path in self.root.rglob("*") if path.is_file())
        keys = {path.relative_to(self.root).as_posix() for path in files} | self.unflushed.keys()
        for key in sorted(keys):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """Yield the names directly under a folder."""
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        below = [key.removeprefix(folder) async for key in self.list_prefix(folder)]
        for name in dict.fromkeys(key.partition("/")[0] for key in below):
            yield name

    def list(self) -> AsyncIterator[str]:
        """Yield every key."""
        return self.list_prefix("")
