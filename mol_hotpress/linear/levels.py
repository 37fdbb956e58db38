"""The linearised balances on a mesh and, for multigrid, on ever coarser ones."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..fem.balances import Balances
from ..fem.points import HEAT, Work
from ..multigrid.grids import Grids
from ..submodels.base import Slopes
from ..system import Discretization
from .linearisation import AIRLESS_STEPS, STEPS, Tables, differentiate, nudge
from .transfer import Change, change_unknowns, fill_capacity


class Hierarchy:
    """Each coarser level is the same model on every other line in the plane.

    Discretising again keeps the upwinding right on each level, which a Galerkin product of the
    fine matrix would not.
    """

    def __init__(self, system: Discretization, coarsen: bool) -> None:
        self._balances = balances = system.balances
        self.grids = grids = Grids(balances, coarsen)
        self.slopes, size = grids.slopes, system.mesh.size
        self._tables = [Tables.of_size(len(kept)) for kept in grids.kept]
        self._tables[0] = self._tables[0]._replace(points=balances.work.points)
        self._local = np.zeros((size, 3, 3))
        self.change = Change(*np.zeros((len(Change._fields), size)))
        self._steps = STEPS if system.case.model.air else AIRLESS_STEPS
        self._own_slopes = Slopes(
            self.slopes[:size], self._local, self._tables[0].nudged, self._steps, *self.change[:2]
        )
        self._add_slopes = system.hooks("add_slopes")
        self._add_step_slopes = system.hooks("add_step_slopes")
        self._held = np.flatnonzero(~balances.temperature.free[grids.sources])
        self._held_face = self._held[self._held < size]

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
        self._renew(range(len(self._tables) if coarse_too else 1))
        self._local.fill(0.0)
        for add_slopes in self._add_slopes:
            add_slopes(self._own_slopes)
        if rates is not None:
            self._local[:, HEAT] -= _storage_slopes(balances, self.change, rates)
        if len(self._held):
            self.slopes[self._held, :, HEAT] = 0.0
            self._local[self._held_face, HEAT] = 0.0

    def _renew(self, levels: Iterable[int]) -> None:
        grids, finest = self.grids, self._tables[0]
        for level in levels:
            tables, kept = self._tables[level], grids.kept[level]
            if level:
                finest.points.take(kept, axis=-1, out=tables.points, mode="clip")
                finest.nudged.take(kept, axis=-1, out=tables.nudged, mode="clip")
            slopes = self.slopes[grids.ranges[level]].reshape(-1)
            differentiate(self._balances.form, grids.links(level), tables, self._steps, slopes)

    def renew_capacity(self, gamma: float, count: int) -> None:
        """Take the capacities of the first `count` nodes from the latest right-hand side."""
        balances, grids, local = self._balances, self.grids, self._local
        for add_step_slopes in self._add_step_slopes:
            add_step_slopes(gamma, local := local.copy())
            local[self._held_face, HEAT] = 0.0
        change_unknowns(balances.nodes, balances.work, self.change)
        fill_capacity(
            balances.nodes, balances.work, self.change, local.reshape(-1), gamma,
            grids.sources[:count], grids.shares, grids.levels.capacity,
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
