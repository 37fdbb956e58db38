"""Four floats in one vector register. LLVM would not put them there by itself.

In Python they are a tuple. Multigrid keeps three numbers there, and the isotherm's spline four.
With plain tuples in their place, side by side, five cases of 441 to 6,561 nodes take 1.14 to 1.20
times as long.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from mol_hotpress.arrays import Array

from .compilation import Function, inlined, unsigned

Vector: TypeAlias = Any
_LANES = ir.VectorType(ir.DoubleType(), 4)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))
_VECTOR = _Lanes()
_FLOAT = types.float64


def _compiled_as(signature: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a function the instructions that `emit` writes, from a builder and the arguments."""

    def register(function: Function) -> Function:
        type_callable(function)(lambda context: wraps(function)(lambda *_: signature))
        lower_builtin(function, *signature.args)(
            lambda _, builder, __, given: emit(builder, *given)
        )
        return function

    return register


def _pack(builder: Any, *numbers: Any) -> Any:
    packed = _LANES(None)
    for lane, number in enumerate(numbers):
        packed = builder.insert_element(packed, number, _INDEX(lane))
    return packed


def _unpack(builder: Any, v: Any) -> Any:
    numbers = ir.ArrayType(ir.DoubleType(), 4)(ir.Undefined)
    for lane in range(4):
        numbers = builder.insert_value(numbers, builder.extract_element(v, _INDEX(lane)), lane)
    return numbers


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
    fused = builder.module.declare_intrinsic("llvm.fmuladd.v4f64", fnty=kind)
    return builder.call(fused, [_pack(builder, *[factor] * 4), w, v])


@_compiled_as(_VECTOR(*[_FLOAT] * 4), _pack)
def vector(a: float, b: float, c: float, d: float) -> Vector:
    """Return the vector of four numbers."""
    return a, b, c, d


@_compiled_as(types.UniTuple(_FLOAT, 4)(_VECTOR), _unpack)
def entries(v: Vector) -> tuple[float, float, float, float]:
    """Return a vector's four numbers."""
    return v[0], v[1], v[2], v[3]


@_compiled_as(_VECTOR(_VECTOR, _FLOAT, _VECTOR), _add)
def add(v: Vector, factor: float, w: Vector) -> Vector:
    """Return ``v + factor w``."""
    return v[0] + factor * w[0], v[1] + factor * w[1], v[2] + factor * w[2], v[3] + factor * w[3]


@_compiled_as(_FLOAT(_VECTOR, _VECTOR), _dot)
def dot(v: Vector, w: Vector) -> float:
    """Return the sum of the four products."""
    return float(v[0] * w[0] + v[1] * w[1] + v[2] * w[2] + v[3] * w[3])


@inlined
def load_four(flat: Array, first: int) -> Vector:
    """Return ``flat[first : first + 4]``. The compiler merges the four loads into one."""
    at = unsigned(first)
    return vector(flat[at], flat[at + unsigned(1)], flat[at + unsigned(2)], flat[at + unsigned(3)])


@inlined
def zero() -> Vector:
    """Return the zero vector."""
    return vector(0.0, 0.0, 0.0, 0.0)
