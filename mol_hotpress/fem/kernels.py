"""The compiled right-hand side and Jacobian."""

from ..arrays import Array
from ..compilation import kernel
from .kernel_balances import assemble
from .kernel_data import (
    AIR,
    CURE,
    MOISTURE,
    TEMPERATURE,
    UNKNOWNS,
    WATER_OUT,
    Constants,
    Links,
    Nodes,
    Work,
)

# Near the square root of the rounding error, relative to each unknown's usual size.
_INCREMENT = 1.5e-8
_USUAL_SIZES = (30.0, 0.1, 1.0, 1.0)


@kernel
def evaluate_rates(
    constants: Constants,
    links: Links,
    nodes: Nodes,
    work: Work,
    bottom: float,
    top: float,
    slots: Array,
    rates: Array,
    vector: Array,
) -> None:
    """Overwrite a state `vector` with its time derivative.

    `slots` places the vector's entries in `work.unknowns`. Entries beyond them are the totals.
    """
    unknowns = work.unknowns.reshape(-1)
    for i, slot in enumerate(slots):
        unknowns[slot] = vector[i]
    assemble(constants, links, nodes, work, bottom, top)
    net, capacity = work.net, work.capacity
    for i in range(net.shape[1]):
        drying = net[MOISTURE, i] / (0.01 * nodes.solid[i])
        rates[TEMPERATURE, i] = (net[TEMPERATURE, i] - capacity[1, i] * drying) / capacity[0, i]
        rates[MOISTURE, i] = drying
    for i in range(net.shape[1]):
        rates[AIR, i], rates[CURE, i] = net[AIR, i] / nodes.pores[i], net[CURE, i]
    flat_rates = rates.reshape(-1)
    for i, slot in enumerate(slots):
        vector[i] = flat_rates[slot]
    for total in range(len(vector) - len(slots)):
        flows, flow = net[WATER_OUT + total], 0.0
        for node in nodes.face if total == 1 else nodes.edge:
            flow += flows[node]
        vector[len(slots) + total] = flow


@kernel
def differentiate(
    constants: Constants,
    links: Links,
    nodes: Nodes,
    work: Work,
    bottom: float,
    top: float,
    active: Array,
    colours: Array,
    columns: Array,
    rates: Array,
    scratch: Array,
    blocks: Array,
) -> None:
    """Fill ``blocks[node, neighbour, balance, unknown]`` with the slopes of the imbalance.

    The imbalance is the net inflow less the capacities times the given `rates`. Nodes of one
    colour share no neighbour, so one assembly gives the differences for all of them.
    """
    saved, base, inverse_steps = scratch[0], scratch[2:], scratch[1]
    balances, count = blocks.shape[2], blocks.shape[0]
    for trial in range(-1, len(active) * len(colours)):
        unknown, colour = active[trial // len(colours)], trial % len(colours)
        values, neighbour_of = work.unknowns[unknown], colours[colour]
        for i in range(count):
            saved[i] = values[i]
            if trial >= 0 and neighbour_of[i] == 0:
                values[i] += _INCREMENT * max(abs(values[i]), _USUAL_SIZES[unknown % UNKNOWNS])
                inverse_steps[i] = 1 / (values[i] - saved[i])
        assemble(constants, links, nodes, work, bottom, top)
        for i in range(count):
            values[i] = saved[i]
            work.net[0, i] -= work.capacity[0, i] * rates[0, i] + work.capacity[1, i] * rates[1, i]
        for balance in range(balances):
            net, before = work.net[balance], base[balance]
            for i in range(count):
                if trial < 0:
                    before[i] = net[i]
                elif neighbour_of[i] >= 0:
                    slope = (net[i] - before[i]) * inverse_steps[columns[i, neighbour_of[i]]]
                    blocks[i, neighbour_of[i], balance, unknown] = slope
