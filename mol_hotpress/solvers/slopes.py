"""The slopes of the three balances, on a mesh and on the coarser ones that multigrid needs.

Each link is differenced on its own, between two points. That takes 7 evaluations of the flows,
where nudging whole fields by colours would take 16 in 2D and 22 in 3D, of the laws as well.

The two ends are nudged in opposite senses, so that both see the same change in the pressure drop.
Otherwise the flow's curvature would make a rise in pressure at both ends seem to drive a flow. In
a loose mat that false slope exceeds the true one, the pores' storage, and Newton's method stalls.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, subroutine, unsigned
from mol_hotpress.jit.lanes import Vector, add_block, block_at, blocks_in, padded, set_block, triple
from mol_hotpress.jit.routines import Routine, bind, compiled
from mol_hotpress.jit.vectors import add_scaled, clear, copy, fill
from mol_hotpress.model.fem.assembly import add_flows, at_links, fill_flows, link_count
from mol_hotpress.model.fem.laws import AIR, HEAT, WATER, Point, Work, point_at, point_of, set_point
from mol_hotpress.model.fem.mesh import Links
from mol_hotpress.model.fem.multigrid import Grids, taking
from mol_hotpress.model.fem.stencil import SELF
from mol_hotpress.model.submodels.base import Slopes
from mol_hotpress.model.system import Discretization
from mol_hotpress.physics import energy
from mol_hotpress.physics.energy import Form
from mol_hotpress.physics.steam import Steam

from .transfer import Change, change_unknowns, fill_capacity

#: In K, and in Pa of vapor and of all the gas. The last is far under the drop along a slit or a
#: loose mat, whose flow it must not reverse. As a power of two, it is added without rounding.
STEPS = np.array([3e-5, 1e-2, 2.0**-16])
#: Without air, every step changes the pressure, which can be near a vacuum.
AIRLESS_STEPS = np.array([1e-5, 1e-3])


class Tables(NamedTuple):
    """One level's points and flows."""

    points: Array
    nudged: Array  # [unknown]: the points after a step in it
    sampled: Array
    trial: Array
    flows: Array
    trial_flows: Array  # [end, unknown]: the flows with that end nudged
    net: Array

    @classmethod
    def of_size(cls, size: int) -> "Tables":
        """Return the tables for this many nodes."""
        rows = len(Point._fields)
        leading = (rows,), (3, rows), (rows,), (rows,), (3,), (2, 3, 3), (3,)
        return cls(*(np.zeros((*shape, size)) for shape in leading))


class Place(NamedTuple):
    """Where one level's slopes go among those of all levels."""

    slopes: Array
    first_node: int
    all_nodes: int


@inlined
def _first_block(place: Place, neighbour: int) -> int:
    return neighbour * place.all_nodes + place.first_node


@compiled
def nudge(
    form: Form,
    steam: Steam,
    moisture: Array,
    work: Work,
    change: Change,
    steps: Array,
    nudged: Array,
) -> None:
    """Fill in the points after a step in each unknown, with the others held."""
    has_air = len(steps) > AIR
    for unknown, step in enumerate(steps):
        warming = step if unknown == HEAT else 0.0
        vapor_step = step if unknown == WATER else 0.0
        gas_step = step if unknown == AIR else 0.0
        table = nudged[unknown]
        for i in range(len(moisture)):
            point = point_at(work.points, i)
            wetting = (
                change.moisture_by_temperature[i] * warming
                + change.moisture_by_vapor[i] * vapor_step
            )
            rise = work.vapor_by_temperature[i] * warming + work.vapor_by_moisture[i] * wetting
            t = point.temperature + warming
            wetter = moisture[i] + wetting
            sorption = energy.sorption_heat(wetter)
            vapor = work.vapor_pressure[i] + rise
            pressure = point.pressure + gas_step if has_air else vapor
            set_point(table, i, point_of(form, steam, t, wetter, sorption, vapor, pressure))


