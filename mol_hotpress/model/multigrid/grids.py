"""A mesh and ever coarser ones, with room for a matrix of 3 x 3 blocks on each."""

from functools import reduce
from itertools import pairwise

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.routines import Routine, bind
from mol_hotpress.jit.vectors import take
from mol_hotpress.model.fem.balances import Balances
from mol_hotpress.model.fem.coefficients import fill_conductances
from mol_hotpress.model.fem.mesh import Mesh
from mol_hotpress.model.fem.quadrature import build_links
from mol_hotpress.model.fem.stencil import neighbours

from .blocks import blocks_in, padded
from .cycles import Levels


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
        self._balances, meshes = balances, [balances.mesh]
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
        slopes, capacity = padded(9 * firsts[-1] * len(balances.moves)), padded(9 * firsts[-1])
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
        finest, kept = self._balances.coefficients, self.kept[level]
        own = np.empty((*finest.shape[:-1], len(kept)))
        return taking(own, finest, kept) + bind(fill_conductances, self.links[level], own)


def _interpolation(meshes: list[Mesh], starts: Array) -> tuple[Array, Array]:
    corners = 2 ** len(meshes[0].plane)
    parents, weights = np.zeros((starts[-1], corners), int), np.zeros((starts[-1], corners))
    for level, (fine, coarse) in enumerate(pairwise(meshes)):
        axes = [_linear(x, coarse.plane[name]) for name, x in fine.plane.items()]
        index, weight, _ = reduce(_outer, axes)
        lines = slice(starts[level], starts[level + 1])
        parents[lines], weights[lines] = starts[level + 1] + index, weight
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
