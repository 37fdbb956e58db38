"""Kernels that assemble the three balances. Loops are short and flat so that they vectorise."""

from typing import NamedTuple

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, subroutine, unsigned
from mol_hotpress.jit.routines import compiled
from mol_hotpress.jit.vectors import add_scaled, fill
from mol_hotpress.physics import energy, gas, mat, slit
from mol_hotpress.physics.energy import Form, Vapor
from mol_hotpress.physics.steam import Steam, saturation_growth, saturation_pressure

from .flux import Link, link_flow
from .laws import (
    AIR,
    ALONG_ELEMENT,
    ALONG_NODE,
    CONDUCTIVITY,
    DIFFUSION,
    DRY_DENSITY,
    EXTENT,
    HEAT,
    PERMEABILITY,
    THROUGH,
    WATER,
    DensityLaws,
    Nodes,
    Room,
    Work,
    point_at,
    point_of,
    set_point,
)
from .mesh import Links


class Elements(NamedTuple):
    """The element above each node, in the target board. Above the top face it has no height."""

    height: Array  # m
    dry_density: Array  # kg/m³
    area: Array  # of its line, per m² of board; twice that where only the upper half is meshed


@compiled
def fill_coefficients(
    laws: DensityLaws, elements: Elements, stretch: Array, tables: Array, pores: Array
) -> None:
    """Fill in ``tables[table, coefficient, node]`` and the pores, for elements this much taller."""
    through = tables[THROUGH]
    along = tables[ALONG_ELEMENT]
    at_node = tables[ALONG_NODE]
    for i in range(len(stretch)):
        loosening = max(stretch[i], 0.01)
        density = elements.dry_density[i] / loosening
        height = elements.height[i] * loosening
        half = 0.5 * height
        inverse = 1 / height if height > 0 else 0.0
        diffusion = mat.look_up(laws.diffusion, density)
        conductivity = mat.look_up(laws.conductivity, density)
        through[PERMEABILITY, i] = inverse * mat.look_up(laws.permeability, density)
        along[PERMEABILITY, i] = half * mat.look_up(laws.plane_permeability, density)
        through[DIFFUSION, i] = inverse * diffusion
        along[DIFFUSION, i] = half * diffusion
        through[CONDUCTIVITY, i] = inverse * conductivity
        along[CONDUCTIVITY, i] = half * conductivity * laws.conductivity_anisotropy
        through[DRY_DENSITY, i] = inverse * density
        along[DRY_DENSITY, i] = half * density
        through[EXTENT, i] = 1.0
        along[EXTENT, i] = half
        pores[i] = elements.area[i] * half * mat.porosity(density, laws.solid_density)
    for row in range(len(along)):
        at_node[row, 0] = along[row, 0]
        for i in range(len(stretch) - 1):
            at_node[row, i + 1] = along[row, i] + along[row, i + 1]
    for i in range(len(stretch) - 1, 0, -1):  # A node also has half of the element below it.
        pores[i] += pores[i - 1]


@compiled
def add_slits(face: Array, widths: Array, tables: Array) -> None:
    """Let the nodes of the faces pass gas along their slits too."""
    for node in face:
        tables[ALONG_NODE, PERMEABILITY, node] += slit.transmissivity(widths[node])


@compiled
def fill_conductances(links: Links, tables: Array) -> None:
    """Fill in the links' conductances."""
    for family in range(len(links.strides)):
        count = link_count(links, family)
        stride = links.strides[family]
        for row in range(links.conductances.shape[1]):
            conductance = links.conductances[family, row]
            source = tables[links.tables[family], row]
            fill(conductance, 0.0)
            for end in range(2):
                for corner, offset in enumerate(links.offsets[family]):
                    share = links.shares[family, end, corner]
                    if share > 0:
                        add_scaled(conductance, share, source[offset + end * stride :], count)
            for i in range(count):
                conductance[i] *= links.geometry[family, i]


@compiled
def gather(entries: Array, slots: Array, state: Array, values: Array) -> None:
    """Copy entries of a state into slots of the flattened table of unknowns."""
    for i in range(len(slots)):
        values[slots[i]] = state[entries[i]]


@compiled
def equilibrate(
    form: Form, steam: Steam, room: Room, nodes: Nodes, values: Array, work: Work
) -> None:
    """Fill in `work`, which has the humidity and its slopes, but for `net`."""
    t = values[HEAT]
    moisture = values[WATER]
    gauge = values[AIR]
    pressure = work.vapor_pressure
    sorption = work.sorption_heat
    by_t = work.vapor_by_temperature
    by_moisture = work.vapor_by_moisture
    for i in range(len(t)):
        saturated = saturation_pressure(steam, t[i])
        humidity = work.humidity[i]
        growth = work.humidity_by_temperature[i] + humidity * saturation_growth(steam, t[i])
        pressure[i] = saturated * humidity
        by_t[i] = saturated * growth
        by_moisture[i] = saturated * work.humidity_by_moisture[i]
    for i in range(len(t)):
        sorption[i] = energy.sorption_heat(moisture[i])
    for i in range(len(t)):
        total = room.pressure + gauge[i] if room.has_air else pressure[i]
        point = point_of(form, steam, t[i], moisture[i], sorption[i], pressure[i], total)
        set_point(work.points, i, point)
    for i in range(len(t)):
        point = point_at(work.points, i)
        per_pascal = gas.vapor_density(1.0, t[i])
        expansion = point.vapor / gas.absolute(t[i])
        vapor = Vapor(point.vapor, per_pascal * by_t[i] - expansion, per_pascal * by_moisture[i])
        solid = nodes.solid[i]
        pores = nodes.pores[i]
        if form.conserves:
            heat, wetting = energy.conservative_capacities(
                steam, t[i], moisture[i], sorption[i], vapor, point.air, solid, pores
            )
        else:
            heat, wetting = energy.paper_capacities(
                steam, t[i], moisture[i], sorption[i], vapor, solid, pores
            )
        work.heat_capacity[i] = heat
        work.wetting_heat[i] = wetting - point.enthalpy * 0.01 * solid
    for i in range(len(t)):
        per_pascal = nodes.pores[i] * gas.air_density(1.0, t[i])
        expelled = nodes.pores[i] * point_at(work.points, i).air / gas.absolute(t[i])
        work.air_by_temperature[i] = -per_pascal * by_t[i] - expelled
        work.air_by_moisture[i] = -per_pascal * by_moisture[i]
        work.air_by_pressure[i] = per_pascal


