"""Call any kernel through one C signature, ``int thunk(int64 *arguments)``.

numba's machine code takes its arguments flattened into numbers and addresses. `encode` writes them
down in that order, and a thunk is the few instructions that load them and make the call.
"""

import ctypes
import struct
from collections.abc import Container
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core.callconv import RETCODE_EXC
from numba.core.compiler_lock import global_compiler_lock

from .compilation import Compiled

_WORD = ir.IntType(64)
_NUMBERS = count()


def encode(compiled: Compiled, arguments: tuple[Any, ...]) -> bytes:
    """Return a call as 8-byte words: the thunk's address, a count, and so many arguments."""
    words: list[Any] = []
    cells: list[tuple[int, Any]] = []
    _flatten(arguments, words, cells)
    address, layout = _thunk(compiled, tuple(cells))
    return layout.pack(address, len(words), *words)  # It refuses a wrong count, or kind.


def _flatten(arguments: tuple[Any, ...], words: list[Any], cells: list[tuple[int, Any]]) -> None:
    for each in arguments:
        kind = type(each)
        if kind is np.ndarray and each.ndim:
            # The two zeros stand for the array's owners, which kernels ignore.
            words += (0, 0, each.size, each.itemsize, _address(each), *each.shape, *each.strides)
        elif kind is float or kind is int:
            words.append(each)
        elif kind is np.ndarray:
            cells.append((len(words), (each.itemsize, each.dtype.kind == "f")))
            words.append(_address(each))
        elif isinstance(each, tuple):
            _flatten(each, words, cells)
        else:
            words.append(_address(each.base) if kind is np.record else np.asarray(each).item())


def _address(array: Any) -> int:
    """Return ``array.ctypes.data`` in a fifth of the time: it is the first field of NumPy's."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


@cache
def _thunk(compiled: Compiled, held: tuple[tuple[int, Any], ...]) -> tuple[int, struct.Struct]:
    """Return its address and the layout of its words.

    Some of those point to cells. `held` has each one's place, its size and whether it is a float.
    """
    result, cells = compiled.result, dict(held)
    kind = result.target_context.call_conv.get_function_type(
        result.fndesc.restype, result.fndesc.argtypes
    )
    for place, found in cells.items():
        wanted = kind.args[2 + place]
        if found != ((wanted.width // 8, False) if isinstance(wanted, ir.IntType) else (8, True)):
            raise TypeError(f"A cell of {result.fndesc.qualname} has another type than before.")
    with global_compiler_lock:
        target = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        module, name = _thunk_module(kind, target, cells)
        _engine().add_module(binding.parse_assembly(str(module)))
        address = _engine().get_function_address(name)
    codes = (
        "d" if isinstance(each, ir.DoubleType) and i not in cells else "q"
        for i, each in enumerate(kind.args[2:])
    )
    return address, struct.Struct(f"qq{''.join(codes)}")


def _thunk_module(kind: Any, target: int, cells: Container[int]) -> tuple[Any, str]:
    module, name = ir.Module(), f"thunk{next(_NUMBERS)}"
    function = ir.Function(module, ir.FunctionType(ir.IntType(32), [_WORD.as_pointer()]), name)
    builder = ir.IRBuilder(function.append_basic_block())
    # numba's first two arguments are room for the result, and for an exception of its own.
    values = [builder.alloca(each.pointee) for each in kind.args[:2]]
    for i, each in enumerate(kind.args[2:]):
        place = builder.gep(function.args[0], [_WORD(i)])
        if i in cells:
            place = builder.inttoptr(builder.load(place), _WORD.as_pointer())
        values.append(builder.load(builder.bitcast(place, each.as_pointer())))
    status = builder.call(builder.inttoptr(_WORD(target), kind.as_pointer()), values)
    is_raised = builder.icmp_signed("==", status, RETCODE_EXC)
    builder.ret(builder.zext(is_raised, status.type))
    return module, name


@cache
def _engine() -> Any:
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        opt=0, jit=True
    )
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
