"""Compiled multigrid for 3 x 3 blocks on lines through the thickness.

The matrix is ``capacity - gamma * slopes``. All levels lie end to end in the same arrays.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from ..arrays import Array
from ..compilation import inlined, kernel, subroutine, summation
from ..fem.stencil import ABOVE, BELOW, OTHER_LINES, SELF
from .blocks import (
    ZERO,
    Vector,
    add,
    add_block,
    add_product,
    block_at,
    inverse_of,
    product,
    set_block,
    set_vector,
    vector_at,
)

#: The directions that the iteration keeps, before it begins anew.
_RESTART = 12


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


@kernel
def factor_lines(levels: Levels, gamma: float, nodes: int) -> None:
    """Factor the block-tridiagonal matrix of every line among the first so many `nodes`."""
    slopes, factors, neighbours = levels.slopes, levels.factors, levels.columns.shape[1]
    # The first node of a line has no block below it, so one pass runs through all lines.
    above = (ZERO, ZERO, ZERO)
    for node in range(nodes):
        below = block_at(slopes, node * neighbours + BELOW)
        coupling = add_block(
            block_at(slopes, node * neighbours + SELF), 1.0, product(1.0, below, above)
        )
        inverse = inverse_of(add_block(block_at(levels.capacity, node), -gamma, coupling))
        above = product(gamma, inverse, block_at(slopes, node * neighbours + ABOVE))
        set_block(factors, 3 * node + SELF, inverse)
        set_block(factors, 3 * node + BELOW, product(gamma, inverse, below))
        set_block(factors, 3 * node + ABOVE, above)


@inlined
def _from_neighbours(levels: Levels, node: int, first: int, last: int) -> Vector:
    total, neighbours = ZERO, levels.columns.shape[1]
    for neighbour in range(first, last):
        total = add_product(
            total,
            block_at(levels.slopes, node * neighbours + neighbour),
            vector_at(levels.solution, levels.columns[uintp(node), uintp(neighbour)]),
        )
    return total


@subroutine
def _sweep(levels: Levels, level: int, gamma: float, neighbours: int) -> None:
    """Solve each line in turn, from the centre to the edge, as the gas flows."""
    factors, solution, height = levels.factors, levels.solution, levels.height
    for line in range(levels.starts[level], levels.starts[level + 1]):
        x = ZERO
        for node in range(line * height, (line + 1) * height):
            coupled = _from_neighbours(levels, node, OTHER_LINES, neighbours)
            right = add(vector_at(levels.right, node), gamma, coupled)
            own = add_product(ZERO, block_at(factors, 3 * node + SELF), right)
            x = add_product(own, block_at(factors, 3 * node + BELOW), x)
            set_vector(solution, node, x)
        for node in range((line + 1) * height - 2, line * height - 1, -1):
            x = add_product(vector_at(solution, node), block_at(factors, 3 * node + ABOVE), x)
            set_vector(solution, node, x)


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
                set_vector(right, parent, add(vector_at(right, parent), share, residual))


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
    earlier = (neighbours + OTHER_LINES) // 2
    for i in range(3 * levels.height * levels.starts[1], len(levels.right)):
        levels.right[uintp(i)] = 0.0
    for i in range(len(levels.solution)):
        levels.solution[i] = 0.0
    for level in range(coarsest + 1):
        _sweep(levels, level, gamma, earlier)
        if level < coarsest:
            _restrict(levels, level, gamma, earlier)
    if neighbours > OTHER_LINES:  # A slab is one line, and is solved already.
        for level in range(coarsest, -1, -1):
            if level < coarsest:
                _prolong(levels, level)
            _sweep(levels, level, gamma, neighbours)


class Krylov(NamedTuple):
    """Vectors of the finest level."""

    weights: Array  # squared, for the norm
    remainder: Array
    directions: Array  # [iteration, entry]
    images: Array

    @classmethod
    def weighted(cls, weights: Array) -> "Krylov":
        """Return the vectors for a norm with these squared weights."""
        return cls(weights, np.zeros(len(weights)), *np.zeros((2, _RESTART, len(weights))))


@summation
def _dot(weights: Array, a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * a[i] * b[i]
    return total


@subroutine
def _combine(target: Array, kept: float, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] = (kept * target[i] if kept else 0.0) + factor * source[i]


@subroutine
def _multiply(levels: Levels, gamma: float) -> None:
    """Overwrite the finest level's `right` side with the matrix times its `solution`."""
    for node in range(levels.height * levels.starts[1]):
        inflow = _from_neighbours(levels, node, SELF, levels.columns.shape[1])
        stored = add_product(
            ZERO, block_at(levels.capacity, node), vector_at(levels.solution, node)
        )
        set_vector(levels.right, node, add(stored, -gamma, inflow))


@subroutine
def iterate(
    levels: Levels, krylov: Krylov, gamma: float, tolerance: float, reference: float,
    most_cycles: int, out: Array,
) -> tuple[float, int]:  # fmt: skip
    """Solve by V-cycles, accelerated by generalised conjugate residuals, and check the result.

    The residual is measured by the correction that a cycle makes of it. That must fall below
    `tolerance` times the solution or, if that is larger, times `reference`. Return the norm of
    the solution, or -1 if it was not reached, and the number of cycles.
    """
    weights, remainder = krylov.weights, krylov.remainder
    _v_cycle(levels, gamma)
    _combine(out, 0.0, 1.0, levels.solution)
    size = np.sqrt(_dot(weights, out, out))
    if len(levels.starts) == 2 and levels.starts[1] == 1:  # One line is solved exactly.
        return size, 1
    _combine(remainder, 0.0, 1.0, out)
    _combine(out, 0.0, 0.0, remainder)
    left, cycles = size, 1
    while left > tolerance * max(size, reference):  # NaN ends this, and shows in the solution.
        if cycles == most_cycles:
            return -1.0, cycles
        slot = (cycles - 1) % len(krylov.images)
        direction, image = krylov.directions[slot], krylov.images[slot]
        _combine(direction, 0.0, 1.0, remainder)
        _combine(levels.solution[: len(out)], 0.0, 1.0, remainder)
        _multiply(levels, gamma)
        _v_cycle(levels, gamma)
        _combine(image, 0.0, 1.0, levels.solution)
        for earlier in range(slot):
            other = krylov.images[earlier]
            overlap = _dot(weights, image, other) / _dot(weights, other, other)
            _combine(image, 1.0, -overlap, other)
            _combine(direction, 1.0, -overlap, krylov.directions[earlier])
        step = _dot(weights, remainder, image) / _dot(weights, image, image)
        _combine(out, 1.0, step, direction)
        _combine(remainder, 1.0, -step, image)
        left, size = np.sqrt(_dot(weights, remainder, remainder)), np.sqrt(_dot(weights, out, out))
        cycles += 1
    _combine(out, 1.0, 1.0, remainder)
    return size, cycles
