"""Call a list of functions, each on its own data, with no Python in between.

On a small mesh a call from Python costs more than a function's arithmetic. So the functions of a
step are bound to their arrays once, and are then called through a table of addresses. One that is
marked `compiled` is machine code. Any other is called back in Python, and is merely slower.
"""

import ctypes
import inspect
import operator
import struct
from collections.abc import Callable, Generator, Iterable
from functools import cache, cached_property
from types import CodeType
from typing import Any

import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import overload

from mol_hotpress.arrays import Array

from .cache import names_in
from .compilation import IS_COMPILED, OPTIONS, Function, is_put_off, kernel, subroutine
from .entries import (
    DONE,
    ENTRY,
    FAILED,
    FIRST,
    HEADER,
    RUNNING,
    SECOND,
    STATE,
    Packed,
    Packer,
    address_of,
    call_for_address,
    call_for_status,
    entry_of,
    floats_at,
    words_at,
)

_COMPILED: set[Callable[..., Any]] = set()
_NUMBERS = struct.Struct("dd")
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_ssize_t)


def compiled(function: Function) -> Function:
    """Have a function or a method run as machine code, wherever it is a part of a `Routine`.

    It can read numbers, arrays, scalars, routines and tuples of those, also as public attributes
    of a `Shared` object such as ``self``. It can write into the arrays and the scalars, and call
    whatever is `inlined`, a `subroutine` or a `kernel`. Anything else fails to compile.
    """
    _COMPILED.add(function)
    return function


class Routine(Packed):
    """Calls some bound functions in turn. Each gets as many of the call's numbers as it takes."""

    def __init__(self, calls: Iterable["_Call"] = ()) -> None:
        self._calls = tuple(calls)

    @cached_property
    def table(self) -> Array:  # type: ignore[override]
        """The address of each call's words."""
        return np.array([each.address for each in self._calls], np.int64)

    def __add__(self, other: "Routine") -> "Routine":
        return Routine(self._calls + other._calls)

    def __len__(self) -> int:
        return len(self._calls)

    def without(self, *functions: Callable[..., Any]) -> "Routine":
        """Return the routine that leaves some functions out."""
        return Routine(each for each in self._calls if each.function not in functions)

    def __call__(self, first: float = 0.0, second: float = 0.0) -> None:
        """Make the calls, and pass on any exception."""
        if not IS_COMPILED:
            with np.errstate(all="ignore"):  # Machine code does not warn of a wild iterate either.
                for each in self._calls:
                    each.in_python(first, second)
        elif _has_failed(self.table, float(first), float(second)):
            self.raise_failure()

    def raise_failure(self) -> None:
        """Raise the exception of the call that has failed, if one has."""
        for each in self._calls:
            if each.words[STATE] != DONE:
                each.words[STATE] = DONE
                each.raise_failure()

    @cached_property
    def handle(self) -> Array:
        """The words whose address `fails_within_library` takes."""
        return np.array([*_LOCK_FUNCTIONS, len(self), self.table.ctypes.data], np.int64)


def bind(functions: Callable[..., Any] | Iterable[Callable[..., Any]], *last: Any) -> Routine:
    """Return a routine of one function or of several, which all get these `last` arguments.

    Any parameters before those get the numbers that the routine is called with.
    """
    listed = [functions] if callable(functions) else functions
    return Routine(_Call(each, last) for each in listed)


def run(routine: Routine, first: float = 0.0, second: float = 0.0) -> None:
    """Call a routine from a function that is `compiled`.

    No exception can pass through machine code. So once a routine has failed, the function goes on
    to its end but runs no more of them, and then counts as failed itself.
    """
    routine(first, second)


@overload(run, jit_options=OPTIONS, strict=False)
def _compiled_run(routine: Any, first: Any = 0.0, second: Any = 0.0) -> Callable[..., None]:
    def implementation(routine: Any, first: float = 0.0, second: float = 0.0) -> None:
        table, caller = routine
        if caller[STATE] == RUNNING and _has_failed(table, 1.0 * first, 1.0 * second):
            caller[STATE] = FAILED

    return implementation


@kernel
def _has_failed(table: Array, first: float, second: float) -> bool:
    for address in table:
        words = words_at(address, HEADER)
        floats = floats_at(address, HEADER)
        words[STATE] = RUNNING
        floats[FIRST] = first
        floats[SECOND] = second
        call_for_status(words[ENTRY], (address,))
        if words[STATE] != DONE:
            return True
    return False


