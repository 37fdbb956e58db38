"""Between the integrator's vectors and the form in which they are solved.

Two changes let a Jacobian serve for many steps. Both use the latest right-hand side.

- Rows are multiplied by the capacities, so that the fast gas flows cancel from the heat balance.
  Otherwise a stale latent heat turns each small pressure error into a large one in temperature.
- The unknowns become T and the two partial pressures. The fluxes are nearly linear in those, and
  the steep isotherm moves into the capacities, which are cheap to renew at each step.
"""

import math

from ..arrays import Array
from ..compilation import kernel
from ..fem.kernel_data import AIR_DENSITY, ENTHALPY, VAPOR_DENSITY, Constants, Nodes, T, Work
from ..physics import gas

# Keeps the change of unknowns invertible where the mat is saturated, in Pa per point of moisture.
_LEAST_SLOPE = 0.1


@kernel
def change_unknowns(work: Work, change: Array) -> None:
    """Fill ``change[node]`` with dH/dT, dH/dPv, dρa/dT and dρa/dPa at fixed T, Pv and Pa."""
    for i in range(len(change)):
        t = work.state[T, i]
        expansion, per_pascal = 1 / gas.absolute(t), gas.vapor_density(1.0, t)
        wetting = 1 / (work.sorption[2, i] + _LEAST_SLOPE * per_pascal)
        change[i, 0] = -wetting * (work.sorption[1, i] + expansion * work.state[VAPOR_DENSITY, i])
        change[i, 1] = wetting * per_pascal
        change[i, 2] = -expansion * work.state[AIR_DENSITY, i]
        change[i, 3] = gas.air_density(1.0, t)


@kernel
def change_slopes(change: Array, sources: Array, columns: Array, slopes: Array) -> None:
    """Turn slopes by T, H and ρa into slopes by T, Pv and Pa, on every level."""
    for node in range(len(columns)):
        for k in range(columns.shape[1]):
            source = sources[columns[node, k]]
            for row in range(3):
                by_moisture, by_air = slopes[node, k, row, 1], slopes[node, k, row, 2]
                slopes[node, k, row, 0] += (
                    by_moisture * change[source, 0] + by_air * change[source, 2]
                )
                slopes[node, k, row, 1] = by_moisture * change[source, 1]
                slopes[node, k, row, 2] = by_air * change[source, 3]


@kernel
def fill_capacity(
    nodes: Nodes, work: Work, change: Array, sources: Array, shares: Array, capacity: Array
) -> None:
    """Fill every level's capacities by T, Pv and Pa, scaling those of the finest level."""
    for node, i in enumerate(sources):
        heat, wetting = shares[node] * work.capacity[0, i], shares[node] * work.capacity[1, i]
        water, air = shares[node] * 0.01 * nodes.solid[i], shares[node] * nodes.pores[i]
        capacity[node, 0, 0] = heat + wetting * change[i, 0]
        capacity[node, 0, 1] = wetting * change[i, 1]
        capacity[node, 1, 0], capacity[node, 1, 1] = water * change[i, 0], water * change[i, 1]
        capacity[node, 2, 0], capacity[node, 2, 2] = air * change[i, 2], air * change[i, 3]


@kernel
def to_balances(
    nodes: Nodes, work: Work, places: Array, vector: Array, given: Array, right: Array
) -> None:
    """Copy `vector` into `given`, three entries a node, and weigh it into `right`."""
    for i, place in enumerate(places):
        given[place] = vector[i]
    for i in range(len(nodes.solid)):
        t, moisture, air = given[3 * i], given[3 * i + 1], given[3 * i + 2]
        right[3 * i] = work.capacity[0, i] * t + work.capacity[1, i] * moisture
        right[3 * i + 1] = 0.01 * nodes.solid[i] * moisture
        right[3 * i + 2] = nodes.pores[i] * air


@kernel
def from_balances(
    constants: Constants,
    nodes: Nodes,
    work: Work,
    held: Array,
    change: Array,
    places: Array,
    given: Array,
    solution: Array,
    vector: Array,
) -> bool:
    """Overwrite `vector`, the right side, with the solution. Return whether that is finite.

    The totals' rows of the Jacobian are minus the sums of the others, since the fluxes conserve.
    Solving them so keeps Newton's iterates in balance even when the solution is approximate.
    """
    for i in range(len(change)):
        t = solution[3 * i]
        solution[3 * i + 1] = change[i, 0] * t + change[i, 1] * solution[3 * i + 1]
        solution[3 * i + 2] = change[i, 2] * t + change[i, 3] * solution[3 * i + 2]
    for i, place in enumerate(places):
        vector[i] = solution[min(place, len(solution) - 1)]
    water = carried = sensible = carried_when_held = 0.0
    next_held = 0
    for i in range(len(nodes.solid)):
        t, moisture = given[3 * i] - solution[3 * i], given[3 * i + 1] - solution[3 * i + 1]
        vapor = 0.01 * nodes.solid[i] * moisture
        air = nodes.pores[i] * (given[3 * i + 2] - solution[3 * i + 2])
        enthalpy = work.state[ENTHALPY, i] * vapor + constants.air_heat * work.state[T, i] * air
        water += vapor
        carried += enthalpy
        sensible += work.capacity[0, i] * t + work.capacity[1, i] * moisture
        if next_held < len(held) and held[next_held] == i:
            carried_when_held += enthalpy
            next_held += 1
    totals = vector[len(places) :]
    if len(totals) and len(nodes.edge):
        totals[0] += water
        totals[1] -= sensible - carried_when_held
        totals[2] += carried
    elif len(totals):
        totals[1] -= sensible + carried - carried_when_held
    return math.isfinite(sensible + carried)
