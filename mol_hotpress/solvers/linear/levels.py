"""The linearised balances on a mesh and, for multigrid, on ever coarser ones."""

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import kernel
from mol_hotpress.jit.copying import clear, copy, take
from mol_hotpress.jit.programs import Cell, call, call_if, recordable
from mol_hotpress.model.fem.balances import Balances
from mol_hotpress.model.fem.points import HEAT, Work
from mol_hotpress.model.submodels.base import Slopes
from mol_hotpress.model.system import Discretization

from ..multigrid.blocks import blocks_in, padded
from ..multigrid.grids import Grids
from .linearisation import AIRLESS_STEPS, STEPS, Place, Tables, differentiate, nudge
from .transfer import Change, change_unknowns, fill_capacity


class Hierarchy:
    """Each coarser level is the same model on fewer lines in the plane.

    Discretising again keeps the upwinding right on each level, which a Galerkin product of the
    fine matrix would not.
    """

    def __init__(self, system: Discretization, coarsen: bool) -> None:
        self._balances = balances = system.balances
        self.grids = grids = Grids(balances, coarsen)
        self.slopes, size = grids.slopes, system.mesh.size
        self._tables = [Tables.of_size(len(kept)) for kept in grids.kept]
        self._tables[0] = self._tables[0]._replace(points=balances.work.points)
        self._stored_local, self._stored_in_step = padded(9 * size), padded(9 * size)
        self._local = blocks_in(self._stored_local, size)
        self.change = Change(*np.zeros((len(Change._fields), size)))
        self._steps = STEPS if system.case.model.air else AIRLESS_STEPS
        self._own_slopes = Slopes(
            self.slopes[:size], self._local, self._tables[0].nudged, self._steps, *self.change[:2]
        )
        self._add_slopes = system.hooks("add_slopes")
        self._add_step_slopes = system.hooks("add_step_slopes")
        self._held = np.flatnonzero(~balances.temperature.free[grids.sources])
        self._held_face = self._held[self._held < size]

    def linearise(self, coarse_too: Cell, rates: Array | None) -> None:
        """Evaluate the slopes where the latest right-hand side was.

        Given the `rates` of T and H that the step implies, the capacities' own slopes go in too.
        """
        balances, work = self._balances, self._balances.work
        change_unknowns(balances.nodes, work, self.change)
        nudge(
            balances.form, balances.laws.steam, balances.moisture.values, work,
            self.change, self._steps, self._tables[0].nudged,
        )  # fmt: skip
        self._renew(range(1))
        call_if(coarse_too, self._renew, range(1, len(self._tables)))
        clear(self._stored_local)
        for add_slopes in self._add_slopes:
            call(add_slopes, self._own_slopes)
        if rates is not None:
            call(self._add_storage_slopes, rates)
        _clear_heat(self._held, self.slopes)
        _clear_heat(self._held_face, self._local[:, None])

    def _add_storage_slopes(self, rates: Array) -> None:
        self._local[:, HEAT] -= _storage_slopes(self._balances, self.change, rates)

    @recordable
    def _renew(self, levels: range) -> None:
        grids, finest = self.grids, self._tables[0]
        for level in levels:
            tables, kept = self._tables[level], grids.kept[level]
            if level:
                take(tables.points, finest.points, kept)
                take(tables.nudged, finest.nudged, kept)
            place = Place(grids.levels.slopes, int(grids.ranges[level].start), len(self.slopes))
            differentiate(self._balances.form, grids.links(level), tables, self._steps, place)

    def renew_capacity(self, gamma: float, count: int) -> None:
        """Take the capacities of the first `count` nodes from the latest right-hand side."""
        balances, grids, local = self._balances, self.grids, self._stored_local
        if self._add_step_slopes:
            copy(local := self._stored_in_step, self._stored_local)
            for add_step_slopes in self._add_step_slopes:
                call(add_step_slopes, gamma, blocks_in(local, -1))
            _clear_heat(self._held_face, blocks_in(local, -1, 1))
        change_unknowns(balances.nodes, balances.work, self.change)
        fill_capacity(
            balances.nodes, balances.work, self.change, local, gamma,
            count, grids.sources, grids.shares, grids.levels.capacity,
        )  # fmt: skip


@kernel
def _clear_heat(nodes: Array, slopes: Array) -> None:
    """Clear the heat balance of some nodes in ``slopes[node, neighbour, balance, unknown]``."""
    for node in nodes:
        for neighbour in range(slopes.shape[1]):
            for unknown in range(3):
                slopes[node, neighbour, HEAT, unknown] = 0.0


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
