"""Compile kernels with numba, and cache them wherever that is allowed."""

import logging
import operator
import os
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.errors import NumbaError
from numba.extending import register_jitable

from .fingerprints import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# Division must not raise and products may fuse, or loops do not vectorise. Sums keep their
# order: the elementary functions rely on it. Kernels allocate nothing, so they need not count
# references to arrays either.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "_nrt": False}
#: With this in the environment, every call of a kernel has its arguments' types checked.
_CHECK = "MOL_HOTPRESS_CHECK_KERNELS"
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
    a small kernel does. Callers must therefore always pass the same types and array layouts,
    which the tests check.
    """
    machine_code = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            function.__qualname__ = f"{function.__name__}_{fingerprint(function)}"
            signature = tuple(map(numba.typeof, arguments))
            with event.install_listener("numba:compile", _ANNOUNCER):
                dispatcher = _compiled(function, signature)
            machine_code = dispatcher.overloads[signature].entry_point
            if os.environ.get(_CHECK):
                machine_code = _checked(dispatcher, signature)
        return machine_code(*arguments)

    return cast(Function, call)


def _checked(dispatcher: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Return a call that refuses arguments which the machine code would misread."""
    dispatcher.disable_compile()
    # numba itself would convert a float to a whole number.
    whole = [i for i, each in enumerate(signature) if isinstance(each, numba.types.Integer)]

    def call(*arguments: Any) -> Any:
        try:
            for i in whole:
                operator.index(arguments[i])
            return dispatcher(*arguments)
        except TypeError:
            raise TypeError(
                f"The kernel {dispatcher.__name__} was compiled for {signature}, but is called "
                f"with {tuple(map(numba.typeof, arguments))}. Always pass the same types."
            ) from None

    return call


def _compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Return numba's dispatcher, with machine code for this signature."""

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
            cached.compile(signature)
        except NumbaError:
            raise
        except Exception:  # An empty or garbled file fails in many ways, and so does a full disk.
            pass
        if signature in cached.overloads:
            return cached
    (uncached := dispatcher(cache=False)).compile(signature)
    return uncached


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
