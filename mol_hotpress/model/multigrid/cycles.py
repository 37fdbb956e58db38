"""Compiled multigrid for 3 x 3 blocks on lines through the thickness.

The matrix is ``capacity - gamma * slopes``. All levels lie end to end in the same arrays.
"""

from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, subroutine, summation, unsigned
from mol_hotpress.jit.data import Registers, registers
from mol_hotpress.jit.lanes import Vector, add, entries, zero
from mol_hotpress.jit.routines import compiled
from mol_hotpress.model.fem.stencil import ABOVE, BELOW, OTHER_LINES, SELF

from .blocks import (
    add_block,
    add_product,
    block_at,
    inverse_of,
    numbers_at,
    product,
    scaled,
    set_block,
    set_vector,
    triple,
    vector_at,
)

#: The directions that the iteration keeps, before it begins anew.
_RESTART = 12
#: A node's three factors.
_PIVOT, _BEHIND, _AHEAD = range(3)
#: So many lines are factored together, since each must wait for its own last pivot.
_TOGETHER = 4


class Levels(NamedTuple):
    """The hierarchy. Blocks are stored flat, nine numbers each, by columns."""

    height: int  # nodes in a line
    starts: Array  # the first line of each level, and the end
    columns: Array  # [node, neighbour], in the order of `fem.stencil`
    slopes: Array  # a block for each neighbour and node, so that a sweep reads only what it needs
    capacity: Array  # a block for each node
    factors: Array  # for each node: the inverse pivot, and it times the blocks behind and ahead
    parents: Array  # [line, corner]: the next level's lines that a line is interpolated from
    weights: Array  # [line, corner]
    right: Array  # three numbers for each node
    solution: Array


@inlined
def _way(line: int, height: int) -> tuple[int, int]:
    """Return the node at which a line's elimination begins, and the step to the next.

    Lines take turns to go up and down. One then begins where the substitution of the last began,
    and the processor need not wait for that to end.
    """
    return ((line + 1) * height - 1, -1) if line % 2 else (line * height, 1)


@compiled
def factor_lines(gamma: float, nodes: int, levels: Levels) -> None:
    """Factor the block-tridiagonal matrix of every line among the first so many `nodes`."""
    lines = nodes // levels.height
    for first_line in range(0, lines, _TOGETHER):
        for k in range(levels.height):
            for line in range(first_line, min(first_line + _TOGETHER, lines)):
                first, step = _way(line, levels.height)
                _factor_node(levels, gamma, first + k * step, step, k > 0)


@inlined
def _factor_node(levels: Levels, gamma: float, node: int, step: int, has_earlier: bool) -> None:
    slopes, factors, nodes = levels.slopes, levels.factors, len(levels.columns)
    below, above = BELOW * nodes + node, ABOVE * nodes + node
    behind, ahead = (below, above) if step > 0 else (above, below)
    coupling = block_at(slopes, SELF * nodes + node)
    if has_earlier:
        passed_on = product(block_at(slopes, behind), factors, 3 * (node - step) + _AHEAD)
        coupling = add_block(coupling, 1.0, passed_on)
    inverse = inverse_of(add_block(block_at(levels.capacity, node), -gamma, coupling))
    set_block(factors, 3 * node + _PIVOT, inverse)
    set_block(factors, 3 * node + _BEHIND, product(scaled(gamma, inverse), slopes, behind))
    set_block(factors, 3 * node + _AHEAD, product(scaled(gamma, inverse), slopes, ahead))


@inlined
def _stored(flat: Array, node: int) -> Vector:
    """Return a vector that may have just been written. `vector_at` would wait for the memory."""
    a, b, c = numbers_at(flat, node)
    return triple(a, b, c)


@inlined
def _from_neighbours(levels: Levels, node: int, first: int, last: int) -> Vector:
    total, nodes = zero(), len(levels.columns)
    for neighbour in range(first, last):
        total = add_product(
            total,
            block_at(levels.slopes, neighbour * nodes + node),
            numbers_at(levels.solution, levels.columns[unsigned(node), unsigned(neighbour)]),
        )
    return total


