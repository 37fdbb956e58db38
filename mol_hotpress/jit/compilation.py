"""Mark functions for numba. With ``NUMBA_DISABLE_JIT=1`` they all stay plain Python."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from .cache import load_kernel

Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT
# Division must not raise and products may fuse, or loops do not vectorise. Sums keep their
# order: the elementary functions rely on it.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
#: An index of this type spares the test for a negative one, which would stop vectorisation.
unsigned: Callable[[Any], int] = numba.uintp if IS_COMPILED else int


def inlined(function: Function) -> Function:
    """Leave a function as plain Python, and let compiled code inline it."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Leave a function as plain Python, and let compiled code call it.

    The process that compiles it runs another copy than later ones do. So a function that adds
    products to each other, which two copies may fuse differently, must be `inlined`.
    """
    return cast(Function, register_jitable(**OPTIONS)(function))


def summation(function: Function) -> Function:
    """Make a subroutine that may add in any order, so that its sums vectorise."""
    options = OPTIONS | {"fastmath": OPTIONS["fastmath"] | {"reassoc"}}
    return cast(Function, register_jitable(**options)(function))


def kernel(function: Function) -> Function:
    """Make a subroutine that runs as machine code when Python calls it, too."""
    if not IS_COMPILED:
        return function
    dispatcher = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is None:
            signature = tuple(map(numba.typeof, arguments))
            dispatcher = load_kernel(function, signature, OPTIONS | {"nogil": True})
        return dispatcher(*arguments)

    overload(call, jit_options=OPTIONS, strict=False)(lambda *_: function)
    return cast(Function, call)
