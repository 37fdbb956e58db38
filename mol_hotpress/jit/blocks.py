"""Arithmetic on 3 x 3 blocks, as tuples of columns that stay in scalars."""

import numpy as np

from mol_hotpress.arrays import Array

from .compilation import inlined, unsigned
from .lanes import Vector, add, entries, load_four, vector, zero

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
