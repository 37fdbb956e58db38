"""Between the integrator's vectors and the form in which they are solved.

Two changes let a Jacobian serve for many steps. Both use the latest right-hand side.

- Rows are multiplied by the capacities, so that the fast gas flows cancel from the heat balance.
  Otherwise a stale latent heat turns each small pressure error into a large one in temperature.
- The vapor pressure takes the moisture's place. The fluxes are nearly linear in it, and the steep
  isotherm moves into the capacities, which are cheap to renew at each step.

The third row is the balance of each node's count of air, and the third unknown is its pressure.
"""

from typing import NamedTuple

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import Scalars, inlined
from mol_hotpress.jit.lanes import (
    add_block,
    block_at,
    numbers_at,
    scaled,
    set_block,
    set_numbers,
    triple,
)
from mol_hotpress.jit.routines import Routine, bind, compiled
from mol_hotpress.model.fem.balances import Account, WaterAccount, sensible_heat
from mol_hotpress.model.fem.laws import AIR, HEAT, WATER, Nodes, Work, point_at
from mol_hotpress.model.submodels.base import Correction
from mol_hotpress.model.system import Discretization

# Where the mat is saturated, the vapor pressure no longer tells the moisture. So the unknown gains
# this many Pa, and this share of the pressure, for each point of moisture.
_LEAST_SLOPE = 0.1
_LEAST_RELATIVE_SLOPE = 1e-4


class Change(NamedTuple):
    """The slopes of the moisture (%) and of the air (kg) by T and the pressures, at each node."""

    moisture_by_temperature: Array
    moisture_by_vapor: Array
    air_by_temperature: Array
    air_by_vapor: Array
    air_by_pressure: Array


@compiled
def change_unknowns(work: Work, change: Change) -> None:
    """Fill in `change`."""
    for i in range(len(work.humidity)):
        least = _LEAST_SLOPE + _LEAST_RELATIVE_SLOPE * abs(work.vapor_pressure[i])
        wetting = 1 / (work.vapor_by_moisture[i] + least)
        change.moisture_by_temperature[i] = -wetting * work.vapor_by_temperature[i]
        change.moisture_by_vapor[i] = wetting
    for i in range(len(work.humidity)):
        through_moisture = work.air_by_moisture[i] * change.moisture_by_temperature[i]
        change.air_by_temperature[i] = work.air_by_temperature[i] + through_moisture
        change.air_by_vapor[i] = work.air_by_moisture[i] * change.moisture_by_vapor[i]
        change.air_by_pressure[i] = work.air_by_pressure[i]


@compiled
def fill_capacity(
    gamma: float,
    count: int,
    nodes: Nodes,
    work: Work,
    change: Change,
    local: Array,
    sources: Array,
    shares: Array,
    capacity: Array,
) -> None:
    """Fill `count` nodes' capacities, less gamma times the `local` slopes, from the finest's."""
    for i in range(len(nodes.solid)):
        by_t = change.moisture_by_temperature[i]
        by_vapor = change.moisture_by_vapor[i]
        wetting = work.wetting_heat[i]
        water = 0.01 * nodes.solid[i]
        columns = (
            triple(
                work.heat_capacity[i] + wetting * by_t, water * by_t, change.air_by_temperature[i]
            ),
            triple(wetting * by_vapor, water * by_vapor, change.air_by_vapor[i]),
            triple(0.0, 0.0, change.air_by_pressure[i]),
        )
        set_block(capacity, i, add_block(columns, -gamma, block_at(local, i)))
    for node in range(len(nodes.solid), count):
        finest = block_at(capacity, sources[node])
        set_block(capacity, node, scaled(shares[node], finest))


@compiled
def to_balances(
    nodes: Nodes,
    work: Work,
    entries: Array,
    places: Array,
    vector: Array,
    given: Array,
    right: Array,
) -> None:
    """Copy `vector` into `given`, three entries a node, and weigh it into `right`."""
    for i in range(len(places)):
        given[places[i]] = vector[entries[i]]
    for i in range(len(nodes.solid)):
        t, moisture, air = numbers_at(given, i)
        heat = work.heat_capacity[i] * t + work.wetting_heat[i] * moisture
        set_numbers(right, i, (heat, 0.01 * nodes.solid[i] * moisture, nodes.target_pores[i] * air))


