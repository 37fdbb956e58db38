"""Take hold of a store's path, so that no two runs write it and it never holds half a store."""

import glob
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mol_hotpress.errors import InputError

from .files import PathLike, flush_folder, local_path, rename, sibling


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
        for draft in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.new"):
            shutil.rmtree(draft, ignore_errors=True)
        lock.release()


def draft_for(target: Path) -> Path:
    """Return a hidden path at which to build a store. It is cleared as the lock is freed."""
    return sibling(target, f"{uuid.uuid4().hex[:8]}.new")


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
