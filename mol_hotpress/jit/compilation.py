"""Compile kernels with numba."""

import gc
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.imputils import lower_constant
from numba.core.typeconv import Conversion
from numba.core.typing.templates import infer_global
from numba.extending import models, register_model

from .cache import load_or_compile
from .support import check_numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Division must not raise and products may fuse, or loops do not vectorise. Sums keep their
# order: the elementary functions rely on it. Kernels allocate nothing, so they need not count
# references to arrays either.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "_nrt": False}
#: With this in the environment, every call of a kernel has its arguments' types checked.
_CHECK = "MOL_HOTPRESS_CHECK_KERNELS"
_HARMLESS = (Conversion.exact, Conversion.promote, Conversion.safe)
#: The `programs.Program` that this thread is recording, if any.
RECORDER: ContextVar[Any] = ContextVar("recorder", default=None)
_KERNELS: list[Callable[..., Any]] = []


class _Helper(numba.types.Dispatcher):
    """A function that kernels call. As a value it is nothing, since no address can be cached."""


register_model(_Helper)(models.OpaqueModel)
lower_constant(_Helper)(lambda context, *_: context.get_dummy_value())


def inlined(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels inline it."""
    return _for_kernels(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels call it.

    The process that compiles it runs another copy than later ones do. So a function that adds
    products to each other, which two copies may fuse differently, must be `inlined`.
    """
    return _for_kernels(function)


def summation(function: Function) -> Function:
    """Make a subroutine that may add in any order, so that its sums vectorise."""
    return _for_kernels(function, fastmath=OPTIONS["fastmath"] | {"reassoc"})


def _for_kernels(function: Function, **options: Any) -> Function:
    """Compile it once. numba's `register_jitable` would do so for each kind of caller."""
    options = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True} | options
    _KERNELS.append(numba.njit(**options)(function))
    infer_global(function, _Helper(_KERNELS[-1]))
    return function


class Compiled:
    """A kernel's machine code, for the types of the arguments that it first got.

    Attributes
    ----------
    result
        numba's record of the compilation.
    entry : callable
        The way in from Python.
    """

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._signature = tuple(map(numba.typeof, _numbers(arguments)))
        self._dispatcher = _compiled(function, self._signature)
        self.result = self._dispatcher.overloads[self._signature]
        self.is_checked = bool(os.environ.get(_CHECK))
        self.entry, self._passed = self.result.entry_point, set[bytes]()

    def check(self, arguments: tuple[Any, ...]) -> None:
        """Refuse arguments that the machine code would misread."""
        from numba._dispatcher import compute_fingerprint

        numbers = _numbers(arguments)
        if (kinds := compute_fingerprint(numbers)) in self._passed:  # It is far quicker.
            return
        given, context = tuple(map(numba.typeof, numbers)), self._dispatcher.typingctx
        if len(given) != len(self._signature) or not all(
            context.can_convert(found, wanted) in _HARMLESS
            for found, wanted in zip(given, self._signature, strict=True)
        ):
            raise TypeError(
                f"The kernel {self._dispatcher.__name__} was compiled for {self._signature}, but "
                f"is called with {given}. Always pass the same types."
            )
        self._passed.add(kinds)


def _numbers(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the arguments, with a number in place of each array of no dimensions."""
    return tuple(a.item() if type(a) is np.ndarray and not a.ndim else a for a in arguments)


def kernel(function: Function) -> Function:
    """Compile a function on its first call, for the argument types of that call.

    Later calls go straight to the machine code, since numba's type dispatch costs as much as
    a small kernel does. Callers must therefore always pass the same types and array layouts,
    which the tests check. While a program is being recorded, a call is only taken down.
    """
    found: list[Compiled] = []

    def compiled_for(arguments: tuple[Any, ...]) -> Compiled:
        if not found:
            found.append(Compiled(function, arguments))
        return found[0]

    @wraps(function)
    def call(*arguments: Any) -> Any:
        compiled = found[0] if found else compiled_for(arguments)
        if compiled.is_checked:
            compiled.check(arguments)
        if (program := RECORDER.get()) is None:
            return compiled.entry(*arguments)
        return program.add(compiled, arguments)

    call.compiled_for = compiled_for  # type: ignore[attr-defined]
    return cast(Function, call)


def _compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Return numba's dispatcher, with machine code for this signature."""
    check_numba()
    # Only a kernel of plain numbers can be of use to C, and a way in for C takes time to compile.
    is_plain = all(isinstance(each, numba.types.Number) for each in signature)
    options = OPTIONS | {"nogil": True, "no_cfunc_wrapper": not is_plain}
    _KERNELS.append(dispatcher := load_or_compile(function, signature, options))
    return dispatcher  # The machine code lives only as long as its dispatcher.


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


@contextmanager
def compiling() -> Iterator[None]:
    """Tell users, once, if anything has to be compiled in this context.

    The garbage collector rests meanwhile. Going over numba's many objects would take it seconds.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with event.install_listener("numba:compile", _Announcer()):
            yield
    finally:
        if was_collecting:
            gc.enable()
