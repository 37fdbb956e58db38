"""A zarr store whose writes are committed together, and whose chunks are checked as they are read.

Readers go by the consolidated metadata in the root ``zarr.json``. A commit puts all else on the
disk, and then replaces that one file, so no kill can tear it.

The root also holds a record, in the attributes of the group ``checkpoint``, which xarray does not
carry into a copy. It lists our arrays, their chunks, and how many numbers each of those has. To
zarr a lost chunk is an empty one, and by the record it is an error. The record repeats our
attributes too, because xarray replaces those when it adds a variable.
"""

import json
import os
import re
import uuid
from collections.abc import Iterator, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from mol_hotpress.errors import InputError

from .files import write_files

ROOT = "zarr.json"
RECORD = "checkpoint"
#: The attributes that tell a store from a later one at its path, and a commit from another.
STORE_ID = "store_id"
_COMMIT_ID = "commit_id"
COMPRESSOR: Any = {"name": "zstd", "configuration": {"level": 1, "checksum": True}}
_CHUNK = re.compile(r"(.+)/c((?:/\d+)*)")
#: Beside arrays, we write a search's journal, and a kill can leave a file that was on its way.
_OUR_FILES = re.compile(
    rf"{ROOT}|{RECORD}/({ROOT}|meshes/(notes\.json|[-\w]+\.npz))|(.*/)?\..*\.partial"
)
#: What file managers leave in a folder.
_LITTER = re.compile(r"(?i)desktop\.ini|(eh)?thumbs\.db|icon\r|\.DS_Store|\.directory|\._.*")
_OUR_LABELS = {"units", "long_name", "coordinates", "_FillValue", "dtype"}

Documents = dict[str, dict[str, Any]]


