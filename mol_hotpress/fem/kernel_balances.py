"""Assemble the balances at every node. Loops are short and flat so that they vectorise."""

from numba import uintp

from ..arrays import Array
from ..compilation import subroutine
from ..physics import energy, gas, mat, resin, sorption
from .kernel_data import (
    AIR,
    AIR_DENSITY,
    CONDUCTION,
    CURE,
    ENERGY_OUT,
    ENTHALPY,
    FLUIDITY,
    HEAT_IN,
    MOISTURE,
    PRESSURE,
    STATES,
    TEMPERATURE,
    VAPOR_DENSITY,
    WATER_OUT,
    Constants,
    Links,
    Nodes,
    T,
    Work,
)
from .kernel_flux import link_flux, state_at


@subroutine
def assemble(
    constants: Constants, links: Links, nodes: Nodes, work: Work, bottom: float, top: float
) -> None:
    """Fill `work.capacity` and `work.net` from `work.unknowns`, under platens at these °C."""
    if constants.contact == 0:
        for i, node in enumerate(nodes.face):
            work.unknowns[TEMPERATURE, node] = top if nodes.face_is_top[i] else bottom
    _sorb(constants, work)
    _nodal_state(work)
    _capacities(constants, nodes, work)
    _add_link_fluxes(constants, links, work)
    _keep_sensible_heat(constants, nodes, work)
    _vent_edge(constants, nodes, work)
    _heat_faces(constants, nodes, work, bottom, top)
    if constants.cure[0] > 0:
        t, cure = work.unknowns[TEMPERATURE], work.unknowns[CURE]
        for i in range(len(t)):
            work.net[CURE, i] = resin.cure_rate(cure[i], t[i], *constants.cure)


@subroutine
def _sorb(constants: Constants, work: Work) -> None:
    t, moisture, out = work.unknowns[TEMPERATURE], work.unknowns[MOISTURE], work.sorption
    if constants.tryding:
        for i in range(len(t)):
            out[0, i], out[1, i], out[2, i] = sorption.tryding(t[i], moisture[i])
    else:
        for i in range(len(t)):
            out[0, i], out[1, i], out[2, i] = sorption.glass(t[i], moisture[i])


@subroutine
def _nodal_state(work: Work) -> None:
    """Fill `work.state`, and turn the humidity's slopes into the vapor density's."""
    t, moisture, air = work.unknowns[TEMPERATURE], work.unknowns[MOISTURE], work.unknowns[AIR]
    state, slopes = work.state, work.sorption
    for i in range(len(t)):
        saturation = gas.saturation_pressure(t[i])
        saturated = gas.vapor_density(saturation, t[i])
        humidity = slopes[0, i]
        state[PRESSURE, i] = humidity * saturation
        state[VAPOR_DENSITY, i] = humidity * saturated
        slopes[1, i] = saturated * (slopes[1, i] + humidity * gas.saturated_density_growth(t[i]))
        slopes[2, i] *= saturated
    for i in range(len(t)):
        state[PRESSURE, i] += gas.air_pressure(air[i], t[i])
        state[AIR_DENSITY, i] = air[i]
    for i in range(len(t)):
        state[T, i] = t[i]
        state[CONDUCTION, i] = mat.conductivity_correction(t[i], moisture[i])
        state[FLUIDITY, i] = gas.fluidity(t[i])


@subroutine
def _capacities(constants: Constants, nodes: Nodes, work: Work) -> None:
    t, moisture, air = work.unknowns[TEMPERATURE], work.unknowns[MOISTURE], work.unknowns[AIR]
    density, slopes = work.state[VAPOR_DENSITY], work.sorption
    by_t, by_moisture, enthalpy = work.capacity[0], work.capacity[1], work.state[ENTHALPY]
    solid, pores = nodes.solid, nodes.pores
    if constants.paper_energy:
        for i in range(len(t)):
            by_t[i], by_moisture[i], enthalpy[i] = energy.paper_form(
                t[i], moisture[i], (density[i], slopes[1, i], slopes[2, i]), solid[i], pores[i]
            )
    else:
        for i in range(len(t)):
            vapor = (density[i], slopes[1, i], slopes[2, i])
            by_t[i], by_moisture[i], enthalpy[i] = energy.conservative_form(
                t[i], moisture[i], vapor, air[i], solid[i], pores[i]
            )


