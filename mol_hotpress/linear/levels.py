"""The linearised balances on a mesh and, for multigrid, on ever coarser ones."""

from collections.abc import Iterable
from functools import reduce
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..fem.balances import Balances
from ..fem.coefficients import fill_conductances
from ..fem.mesh import Mesh
from ..fem.points import HEAT, Work
from ..fem.quadrature import build_links
from ..fem.stencil import neighbours
from ..submodels.base import Slopes
from ..system import Discretization
from .linearisation import AIRLESS_STEPS, STEPS, Tables, differentiate, nudge
from .multigrid import Levels
from .transfer import Change, change_unknowns, fill_capacity


class Hierarchy:
    """Each coarser level is the same model on every other line in the plane.

    Discretising again keeps the upwinding right on each level, which a Galerkin product of the
    fine matrix would not.
    """

    def __init__(self, system: Discretization, coarsen: bool) -> None:
        self._balances = balances = system.balances
        meshes, self._kept = [system.mesh], [np.arange(system.mesh.size)]
        while coarsen and max(meshes[-1].shape[:-1], default=0) > 2:
            mesh, kept = meshes[-1].coarsened()
            meshes.append(mesh)
            self._kept.append(self._kept[-1][kept])
        quadrature, size = system.case.mesh.quadrature, system.mesh.size
        self._links = [balances.links, *(build_links(mesh, quadrature) for mesh in meshes[1:])]
        self._tables = [Tables.of_size(mesh.size) for mesh in meshes]
        self._tables[0] = self._tables[0]._replace(points=balances.work.points)
        self._conducts = [False] * len(meshes)
        firsts = np.cumsum([0, *(mesh.size for mesh in meshes)])
        self._ranges = [slice(*ends) for ends in pairwise(firsts)]
        columns = [
            neighbours(m.shape, balances.moves)[0] + n for m, n in zip(meshes, firsts, strict=False)
        ]
        self.slopes = np.zeros((firsts[-1], len(balances.moves), 3, 3))
        self.capacity, self._local = np.zeros((firsts[-1], 3, 3)), np.zeros((size, 3, 3))
        self.change = Change(*np.zeros((len(Change._fields), size)))
        self._steps = STEPS if system.case.model.air else AIRLESS_STEPS
        self._own_slopes = Slopes(
            self.slopes[:size], self._local, self._tables[0].nudged, self._steps, *self.change[:2]
        )
        self._add_slopes = system.hooks("add_slopes")
        self._sources = np.concatenate(self._kept).astype(np.uint32)
        self._held = np.flatnonzero(~balances.temperature.free[self._sources])
        areas = np.concatenate([mesh.spread() for mesh in meshes])
        self._shares = areas / areas[self._sources]
        height = system.mesh.shape[-1]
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

    def linearise(self, coarse_too: bool, rates: Array | None) -> None:
        """Evaluate the slopes where the latest right-hand side was.

        Given the `rates` of T and H that the step implies, the capacities' own slopes go in too.
        """
        balances, work = self._balances, self._balances.work
        change_unknowns(balances.nodes, work, self.change)
        nudge(
            balances.form, balances.laws.steam, balances.moisture.values, work,
            self.change, self._steps, self._tables[0].nudged,
        )  # fmt: skip
        self._renew(range(len(self._links) if coarse_too else 1))
        self._local.fill(0.0)
        for add_slopes in self._add_slopes:
            add_slopes(self._own_slopes)
        if rates is not None:
            self._local[:, HEAT] -= _storage_slopes(balances, self.change, rates)
        if len(self._held):
            self.slopes[self._held, :, HEAT] = 0.0
            self._local[balances.face, HEAT] = 0.0

    def _renew(self, levels: Iterable[int]) -> None:
        balances, finest = self._balances, self._tables[0]
        for level in levels:
            links, tables, kept = self._links[level], self._tables[level], self._kept[level]
            if level:
                finest.points.take(kept, axis=-1, out=tables.points, mode="clip")
                finest.nudged.take(kept, axis=-1, out=tables.nudged, mode="clip")
                if balances.stretch or not self._conducts[level]:
                    fill_conductances(links, balances.coefficients.take(kept, axis=-1))
                    self._conducts[level] = True
            slopes = self.slopes[self._ranges[level]].reshape(-1)
            differentiate(balances.form, links, tables, self._steps, slopes)

    def renew_capacity(self, gamma: float, count: int) -> None:
        """Take the capacities of the first `count` nodes from the latest right-hand side."""
        nodes, work = self._balances.nodes, self._balances.work
        change_unknowns(nodes, work, self.change)
        fill_capacity(
            nodes, work, self.change, self._local.reshape(-1), gamma,
            self._sources[:count], self._shares, self.levels.capacity,
        )  # fmt: skip


def _storage_slopes(balances: Balances, change: Change, rates: Array) -> Array:
    """Return ``[node, unknown]``: the slopes of the heat that these rates store."""
    spare = Work(*(np.empty_like(array) for array in balances.work))
    values = balances.unknowns.values[:3]

    def stored(nudged: Array) -> Array:
        balances.equilibrate(nudged, spare)
        return np.asarray(spare.heat_capacity * rates[0] + spare.wetting_heat * rates[1])

    base, steps = stored(values), np.diag([1e-5, 1e-7, 1e-4])
    by_t, by_moisture, by_air = ((stored(values + s[:, None]) - base) / s.sum() for s in steps)
    by_t += by_moisture * change.moisture_by_temperature + by_air * change.air_by_temperature
    by_vapor = by_moisture * change.moisture_by_vapor + by_air * change.air_by_vapor
    return np.column_stack([by_t, by_vapor, by_air * change.air_by_pressure])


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
