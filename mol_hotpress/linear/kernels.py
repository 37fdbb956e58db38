"""Compiled multigrid for 3 x 3 blocks on lines through the thickness.

The matrix is ``capacity - gamma * slopes``. All levels lie end to end in the same arrays.
"""

from typing import NamedTuple

from numba import uintp

from ..arrays import Array
from ..compilation import inlined, kernel, subroutine

Vector = tuple[float, float, float]
Block = tuple[Vector, Vector, Vector]  # by columns
_SELF, _BELOW, _ABOVE, _OTHER_LINES = range(4)
_ZERO = (0.0, 0.0, 0.0)


class Levels(NamedTuple):
    """The hierarchy. Blocks are stored flat, nine numbers each, by rows."""

    height: int  # nodes in a line
    starts: Array  # the first line of each level, and the end
    columns: Array  # [node, neighbour], in the order of `fem.stencil`
    slopes: Array  # a block for each node and neighbour
    capacity: Array  # a block for each node
    factors: Array  # for each node: the inverse pivot, and it times the blocks below and above
    parents: Array  # [line, corner]: the next level's lines that a line is interpolated from
    weights: Array  # [line, corner]
    right: Array  # three numbers for each node
    solution: Array


@inlined
def _vector(flat: Array, node: int) -> Vector:
    return flat[uintp(3 * node)], flat[uintp(3 * node + 1)], flat[uintp(3 * node + 2)]


@inlined
def _set_vector(flat: Array, node: int, v: Vector) -> None:
    flat[uintp(3 * node)], flat[uintp(3 * node + 1)], flat[uintp(3 * node + 2)] = v


@inlined
def _block(flat: Array, index: int) -> Block:
    a, b, c = _vector(flat, 3 * index), _vector(flat, 3 * index + 1), _vector(flat, 3 * index + 2)
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@inlined
def _set_block(flat: Array, index: int, m: Block) -> None:
    _set_vector(flat, 3 * index, (m[0][0], m[1][0], m[2][0]))
    _set_vector(flat, 3 * index + 1, (m[0][1], m[1][1], m[2][1]))
    _set_vector(flat, 3 * index + 2, (m[0][2], m[1][2], m[2][2]))


@inlined
def _add(v: Vector, factor: float, w: Vector) -> Vector:
    return v[0] + factor * w[0], v[1] + factor * w[1], v[2] + factor * w[2]


@inlined
def _add_product(v: Vector, m: Block, w: Vector) -> Vector:
    return _add(_add(_add(v, w[0], m[0]), w[1], m[1]), w[2], m[2])


@inlined
def _add_block(m: Block, factor: float, n: Block) -> Block:
    return _add(m[0], factor, n[0]), _add(m[1], factor, n[1]), _add(m[2], factor, n[2])


@inlined
def _product(factor: float, m: Block, n: Block) -> Block:
    return (
        _add(_ZERO, factor, _add_product(_ZERO, m, n[0])),
        _add(_ZERO, factor, _add_product(_ZERO, m, n[1])),
        _add(_ZERO, factor, _add_product(_ZERO, m, n[2])),
    )


@inlined
def _cross(v: Vector, w: Vector) -> Vector:
    return v[1] * w[2] - v[2] * w[1], v[2] * w[0] - v[0] * w[2], v[0] * w[1] - v[1] * w[0]


@inlined
def _inverse(m: Block) -> Block:
    a, b, c = _cross(m[1], m[2]), _cross(m[2], m[0]), _cross(m[0], m[1])
    scale = 1 / (a[0] * m[0][0] + a[1] * m[0][1] + a[2] * m[0][2])
    adjugate = ((a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2]))
    return _add_block((_ZERO, _ZERO, _ZERO), scale, adjugate)


@kernel
def factor_lines(levels: Levels, gamma: float) -> None:
    """Factor the block-tridiagonal matrix of every line."""
    slopes, factors, neighbours = levels.slopes, levels.factors, levels.columns.shape[1]
    # The first node of a line has no block below it, so one pass runs through all lines.
    above = (_ZERO, _ZERO, _ZERO)
    for node in range(len(levels.columns)):
        below = _block(slopes, node * neighbours + _BELOW)
        coupling = _add_block(
            _block(slopes, node * neighbours + _SELF), 1.0, _product(1.0, below, above)
        )
        inverse = _inverse(_add_block(_block(levels.capacity, node), -gamma, coupling))
        above = _product(gamma, inverse, _block(slopes, node * neighbours + _ABOVE))
        _set_block(factors, 3 * node + _SELF, inverse)
        _set_block(factors, 3 * node + _BELOW, _product(gamma, inverse, below))
        _set_block(factors, 3 * node + _ABOVE, above)


