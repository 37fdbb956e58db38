"""Compile kernels with numba, and cache them wherever that is allowed."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.errors import NumbaError
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division must not raise and products may fuse, or loops do not vectorise. Sums keep their
# order: the elementary functions rely on it. Kernels allocate nothing, so they need not count
# references to arrays either.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "_nrt": False}
#: Files whose functions are compiled into the kernels of other files.
_SHARED = (
    "compilation.py",
    "physics/*.py",
    "fem/points.py",
    "fem/flux.py",
    "fem/assembly.py",
    "linear/blocks.py",
)
_KERNELS: list[Callable[..., Any]] = []


def inlined(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels inline it."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels call it."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def summation(function: Function) -> Function:
    """Make a subroutine that may add in any order, so that its sums vectorise."""
    options = OPTIONS | {"fastmath": OPTIONS["fastmath"] | {"reassoc"}}
    return cast(Function, register_jitable(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function on its first call, for the argument types of that call.

    Later calls go straight to the machine code, since numba's type dispatch costs as much as
    a small kernel does. Callers must therefore always pass the same types and array layouts.
    """
    # numba watches only the file that holds the kernel, not the laws that it inlines.
    function.__qualname__ += f"_{_source_digest()}"
    machine_code = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            with event.install_listener("numba:compile", _ANNOUNCER):
                machine_code = _compiled(function, tuple(map(numba.typeof, arguments)))
        return machine_code(*arguments)

    return cast(Function, call)


def _compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    def dispatcher(cache: bool) -> Any:
        _KERNELS.append(numba.njit(cache=cache, nogil=True, **OPTIONS)(function))
        return _KERNELS[-1]  # The machine code lives only as long as its dispatcher.

    for is_damaged in (False, True):
        try:
            cached = dispatcher(cache=True)
        except RuntimeError:  # No folder is writable.
            break
        try:
            if is_damaged:
                cached.recompile()  # This empties the function's cache.
            return cached.compile(signature)
        except NumbaError:
            raise
        except Exception:  # An empty or garbled file fails in many ways, and so does a full disk.
            if signature in cached.overloads:
                return cached.overloads[signature].entry_point
    return dispatcher(cache=False).compile(signature)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    package = Path(__file__).parent
    for pattern in _SHARED:
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger(__package__).warning(
                "Compiling the kernels. This takes about half a minute, and is then cached."
            )

    def on_end(self, _: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
