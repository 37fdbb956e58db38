"""Record the kernel calls that a Python function makes, and repeat them without Python.

On a small mesh a call from Python costs more than a kernel's arithmetic. So the functions that make
up a step run only once, while a `Program` takes down which kernels they call, and on which arrays.
Running the program then makes the same calls from compiled code. Any other Python function can be
a part of it too, and is merely slower.

A number that changes between runs, such as the time, is passed as a `cell`.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mol_hotpress.arrays import Array

from .compilation import RECORDER, Compiled, Function, kernel, subroutine
from .foreign import call_for_address, call_for_status, pass_on_exception
from .thunks import encode

#: An array of no dimensions. Whoever is given one gets the number that it holds at that moment.
Cell: TypeAlias = Any
#: Named numbers that both Python and kernels can read and write as attributes.
Registers: TypeAlias = Any


def cell(start: float) -> Cell:
    """Return a new cell, of the type of `start`."""
    return np.array(start)


def registers(**starts: float) -> Registers:
    """Return new registers, each of the type of its start."""
    kinds = tuple(zip(starts, map(type, starts.values()), strict=True))
    return np.array([tuple(starts.values())], _layout(kinds))[0]


@cache
def _layout(kinds: tuple[tuple[str, type], ...]) -> Any:
    return np.dtype((np.record, np.dtype(list(kinds), align=True)))


def cell_of(owner: Registers, name: str) -> Cell:
    """Return one of some registers as a cell."""
    return owner.base[name].reshape(())


def set_cell(target: Cell, value: float) -> None:
    """Give a cell of floats a new value. This can be recorded."""
    _set(target.reshape(1), value)


@kernel
def _set(target: Array, value: float) -> None:
    target[0] = value


def recordable(function: Function) -> Function:
    """Declare that a function always makes the same kernel calls, and does nothing else.

    Its arrays must stay where they are, and it may only pass its numbers on, since they can be
    cells. It may also use `call` and `call_if`. Leaving this off costs speed, and nothing else.
    """
    function.is_recordable = True  # type: ignore[attr-defined]
    return function


def is_recordable(function: Callable[..., Any]) -> bool:
    """Tell whether a function has been declared so."""
    return hasattr(function, "is_recordable")


def call(function: Callable[..., Any], *arguments: Any) -> None:
    """Call a function or, in a recording, have the program do so."""
    if is_recordable(function):
        function(*arguments)
    elif (program := RECORDER.get()) is None:
        function(*map(_read, arguments))
    else:
        program.held.append(later := _later(function, arguments))
        _call_python(_PYTHON, id(later))


def call_if(condition: Cell, function: Callable[..., Any], *arguments: Any) -> None:
    """Do the same, but only when a cell is true."""
    if (program := RECORDER.get()) is not None:
        program.held.append(branch := Program(function, *arguments))
        _run_if(condition, branch.calls)
    elif condition:
        call(function, *arguments)


def _is_cell(argument: Any) -> bool:
    return type(argument) is np.ndarray and not argument.ndim


def _read(argument: Any) -> Any:
    """Return an argument with each cell, also in a named tuple, replaced by its number."""
    if isinstance(argument, tuple) and hasattr(argument, "_make"):
        return argument._make([each.item() if _is_cell(each) else each for each in argument])
    return argument.item() if _is_cell(argument) else argument


def _later(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[[], Any]:
    return lambda: function(*map(_read, arguments))


class Program:
    """The calls that a function makes with some arguments. Calling it makes them again.

    Attributes
    ----------
    calls : array
        What `run` takes. For each call it has a thunk's address, a count and so many arguments.
    held : list
        All that those addresses point into.
    """

    def __init__(self, function: Callable[..., Any] | None, *arguments: Any) -> None:
        self.held: list[Any] = []
        self._encoded = bytearray()
        recording = RECORDER.set(self)
        try:
            if function:
                call(function, *arguments)
        finally:
            RECORDER.reset(recording)
        self.calls = np.frombuffer(self._encoded, np.int64)

    def add(self, compiled: Compiled, arguments: tuple[Any, ...]) -> None:
        """Take down one call of a kernel."""
        self.held.append(arguments)
        self._encoded += encode(compiled, arguments)

    def __call__(self) -> None:
        """Make the calls, and pass on any exception of a Python function among them."""
        _run_if(True, self.calls)


@subroutine
def run_until_failure(calls: Array) -> bool:
    """Make a program's calls, and tell whether one of them has left a Python exception set."""
    at = 0
    while at < len(calls):
        if call_for_status(calls[at], (np.int64(calls.ctypes.data) + 8 * (at + 2),)):
            return True
        at += 2 + calls[at + 1]
    return False


@subroutine
def run(calls: Array) -> None:
    """Make a program's calls from within a kernel."""
    pass_on_exception(run_until_failure(calls))


@kernel
def _run_if(condition: bool, calls: Array) -> None:
    if condition:
        run(calls)


class _Interpreter(NamedTuple):
    """The addresses of some functions of Python's C interface, under their own names."""

    PyGILState_Ensure: int
    PyObject_CallNoArgs: int
    PyErr_Fetch: int
    PyEval_SaveThread: int
    PyEval_RestoreThread: int
    Py_DecRef: int
    PyGILState_Release: int


_PYTHON = _Interpreter._make(
    ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value for name in _Interpreter._fields
)


@kernel
def _call_python(python: _Interpreter, function: int) -> None:
    """A callback of ctypes would do as well, but it swallows exceptions, and so also Ctrl-C."""
    lock = call_for_status(python.PyGILState_Ensure, ())
    returned = call_for_address(python.PyObject_CallNoArgs, (function,))
    call_for_status(python.Py_DecRef, (returned,))
    call_for_status(python.PyGILState_Release, (lock,))
    pass_on_exception(returned == 0)


class Catcher:
    """Keeps an exception out of the C library that has called a program, until that returns."""

    def __init__(self) -> None:
        self._caught = np.zeros(3, np.int64)

    @recordable
    def call(self, function: Callable[..., Any]) -> None:
        """Do as `call` does, but keep any exception."""
        self._program = Program(function)
        _run_and_catch(_PYTHON, self._program.calls, self._caught)

    def reraise(self) -> None:
        """Raise the exception, if there is one."""
        parts, self._caught[:] = self._caught.tolist(), 0
        if parts[0]:
            ctypes.pythonapi.PyErr_Restore(*map(ctypes.c_void_p, parts))


@kernel
def _run_and_catch(python: _Interpreter, calls: Array, caught: Array) -> None:
    """The library holds the GIL, which other threads may have in the meantime."""
    lock, at = call_for_status(python.PyGILState_Ensure, ()), np.int64(caught.ctypes.data)
    thread = call_for_address(python.PyEval_SaveThread, ())
    has_failed = run_until_failure(calls)
    call_for_status(python.PyEval_RestoreThread, (thread,))
    if has_failed:
        call_for_status(python.PyErr_Fetch, (at, at + 8, at + 16))
    call_for_status(python.PyGILState_Release, (lock,))


def c_function(of_kernel: Any, *example: Any) -> int:
    """Return the address at which C can call a kernel, with numbers like those of an `example`."""
    result = of_kernel.compiled_for(example).result
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))