@subroutine
def _sweep(levels: Levels, level: int, gamma: float, neighbours: int) -> None:
    """Solve each line in turn, from the centre to the edge, as the gas flows."""
    factors, solution, height = levels.factors, levels.solution, levels.height
    for line in range(levels.starts[level], levels.starts[level + 1]):
        (node, step), x = _way(line, height), zero()
        for _ in range(height):
            coupled = _from_neighbours(levels, node, OTHER_LINES, neighbours)
            right = add(vector_at(levels.right, node), gamma, coupled)
            own = add_product(zero(), block_at(factors, 3 * node + _PIVOT), entries(right))
            x = add_product(own, block_at(factors, 3 * node + _BEHIND), entries(x))
            set_vector(solution, node, x)
            node += step
        node -= step
        for _ in range(height - 1):
            node -= step
            ahead = block_at(factors, 3 * node + _AHEAD)
            x = add_product(_stored(solution, node), ahead, entries(x))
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
                set_vector(right, parent, add(_stored(right, parent), share, residual))


@subroutine
def _prolong(levels: Levels, level: int) -> None:
    solution, length = levels.solution, 3 * levels.height
    for line in range(levels.starts[level], levels.starts[level + 1]):
        for corner in range(levels.parents.shape[1]):
            parent, weight = levels.parents[line, corner], levels.weights[line, corner]
            if weight > 0:
                for k in range(length):
                    solution[unsigned(line * length + k)] += (
                        weight * solution[unsigned(parent * length + k)]
                    )


@subroutine
def _v_cycle(levels: Levels, gamma: float) -> None:
    """Approximate the finest level's `solution` from its `right` side, starting at zero."""
    neighbours, coarsest = levels.columns.shape[1], len(levels.starts) - 2
    earlier = (neighbours + OTHER_LINES) // 2
    for i in range(3 * levels.height * levels.starts[1], len(levels.right)):
        levels.right[unsigned(i)] = 0.0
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
            zero(), block_at(levels.capacity, node), numbers_at(levels.solution, node)
        )
        set_vector(levels.right, node, add(stored, -gamma, inflow))


def new_outcome(most_cycles: int) -> Registers:
    """Return the registers of `iterate`. A solution counts as no less than ``reference``."""
    return registers(most_cycles=most_cycles, reference=0.0, size=0.0, cycles=0, has_stalled=False)


@compiled
def iterate(
    gamma: float, tolerance: float, levels: Levels, krylov: Krylov, out: Array, outcome: Registers
) -> None:
    """Solve by V-cycles, accelerated by generalised conjugate residuals, and check the result.

    The residual is measured by the correction that a cycle makes of it. That must fall below
    `tolerance` times the solution. The `outcome` gets the solution's ``size``, the ``cycles``, and
    whether it ``has_stalled``, which leaves NaN in `out`.
    """
    weights, remainder, reference = krylov.weights, krylov.remainder, outcome.reference
    _v_cycle(levels, gamma)
    _combine(out, 0.0, 1.0, levels.solution)
    size = np.sqrt(_dot(weights, out, out))
    outcome.size, outcome.cycles, outcome.has_stalled = size, 1, False
    is_exact = len(levels.starts) == 2 and levels.starts[1] == 1  # It is a single line.
    if is_exact or size <= tolerance * reference:
        return
    _combine(remainder, 0.0, 1.0, out)
    _combine(out, 0.0, 0.0, remainder)
    left = size
    while left > tolerance * max(size, reference):  # NaN ends this, and shows in the solution.
        if outcome.cycles == outcome.most_cycles:
            outcome.size, outcome.has_stalled = np.nan, True
            _combine(out, 0.0, np.nan, remainder)
            return
        slot = (outcome.cycles - 1) % len(krylov.images)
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
        outcome.size, outcome.cycles = size, outcome.cycles + 1
    _combine(out, 1.0, 1.0, remainder)
