"""Multigrid for 3 x 3 blocks on lines through the thickness, for the balances and any tracers.

The matrix is ``capacity - gamma * slopes``. All levels lie end to end in the same arrays.
"""

from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import Scalars, inlined, scalars, subroutine, summation, unsigned
from mol_hotpress.jit.lanes import (
    Vector,
    add,
    add_block,
    add_product,
    block_at,
    blocks_in,
    entries,
    inverse_of,
    numbers_at,
    padded,
    product,
    scaled,
    set_block,
    set_vector,
    triple,
    vector_at,
    zero,
)
from mol_hotpress.jit.routines import Routine, bind, compiled
from mol_hotpress.jit.vectors import take

from .assembly import fill_conductances
from .balances import Balances
from .mesh import Mesh, build_links
from .stencil import ABOVE, BELOW, OTHER_LINES, SELF, neighbours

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
    slopes = levels.slopes
    factors = levels.factors
    nodes = len(levels.columns)
    below = BELOW * nodes + node
    above = ABOVE * nodes + node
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
    total = zero()
    nodes = len(levels.columns)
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
    factors = levels.factors
    solution = levels.solution
    height = levels.height
    for line in range(levels.starts[level], levels.starts[level + 1]):
        node, step = _way(line, height)
        x = zero()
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
    right = levels.right
    height = levels.height
    neighbours = levels.columns.shape[1]
    for line in range(levels.starts[level], levels.starts[level + 1]):
        for k in range(height):
            residual = _from_neighbours(levels, line * height + k, earlier, neighbours)
            for corner in range(levels.parents.shape[1]):
                parent = levels.parents[line, corner] * height + k
                share = gamma * levels.weights[line, corner]
                set_vector(right, parent, add(_stored(right, parent), share, residual))


@subroutine
def _prolong(levels: Levels, level: int) -> None:
    solution = levels.solution
    length = 3 * levels.height
    for line in range(levels.starts[level], levels.starts[level + 1]):
        for corner in range(levels.parents.shape[1]):
            parent = levels.parents[line, corner]
            weight = levels.weights[line, corner]
            if weight > 0:
                for k in range(length):
                    solution[unsigned(line * length + k)] += (
                        weight * solution[unsigned(parent * length + k)]
                    )


@subroutine
def _v_cycle(levels: Levels, gamma: float) -> None:
    """Approximate the finest level's `solution` from its `right` side, starting at zero."""
    neighbours = levels.columns.shape[1]
    coarsest = len(levels.starts) - 2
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


def new_outcome(most_cycles: int) -> Scalars:
    """Return the scalars of `iterate`. A solution counts as no less than ``reference``."""
    return scalars(most_cycles=most_cycles, reference=0.0, size=0.0, cycles=0, has_stalled=False)


@compiled
def iterate(
    gamma: float, tolerance: float, levels: Levels, krylov: Krylov, out: Array, outcome: Scalars
) -> None:
    """Solve by V-cycles, accelerated by generalised conjugate residuals, and check the result.

    The residual is measured by the correction that a cycle makes of it. That must fall below
    `tolerance` times the solution. The `outcome` gets the solution's ``size``, the ``cycles``, and
    whether it ``has_stalled``, which leaves NaN in `out`.
    """
    weights = krylov.weights
    remainder = krylov.remainder
    reference = outcome.reference
    _v_cycle(levels, gamma)
    _combine(out, 0.0, 1.0, levels.solution)
    size = np.sqrt(_dot(weights, out, out))
    outcome.size = size
    outcome.cycles = 1
    outcome.has_stalled = False
    is_exact = len(levels.starts) == 2 and levels.starts[1] == 1  # It is a single line.
    if is_exact or size <= tolerance * reference:
        return
    _combine(remainder, 0.0, 1.0, out)
    _combine(out, 0.0, 0.0, remainder)
    left = size
    while left > tolerance * max(size, reference):  # NaN ends this, and shows in the solution.
        if outcome.cycles == outcome.most_cycles:
            outcome.size = np.nan
            outcome.has_stalled = True
            _combine(out, 0.0, np.nan, remainder)
            return
        slot = (outcome.cycles - 1) % len(krylov.images)
        direction = krylov.directions[slot]
        image = krylov.images[slot]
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
        left = np.sqrt(_dot(weights, remainder, remainder))
        size = np.sqrt(_dot(weights, out, out))
        outcome.size = size
        outcome.cycles = outcome.cycles + 1
    _combine(out, 1.0, 1.0, remainder)


