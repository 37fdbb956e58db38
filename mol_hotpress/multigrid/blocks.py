"""Arithmetic on 3-vectors and 3 x 3 blocks, as tuples that stay in registers."""

from numba import uintp

from ..arrays import Array
from ..compilation import inlined

Vector = tuple[float, float, float]
Block = tuple[Vector, Vector, Vector]  # by columns
ZERO = (0.0, 0.0, 0.0)


@inlined
def vector_at(flat: Array, node: int) -> Vector:
    """Return a node's three entries."""
    return flat[uintp(3 * node)], flat[uintp(3 * node + 1)], flat[uintp(3 * node + 2)]


@inlined
def set_vector(flat: Array, node: int, v: Vector) -> None:
    """Overwrite a node's three entries."""
    flat[uintp(3 * node)], flat[uintp(3 * node + 1)], flat[uintp(3 * node + 2)] = v


@inlined
def block_at(flat: Array, index: int) -> Block:
    """Return a block that is stored as nine numbers, by rows."""
    a, b, c = (
        vector_at(flat, 3 * index),
        vector_at(flat, 3 * index + 1),
        vector_at(flat, 3 * index + 2),
    )
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@inlined
def set_block(flat: Array, index: int, m: Block) -> None:
    """Overwrite a stored block."""
    set_vector(flat, 3 * index, (m[0][0], m[1][0], m[2][0]))
    set_vector(flat, 3 * index + 1, (m[0][1], m[1][1], m[2][1]))
    set_vector(flat, 3 * index + 2, (m[0][2], m[1][2], m[2][2]))


@inlined
def add(v: Vector, factor: float, w: Vector) -> Vector:
    """Return ``v + factor w``."""
    return v[0] + factor * w[0], v[1] + factor * w[1], v[2] + factor * w[2]


@inlined
def add_product(v: Vector, m: Block, w: Vector) -> Vector:
    """Return ``v + m w``."""
    return add(add(add(v, w[0], m[0]), w[1], m[1]), w[2], m[2])


@inlined
def add_block(m: Block, factor: float, n: Block) -> Block:
    """Return ``m + factor n``."""
    return add(m[0], factor, n[0]), add(m[1], factor, n[1]), add(m[2], factor, n[2])


@inlined
def product(factor: float, m: Block, n: Block) -> Block:
    """Return ``factor m n``."""
    return (
        add(ZERO, factor, add_product(ZERO, m, n[0])),
        add(ZERO, factor, add_product(ZERO, m, n[1])),
        add(ZERO, factor, add_product(ZERO, m, n[2])),
    )


@inlined
def _cross(v: Vector, w: Vector) -> Vector:
    return v[1] * w[2] - v[2] * w[1], v[2] * w[0] - v[0] * w[2], v[0] * w[1] - v[1] * w[0]


@inlined
def inverse_of(m: Block) -> Block:
    """Return the inverse, by Cramer's rule."""
    a, b, c = _cross(m[1], m[2]), _cross(m[2], m[0]), _cross(m[0], m[1])
    scale = 1 / (a[0] * m[0][0] + a[1] * m[0][1] + a[2] * m[0][2])
    adjugate = ((a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2]))
    return add_block((ZERO, ZERO, ZERO), scale, adjugate)
