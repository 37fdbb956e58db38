"""Pass between compiled code and C: memory and functions by their addresses.

A compiled function gets the C signature ``int entry(int64 *words)``, whatever its arguments.
`Packer` writes the arguments down as words: numbers, and the addresses and shapes of arrays. The
entry reads them back with `numba.carray`, and has the function inlined. Its source is written out
for each `Kind` of arguments, as `dataclasses` does for an ``__init__``.
"""

import ctypes
import struct
from collections import namedtuple
from collections.abc import Callable
from ctypes import addressof, c_char, c_int, c_ssize_t
from functools import cache
from types import ModuleType
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.extending import intrinsic, overload
from numpy.lib.stride_tricks import as_strided

from mol_hotpress.arrays import Array

from .cache import load_c_function
from .compilation import IS_COMPILED, OPTIONS, Shared, inlined, is_put_off

_INLINE = {"jit_options": OPTIONS | {"forceinline": True}, "strict": False}


def _cast_to(kind: Any) -> Any:
    """Return a function for compiled code, which takes an address for a pointer of some type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return intrinsic(lambda typing_context, address: (kind(numba.intp), generate))


#: Turns an address into what `numba.carray` takes.
pointer = _cast_to(numba.types.voidptr)


def words_at(address: int, count: int) -> Array:
    """Return a view of so many whole numbers, or addresses."""
    return np.ctypeslib.as_array((ctypes.c_int64 * count).from_address(int(address)))


def floats_at(address: int, count: int) -> Array:
    """Return a view of so many floats."""
    return words_at(address, count).view(float)


@overload(words_at, **_INLINE)
def _compiled_words_at(address: Any, count: Any) -> Callable[..., Array]:
    return lambda address, count: numba.carray(pointer(address), count, np.int64)


@overload(floats_at, **_INLINE)
def _compiled_floats_at(address: Any, count: Any) -> Callable[..., Array]:
    return lambda address, count: numba.carray(pointer(address), count, np.float64)


def call_for_status(function: int, arguments: tuple[int, ...]) -> int:
    """Call the C function at an address with numbers or addresses, and return its ``int``."""
    return int(_prototype(c_int, len(arguments))(int(function))(*map(int, arguments)))


def call_for_address(function: int, arguments: tuple[int, ...]) -> int:
    """Do the same for a function that returns a pointer."""
    return int(_prototype(c_ssize_t, len(arguments))(int(function))(*map(int, arguments)))


def _prototype(result: Any, count: int) -> Any:
    return ctypes.CFUNCTYPE(result, *[c_ssize_t] * count)


def _calling(result: Any, arguments: Any) -> Callable[..., int]:
    as_function = _cast_to(numba.typeof(_prototype(result, len(arguments))()))
    return lambda function, arguments: as_function(function)(*arguments)


@overload(call_for_status, **_INLINE)
def _compiled_call_for_status(function: Any, arguments: Any) -> Callable[..., int]:
    return _calling(c_int, arguments)


@overload(call_for_address, **_INLINE)
def _compiled_call_for_address(function: Any, arguments: Any) -> Callable[..., int]:
    return _calling(c_ssize_t, arguments)


def address_of(function: Any) -> int:
    """Return the address of a function of ctypes."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def for_c(function: Callable[..., int], *arguments: Any) -> Any:
    """Return a function as C can call it: with these types of ctypes, and for an ``int``."""
    is_plain = not IS_COMPILED or is_put_off(_compiled_for_c, function, *arguments)
    return (_plain_for_c if is_plain else _compiled_for_c)(function, *arguments)


@cache
def _plain_for_c(function: Callable[..., int], *arguments: Any) -> Any:
    return ctypes.CFUNCTYPE(c_int, *arguments)(function)


@cache
def _compiled_for_c(function: Callable[..., int], *arguments: Any) -> Any:
    signature = numba.typeof(_plain_for_c(function, *arguments)).sig
    return load_c_function(function, signature, OPTIONS).ctypes


#: The first words: the entry's address, the state of its latest call, and that call's two numbers.
ENTRY, STATE, FIRST, SECOND, HEADER = range(5)
#: A call that has raised an exception is still running. One has failed if a call within it has.
DONE, RUNNING, FAILED = range(3)
#: What an argument is compiled for: ``float``, ``int``, ``bool`` or `Packed`; the dtype of
#: scalars; an array's dtype, dimensions and contiguity; or a tuple's class and members' kinds.
Kind: TypeAlias = Any
_NUMBERS = {float: float, int: int, bool: bool, np.float64: float, np.int64: int, np.bool_: bool}
_ENTRY = """
def entry(address):
    words, floats = words_at(address, {count}), floats_at(address, {count})
    home.function({arguments})
    if words[STATE] == RUNNING:
        words[STATE] = DONE
    return 0
"""
_NAMES = {
    "__name__": __name__,
    "STATE": STATE,
    "RUNNING": RUNNING,
    "DONE": DONE,
    "carray": numba.carray,
    **{each.__name__: each for each in (as_strided, floats_at, words_at)},
    "pointer": pointer,
}


class Packed:
    """Compiled code sees this as a pair: its `table`, and the words of the call that holds it."""

    table: Array


