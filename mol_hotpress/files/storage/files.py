"""Take hold of a path, and write files so that no power cut or refusal leaves half of one."""

import errno
import glob
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TypeAlias

from mol_hotpress.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

#: Pauses in s between tries. On Windows a rename fails while a reader or a scanner has the file.
PAUSES = (0.002, 0.01, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
_WRITERS = 16


def expanded(path: PathLike) -> Path:
    """Return a path with any ``~`` replaced. `Path.expanduser` would raise for ``~run7.csv``."""
    return Path(os.path.expanduser(path))


def local_path(path: PathLike) -> Path:
    """Return a path on this machine, or raise for a URL."""
    # A Path has made one slash of the two already. One letter before the colon is a drive.
    if re.match(r"(?:\w+::)*[A-Za-z][A-Za-z0-9+.-]+:/", os.fspath(path).replace("\\", "/")):
        raise InputError(
            f"{path} is a URL. Results are read and written on this machine only: give a path, "
            "and copy the result to or from there."
        )
    return expanded(path)


def is_refusal(error: BaseException) -> bool:
    """Tell whether an error is one that another program's hold on a file causes."""
    return isinstance(error, PermissionError) or getattr(error, "errno", None) == errno.EBUSY


def rename(source: Path, target: Path) -> None:
    """Move a file or a folder, waiting for any program that holds it."""
    for pause in PAUSES:
        try:
            return os.replace(source, target)
        except OSError as error:
            if not is_refusal(error):
                raise
        time.sleep(pause)
    return os.replace(source, target)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary file's path, and rename that to `path` if all goes well."""
    temporary = sibling(path.absolute(), "partial")
    try:
        yield temporary
        rename(temporary, path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def sibling(path: Path, suffix: str) -> Path:
    """Return a hidden name beside a path."""
    return path.parent / f".{path.name}.{suffix}"


def write_files(root: Path, contents: Mapping[str, bytes], is_visible: bool = True) -> None:
    """Write files under a folder, and return once they are on the disk.

    If the folder `is_visible` to readers, each file appears whole or not at all.
    """
    paths = {root / name: data for name, data in contents.items()}
    changed = {path.parent for path in paths}
    for folder in sorted(changed):
        new = takewhile(lambda each: not each.exists(), (folder, *folder.parents))
        changed.update(each.parent for each in new)
        folder.mkdir(parents=True, exist_ok=True)
    written = {path: sibling(path, "partial") if is_visible else path for path in paths}
    try:
        _together(lambda path: _write(written[path], paths[path]), list(paths))
        flush_folder(root)
        for path in paths if is_visible else ():
            rename(written[path], path)
    except BaseException:
        for temporary in written.values() if is_visible else ():
            with suppress(OSError):
                temporary.unlink()
        raise
    _together(partial(flush_folder, is_last=False), list(changed))
    flush_folder(root)


def _together(action: Callable[[Path], None], paths: list[Path]) -> None:
    """Let the disk serve many flushes with one write of its journal."""
    if len(paths) == 1:
        action(paths[0])
    elif paths:
        with ThreadPoolExecutor(min(_WRITERS, len(paths))) as pool:
            list(pool.map(action, paths))


def _write(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def flush_folder(folder: Path, is_last: bool = True) -> None:
    """Put a folder's entries on the disk, where the system allows that; Windows does not.

    On macOS they only reach the drive's cache. So the last of some flushes empties all of that.
    """
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
            if is_last and sys.platform == "darwin":
                import fcntl

                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        finally:
            os.close(descriptor)


def check_new_file(path: Path, overwrite: bool) -> None:
    """Make the folder for a file, and raise if writing it would lose another."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.exists(path) and not overwrite:
        raise exists(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another output.") from None


def exists(path: PathLike) -> InputError:
    """Return the refusal to replace an output unasked."""
    return InputError(
        f"{path} exists. Choose another output, or replace it with --overwrite "
        "(overwrite=True in Python)."
    )


def beside(store: PathLike, suffix: str) -> Path:
    """Return the path of a file that is named after a store, and lies next to it."""
    store = local_path(store)
    store = store.resolve() if store.name in ("", "..") else store
    return store.with_name(store.name.removesuffix(".zarr") + suffix)


def bears_mark(path: Path, mark: str) -> bool:
    """Tell whether a file has, near its start, the mark that we put on such files."""
    with suppress(OSError), path.open("rb") as file:
        return mark.encode() in file.read(200)
    return False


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