class Grids:
    """Each coarser level has half or a third of the lines in the plane.

    Attributes
    ----------
    kept, ranges : list
        For each level: its nodes' numbers on the finest, and its part of the arrays of all levels.
    links : list
        Those of each level.
    renew_links : Routine
        Gives the coarse levels' links the conductances of the mat as it is now.
    sources, shares : array
        For each node of all levels: its number on the finest, and its area over that one's.
    slopes, capacity : array
        ``[node, neighbour, row, column]`` and ``[node, row, column]``, of all levels.
    """

    def __init__(self, balances: Balances, coarsen: bool) -> None:
        self._balances = balances
        meshes = [balances.mesh]
        self.kept = [np.arange(balances.mesh.size, dtype=np.uint32)]
        while coarsen and max(meshes[-1].shape[:-1], default=0) > 2:
            mesh, kept = meshes[-1].coarsened()
            meshes.append(mesh)
            self.kept.append(self.kept[-1][kept])
        quadrature = balances.quadrature
        self.links = [balances.links, *(build_links(mesh, quadrature) for mesh in meshes[1:])]
        renewal = sum(map(self._renewing_links, range(1, len(meshes))), Routine())
        renewal()
        self.renew_links = renewal if balances.stretch else Routine()
        firsts = np.cumsum([0, *(mesh.size for mesh in meshes)])
        self.ranges = [slice(*ends) for ends in pairwise(firsts)]
        columns = [
            neighbours(m.shape, balances.moves)[0] + n for m, n in zip(meshes, firsts, strict=False)
        ]
        slopes = padded(9 * firsts[-1] * len(balances.moves))
        capacity = padded(9 * firsts[-1])
        self.slopes = blocks_in(slopes, -1, firsts[-1]).swapaxes(0, 1)
        self.capacity = blocks_in(capacity, -1)
        self.sources = np.concatenate(self.kept)
        areas = np.concatenate([mesh.spread() for mesh in meshes])
        self.shares = areas / areas[self.sources]
        height = balances.mesh.shape[-1]
        self.levels = Levels(
            height,
            firsts // height,
            np.concatenate(columns).astype(np.uint32),
            slopes,
            capacity,
            padded(27 * firsts[-1]),
            *_interpolation(meshes, firsts // height),
            padded(3 * firsts[-1]),
            padded(3 * firsts[-1]),
        )

    def _renewing_links(self, level: int) -> Routine:
        finest = self._balances.coefficients
        kept = self.kept[level]
        own = np.empty((*finest.shape[:-1], len(kept)))
        return taking(own, finest, kept) + bind(fill_conductances, self.links[level], own)


def _interpolation(meshes: list[Mesh], starts: Array) -> tuple[Array, Array]:
    corners = 2 ** len(meshes[0].plane)
    parents = np.zeros((starts[-1], corners), int)
    weights = np.zeros((starts[-1], corners))
    for level, (fine, coarse) in enumerate(pairwise(meshes)):
        axes = [_linear(x, coarse.plane[name]) for name, x in fine.plane.items()]
        index, weight, _ = reduce(_outer, axes)
        lines = slice(starts[level], starts[level + 1])
        parents[lines] = starts[level + 1] + index
        weights[lines] = weight
    return parents, weights


_Axis = tuple[Array, Array, int]


def _linear(fine: Array, coarse: Array) -> _Axis:
    left = np.minimum(np.searchsorted(coarse, fine, side="right") - 1, len(coarse) - 2)
    share = (fine - coarse[left]) / np.diff(coarse)[left]
    return np.column_stack([left, left + 1]), np.column_stack([1 - share, share]), len(coarse)


def _outer(slow: _Axis, fast: _Axis) -> _Axis:
    index = slow[0][:, None, :, None] * fast[2] + fast[0][None, :, None, :]
    return index.reshape(-1, 4), np.kron(slow[1], fast[1]), slow[2] * fast[2]


def taking(target: Array, source: Array, kept: Array) -> Routine:
    """Return the routine that does ``target[...] = source[..., kept]``."""
    return bind(take, target.reshape(-1, len(kept)), source.reshape(-1, source.shape[-1]), kept)
