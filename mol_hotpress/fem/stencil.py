"""Which nodes' unknowns enter each node's balances."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Stencil(NamedTuple):
    """Neighbours come in a fixed order: self, below, above, earlier lines, later lines.

    Attributes
    ----------
    columns : array [node, neighbour]
        Node numbers. A neighbour beyond the mesh is given the node's own number.
    present : array [node, neighbour]
        False for a neighbour beyond the mesh.
    colours : array [colour, node]
        Which of a node's neighbours has each colour, or -1.
    """

    columns: Array
    present: Array
    colours: Array


def build_stencil(shape: tuple[int, ...], quadrature: str) -> Stencil:
    """Return the stencil of a mesh with this many nodes along each axis."""
    dimension = len(shape)
    moves = np.array(list(product((-1, 0, 1), repeat=dimension)))
    if quadrature == "lobatto":
        moves = moves[np.abs(moves).sum(axis=1) <= 1]
        multipliers = np.arange(1, dimension + 1)
    else:
        multipliers = 3 ** np.arange(dimension)
    middle = len(moves) // 2
    on_line = [middle, middle - 1, middle + 1]
    moves = np.concatenate([moves[on_line], np.delete(moves, on_line, axis=0)])

    places = np.indices(shape).reshape(dimension, -1).T
    numbers = np.arange(len(places))
    strides = np.cumprod((1, *shape[:0:-1]))[::-1]
    present = np.ones((len(places), len(moves)), bool)
    for axis, length in enumerate(shape):
        reached = places[:, axis, None] + moves[:, axis]
        present &= (reached >= 0) & (reached < length)
    columns = numbers[:, None] + np.where(present, moves @ strides, 0)

    # With these multipliers the moves have different sums, modulo their number.
    colour = (places @ multipliers)[:, None] + moves @ multipliers
    colours = np.empty((len(moves), len(places)), np.int8)
    colours[colour % len(moves), numbers[:, None]] = np.where(present, np.arange(len(moves)), -1)
    return Stencil(columns.astype(np.uint32), present, colours)
