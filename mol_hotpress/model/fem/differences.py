"""The sparse Jacobian of the whole system, by differences over colours of nodes."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mol_hotpress.arrays import Array

from .stencil import Move, colours, neighbours
from .unknowns import Unknown, Unknowns

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

#: Near the square root of the rounding error.
_INCREMENT = 1.5e-8


class Differences:
    """Entries that no node reads together are nudged together, and the nodes' rates compared.

    Comparing at the nodes, before their sums are taken, keeps a dense row from costing more.
    """

    def __init__(
        self, unknowns: Unknowns, shape: tuple[int, ...], among: list[Unknown] | None = None
    ) -> None:
        """Prepare the whole Jacobian, or only its rows and columns `among` some unknowns."""
        from scipy.sparse import csc_matrix

        self._unknowns = unknowns
        listed = among or [*unknowns.by_name.values()]
        size = unknowns.size
        self._groups: list[Array] = []
        self._typical = np.ones(size)
        self._floor = np.ones(size)
        group_of = np.zeros(size, int)
        for unknown in listed:
            moves = {move for reader in listed for move in reader.reads.get(unknown, ())}
            if moves and unknown.free.any():
                colour = _colours(unknown, shape, moves)
                for each in np.unique(colour[unknown.free]):
                    group = np.unique(unknown.entries[unknown.free & (colour == each)])
                    group_of[group] = len(self._groups)
                    self._typical[group] = unknown.typical
                    # A shared unknown acts through small differences of it, as a height does.
                    self._floor[group] = unknown.kind == "node"
                    self._groups.append(group)
        rows, slots, self._columns = np.hstack(
            [np.empty((3, 0), int)]
            + [
                _pairs(one, other, shape)
                for one in listed
                for other in one.reads
                if other in listed
            ]
        )
        self._table = unknowns.rates[: len(unknowns.by_name)].reshape(-1)
        self._sources = group_of[self._columns] * len(self._table) + slots
        keys, self._targets = np.unique(self._columns * size + rows, return_inverse=True)
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        #: A one for each entry that the Jacobian can have.
        self.pattern = csc_matrix((np.ones(len(keys)), keys % size, starts), shape=(size, size))

    def jacobian(self, evaluate: Callable[[Array], None], state: Array) -> "csc_matrix":
        """Return dR/dU, given a function that fills in the unknowns' rates for a state.

        The differences are central, since in a loose mat the flows bend within a pascal.
        """
        steps = _INCREMENT * np.maximum(np.abs(state) * self._floor, self._typical)
        above = state + steps
        below = state - steps
        changes = np.empty((len(self._groups), len(self._table)))
        for change, group in zip(changes, self._groups, strict=True):
            trial = state.copy()
            trial[group] = above[group]
            evaluate(trial)
            change[:] = self._table
            trial[group] = below[group]
            evaluate(trial)
            change -= self._table
        evaluate(state)  # Callers go on to use the tables.
        slopes = changes.take(self._sources) / (above - below).take(self._columns)
        matrix = self.pattern.copy()
        matrix.data = np.bincount(self._targets, slopes, matrix.nnz)
        return matrix


def _colours(unknown: Unknown, shape: tuple[int, ...], moves: set[Move]) -> Array:
    """Return a colour for each node's entry, such that no node reads two entries of one colour."""
    if unknown.kind == "node":
        return colours(shape, moves)
    if unknown.kind == "line" and len(shape) > 1:
        return np.repeat(colours(shape[:-1], {move[:-1] for move in moves}), shape[-1])
    return np.zeros(len(unknown.free), int)


def _pairs(reader: Unknown, other: Unknown, shape: tuple[int, ...]) -> Array:
    """Return the row, the slot among the rates, and the column, of each of these slopes."""
    reached, present = neighbours(shape, sorted(reader.reads[other]))
    nodes, moves = np.nonzero(present & reader.free[:, None] & (other.entries[reached] >= 0))
    slots = reader.row * len(reader.free) + nodes
    pairs = np.array([reader.entries[nodes], slots, other.entries[reached[nodes, moves]]])
    # Neighbours can share an entry, whose slope must count only once.
    return pairs if other.kind == "node" else np.unique(pairs, axis=1)