@compiled
def from_balances(
    nodes: Nodes,
    work: Work,
    air_heat: float,
    held: Array,
    change: Change,
    entries: Array,
    places: Array,
    given: Array,
    solution: Array,
    in_balances: Array,
    outflow: Array,
    further: Array,
    vector: Array,
    of_pressure: Array,
    sums: Scalars,
) -> None:
    """Write the `solution` into `vector`, with 0 in `further` entries, and a `Correction`'s sums.

    Also fill in the solution `in_balances`' own terms, and its `outflow`. `of_pressure` has the
    entry of each node's pressure, if the model has air.
    """
    for i in range(len(nodes.solid)):
        t, vapor, rise = numbers_at(solution, i)
        moisture = change.moisture_by_temperature[i] * t + change.moisture_by_vapor[i] * vapor
        air = change.air_by_temperature[i] * t + change.air_by_vapor[i] * vapor
        air = (air + change.air_by_pressure[i] * rise) / nodes.target_pores[i]
        asked = numbers_at(given, i)
        set_numbers(outflow, i, (asked[HEAT] - t, asked[WATER] - moisture, asked[AIR] - air))
        set_numbers(in_balances, i, (t, moisture, air))
    for i in range(len(places)):
        vector[entries[i]] = in_balances[places[i]]
    for i, entry in enumerate(of_pressure):
        vector[entry] = numbers_at(solution, i)[AIR]
    for entry in further:
        vector[entry] = 0.0
    all_water = all_air = sensible = carried = carried_from_held = 0.0
    for i in range(len(nodes.solid)):
        lost = numbers_at(outflow, i)
        point = point_at(work.points, i)
        water = 0.01 * nodes.solid[i] * lost[WATER]
        air = nodes.target_pores[i] * lost[AIR]
        enthalpy = point.enthalpy * water + air_heat * point.temperature * air
        all_water = all_water + water
        all_air = all_air + air
        carried = carried + enthalpy
        sensible += work.heat_capacity[i] * lost[HEAT] + work.wetting_heat[i] * lost[WATER]
        carried_from_held += enthalpy if held[i] else 0.0
    sums.water = all_water
    sums.air = all_air
    sums.sensible_heat = sensible
    sums.carried_heat = carried
    sums.carried_from_held_nodes = carried_from_held


def correcting_totals(system: Discretization, correction: Correction) -> Routine:
    """Return the routine that takes gamma, and adds to the totals' entries of a correction.

    Every iterate of Newton's method then conserves. The fluxes do, so the totals' rows of the
    Jacobian are minus the sums of the others.
    """
    balances = system.balances
    routine = Routine()
    totals = balances.water_lost, balances.air_lost, balances.heat_supplied, balances.energy_lost
    entries = tuple(int(each.entries[0]) for each in totals)
    if min(entries) < 0:
        return routine
    for account in balances.accounts:
        if account.total:
            credit = _credit_water if isinstance(account, WaterAccount) else _credit_heat
            routine += bind(credit, account, int(account.total.entries[0]), correction)
    routine += bind(_credit_boundary, balances.boundary, entries, correction)
    return routine + bind(system.hooks("correct_totals"), correction)


@inlined
def _change_at(slopes: Array, correction: Correction, node: int) -> float:
    own = slopes[node]
    by = correction.in_pressures[node]
    return float(own[0] * by[0] + own[1] * by[1] + own[2] * by[2])


@compiled
def _credit_heat(gamma: float, account: Account, entry: int, correction: Correction) -> None:
    """Credit a source with its part of a correction, and leave what crosses the boundary."""
    for node in range(len(account.slopes)):
        added = gamma * _change_at(account.slopes, correction, node)
        correction.vector[entry] += added
        correction.sums.sensible_heat += added


@compiled
def _credit_water(gamma: float, account: WaterAccount, entry: int, correction: Correction) -> None:
    sums = correction.sums
    work = account.work
    for node in range(len(account.slopes)):
        added = gamma * _change_at(account.slopes, correction, node)
        sensible = added * sensible_heat(account.form, account.steam, work, node)
        carried = added * point_at(work.points, node).enthalpy
        correction.vector[entry] += added
        correction.vector[account.enthalpy.entries[0]] += sensible + carried
        sums.water += added
        sums.sensible_heat += sensible
        sums.carried_heat += carried


@compiled
def _credit_boundary(boundary: Scalars, entries: tuple[int, ...], correction: Correction) -> None:
    water, air, heat, energy = entries
    vector = correction.vector
    sums = correction.sums
    exchanged = sums.sensible_heat - sums.carried_from_held_nodes
    if boundary.gas_escapes:
        vector[water] += sums.water
        vector[air] += sums.air
        vector[energy] += sums.carried_heat
    else:
        exchanged += sums.carried_heat
    if boundary.platens_heat:
        vector[heat] -= exchanged
    else:
        vector[energy] += exchanged
