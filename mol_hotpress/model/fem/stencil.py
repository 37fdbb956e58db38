"""Which nodes' unknowns enter each node's balances."""

from collections.abc import Iterable
from functools import cache
from itertools import count, product

import numpy as np

from mol_hotpress.arrays import Array

#: Steps along each axis of the mesh, of which z is the last.
Move = tuple[int, ...]
#: The first entries of `moves_of`. Those of earlier lines follow, and then those of later lines.
SELF, BELOW, ABOVE, OTHER_LINES = range(4)


@cache
def moves_of(dimension: int, quadrature: str) -> tuple[Move, ...]:
    """Return the moves from a node to its neighbours."""
    moves = list(product((-1, 0, 1), repeat=dimension))
    if quadrature == "lobatto":
        moves = [move for move in moves if sum(map(abs, move)) <= 1]
    on_line = vertical(dimension, 0, -1, 1)
    return (*on_line, *(move for move in moves if move not in on_line))


def vertical(dimension: int, *steps: int) -> list[Move]:
    """Return moves up a node's own line."""
    return [(*[0] * (dimension - 1), step) for step in steps]


def neighbours(shape: tuple[int, ...], moves: Iterable[Move]) -> tuple[Array, Array]:
    """Return ``[node, move]``: the node reached, and whether it exists. If not, it is the node."""
    steps = np.array(list(moves))
    present = np.ones((*shape, len(steps)), bool)
    for axis, length in enumerate(shape):
        reached = np.arange(length)[:, None] + steps[:, axis]
        inside = (reached >= 0) & (reached < length)
        present &= inside.reshape(length, *[1] * (len(shape) - 1 - axis), -1)
    present = present.reshape(-1, len(steps))
    strides = np.cumprod((1, *shape[:0:-1]))[::-1]
    return np.arange(len(present))[:, None] + np.where(present, steps @ strides, 0), present


def colours(shape: tuple[int, ...], moves: Iterable[Move]) -> Array:
    """Return a colour for each node, such that no node reaches two of one colour by `moves`."""
    multipliers, number = _colouring(frozenset(moves))
    return np.asarray(multipliers @ np.indices(shape).reshape(len(shape), -1) % number)


@cache
def _colouring(moves: frozenset[Move]) -> tuple[Array, int]:
    steps = np.array(list(moves))
    return next(
        (multipliers, number)
        for number in count(len(steps))
        for others in product(range(number), repeat=steps.shape[1] - 1)
        for multipliers in [np.array([*others, 1])]
        if len(set((steps @ multipliers % number).tolist())) == len(steps)
    )
