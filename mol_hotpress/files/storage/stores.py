"""Take hold of a store's path, so that nothing is lost and no two runs write one store."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mol_hotpress.errors import HotpressError, InputError

from .files import (
    PathLike,
    exists,
    flush_folder,
    is_refusal,
    local_path,
    rename,
    sibling,
    write_files,
)

#: Format 2 has a checksum in every chunk, and leaves no chunk out for being empty.
FORMAT_VERSION = 2
GENERATOR = "mol_hotpress"
ROOT = "zarr.json"
#: The attribute that tells one store from a later one at the same path.
STORE_ID = "store_id"
#: What file managers leave in a folder, beside hidden files.
_LITTER = ("desktop.ini", "thumbs.db", "ehthumbs.db", "icon\r")


def new_store_id() -> dict[str, str]:
    """Return the attribute for a new store."""
    return {STORE_ID: uuid.uuid4().hex}


def root_document(path: PathLike) -> dict[str, Any]:
    """Return the root metadata of one of our stores, or raise."""
    folder = local_path(path)
    if not os.path.exists(folder):
        raise InputError(f"{path} does not exist. Give the path of a result, such as run.zarr.")
    document = ours(folder)
    if document is None:
        raise InputError(
            f"{path} is not a mol-hotpress result, or has lost its {ROOT}. Give a store that "
            "it wrote."
        )
    version = document["attributes"].get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mol-hotpress."
        )
    return document


def ours(path: Path) -> dict[str, Any] | None:
    """Return a store's root metadata, or None if it is not ours."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        document: dict[str, Any] = json.loads((path / ROOT).read_bytes())
        if document["attributes"]["generator"] == GENERATOR:
            return document
    return None


def members_of(document: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the metadata of a store's arrays and groups, by name."""
    return dict((document.get("consolidated_metadata") or {}).get("metadata", {}))


@contextmanager
def locked(path: PathLike) -> Iterator[Path]:
    """Hold a store's lock, which the system frees if the process dies; yield the store's path."""
    from filelock import FileLock, Timeout

    target = local_path(path).resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(sibling(target, "lock"))
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing {path}. Wait for it, or choose another output."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write {path}: {error}. Choose another output.") from None
    try:
        yield target
    finally:
        lock.release()


def check_replaceable(path: PathLike, overwrite: bool) -> None:
    """Raise unless nothing is at `path`, or `overwrite` is set and it is all ours."""
    target = local_path(path)
    if not os.path.exists(target):
        return
    document = ours(target)
    if document is None:
        raise InputError(
            f"{path} exists and is not a mol-hotpress result, so not even --overwrite replaces "
            "it. Choose another output."
        )
    if not overwrite:
        raise exists(path)
    known = {ROOT, *members_of(document)}
    names = [entry.name for entry in target.iterdir() if entry.name not in known]
    strangers = [name for name in names if name[0] != "." and name.lower() not in _LITTER]
    if strangers:
        raise InputError(
            f"{path} also holds {', '.join(sorted(strangers)[:5])}, which would be lost. "
            "Move that out, or choose another output."
        )


def create(target: Path, contents: Mapping[str, bytes], is_finished: bool) -> None:
    """Build a store out of sight, and then move it to `target`, whose lock the caller holds.

    So a path never holds half a store, and an old one stays until the new one opens. If the
    move is refused for good, a store that `is_finished` is kept where it was built.
    """
    new = sibling(target, "new")
    shutil.rmtree(new, ignore_errors=True)
    try:
        write_files(new, contents, is_visible=False)
        move_over(new, target)
    except OSError as error:
        if not (is_finished and is_refusal(error)):
            raise
        kept = target.with_name(f"{target.stem}-{uuid.uuid4().hex[:6]}.zarr")
        write_files(kept, contents, is_visible=False)
        raise HotpressError(
            f"Another program holds {target} ({error}), so the result is in {kept} instead. "
            "Close that program, and rename it."
        ) from None
    finally:
        shutil.rmtree(new, ignore_errors=True)


def move_over(new: Path, target: Path) -> None:
    """Put a whole store in the place of any other, which stays if that fails."""
    old = sibling(target, f"{uuid.uuid4().hex[:8]}.old")
    try:
        if target.exists():
            rename(target, old)
        rename(new, target)
        flush_folder(target.parent)
    finally:
        if old.exists() and not target.exists():
            rename(old, target)
        shutil.rmtree(old, ignore_errors=True)
