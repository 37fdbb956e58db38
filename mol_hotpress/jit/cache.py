"""Keep kernels in numba's cache, in such a way that no state of the disk can crash a run.

numba runs whatever bytes it finds, so a checksum is kept beside each kernel's files. It also
numbers a function's variants without a lock, so each variant gets a name, and files, of its own.
"""

import hashlib
import logging
import os
import threading
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.errors import NumbaError
from platformdirs import user_cache_dir

from .fingerprints import fingerprint

_SETTING_LOCK = threading.Lock()


def load_or_compile(
    function: Callable[..., Any], signature: tuple[Any, ...], options: Mapping[str, Any]
) -> Any:
    """Return numba's dispatcher of a function, with machine code for this signature."""
    function.__qualname__ = f"{function.__name__}_{fingerprint(function, signature)}"
    for may_load in (True, False):
        dispatcher = None
        try:
            dispatcher = _caching_dispatcher(function, options)
            files = _Files(Path(dispatcher.stats.cache_path), function.__qualname__)
            if not (may_load and files.are_whole()):
                files.remove()
            dispatcher.compile(signature)
            if dispatcher.stats.cache_misses:
                files.seal()
            return dispatcher
        except NumbaError:
            raise
        except Exception:  # The disk has refused, or a whole file names a class that has moved.
            if dispatcher is not None and dispatcher.signatures:  # Only saving it has failed.
                break
    else:
        dispatcher = numba.njit(**options)(function)
        dispatcher.compile(signature)
    _say_not_cached()
    return dispatcher


class _Files:
    """A kernel's index and code, which numba writes, and our checksum of them."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._seal = folder / f"{name}.sha256"

    def are_whole(self) -> bool:
        """Tell whether they are as they were when they were sealed."""
        try:
            return self._seal.read_bytes() == self._checksum()
        except OSError:
            return False

    def seal(self) -> None:
        """Write the checksum. If that is cut short, the kernel is merely compiled again."""
        self._seal.write_bytes(self._checksum())

    def remove(self) -> None:
        """Leave numba nothing to load."""
        for path in self._paths():
            path.unlink(missing_ok=True)

    def _checksum(self) -> bytes:
        content = b"".join(path.read_bytes() for path in self._paths())
        return hashlib.sha256(content).hexdigest().encode()

    def _paths(self) -> list[Path]:
        names = sorted(name for name in os.listdir(self._folder) if f".{self._name}-" in name)
        return [self._folder / name for name in names if name.endswith((".nbi", ".nbc"))]


def _caching_dispatcher(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Return a dispatcher that caches in the first folder that can be written.

    numba would look for one too. But it tries each with `tempfile`, which on Windows makes two
    billion attempts in a folder that refuses it, such as one under Program Files.
    """
    beside = Path(function.__code__.co_filename).with_name("__pycache__")
    with _SETTING_LOCK:
        given = numba.config.CACHE_DIR
        # To numba, an empty setting means beside the source.
        for setting in (given, "", user_cache_dir("mol-hotpress", appauthor=False)):
            if _is_writable(Path(setting or beside)):
                numba.config.CACHE_DIR = setting
                try:
                    return numba.njit(cache=True, **options)(function)
                finally:
                    numba.config.CACHE_DIR = given
    raise OSError("No folder for the cache can be written.")


@cache
def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f"{uuid.uuid4().hex}.probe").touch()
        probe.unlink()
        return True
    return False


@cache
def _say_not_cached() -> None:
    logging.getLogger(__package__).warning(
        "The kernels cannot be cached, so the next start will compile them again. Free some disk "
        "space, or name a folder that you may write in the environment variable NUMBA_CACHE_DIR."
    )
