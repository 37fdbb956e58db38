"""Compile kernels with numba, and cache them wherever that is allowed."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division must not raise and products may fuse, or loops do not vectorise. Sums keep their
# order: the elementary functions rely on it.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}


def inlined(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels inline it."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels call it."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function on its first call, for the argument types of that call.

    Later calls go straight to the machine code, since numba's type dispatch costs as much as
    a small kernel does. Callers must therefore always pass the same types and array layouts.
    """
    # numba watches only the file that holds the kernel, not the laws that it inlines.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    machine_code = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            signature = tuple(map(numba.typeof, arguments))
            with event.install_listener("numba:compile", _ANNOUNCER):
                try:
                    machine_code = dispatcher.compile(signature)
                except OSError:  # The disk is too full for the cache; the code itself is ready.
                    machine_code = dispatcher.overloads[signature].entry_point
        return machine_code(*arguments)

    return cast(Function, call)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    package = Path(__file__).parent
    for pattern in ("compilation.py", "physics/*.py", "fem/kernel*.py", "linear/kernel*.py"):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger(__package__).warning(
                "Compiling the kernels. This takes up to half a minute, and is then cached."
            )

    def on_end(self, _: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