class Store(MutableMapping[str, Any]):
    """The files of the store in a folder, as of its last commit, with what zarr has written since.

    zarr takes it for memory, so it has no way around it to the disk.

    Attributes
    ----------
    attrs, added_attrs : dict
        The attributes that we wrote, and those that a user has added.
    members : dict
        The metadata of every array and group, by name.
    written : dict
        For each of our arrays, how many numbers each of its chunks has.
    is_all_recorded : bool
        Whether that tells our arrays from a user's.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        document = _root_document(root)
        found = document.get("attributes", {})
        self.members = _members(root, document)
        record = self.members.get(RECORD, {}).get("attributes", {})
        self.attrs: dict[str, Any] = record.get("attributes", found)
        if found.get(_COMMIT_ID) == self.attrs.get(_COMMIT_ID):  # So a user's edits count.
            self.attrs = {key: found.get(key, value) for key, value in self.attrs.items()}
        self.added_attrs = {key: value for key, value in found.items() if key not in self.attrs}
        self.written: dict[str, dict[str, int]] = record.get("written", {})
        self.is_all_recorded = bool(record)
        self._staged: dict[str, bytes | None] = {}
        self._root_as_seen: tuple[int, ...] = ()

    def added_members(self) -> set[str]:
        """Return the names of the members that are not among our arrays."""
        return self.members.keys() - self.written.keys()

    def for_zarr(self, read_only: bool = False) -> MemoryStore:
        """Return these files as a zarr store."""
        return MemoryStore(self, read_only=read_only)

    def __getitem__(self, key: str) -> Any:
        if (content := self._read(key)) is None:
            raise KeyError(key)
        return default_buffer_prototype().buffer.from_bytes(content)

    def __setitem__(self, key: str, value: Any) -> None:
        self._staged[key] = value.to_bytes()

    def __delitem__(self, key: str) -> None:
        self._staged[key] = None  # zarr deletes a chunk that is all empty.

    def __iter__(self) -> Iterator[str]:
        return (key for key in {*self._files(), *self._staged} if self._staged.get(key, True))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    __eq__ = object.__eq__  # A mapping's own would read every file.

    def commit(self, attrs: Mapping[str, Any], is_visible: bool = True) -> None:
        """Put what zarr has written on the disk, and new attributes, whole or not at all."""
        staged = self._staged
        self._staged = {}
        staged.pop(ROOT, None)
        members = dict(self.members)
        written = {n: dict(c) for n, c in self.written.items()}
        documents = {key: data for key, data in staged.items() if data and key.endswith(ROOT)}
        for key, data in documents.items():
            members[name := key.removesuffix(f"/{ROOT}")] = json.loads(data)
            if name not in self.members and "shape" in members[name]:
                written[name] = {}
        for key, content in staged.items():
            if (chunk := _CHUNK.fullmatch(key)) and chunk[1] in written:
                written[chunk[1]].pop(key, None)
                if content:
                    written[chunk[1]][key] = _numbers_in(content, members[chunk[1]], chunk[2])
        ids = {STORE_ID: self.attrs.get(STORE_ID, uuid.uuid4().hex), _COMMIT_ID: uuid.uuid4().hex}
        attrs = {**attrs, **ids}
        members[RECORD] = _group({"attributes": attrs, "written": written})
        documents[f"{RECORD}/{ROOT}"] = json.dumps(members[RECORD]).encode()
        # An array's own metadata follows its data too, for readers that ignore the root's.
        contents = {key: data for key, data in staged.items() if data and key not in documents}
        changed = {k: v for k, v in (contents | documents).items() if v != self._on_disk(k)}
        write_files(self.root, changed, is_visible)
        write_files(self.root, {ROOT: _root(self.added_attrs | attrs, members)}, is_visible)
        self.attrs = attrs
        self.members = members
        self.written = written
        for key in (key for key, content in staged.items() if content is None):
            (self.root / key).unlink(missing_ok=True)

    def stage(self, files: Mapping[str, bytes]) -> None:
        """Drop whatever has not been committed, and begin the next commit with some files."""
        self._staged = dict(files)

    def check(self, reads_all: bool) -> None:
        """Raise if a chunk is lost or, if it `reads_all`, damaged."""
        for key in (key for chunks in self.written.values() for key in chunks):
            if not (self.root / key).is_file():
                raise self._damage(key, "is missing")
        for key in filter(_CHUNK.fullmatch, self._files() if reads_all else ()):
            self._read(key)

    def additions(self) -> list[str]:
        """Return, in words, all that is in the store and that we did not write."""
        found = [f"the attribute {key!r}" for key in self.added_attrs.keys() - _OUR_LABELS]
        for name in self.written.keys() & self.members.keys():
            labels = self.members[name].get("attributes", {}).keys() - _OUR_LABELS
            found += [f"the attribute {key!r} of {name}" for key in labels]
        folders = {name.partition("/")[0] for name in self.written}
        for key in self._files():
            chunk = _CHUNK.fullmatch(key)
            top = key.partition("/")[0]
            is_of_an_array = (chunk[1] if chunk else key.removesuffix(f"/{ROOT}")) in self.written
            is_ours = is_of_an_array or _OUR_FILES.fullmatch(key)
            if not (is_ours or _LITTER.fullmatch(Path(key).name)):
                found.append(key if top in folders else top)
        return sorted(set(found))

    def _files(self) -> list[str]:
        found = []
        for top, folders, files in os.walk(self.root):
            links = [each for each in folders if os.path.islink(f"{top}/{each}")]
            found += [f"{top}/{each}"[len(str(self.root)) + 1 :] for each in files + links]
        return [each.replace(os.sep, "/") for each in found]

    def _on_disk(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None

    def _read(self, key: str) -> bytes | None:
        if key in self._staged:
            return self._staged[key]
        if key == ROOT and self.members:  # The commit that was opened, even if others follow.
            return _root(self.added_attrs | self.attrs, self.members)
        content = self._on_disk(key)
        if (chunk := _CHUNK.fullmatch(key)) and chunk[1] in self.members:
            self._check_identity()
            self._check_chunk(key, content, *chunk.groups())
        return content

    def _check_chunk(self, key: str, content: bytes | None, name: str, index: str) -> None:
        wanted = self.written.get(name, {}).get(key)
        if content is None:
            if wanted is not None:
                raise self._damage(key, "is missing")
            return
        try:
            found = _numbers_in(content, self.members[name], index)
        except Exception:  # A wrong size in its header can even exhaust the memory.
            raise self._damage(key, "is cut short or altered") from None
        if found < (wanted or 0):  # A copy that was made during the run can have such a chunk.
            raise self._damage(key, "lacks some of its values")

    def _check_identity(self) -> None:
        facts = os.stat(self.root / ROOT) if (self.root / ROOT).exists() else None
        seen = (facts.st_ino, facts.st_mtime_ns, facts.st_size) if facts else ()
        if facts and seen == self._root_as_seen:
            return
        own = self.attrs.get(STORE_ID)
        if not facts or Store(self.root).attrs.get(STORE_ID, own) != own:
            raise InputError(
                f"{self.root} has been replaced or removed since this result was opened. Open it "
                "again; to keep a result across an overwrite, call .load() on it first."
            )
        self._root_as_seen = seen

    def _damage(self, key: str, fault: str) -> InputError:
        name = key.rstrip("/0123456789").removesuffix("/c")
        return InputError(
            f"{self.root} is damaged: a chunk of {name} ({key}) {fault}. Copy the store again, or "
            "repeat the run."
        )


def _root_document(folder: Path) -> dict[str, Any]:
    """Return a store's root metadata, or nothing. xarray may have saved it in zarr's format 2."""
    try:
        if (folder / ".zattrs").exists():
            return {"attributes": dict(json.loads((folder / ".zattrs").read_bytes()))}
        return dict(json.loads((folder / ROOT).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _members(folder: Path, root: dict[str, Any]) -> Documents:
    """Return the metadata of all that is in a store, but for what a user has deleted by hand."""
    if consolidated := root.get("consolidated_metadata"):
        found: Documents = consolidated["metadata"]
        record = found.get(RECORD, {}).get("attributes", {}).get("written", found)
        return {n: each for n, each in found.items() if n in record or (folder / n).exists()}
    paths = folder.glob(f"*/**/{ROOT}") if root.get("node_type") else ()
    return {p.parent.relative_to(folder).as_posix(): json.loads(p.read_bytes()) for p in paths}


def _group(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs}


def _root(attrs: Mapping[str, Any], members: Documents) -> bytes:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    return json.dumps(_group(attrs) | {"consolidated_metadata": consolidated}).encode()


def _numbers_in(content: bytes, array: Mapping[str, Any], index: str) -> int:
    """Count a chunk's floats that lie in its array and are not NaN. Raise if it cannot be read."""
    if [codec["name"] for codec in array["codecs"][1:]] != ["zstd"]:
        return 0
    decoded = Zstd().decode(content)
    sizes = array["chunk_grid"]["configuration"]["chunk_shape"]
    if array["data_type"] != "float64":
        return 0
    places = zip(index.split("/")[1:], sizes, array["shape"], strict=True)
    inside = tuple(slice(max(whole - int(place) * size, 0)) for place, size, whole in places)
    return int(np.count_nonzero(~np.isnan(np.frombuffer(decoded).reshape(sizes)[inside])))
