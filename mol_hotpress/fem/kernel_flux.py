"""The fluxes of energy, vapor and air along one link: the weak form's integrand."""

import numpy as np

from ..arrays import Array
from ..compilation import inlined
from ..physics import gas
from ..physics.energy import VAPOR_HEAT
from .kernel_data import (
    AIR_DENSITY,
    CONDUCTION,
    ENTHALPY,
    FLUIDITY,
    GAUSS_POINT,
    PRESSURE,
    VAPOR_DENSITY,
    Constants,
    T,
)

#: The rows of `Work.state` at one point.
State = tuple[float, float, float, float, float, float, float]
_AIR_AS_VAPOR = gas.AIR_CONSTANT / gas.VAPOR_CONSTANT


@inlined
def state_at(rows: Array, node: int) -> State:
    """Return one column of `Work.state`."""
    return (
        rows[0, node], rows[1, node], rows[2, node], rows[3, node],
        rows[4, node], rows[5, node], rows[6, node],
    )  # fmt: skip


@inlined
def _between(a: State, b: State, place: float) -> State:
    return (
        a[0] + place * (b[0] - a[0]), a[1] + place * (b[1] - a[1]),
        a[2] + place * (b[2] - a[2]), a[3] + place * (b[3] - a[3]),
        a[4] + place * (b[4] - a[4]), a[5] + place * (b[5] - a[5]),
        a[6] + place * (b[6] - a[6]),
    )  # fmt: skip


@inlined
def _mixture(state: State) -> tuple[float, float]:
    """Return the gas's density as if all its molecules were vapor, and air's mole fraction."""
    air = _AIR_AS_VAPOR * state[AIR_DENSITY]
    total = state[VAPOR_DENSITY] + air
    return total, air * total / (total * total + 1e-12)


@inlined
def streamline_diffusion(flow: float, diffusion: float) -> float:
    """Return SUPG's added conductance, ``|flow|/2 * Pe / sqrt(9 + Pe²)``.

    This is a smooth form of the doubly asymptotic rule of Brooks and Hughes (1982). It is second
    order at a low Péclet number, and never adds less than a monotone scheme needs.
    """
    square = 0.25 * flow * flow
    return float(square / np.sqrt(square + 9 * diffusion * diffusion + 1e-300))


@inlined
def link_flux(
    a: State,
    b: State,
    conductances: tuple[float, float, float, float],
    constants: Constants,
    diffusion_carries_heat: float,
) -> tuple[float, float, float]:
    """Return the flows of energy (W), vapor and air (kg/s) from state `a` to state `b`."""
    permeability, porosity, conductivity, first_weight = conductances
    gas_a, share_a = _mixture(a)
    gas_b, share_b = _mixture(b)
    flow = diffusion = conduction = 0.0
    for place, weight in ((GAUSS_POINT, first_weight), (1 - GAUSS_POINT, 1 - first_weight)):
        here = _between(a, b, place)
        flow += weight * here[FLUIDITY] * (gas_a + place * (gas_b - gas_a))
        diffusion += weight * gas.diffusivity(here[PRESSURE], here[T])
        conduction += weight * here[CONDUCTION]
    flow *= permeability * (a[PRESSURE] - b[PRESSURE])
    diffusion *= porosity
    conduction *= conductivity

    # The flow advects the gas's composition, so only that is stabilised: smearing each density
    # would smear the pressure too, at first order. Judging diffusion by the thinner end keeps
    # both densities positive across a steep drop.
    middle = _between(a, b, 0.5)
    thinner = gas_a * gas_b / np.sqrt(gas_a * gas_a + gas_b * gas_b + 1e-30)
    smearing = streamline_diffusion(flow, diffusion * thinner)
    air_flow = flow * 0.5 * (share_a + share_b) + smearing * (share_a - share_b)
    air = air_flow * (1 / _AIR_AS_VAPOR) + diffusion * (a[AIR_DENSITY] - b[AIR_DENSITY])
    carried, diffused = flow - air_flow, diffusion * (a[VAPOR_DENSITY] - b[VAPOR_DENSITY])

    warmth = VAPOR_HEAT * (carried + diffused) + constants.air_heat * air
    energy = (
        (conduction + streamline_diffusion(warmth, conduction)) * (a[T] - b[T])
        + middle[ENTHALPY] * (carried + diffusion_carries_heat * diffused)
        + constants.air_heat * middle[T] * air
    )
    return energy, carried + diffused, air