@subroutine
def _add_link_fluxes(constants: Constants, links: Links, work: Work) -> None:
    for balance in range(3):
        _fill(work.net[balance], 0.0)
    for family, stride in enumerate(links.strides):
        offsets, shapes = links.offsets[family], links.shapes[family]
        count = work.state.shape[1] - offsets[-1]
        state = work.state
        if len(offsets) > 1:
            state = work.sampled
            for row in range(STATES):
                _fill(state[row], 0.0)
                for corner, offset in enumerate(offsets):
                    _add_scaled(state[row], shapes[corner], work.state[row, offset:], count)
        count -= stride
        _link_fluxes(constants, links.conductances[family], state, stride, count, work.flux)
        for balance in range(3):
            net, flux = work.net[balance], work.flux[balance]
            for corner, offset in enumerate(offsets):
                _add_scaled(net[offset:], -shapes[corner], flux, count)
                _add_scaled(net[offset + stride :], shapes[corner], flux, count)


@subroutine
def _link_fluxes(
    constants: Constants, rows: Array, state: Array, stride: int, count: int, flux: Array
) -> None:
    # The paper's energy flux leaves out diffusing vapor. That is kept through the thickness only.
    diffusion_carries_heat = 0.0 if constants.paper_energy and stride == 1 else 1.0
    for i in range(count):
        # An unsigned index spares the test for a negative one, which would stop vectorisation.
        a, b = state_at(state, i), state_at(state, uintp(i + stride))
        conductances = (rows[0, i], rows[1, i], rows[2, i], rows[3, i])
        flux[0, i], flux[1, i], flux[2, i] = link_flux(
            a, b, conductances, constants, diffusion_carries_heat
        )


@subroutine
def _keep_sensible_heat(constants: Constants, nodes: Nodes, work: Work) -> None:
    """Take from each heat balance the enthalpy of the water and air that the node gains."""
    net, state = work.net, work.state
    for i in range(net.shape[1]):
        enthalpy = state[ENTHALPY, i]
        net[TEMPERATURE, i] -= enthalpy * net[MOISTURE, i]
        net[TEMPERATURE, i] -= constants.air_heat * state[T, i] * net[AIR, i]
        work.capacity[1, i] -= enthalpy * 0.01 * nodes.solid[i]


@subroutine
def _vent_edge(constants: Constants, nodes: Nodes, work: Work) -> None:
    """Let gas cross a thin layer to the ambient, at the mat's temperature: no sensible heat."""
    net = work.net
    pressure = constants.ambient_vapor + constants.ambient_air
    for i, node in enumerate(nodes.edge):
        inside = state_at(work.state, node)
        t = inside[T]
        outside = (
            t,
            pressure,
            gas.vapor_density(constants.ambient_vapor, t),
            gas.air_density(constants.ambient_air, t),
            inside[CONDUCTION],
            inside[FLUIDITY],
            inside[ENTHALPY],
        )
        conductances = (nodes.edge_conductances[0, i], nodes.edge_conductances[1, i], 0.0, 0.5)
        heat, vapor, air = link_flux(inside, outside, conductances, constants, 1.0)
        net[MOISTURE, node] -= vapor
        net[AIR, node] -= air
        net[WATER_OUT, node], net[ENERGY_OUT, node] = vapor, heat


@subroutine
def _heat_faces(constants: Constants, nodes: Nodes, work: Work, bottom: float, top: float) -> None:
    net, state = work.net, work.state
    for i, node in enumerate(nodes.face):
        if constants.contact > 0:
            drop = (top if nodes.face_is_top[i] else bottom) - state[T, node]
            net[HEAT_IN, node] = constants.contact * nodes.face_area[i] * drop
            net[TEMPERATURE, node] += net[HEAT_IN, node]
        else:
            # The platen makes up whatever this node passes on. What the node itself stores is a
            # function of its state, and needs no integration.
            net[HEAT_IN, node] = -(
                net[TEMPERATURE, node]
                + state[ENTHALPY, node] * net[MOISTURE, node]
                + constants.air_heat * state[T, node] * net[AIR, node]
            )
            net[TEMPERATURE, node] = 0.0
            work.capacity[0, node], work.capacity[1, node] = 1.0, 0.0


@subroutine
def _fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@subroutine
def _add_scaled(target: Array, factor: float, source: Array, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]
