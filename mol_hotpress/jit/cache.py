"""Keep kernels in numba's cache, so that none is stale and no state of the disk can crash a run.

numba runs whatever bytes it finds, so a checksum is kept beside each kernel's files. It also
numbers a function's variants without a lock, so each variant gets a name, and files, of its own.

That name has a fingerprint, as numba watches only a kernel's file. Its code also has the functions
that it calls, the constants that those read, and the layouts of the named tuples that it takes. And
it depends on the processor, the libraries' versions and numba's settings.
"""

import hashlib
import inspect
import logging
import multiprocessing
import os
import re
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from platformdirs import user_cache_dir

from mol_hotpress.errors import warn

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
        self._folder = folder
        self._name = name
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


#: Their versions stand for all that is in them.
_LIBRARIES = ("builtins", "math", "numba", "numpy", "typing")
#: Those of numba's settings that leave a kernel's code as it is. Any other, or a new one, counts.
_IRRELEVANT = re.compile("^_|CACHE|COLOR|CUDA|DEVELOPER|DUMP|GDB|HELP|HTML|THREAD|TRACE|WARN")


def fingerprint(function: Callable[..., Any], types: str) -> str:
    """Return a digest of a function for some `types`, of all that it names, and of its compiler."""
    parts = {_own_files(), types, _machine(), _settings()}
    parts.update(_parts(function, set()))
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()[:10]


@cache
def _own_files() -> str:
    """Return a digest of this folder, which has the options and the compiled twins of functions."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in sources)).hexdigest()


@cache
def _machine() -> str:
    """Describe the processor and the libraries."""
    found = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM does not know the features of every processor.
        found.append(binding.get_host_cpu_features().flatten())
    return " ".join([*found, sys.version, *(each.__version__ for each in (llvmlite, numba, np))])


def _settings() -> str:
    numba.config.reload_config()  # As it will before it compiles, if the environment has changed.
    names = sorted(n for n in vars(numba.config) if n.isupper() and not _IRRELEVANT.search(n))
    return repr({name: getattr(numba.config, name) for name in names})


def _parts(thing: Any, seen: set[int], name: str = "") -> Iterator[str]:
    if isinstance(thing, int | float | str | tuple | np.ndarray | np.generic):
        yield f"{name} = {thing.tolist() if isinstance(thing, np.ndarray) else thing!r}"
    elif not isinstance(thing, FunctionType | type) and callable(thing):
        # One of numba's decorators has made an object of a function.
        if isinstance(inner := inspect.unwrap(thing), FunctionType):
            yield f"{name} has {getattr(thing, 'targetoptions', None)}"
            yield from _parts(inner, seen, name)
    elif isinstance(thing, FunctionType | type):
        yield f"{name} is {thing.__module__}.{thing.__name__}"
        if id(thing) not in seen and thing.__module__.partition(".")[0] not in _LIBRARIES:
            seen.add(id(thing))
            yield from _definition(inspect.unwrap(thing), seen)


def _definition(thing: FunctionType | type, seen: set[int]) -> Iterator[str]:
    reached = dict(inspect.get_annotations(thing))
    label = f"{thing.__module__}.{thing.__name__}"
    if isinstance(thing, type):
        yield f"{label}{getattr(thing, '_fields', '')}"
    else:
        yield f"{label} {_instructions(thing.__code__)} {thing.__defaults__}"
        names = set(names_in(thing.__code__))
        reached |= {name: thing.__globals__[name] for name in names & thing.__globals__.keys()}
        cells = (each.cell_contents for each in thing.__closure__ or ())
        reached |= dict(zip(thing.__code__.co_freevars, cells, strict=True))
        for module in [each for each in reached.values() if isinstance(each, ModuleType)]:
            own = vars(module)
            reached |= {f"{module.__name__}.{name}": own[name] for name in names & own.keys()}
    for name, each in reached.items():
        yield from _parts(each, seen, f"{label}.{name}")


def _instructions(code: CodeType) -> str:
    """Describe what a function does. Its file may have changed since, or there may be none."""
    constants = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return f"{code.co_code.hex()} {code.co_names} {constants}"


def names_in(code: CodeType) -> Iterator[str]:
    """Yield the attributes and globals that a function names."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names_in(inner)


#: The newest release with which the tests have passed. ``make newest`` tries a later one.
NEWEST_TESTED = (0, 68)


@cache
def check_numba() -> None:
    """Warn, once, of a numba that is newer than any tested."""
    release = numba.__version__
    major, minor = NEWEST_TESTED
    is_newer = tuple(map(int, release.split(".")[:2])) > NEWEST_TESTED
    is_worker = multiprocessing.parent_process() is not None  # Its study has given the warning.
    if is_newer and not is_worker:
        warn(
            f"numba {release} is newer than {major}.{minor}, the newest that this release was "
            f'tested with. If a run fails or crashes, run: pip install "numba<{major}.{minor + 1}"',
            always=True,
        )
