"""Take hold of an output path, so that nothing is lost and no two runs write one store."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError
from .variables import FORMAT_VERSION, GENERATOR

PathLike: TypeAlias = str | os.PathLike[str]


def root_document(path: PathLike) -> dict[str, Any]:
    """Return the root metadata of one of our stores, or raise."""
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist. Give the path of a result, such as run.zarr.")
    document = _ours(Path(path))
    if document is None:
        raise InputError(f"{path} is not a mol-hotpress result. Give a store that it wrote.")
    version = document["attributes"].get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mol-hotpress."
        )
    return document


def _ours(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        document: dict[str, Any] = json.loads((path / "zarr.json").read_bytes())
        if document["attributes"]["generator"] == GENERATOR:
            return document
    return None


@contextmanager
def locked(path: PathLike) -> Iterator[Path]:
    """Hold a store's lock, which the system frees if the process dies; yield the store's path."""
    from filelock import FileLock, Timeout

    target = Path(path).expanduser().resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(_sibling(target, "lock"))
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
    target = Path(path).expanduser()
    if not os.path.exists(target):
        return
    document = _ours(target)
    if document is None:
        raise InputError(
            f"{path} exists and is not a mol-hotpress result, so not even --overwrite replaces "
            "it. Choose another output."
        )
    if not overwrite:
        raise InputError(
            f"{path} exists. Choose another output, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    members = {"zarr.json", *(document.get("consolidated_metadata") or {}).get("metadata", ())}
    strangers = [e.name for e in target.iterdir() if e.name not in members and e.name[0] != "."]
    if strangers:
        raise InputError(
            f"{path} also holds {', '.join(sorted(strangers)[:5])}, which would be lost. "
            "Move that out, or choose another output."
        )


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yield a place to build a store in, then move it to `target`, whose lock the caller holds.

    So a path never holds half a store, and an old one stays until the new one opens.
    """
    new, old = _sibling(target, "new"), _sibling(target, "old")
    shutil.rmtree(new, ignore_errors=True)
    try:
        yield new
        if target.exists():
            shutil.rmtree(old, ignore_errors=True)
            target.rename(old)
        new.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(new, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary file's path, and rename that to `path` if all goes well."""
    temporary = _sibling(path, "partial")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _sibling(path: Path, suffix: str) -> Path:
    return path.parent / f".{path.name}.{suffix}"


def check_new_file(path: Path, overwrite: bool) -> None:
    """Make the folder for a file, and raise if writing it would lose another."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.exists(path) and not overwrite:
        raise InputError(
            f"{path} exists. Choose another output, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another output.") from None


def beside(store: PathLike, suffix: str) -> Path:
    """Return the path of a file that is named after a store, and lies next to it."""
    store = Path(store).expanduser()
    store = store.resolve() if store.name in ("", "..") else store
    return store.with_name(store.name.removesuffix(".zarr") + suffix)


def bears_mark(path: Path, mark: str) -> bool:
    """Tell whether a file has, near its start, the mark that we put on such files."""
    with suppress(OSError), path.open("rb") as file:
        return mark.encode() in file.read(200)
    return False