@compiled
def transport(
    form: Form, links: Links, points: Array, sampled: Array, flows: Array, net: Array
) -> None:
    """Fill `net` with each node's inflow of sensible heat, water and air from its neighbours."""
    for balance in range(3):
        fill(net[balance], 0.0)
    for family in range(len(links.strides)):
        ends = at_links(links, family, points, sampled)
        fill_flows(form, links, family, ends, ends, flows)
        add_flows(links, family, flows, net)
    for i in range(net.shape[1]):
        point = point_at(points, i)
        brought = point.enthalpy * net[WATER, i] + form.air_heat * point.temperature * net[AIR, i]
        net[HEAT, i] -= brought


@subroutine
def link_count(links: Links, family: int) -> int:
    """Return how many links a family has, among them those of no conductance between lines."""
    return int(links.geometry.shape[1] - links.offsets[family, -1] - links.strides[family])


@inlined
def link_at(links: Links, family: int, i: int) -> Link:
    """Return one of a family's links."""
    rows = links.conductances[family]
    weight = links.first_weights[family][i]
    return Link(rows[PERMEABILITY, i], rows[DIFFUSION, i], rows[CONDUCTIVITY, i], weight)


@subroutine
def at_links(links: Links, family: int, points: Array, sampled: Array) -> Array:
    """Return the points at a family's links: the nodes' own, or those put into `sampled`."""
    offsets = links.offsets[family]
    shapes = links.shapes[family]
    if len(offsets) == 1:
        return points
    for row in range(len(points)):
        fill(sampled[row], 0.0)
        for corner, offset in enumerate(offsets):
            count = points.shape[1] - offsets[-1]
            add_scaled(sampled[row], shapes[corner], points[row, offset:], count)
    return sampled


@inlined
def fill_flows(
    form: Form, links: Links, family: int, first: Array, second: Array, flows: Array
) -> None:
    """Fill in a family's flows, from points in the table `first` to points in `second`."""
    stride = links.strides[family]
    share = form.diffusion_share if stride == 1 else 1.0
    for i in range(link_count(links, family)):
        link = link_at(links, family, i)
        a = point_at(first, i)
        b = point_at(second, unsigned(i + stride))
        flows[HEAT, i], flows[WATER, i], flows[AIR, i] = link_flow(a, b, link, form.air_heat, share)


@subroutine
def add_flows(links: Links, family: int, flows: Array, net: Array) -> None:
    """Take a family's flows from the nodes at one end, and give them to those at the other."""
    count = link_count(links, family)
    stride = links.strides[family]
    for balance in range(3):
        for corner, offset in enumerate(links.offsets[family]):
            shape = links.shapes[family, corner]
            add_scaled(net[balance, offset:], -shape, flows[balance], count)
            add_scaled(net[balance, offset + stride :], shape, flows[balance], count)


@compiled
def count_inflow(nodes: Nodes, work: Work, rates: Array) -> None:
    """Fill in each node's net inflow of air, over its pores in the target board."""
    for i in range(len(rates)):
        rates[i] = work.net[AIR, i] / nodes.target_pores[i]


@compiled
def count_air(nodes: Nodes, work: Work, entries: Array, state: Array) -> None:
    """Write the air that each node holds, over the same pores, into these `entries` of a state."""
    for i, entry in enumerate(entries):
        state[entry] = point_at(work.points, i).air * (nodes.pores[i] / nodes.target_pores[i])


@compiled
def to_rates(nodes: Nodes, work: Work, rates: Array) -> None:
    """Solve each node's balances for the rates of its unknowns."""
    for i in range(len(nodes.solid)):
        wetting = work.net[WATER, i] / (0.01 * nodes.solid[i])
        warming = work.net[HEAT, i] - work.wetting_heat[i] * wetting
        rates[HEAT, i] = warming / work.heat_capacity[i]
        rates[WATER, i] = wetting
    for i in range(len(nodes.solid)):
        at_same_pressure = (
            work.air_by_temperature[i] * rates[HEAT, i] + work.air_by_moisture[i] * rates[WATER, i]
        )
        rates[AIR, i] = (work.net[AIR, i] - at_same_pressure) / work.air_by_pressure[i]


@compiled
def collect(entries: Array, slots: Array, rates: Array, vector: Array) -> None:
    """Fill `vector` with the sums of those slots of the flattened `rates` that each entry has."""
    fill(vector, 0.0)
    for i in range(len(slots)):
        vector[entries[i]] += rates[slots[i]]
