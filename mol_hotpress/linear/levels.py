"""The linearised balances on a mesh and, for multigrid, on ever coarser ones."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..fem.balances import Balances
from ..fem.kernel_data import AIR_DENSITY, CURE, VAPOR_DENSITY
from ..fem.mesh import Mesh
from ..fem.system import Discretization
from .kernel_transfer import change_slopes, change_unknowns, fill_capacity
from .kernels import Levels

#: Coarse levels are renewed after this relative change in any node's gas, or so many Jacobians.
_COARSE_DRIFT, _COARSE_LIFE = 0.3, 6
#: Nodes from which a second thread for the coarse levels repays its start.
_LARGE_MESH = 2000


class Hierarchy:
    """Each coarser level is the same model on every other line in the plane.

    Discretising again keeps the upwinding right on each level, which a Galerkin product of the
    fine matrix would not.
    """

    def __init__(self, system: Discretization, coarsen: bool) -> None:
        self._system, self._active = system, system.active[system.active != CURE]
        self._balances, self._kept = [system.balances], [np.arange(system.mesh.size)]
        while coarsen and max(self._balances[-1].mesh.shape[:-1], default=0) > 2:
            mesh, kept = self._balances[-1].mesh.coarsened()
            self._balances.append(Balances(system.case, mesh))
            self._kept.append(self._kept[-1][kept])
        meshes = [balances.mesh for balances in self._balances]
        firsts = np.cumsum([0, *(mesh.size for mesh in meshes)])
        self._ranges = [slice(*ends) for ends in pairwise(firsts)]
        columns = [b.stencil.columns + n for b, n in zip(self._balances, firsts, strict=False)]
        self.slopes = np.zeros((firsts[-1], columns[0].shape[1], 3, 3))
        self.capacity = np.zeros((firsts[-1], 3, 3))
        #: See `change_unknowns`.
        self.change = np.zeros((system.mesh.size, 4))
        self._sources = np.concatenate(self._kept).astype(np.uint32)
        solids = np.concatenate([balances.nodes.solid for balances in self._balances])
        self._shares = solids / solids[self._sources]
        self._coarse_gas, self._coarse_age = np.zeros((2, system.mesh.size)), _COARSE_LIFE
        one_thread = os.environ.get("OMP_NUM_THREADS") == "1" or os.cpu_count() == 1
        self._use_second_core = system.mesh.size >= _LARGE_MESH and not one_thread
        height = meshes[0].shape[-1]
        self.levels = Levels(
            height,
            firsts // height,
            np.concatenate(columns).astype(np.uint32),
            self.slopes.reshape(-1),
            self.capacity.reshape(-1),
            np.zeros(27 * firsts[-1]),
            *_interpolation(meshes, firsts // height),
            np.zeros(3 * firsts[-1]),
            np.zeros(3 * firsts[-1]),
        )

    def linearise(self, time: float, rates: Array) -> None:
        """Evaluate the slopes where the latest right-hand side was."""
        change_unknowns(self._system.work, self.change)
        renew = partial(self._renew, self._system.platens(time), rates)
        coarse = range(1, len(self._balances)) if self._coarse_levels_are_stale() else range(0)
        if coarse and self._use_second_core:
            with ThreadPoolExecutor(1) as helper:
                pending = helper.submit(renew, coarse)
                renew([0])
                pending.result()
        else:
            renew([0, *coarse])

    def _coarse_levels_are_stale(self) -> bool:
        """Tell whether to renew them. They only steer the iteration, so they can be older."""
        gas = self._system.work.state[VAPOR_DENSITY : AIR_DENSITY + 1]
        moved = np.abs(gas - self._coarse_gas).sum(axis=0) > _COARSE_DRIFT * gas.sum(axis=0)
        self._coarse_age += 1
        if self._coarse_age < _COARSE_LIFE and not moved.any():
            return False
        self._coarse_gas, self._coarse_age = gas.copy(), 0
        return True

    def _renew(self, platens: tuple[float, float], rates: Array, levels: Iterable[int]) -> None:
        unknowns = self._system.work.unknowns
        for level in levels:
            kept, nodes = self._kept[level], self._ranges[level]
            slopes = self.slopes[nodes]
            self._balances[level].differentiate(
                platens, unknowns.take(kept, 1), rates.take(kept, 1), self._active, slopes
            )
            change_slopes(self.change, self._sources, self.levels.columns[nodes], slopes)

    def renew_capacity(self) -> None:
        """Take every level's capacities from the latest right-hand side."""
        nodes, work = self._system.balances.nodes, self._system.work
        change_unknowns(work, self.change)
        fill_capacity(nodes, work, self.change, self._sources, self._shares, self.capacity)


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
