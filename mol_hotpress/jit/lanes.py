"""Four floats in one vector register, for kernels. LLVM would not put them there by itself.

Multigrid keeps three numbers there, and never uses the value of the fourth lane.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .compilation import inlined

#: What the functions below take and give.
Vector: TypeAlias = Any
_LANES, _INDEX = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))
_VECTOR, _FLOAT, _FLAT = _Lanes(), types.float64, types.float64[::1]


def _emitting(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Any]:
    """Return what an intrinsic must, for code that `emit` writes from a builder and the values."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if signature.args[0] == _FLAT:  # An array and an index stand for the address of an entry.
            data = context.make_array(_FLAT)(context, builder, values[0]).data
            values = builder.gep(data, [values[1]]), *values[2:]
        return emit(builder, *values) or context.get_dummy_value()

    return signature, generate


def _pack(builder: Any, *numbers: Any) -> Any:
    vector = _LANES(None)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _unpack(builder: Any, vector: Any) -> Any:
    numbers = ir.ArrayType(ir.DoubleType(), 4)(ir.Undefined)
    for lane in range(4):
        numbers = builder.insert_value(numbers, builder.extract_element(vector, _INDEX(lane)), lane)
    return numbers


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _LANES.as_pointer()), align=8)


def _store(builder: Any, address: Any, vector: Any) -> None:
    first_three = builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, 3)([0, 1, 2]))
    builder.store(first_three, builder.bitcast(address, first_three.type.as_pointer()), align=8)


def _dot(builder: Any, v: Any, w: Any) -> Any:
    terms = builder.fmul(v, w)
    for order in ([2, 3, 0, 1], [1, 0, 3, 2]):
        terms = builder.fadd(
            terms, builder.shuffle_vector(terms, terms, ir.VectorType(_INDEX, 4)(order))
        )
    return builder.extract_element(terms, _INDEX(0))


def _add(builder: Any, v: Any, factor: Any, w: Any) -> Any:
    """Say which product is fused, so that the rounding does not depend on the optimiser's whim."""
    kind = ir.FunctionType(_LANES, [_LANES] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v4f64")
    return builder.call(fused, [_pack(builder, *[factor] * 4), w, v])


@intrinsic
def vector(typing_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return the vector of four numbers."""
    return _emitting(_VECTOR(*[_FLOAT] * 4), _pack)


@intrinsic
def entries(typing_context: Any, v: Any) -> Any:
    """Return a vector's four numbers."""
    return _emitting(types.UniTuple(_FLOAT, 4)(_VECTOR), _unpack)


@intrinsic
def add(typing_context: Any, v: Any, factor: Any, w: Any) -> Any:
    """Return ``v + factor w``."""
    return _emitting(_VECTOR(_VECTOR, _FLOAT, _VECTOR), _add)


@intrinsic
def dot(typing_context: Any, v: Any, w: Any) -> Any:
    """Return the sum of the four products."""
    return _emitting(_FLOAT(_VECTOR, _VECTOR), _dot)


@intrinsic
def load_four(typing_context: Any, flat: Any, first: Any) -> Any:
    """Return ``flat[first : first + 4]``, all of which must exist."""
    return _emitting(_VECTOR(_FLAT, types.intp), _load)


@intrinsic
def store_three(typing_context: Any, flat: Any, first: Any, v: Any) -> Any:
    """Write the first three lanes into ``flat[first : first + 3]``."""
    return _emitting(types.none(_FLAT, types.intp, _VECTOR), _store)


@inlined
def zero() -> Vector:
    """Return the zero vector."""
    return vector(0.0, 0.0, 0.0, 0.0)
