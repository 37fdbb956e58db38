"""Four floats in one vector register, and arithmetic on 3 x 3 blocks whose columns stay there.

LLVM would not put them there by itself. In Python they are a tuple. With plain tuples compiled in
their place, side by side, five cases of 441 nodes and more take 1.14 to 1.20 times as long.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias

import numpy as np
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


Block = tuple[Vector, Vector, Vector]
#: Three of them, and perhaps a fourth that is not used.
Numbers = tuple[float, ...]


def padded(size: int) -> Array:
    """Return so many zeros and one more, which `vector_at` reads into its spare lane."""
    return np.zeros(size + 1)


def blocks_in(flat: Array, *shape: int) -> Array:
    """Return a view ``[..., row, column]`` of the blocks in an array that is `padded`."""
    return flat[:-1].reshape(*shape, 3, 3).swapaxes(-1, -2)


@inlined
def numbers_at(flat: Array, node: int) -> Numbers:
    """Return a node's three entries."""
    return flat[unsigned(3 * node)], flat[unsigned(3 * node + 1)], flat[unsigned(3 * node + 2)]


@inlined
def set_numbers(flat: Array, node: int, numbers: Numbers) -> None:
    """Overwrite a node's three entries."""
    flat[unsigned(3 * node)], flat[unsigned(3 * node + 1)], flat[unsigned(3 * node + 2)] = numbers


@inlined
def triple(a: float, b: float, c: float) -> Vector:
    """Return the vector of three numbers."""
    return vector(a, b, c, 0.0)


@inlined
def vector_at(flat: Array, node: int) -> Vector:
    """Return a node's three entries in an array that is `padded`."""
    return load_four(flat, 3 * node)


@inlined
def set_vector(flat: Array, node: int, v: Vector) -> None:
    """Overwrite a node's three entries."""
    set_numbers(flat, node, entries(v)[:3])


@inlined
def block_at(flat: Array, index: int) -> Block:
    """Return a block that is stored as nine numbers, by columns."""
    first = 3 * index
    return vector_at(flat, first), vector_at(flat, first + 1), vector_at(flat, first + 2)


@inlined
def set_block(flat: Array, index: int, m: Block) -> None:
    """Overwrite a stored block."""
    set_vector(flat, 3 * index, m[0])
    set_vector(flat, 3 * index + 1, m[1])
    set_vector(flat, 3 * index + 2, m[2])


@inlined
def add_product(v: Vector, m: Block, w: Numbers) -> Vector:
    """Return ``v + m w``."""
    return add(add(add(v, w[0], m[0]), w[1], m[1]), w[2], m[2])


@inlined
def add_block(m: Block, factor: float, n: Block) -> Block:
    """Return ``m + factor n``."""
    return add(m[0], factor, n[0]), add(m[1], factor, n[1]), add(m[2], factor, n[2])


@inlined
def scaled(factor: float, m: Block) -> Block:
    """Return ``factor m``."""
    return add_block((zero(), zero(), zero()), factor, m)


@inlined
def product(m: Block, flat: Array, index: int) -> Block:
    """Return `m` times a stored block."""
    return (
        add_product(zero(), m, numbers_at(flat, 3 * index)),
        add_product(zero(), m, numbers_at(flat, 3 * index + 1)),
        add_product(zero(), m, numbers_at(flat, 3 * index + 2)),
    )


@inlined
def _cross(v: Numbers, w: Numbers) -> Numbers:
    return v[1] * w[2] - v[2] * w[1], v[2] * w[0] - v[0] * w[2], v[0] * w[1] - v[1] * w[0]


@inlined
def inverse_of(m: Block) -> Block:
    """Return the inverse, by Cramer's rule."""
    first = entries(m[0])
    second = entries(m[1])
    third = entries(m[2])
    a = _cross(second, third)
    b = _cross(third, first)
    c = _cross(first, second)
    adjugate = triple(a[0], b[0], c[0]), triple(a[1], b[1], c[1]), triple(a[2], b[2], c[2])
    return scaled(1 / (a[0] * first[0] + a[1] * first[1] + a[2] * first[2]), adjugate)