#: These belong to Python's stable C interface.
_LOCK_FUNCTIONS = [
    address_of(ctypes.pythonapi[name])
    for name in (
        "PyGILState_Ensure",
        "PyEval_SaveThread",
        "PyEval_RestoreThread",
        "PyGILState_Release",
    )
]


@subroutine
def fails_within_library(handle: int) -> bool:
    """Run a routine for a C library. Any exception then waits for `Routine.raise_failure`.

    The library holds Python's lock, which other threads may have in the meantime.
    """
    words = words_at(handle, 6)
    table = words_at(words[5], words[4])
    if not IS_COMPILED:
        return _has_failed(table, 0.0, 0.0)
    lock = call_for_status(words[0], ())
    thread = call_for_address(words[1], ())
    has_failed = _has_failed(table, 0.0, 0.0)
    call_for_status(words[2], (thread,))
    call_for_status(words[3], (lock,))
    return has_failed


class _Call:
    """A function, the arguments that it is bound to, and the `words` by which it is called."""

    def __init__(self, function: Callable[..., Any], last: tuple[Any, ...]) -> None:
        self.function = function
        self._last = last
        self._plain = plain = getattr(function, "__func__", function)
        owner = (function.__self__,) if inspect.ismethod(function) else ()
        own = inspect.unwrap(plain)
        self._numbers = _numbers_of(
            own.__code__, len(owner), len(last), *own.__annotations__.items()
        )
        self._errors: list[BaseException] = []
        self._held: list[Any] = []
        is_compiled = IS_COMPILED and plain in _COMPILED
        self.words = self._compile(owner) if is_compiled else self._call_back()
        self.address = self.words.ctypes.data

    def _compile(self, owner: tuple[Any, ...]) -> Array:
        packer = Packer(_public_names(self._plain.__code__))
        kinds = tuple(map(packer.add, (*owner, *self._last)))
        self._held = packer.held
        if is_put_off(entry_of, *(key := (self._plain, kinds, self._numbers, len(owner)))):
            return self._call_back()
        try:
            entry, layout = entry_of(*key)
        except (NumbaError, NotImplementedError, UnsupportedBytecodeError) as error:
            raise TypeError(
                f"{self._plain.__qualname__} cannot be compiled, for the reason above. It can read "
                "only public attributes that hold numbers or arrays, and must write into an array, "
                "as in x[:] = .... Without @compiled it runs as plain Python."
            ) from error
        packer.words[ENTRY] = entry.address
        return np.frombuffer(bytearray(layout.pack(*packer.words)), np.int64)

    def _call_back(self) -> Array:
        next(server := self._serve())
        self._held.append(callback := _Callback(server.send))
        words = np.zeros(HEADER, np.int64)
        words[ENTRY] = address_of(callback)
        return words

    def _serve(self) -> Generator[int, int, None]:
        """Make the call each time that C sends for it.

        ctypes swallows exceptions. A function would meet a pending Ctrl-C before it got to its
        ``try``, whereas a generator wakes up inside that.
        """
        while True:
            try:
                yield 0
                self._repeat_in_python()
                self.words[STATE] = DONE
            except GeneratorExit:
                return
            except BaseException as error:
                self._errors.append(error)

    def in_python(self, *given: float) -> None:
        self.function(*map(operator.call, self._numbers, given), *self._last)

    def _repeat_in_python(self) -> None:
        self.in_python(*_NUMBERS.unpack_from(self.words.data, FIRST * self.words.itemsize))

    def raise_failure(self) -> None:
        if self._errors:
            raise self._errors.pop()
        for each in self._held:
            if isinstance(each, Routine):
                each.raise_failure()
        # numba has only printed the exception. Python will raise it again, with a traceback.
        with np.errstate(all="ignore"):
            self._repeat_in_python()
        raise RuntimeError(
            f"{self._plain.__qualname__} raised the exception above, but not when it was called "
            "again. Set NUMBA_DISABLE_JIT=1 to find it."
        )


@cache
def _numbers_of(
    code: CodeType, owners: int, last: int, *annotations: tuple[str, Any]
) -> tuple[type, ...]:
    """Return the type of each number that a function takes."""
    names = code.co_varnames[owners : code.co_argcount - last]
    given = dict(annotations)
    return tuple(given[name] if given.get(name) in (int, bool) else float for name in names)


@cache
def _public_names(code: CodeType) -> tuple[str, ...]:
    return tuple(sorted({name for name in names_in(code) if not name.startswith("_")}))