class Packer:
    """Writes down arguments for a function that uses some `names`.

    Attributes
    ----------
    held : list
        All that the words point into.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self.words: list[Any] = [0] * HEADER
        self.held: list[Any] = []

    def add(self, value: Any) -> Kind:
        """Add a value's words and return its kind, which is None if it cannot be compiled."""
        kind = type(value)
        if kind is np.ndarray:
            return self._add_array(value)
        if kind in _NUMBERS:
            self.words.append(_NUMBERS[kind](value))
            return _NUMBERS[kind]
        if isinstance(value, tuple):
            return kind, tuple(map(self.add, value))
        if kind is np.record and value.base.size == 1:
            self.words.append(value.base.ctypes.data)
            self.held.append(value)
            return value.dtype
        if isinstance(value, Packed):
            self.held.append(value)
            self._add_array(value.table)
            return Packed
        return self._add_attributes(value) if isinstance(value, Shared) else None

    def _add_array(self, array: Array) -> Kind:
        self.held.append(array)
        try:  # This takes a third of the time of ``array.ctypes.data``.
            self.words += (addressof(c_char.from_buffer(array)), *array.shape)  # type: ignore[arg-type]
        except (TypeError, ValueError):  # It is strided, read-only or empty.
            self.words += (array.ctypes.data, *array.shape)
            if not array.flags.c_contiguous:
                self.words += array.strides
                return array.dtype, array.ndim, False
        return array.dtype, array.ndim, True

    def _add_attributes(self, owner: Shared) -> Kind:
        """Add those that the function names. It sees the owner as a named tuple of them."""
        attributes = vars(owner)
        named = ((name, self.add(attributes[name])) for name in self._names if name in attributes)
        found = {name: kind for name, kind in named if kind is not None}
        owner._lend(names := tuple(found))
        return (_view(names), tuple(found.values())) if found else None


@cache
def _view(names: tuple[str, ...]) -> type:
    # Machine code is linked by names, which must therefore tell such classes apart.
    return namedtuple("With_" + "_".join(names), names)


class _Expressions:
    """Expressions that read the words in turn, with the names that they use."""

    def __init__(self) -> None:
        self.format = "q" * HEADER
        self.names: dict[str, Any] = {}

    def of(self, kind: Kind) -> str:
        at = len(self.format)
        if kind is None:
            return "None"
        if kind is Packed:
            return f"({self.of((np.dtype(np.int64), 1, True))}, words)"
        if isinstance(kind, type):
            self.format += "d" if kind is float else "q"
            return {float: f"floats[{at}]", int: f"words[{at}]", bool: f"words[{at}] != 0"}[kind]
        if isinstance(kind, np.dtype):
            self.format += "q"
            return f"carray(pointer(words[{at}]), 1, {self._name(kind)})[0]"
        if isinstance(kind[0], np.dtype):
            self.format += "q" * (1 + kind[1] * (1 if kind[2] else 2))
            return f"{self._name(_array_reader(*kind))}(words, {at})"
        members = "".join(f"{self.of(each)}, " for each in kind[1])
        return f"({members})" if kind[0] is tuple else f"{self._name(kind[0])}({members})"

    def _name(self, thing: Any) -> str:
        self.names[name := f"_{len(self.names)}"] = thing
        return name


def _defined(source: str, name: str, names: dict[str, Any]) -> Any:
    """Return the function that some source defines. It also sees these `names`."""
    namespace = _NAMES | names
    exec(compile(source, __file__, "exec"), namespace)
    return namespace[name]


@cache
def _array_reader(dtype: Any, dimensions: int, is_contiguous: bool) -> Any:
    shape, strides = (
        "".join(f"words[at + {first + axis}], " for axis in range(dimensions))
        for first in (1, 1 + dimensions)
    )
    array = f"carray(pointer(words[at]), ({shape}), dtype)"
    if not is_contiguous:
        array = f"as_strided({array}, ({shape}), ({strides}))"
    name = f"read_{dtype}_{dimensions}_{is_contiguous}"
    return inlined(_defined(f"def {name}(words, at): return {array}", name, {"dtype": dtype}))


@cache
def entry_of(
    function: Callable[..., Any], kinds: tuple[Kind, ...], numbers: tuple[type, ...], place: int
) -> tuple[Any, struct.Struct]:
    """Return numba's C function, and the format of its words.

    The function takes arguments of some `kinds` and, from a `place` among them, a call's `numbers`.
    """
    source = _Expressions()
    arguments = [source.of(kind) for kind in kinds]
    arguments[place:place] = (f"{n.__name__}(floats[{FIRST + i}])" for i, n in enumerate(numbers))
    text = _ENTRY.format(count=len(source.format), arguments=", ".join(arguments))
    # Named directly, it would leave its address in code that is not optimised, and none is cached.
    home = ModuleType("home")
    vars(home)["function"] = numba.njit(inline="always", **OPTIONS)(function)
    entry = _defined(text, "entry", source.names | {"home": home})
    entry.__name__ = function.__name__
    compiled = load_c_function(entry, numba.intc(numba.intp), OPTIONS, function, f"{text}{kinds}")
    return compiled, struct.Struct(source.format)
