"""The flows of energy, vapor and air along one link: the weak form's integrand."""

import math
from typing import NamedTuple

import numpy as np

from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import inverse_root
from mol_hotpress.physics.constants import AIR_CONSTANT, VAPOR_CONSTANT
from mol_hotpress.physics.energy import VAPOR_HEAT
from mol_hotpress.physics.gas import diffusivity

from .laws import Point

GAUSS_POINT = 0.5 - 0.5 / math.sqrt(3)
_AIR_AS_VAPOR = AIR_CONSTANT / VAPOR_CONSTANT


class Link(NamedTuple):
    """Coefficients times area over length, and the weight of the first Gauss point."""

    permeability: float
    diffusion: float
    conductivity: float
    first_weight: float


class Flow(NamedTuple):
    """In W and kg/s."""

    energy: float
    vapor: float
    air: float


@inlined
def _between(a: float, b: float, place: float) -> float:
    return a + place * (b - a)


@inlined
def _share(part: float, total: float) -> float:
    """Return a part over its total, which stays finite in a vacuum."""
    return part * total / (total * total + 1e-12)


@inlined
def _mixture(point: Point) -> tuple[float, float]:
    """Return the gas's density as if all its molecules were vapor, and air's mole fraction."""
    air = _AIR_AS_VAPOR * point.air
    total = point.vapor + air
    return total, _share(air, total)


@inlined
def streamline_diffusion(flow: float, diffusion: float) -> float:
    """Return SUPG's added conductance, ``|flow|/2 * Pe / sqrt(9 + Pe²)``.

    This is a smooth form of the doubly asymptotic rule of Brooks and Hughes (1982). It is second
    order at a low Péclet number, and never adds less than a monotone scheme needs.
    """
    square = 0.25 * flow * flow
    return float(square / np.sqrt(square + 9 * diffusion * diffusion + 1e-300))


@inlined
def _conductances(a: Point, b: Point, link: Link) -> tuple[float, float, float, float]:
    """Return Darcy's flow and its stabilisation, as vapor in kg/s; diffusion, and conduction."""
    # Within the tolerance a hot, dry point can have less than no gas. The flow must not reverse.
    gas_a = abs(_mixture(a)[0])
    gas_b = abs(_mixture(b)[0])
    mobility = diffusion = conduction = 0.0
    for place, weight in (
        (GAUSS_POINT, link.first_weight),
        (1 - GAUSS_POINT, 1 - link.first_weight),
    ):
        pressure = _between(a.pressure, b.pressure, place)
        mobility += weight * _between(a.fluidity, b.fluidity, place) * _between(gas_a, gas_b, place)
        diffusion += weight * diffusivity(pressure, _between(a.temperature, b.temperature, place))
        conduction += weight * _between(a.conduction, b.conduction, place)
    darcy = link.permeability * mobility * (a.pressure - b.pressure)
    diffusion *= link.diffusion

    # The flow advects the gas's composition, so only that is stabilised: smearing each density
    # would smear the pressure too, at first order. Judging diffusion by the thinner end keeps
    # both densities positive across a steep drop.
    thinner = gas_a * gas_b * inverse_root(gas_a * gas_a + gas_b * gas_b + 1e-30)
    smearing = streamline_diffusion(darcy, diffusion * thinner)
    return darcy, smearing, diffusion, conduction * link.conductivity


@inlined
def _advected(darcy: float, smearing: float, share_a: float, share_b: float) -> float:
    """Return the part of Darcy's flow that belongs to a gas with these shares at the two ends."""
    return darcy * 0.5 * (share_a + share_b) + smearing * (share_a - share_b)


@inlined
def tracer_conductances(a: Point, b: Point, link: Link) -> tuple[float, float]:
    """Return p and q in m³/s: any gas that moves as the air does flows at ``p ρa - q ρb``."""
    darcy, smearing, diffusion, _ = _conductances(a, b, link)
    onward = _advected(darcy, smearing, _share(1.0, _mixture(a)[0]), 0.0)
    back = _advected(darcy, smearing, 0.0, _share(1.0, _mixture(b)[0]))
    return onward + diffusion, diffusion - back


@inlined
def link_flow(a: Point, b: Point, link: Link, air_heat: float, diffusion_share: float) -> Flow:
    """Return the flow from `a` to `b`. The last two arguments are those of `energy.Form`."""
    darcy, smearing, diffusion, conduction = _conductances(a, b, link)
    air_flow = _advected(darcy, smearing, _mixture(a)[1], _mixture(b)[1])
    air = air_flow * (1 / _AIR_AS_VAPOR) + diffusion * (a.air - b.air)
    carried = darcy - air_flow
    diffused = diffusion * (a.vapor - b.vapor)

    warmth = VAPOR_HEAT * (carried + diffused) + air_heat * air
    energy = (
        (conduction + streamline_diffusion(warmth, conduction)) * (a.temperature - b.temperature)
        + 0.5 * (a.enthalpy + b.enthalpy) * (carried + diffusion_share * diffused)
        + 0.5 * (a.temperature + b.temperature) * air_heat * air
    )
    return Flow(energy, carried + diffused, air)
