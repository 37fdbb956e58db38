"""Memory and C functions, by their addresses. Each of these works as plain Python too."""

import ctypes
from collections.abc import Callable
from ctypes import c_int, c_ssize_t
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload

from mol_hotpress.arrays import Array

from .cache import load_c_function
from .compilation import IS_COMPILED, OPTIONS, is_put_off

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
