"""The linearised balances on a mesh and, for multigrid, on ever coarser ones."""

from functools import cached_property

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.routines import Routine, bind, compiled
from mol_hotpress.jit.vectors import clear, copy
from mol_hotpress.model.fem.points import HEAT, Work
from mol_hotpress.model.multigrid.blocks import blocks_in, padded
from mol_hotpress.model.multigrid.grids import Grids, taking
from mol_hotpress.model.submodels.base import Slopes
from mol_hotpress.model.system import Discretization

from .linearisation import AIRLESS_STEPS, STEPS, Place, Tables, differentiate, nudge
from .transfer import Change, change_unknowns, fill_capacity

#: In K, in points of moisture and in Pa.
_STORAGE_STEPS = np.diag([1e-5, 1e-7, 10.0])


class Hierarchy:
    """Each coarser level is the same model on fewer lines in the plane.

    Discretising again keeps the upwinding right on each level, which a Galerkin product of the
    fine matrix would not. All slopes are taken where the latest right-hand side was.

    Attributes
    ----------
    renew_finest, renew_coarse, add_submodels : Routine
        The slopes of the flows between nodes, on the mesh and on the other levels; and the rest.
    renew_capacity : Routine
        Takes gamma, and the count of the nodes whose capacities it renews.
    """

    def __init__(self, system: Discretization, coarsen: bool) -> None:
        self._system, self._balances = system, system.balances
        balances, size = system.balances, system.mesh.size
        self.grids = grids = Grids(balances, coarsen)
        self.change = change = Change(*np.zeros((len(Change._fields), size)))
        self._steps = steps = STEPS if system.case.model.air else AIRLESS_STEPS
        self._finest = finest = Tables.of_size(size)._replace(points=balances.work.points)
        self._local, held = padded(9 * size), ~balances.temperature.free[grids.sources]
        self._held, self._held_face = np.flatnonzero(held), np.flatnonzero(held[:size])

        self._change_unknowns = bind(change_unknowns, balances.work, change)
        state = balances.laws.steam, balances.moisture.values, balances.work
        self.renew_finest = (
            self._change_unknowns
            + bind(nudge, balances.form, *state, change, steps, finest.nudged)
            + self._differentiating(0, finest)
        )
        self.renew_coarse = sum(map(self._renewing, range(1, len(grids.kept))), grids.renew_links)
        local = blocks_in(self._local, size)
        slopes = Slopes(grids.slopes[:size], local, finest.nudged, steps, *change[:2])
        self.add_submodels = (
            bind(clear, self._local)
            + bind(system.hooks("add_slopes"), slopes)
            + bind(_clear_heat, self._held, grids.slopes)
            + self._clearing_held(self._local)
        )
        self.renew_capacity = self._renewing_capacity()

    def _differentiating(self, level: int, tables: Tables) -> Routine:
        grids = self.grids
        place = Place(grids.levels.slopes, int(grids.ranges[level].start), len(grids.slopes))
        return bind(
            differentiate, self._balances.form, grids.links[level], tables, self._steps, place
        )

    def _renewing(self, level: int) -> Routine:
        kept = self.grids.kept[level]
        tables = Tables.of_size(len(kept))
        return (
            taking(tables.points, self._finest.points, kept)
            + taking(tables.nudged, self._finest.nudged, kept)
            + self._differentiating(level, tables)
        )

    def _clearing_held(self, local: Array) -> Routine:
        return bind(_clear_heat, self._held_face, blocks_in(local, -1, 1))

    def _renewing_capacity(self) -> Routine:
        balances, grids = self._balances, self.grids
        hooks, local, routine = self._system.hooks("add_step_slopes"), self._local, Routine()
        if hooks:
            local = np.zeros_like(local)
            routine += bind(copy, local, self._local) + bind(hooks, blocks_in(local, -1))
            routine += self._clearing_held(local)
        finest = balances.nodes, balances.work, self.change, local
        levels = grids.sources, grids.shares, grids.levels.capacity
        return routine + self._change_unknowns + bind(fill_capacity, *finest, *levels)

    def add_storage_slopes(self, rates: Array) -> None:
        """Add the capacities' own slopes, at these rates of T and H."""
        values, spare, equilibrate = self._trial
        change = self.change

        def stored(nudge: Array) -> Array:
            values[:] = self._balances.unknowns.values[:3] + nudge[:, None]
            equilibrate()
            return np.asarray(spare.heat_capacity * rates[0] + spare.wetting_heat * rates[1])

        base = stored(np.zeros(3))
        by_t, by_moisture, by_pressure = ((stored(s) - base) / s.sum() for s in _STORAGE_STEPS)
        by_t += by_moisture * change.moisture_by_temperature
        slopes = np.column_stack([by_t, by_moisture * change.moisture_by_vapor, by_pressure])
        slopes[self._held_face] = 0.0
        blocks_in(self._local, -1)[:, HEAT] -= slopes

    @cached_property
    def _trial(self) -> tuple[Array, Work, Routine]:
        values = self._balances.unknowns.values[:3].copy()
        spare = Work(*(np.empty_like(array) for array in self._balances.work))
        return values, spare, self._balances.equilibrating(values, spare)


@compiled
def _clear_heat(nodes: Array, slopes: Array) -> None:
    """Clear the heat balance of some nodes in ``slopes[node, neighbour, balance, unknown]``."""
    for node in nodes:
        for neighbour in range(slopes.shape[1]):
            for unknown in range(3):
                slopes[node, neighbour, HEAT, unknown] = 0.0