@inlined
def _from_neighbours(levels: Levels, node: int, first: int, last: int) -> Vector:
    total, neighbours = _ZERO, levels.columns.shape[1]
    for neighbour in range(first, last):
        total = _add_product(
            total,
            _block(levels.slopes, node * neighbours + neighbour),
            _vector(levels.solution, levels.columns[uintp(node), uintp(neighbour)]),
        )
    return total


@subroutine
def _sweep(levels: Levels, level: int, gamma: float, neighbours: int) -> None:
    """Solve each line in turn, from the centre to the edge, as the gas flows."""
    factors, solution, height = levels.factors, levels.solution, levels.height
    for line in range(levels.starts[level], levels.starts[level + 1]):
        x = _ZERO
        for node in range(line * height, (line + 1) * height):
            coupled = _from_neighbours(levels, node, _OTHER_LINES, neighbours)
            right = _add(_vector(levels.right, node), gamma, coupled)
            own = _add_product(_ZERO, _block(factors, 3 * node + _SELF), right)
            x = _add_product(own, _block(factors, 3 * node + _BELOW), x)
            _set_vector(solution, node, x)
        for node in range((line + 1) * height - 2, line * height - 1, -1):
            x = _add_product(_vector(solution, node), _block(factors, 3 * node + _ABOVE), x)
            _set_vector(solution, node, x)


@subroutine
def _restrict(levels: Levels, level: int, gamma: float, earlier: int) -> None:
    """Pass down the residual, which after a sweep from zero comes from later lines alone."""
    right, height, neighbours = levels.right, levels.height, levels.columns.shape[1]
    for line in range(levels.starts[level], levels.starts[level + 1]):
        for k in range(height):
            residual = _from_neighbours(levels, line * height + k, earlier, neighbours)
            for corner in range(levels.parents.shape[1]):
                parent = levels.parents[line, corner] * height + k
                share = gamma * levels.weights[line, corner]
                _set_vector(right, parent, _add(_vector(right, parent), share, residual))


@subroutine
def _prolong(levels: Levels, level: int) -> None:
    solution, length = levels.solution, 3 * levels.height
    for line in range(levels.starts[level], levels.starts[level + 1]):
        for corner in range(levels.parents.shape[1]):
            parent, weight = levels.parents[line, corner], levels.weights[line, corner]
            if weight > 0:
                for k in range(length):
                    solution[uintp(line * length + k)] += (
                        weight * solution[uintp(parent * length + k)]
                    )


@subroutine
def _v_cycle(levels: Levels, gamma: float) -> None:
    """Approximate the finest level's `solution` from its `right` side, starting at zero."""
    neighbours, coarsest = levels.columns.shape[1], len(levels.starts) - 2
    earlier = (neighbours + _OTHER_LINES) // 2
    for i in range(3 * levels.height * levels.starts[1], len(levels.right)):
        levels.right[uintp(i)] = 0.0
    for i in range(len(levels.solution)):
        levels.solution[i] = 0.0
    for level in range(coarsest + 1):
        _sweep(levels, level, gamma, earlier)
        if level < coarsest:
            _restrict(levels, level, gamma, earlier)
    if neighbours > _OTHER_LINES:  # A slab is one line, and is solved already.
        for level in range(coarsest, -1, -1):
            if level < coarsest:
                _prolong(levels, level)
            _sweep(levels, level, gamma, neighbours)


@kernel
def run_cycles(levels: Levels, gamma: float, cycles: int, out: Array) -> None:
    """Write into `out` the solution after some V-cycles. This uses up `levels.right`."""
    for cycle in range(cycles):
        _v_cycle(levels, gamma)
        for i in range(len(out)):
            out[i] = levels.solution[i] + (out[i] if cycle else 0.0)
        for node in range(len(out) // 3 if cycle < cycles - 1 else 0):
            inflow = _from_neighbours(levels, node, _SELF, levels.columns.shape[1])
            x = _vector(levels.solution, node)
            stored = _add_product(_ZERO, _block(levels.capacity, node), x)
            residual = _add(_add(_vector(levels.right, node), gamma, inflow), -1.0, stored)
            _set_vector(levels.right, node, residual)
