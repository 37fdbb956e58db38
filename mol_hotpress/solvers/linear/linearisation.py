"""Kernels that find the slopes of the flows between nodes.

Each link is differenced on its own, between two points. That takes 7 evaluations of the flows,
where nudging whole fields by colours would take 16 in 2D and 22 in 3D, of the laws as well.

The two ends are nudged in opposite senses, so that both see the same change in the pressure drop.
Otherwise the flow's curvature would make a rise in pressure at both ends seem to drive a flow. In
a loose mat that false slope exceeds the true one, the pores' storage, and Newton's method stalls.
"""

from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, subroutine, unsigned
from mol_hotpress.jit.lanes import Vector
from mol_hotpress.jit.routines import compiled
from mol_hotpress.jit.vectors import add_scaled, fill
from mol_hotpress.model.fem.assembly import add_flows, at_links, fill_flows, link_count
from mol_hotpress.model.fem.points import (
    AIR,
    HEAT,
    WATER,
    Point,
    Work,
    point_at,
    point_of,
    set_point,
)
from mol_hotpress.model.fem.quadrature import Links
from mol_hotpress.model.fem.stencil import SELF
from mol_hotpress.model.multigrid.blocks import add_block, block_at, set_block, triple
from mol_hotpress.physics import energy
from mol_hotpress.physics.energy import Form
from mol_hotpress.physics.steam import Steam

from .transfer import Change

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
        warming, vapor_step = step * (unknown == HEAT), step * (unknown == WATER)
        gas_step, table = step * (unknown == AIR), nudged[unknown]
        for i in range(len(moisture)):
            point = point_at(work.points, i)
            wetting = (
                change.moisture_by_temperature[i] * warming
                + change.moisture_by_vapor[i] * vapor_step
            )
            rise = work.vapor_by_temperature[i] * warming + work.vapor_by_moisture[i] * wetting
            t, wetter = point.temperature + warming, moisture[i] + wetting
            sorption, vapor = energy.sorption_heat(wetter), work.vapor_pressure[i] + rise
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
            before, after = point_at(tables.points, i), point_at(tables.nudged[unknown], i)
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
    offset, shape = links.offsets[family, corner], sense * links.shapes[family, corner]
    count = tables.points.shape[1] - links.offsets[family, -1]
    for row in range(len(tables.points)):
        after, before = tables.nudged[unknown, row, offset:], tables.points[row, offset:]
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
    water, air = quotients[unknown, WATER, link], quotients[unknown, AIR, link]
    brought = point.enthalpy * water + form.air_heat * point.temperature * air
    return triple(quotients[unknown, HEAT, link] - brought, water, air)


@subroutine
def _scatter(
    form: Form, links: Links, family: int, corner: int, tables: Tables, place: Place
) -> None:
    """Add the slopes by one corner of each end to the balances of all the corners."""
    stride, count = links.strides[family], link_count(links, family)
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
