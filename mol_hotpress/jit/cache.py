"""Keep kernels in numba's cache, in such a way that no state of the disk can crash a run.

numba runs whatever bytes it finds, so a checksum is kept beside each kernel's files. It also
numbers a function's variants without a lock, so each variant gets a name, and files, of its own.
"""

import hashlib
import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_dir

from .fingerprints import fingerprint
from .support import check_numba
from .waiting import waiting

_SETTING_LOCK = threading.RLock()
_BEFORE_COMPILING = ContextVar[Callable[[], None] | None]("before_compiling", default=None)


@contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` once in this context, as soon as the cache lacks something."""
    token = _BEFORE_COMPILING.set(action)
    try:
        yield
    finally:
        _BEFORE_COMPILING.reset(token)


@waiting()
def load_kernel(
    function: Callable[..., Any], signature: tuple[Any, ...], options: Mapping[str, Any]
) -> Any:
    """Return numba's dispatcher of a function, with machine code for this signature."""

    def build(cache: bool) -> Any:
        return numba.njit(cache=cache, **options)(function)

    def compile_with(dispatcher: Any) -> bool:
        dispatcher.compile(signature)
        return bool(dispatcher.stats.cache_misses)

    return _cached(function, fingerprint(function, str(signature)), build, compile_with)


@waiting()
def load_c_function(
    function: Callable[..., Any],
    signature: Any,
    options: Mapping[str, Any],
    inlines: Callable[..., Any] | None = None,
    text: str = "",
) -> Any:
    """Return numba's C callback of a function.

    If that was made from a `text`, and `inlines` another, its code depends on those too.
    """

    def build(cache: bool) -> Any:
        return numba.cfunc(signature, cache=cache, **options)(function)

    digest = fingerprint(inlines or function, f"{signature}{text}")
    return _cached(function, digest, build, lambda callback: not callback.cache_hits)


def _cached(
    function: Callable[..., Any],
    digest: str,
    build: Callable[[bool], Any],
    is_new: Callable[[Any], bool],
) -> Any:
    """Return what `build` makes: from the cache if its files are whole, or else anew."""
    check_numba()
    function.__qualname__ = f"{function.__name__}_{digest}"
    for may_load in (True, False):
        is_loading = False
        try:
            with _writable_cache(function) as folder:
                files = _Files(folder, function.__qualname__)
                if (action := _BEFORE_COMPILING.get()) and not files.are_there():
                    _BEFORE_COMPILING.set(None)
                    action()
                if not (is_loading := may_load and files.are_whole()):
                    files.remove()
                built = build(True)
            if is_new(built):
                files.seal()
            return built
        except OSError:  # The disk has refused.
            break
        except Exception:  # A file that is whole may still name a class that has moved.
            if not is_loading:
                raise
    is_new(built := build(False))
    _say_not_cached()
    return built


class _Files:
    """A kernel's index and code, which numba writes, and our checksum of them."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._seal = folder / f"{name}.sha256"

    def are_there(self) -> bool:
        """Tell whether they have ever been sealed."""
        return self._seal.exists()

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


@contextmanager
def _writable_cache(function: Callable[..., Any]) -> Iterator[Path]:
    """Let numba cache in the first folder that can be written, and yield where its files go.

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
                    yield Path(numba.njit(cache=True)(function).stats.cache_path)
                finally:
                    numba.config.CACHE_DIR = given
                return
    raise OSError("No folder for the cache can be written.")


@cache
def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f"{uuid.uuid4().hex}.probe").touch()
        probe.unlink()
        return True
    return False


def is_caching() -> bool:
    """Tell whether all that this process has compiled could be cached."""
    return _say_not_cached.cache_info().currsize == 0


@cache
def _say_not_cached() -> None:
    logging.getLogger("mol_hotpress").warning(
        "The kernels cannot be cached, so the next start will compile them again. Free some disk "
        "space, or name a folder that you may write in the environment variable NUMBA_CACHE_DIR."
    )