@compiled
def differentiate(form: Form, links: Links, tables: Tables, steps: Array, place: Place) -> None:
    """Fill in the slopes of the net inflows."""
    slopes = place.slopes
    for neighbour in range(len(slopes) // (9 * place.all_nodes)):
        first = _first_block(place, neighbour)
        fill(slopes[9 * first : 9 * (first + tables.points.shape[1])], 0.0)
    for balance in range(3):
        fill(tables.net[balance], 0.0)
    for family in range(len(links.strides)):
        ends = at_links(links, family, tables.points, tables.sampled)
        fill_flows(form, links, family, ends, ends, tables.flows)
        add_flows(links, family, tables.flows, tables.net)
        for corner in range(links.offsets.shape[1]):
            for unknown, step in enumerate(steps):
                trial = tables.nudged[unknown]
                if links.offsets.shape[1] > 1:
                    _move(links, family, corner, tables, ends, unknown, 1.0)
                    trial = tables.trial
                fill_flows(form, links, family, trial, ends, tables.trial_flows[0, unknown])
                _move(links, family, corner, tables, ends, unknown, -1.0)
                fill_flows(form, links, family, ends, tables.trial, tables.trial_flows[1, unknown])
                _to_quotients(tables, unknown, step, link_count(links, family))
            _scatter(form, links, family, corner, tables, place)
    # The enthalpy that the heat balance takes off changes too.
    for unknown, step in enumerate(steps):
        for i in range(tables.points.shape[1]):
            before = point_at(tables.points, i)
            after = point_at(tables.nudged[unknown], i)
            of_water = (after.enthalpy - before.enthalpy) * tables.net[WATER, i]
            of_air = form.air_heat * (after.temperature - before.temperature) * tables.net[AIR, i]
            slopes[9 * (_first_block(place, SELF) + i) + 3 * unknown + HEAT] -= (
                of_water + of_air
            ) / step


@subroutine
def _move(
    links: Links, family: int, corner: int, tables: Tables, ends: Array, unknown: int, sense: float
) -> None:
    """Fill `tables.trial` with a family's `ends`, after a step in this `sense` at one corner."""
    offset = links.offsets[family, corner]
    shape = sense * links.shapes[family, corner]
    count = tables.points.shape[1] - links.offsets[family, -1]
    for row in range(len(tables.points)):
        after = tables.nudged[unknown, row, offset:]
        before = tables.points[row, offset:]
        for i in range(count):
            tables.trial[row, i] = ends[row, i] + shape * (after[i] - before[i])


@subroutine
def _to_quotients(tables: Tables, unknown: int, step: float, count: int) -> None:
    for end in range(2):
        for balance in range(3):
            trial = tables.trial_flows[end, unknown, balance]
            add_scaled(trial, -1.0, tables.flows[balance], count)
            for i in range(count):
                trial[i] *= (1 - 2 * end) / step


@inlined
def _column(quotients: Array, unknown: int, link: int, form: Form, point: Point) -> Vector:
    """Return the slopes of a link's flows by one unknown, with the heat that is sensible here."""
    water = quotients[unknown, WATER, link]
    air = quotients[unknown, AIR, link]
    brought = point.enthalpy * water + form.air_heat * point.temperature * air
    return triple(quotients[unknown, HEAT, link] - brought, water, air)


@subroutine
def _scatter(
    form: Form, links: Links, family: int, corner: int, tables: Tables, place: Place
) -> None:
    """Add the slopes by one corner of each end to the balances of all the corners."""
    stride = links.strides[family]
    count = link_count(links, family)
    for own_corner, offset in enumerate(links.offsets[family]):
        for own_end in range(2):
            gain = (2 * own_end - 1) * links.shapes[family, own_corner]
            for end in range(2):
                quotients = tables.trial_flows[end]
                first = _first_block(
                    place, links.neighbours[family, own_end, own_corner, end, corner]
                )
                for i in range(count):
                    node = i + offset + own_end * stride
                    point = point_at(tables.points, unsigned(node))
                    columns = (
                        _column(quotients, 0, i, form, point),
                        _column(quotients, 1, i, form, point),
                        _column(quotients, 2, i, form, point),
                    )
                    so_far = block_at(place.slopes, first + node)
                    set_block(place.slopes, first + node, add_block(so_far, gain, columns))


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
        self._system = system
        self._balances = system.balances
        balances = system.balances
        size = system.mesh.size
        self.grids = grids = Grids(balances, coarsen)
        self.change = change = Change(*np.zeros((len(Change._fields), size)))
        self._steps = steps = STEPS if system.case.model.air else AIRLESS_STEPS
        self._finest = finest = Tables.of_size(size)._replace(points=balances.work.points)
        self._local = padded(9 * size)
        held = ~balances.temperature.free[grids.sources]
        self._held = np.flatnonzero(held)
        self._held_face = np.flatnonzero(held[:size])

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
        balances = self._balances
        grids = self.grids
        hooks = self._system.hooks("add_step_slopes")
        local = self._local
        routine = Routine()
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

        def stored(nudge: Array) -> Array:
            values[:] = self._balances.unknowns.values[:3] + nudge[:, None]
            equilibrate()
            return np.asarray(spare.heat_capacity * rates[0] + spare.wetting_heat * rates[1])

        base = stored(np.zeros(3))
        by_t, by_moisture, by_pressure = ((stored(s) - base) / s.sum() for s in _STORAGE_STEPS)
        by_t += by_moisture * self.change.moisture_by_temperature
        slopes = np.column_stack([by_t, by_moisture * self.change.moisture_by_vapor, by_pressure])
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
