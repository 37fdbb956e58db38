"""The law of compression and recovery. It is ours, and its constants are illustrative.

d ln ρs / dt = 0.01/s x^m - max(φ (1 - α - ρ0/ρs) - x, 0) / τ,  with x = σ / S
S = S0 (ρs/700)³ / (1 - (ρs/ρc)⁶) exp(-bT (T - 20) - bH (H - 10) + d exp(-H/1.5)) (1 + c α)
"""

import math
from typing import NamedTuple

from mol_hotpress.arrays import Array, Real
from mol_hotpress.jit.compilation import inlined, subroutine
from mol_hotpress.jit.elementary import clamp, exp, log
from mol_hotpress.physics.mat import LEAST_POROSITY, porosity
from mol_hotpress.physics.steam import Steam, latent_heat

from ..fem.assembly import Elements
from ..fem.laws import AIR, HEAT, Work, point_at

REFERENCE_RATE = 0.01  # 1/s
_LOG_REFERENCE_RATE = math.log(REFERENCE_RATE)
#: Beyond this rate in 1/s the power law goes on as a logarithm. Only wild iterates get there, and
#: a loose mat that meets its full load at once, which then collapses within milliseconds.
FASTEST = 100.0
LOG_FASTEST = math.log(FASTEST)
#: Water beyond this, in %, softens no further. The law would leave a flooded layer no strength.
_FLOODED = 60.0
#: In % of moisture. The hardening of a dry layer fades over this much.
_DRY = 1.5
_NO_STRESS = 1e-30  # Pa


class CreepLaw(NamedTuple):
    """The constants of ``[mat]``, and what the board adds to them."""

    strength: float
    temperature_softening: float
    moisture_softening: float
    dry_hardening: float
    cure_hardening: float
    exponent: float
    stiffness: float  # Pa for each m by which a column is higher than the gap
    recovery: float  # 0 for a mat that does not spring back
    recovery_time: float
    loose_stretch: float  # of every element at the start, so that ρ0/ρs is its stretch over this
    solid_density: float
    line: int  # nodes in a line
    copies: float  # 2 where only the upper half is meshed


@inlined
def stress_at(law: CreepLaw, height: Real, gap: Real) -> Real:
    """Return a column's stress in Pa, from its unloaded height."""
    return law.stiffness * clamp(height - gap, 0.0, math.inf)


@inlined
def densification(law: CreepLaw, density: float) -> tuple[float, float]:
    """Return the logarithm of the density's factor in S, and its slope by that of the density."""
    cube = (density * (1 / 700)) ** 3
    filling = (density / law.solid_density) ** 6
    room = clamp(1 - filling, 1e-9, 1.0)
    return log(cube / room), 3 + 6 * filling / room


@inlined
def rate_of(log_rate: float) -> float:
    """Return the rate of creep in 1/s, from the logarithm that the `power_law` gives."""
    beyond = clamp(log_rate - LOG_FASTEST, 0.0, math.inf)
    return float(exp(log_rate - beyond) * (1 + beyond))


@inlined
def power_law(law: CreepLaw, log_stress: float, log_strength: float) -> float:
    """Return the logarithm of the rate of creep."""
    return _LOG_REFERENCE_RATE + law.exponent * (log_stress - log_strength)


@inlined
def relative_stress(law: CreepLaw, log_rate: float) -> float:
    """Return x, by the inverse of the `power_law`."""
    return float(exp((log_rate - _LOG_REFERENCE_RATE) / law.exponent))


@inlined
def back_stress(law: CreepLaw, recoverable: float, stretch: float) -> float:
    """Return the x with which an element's bent fibres push it apart."""
    return recoverable - law.recovery / law.loose_stretch * stretch


@subroutine
def soften(
    law: CreepLaw,
    temperature: Array,
    moisture: Array,
    cure: Array,
    log_strength: Array,
    recoverable: Array,
) -> None:
    """Fill in ln S without its factor of the density, and ``φ (1 - α)``, of each element.

    They follow from the means of its two nodes.
    """
    for i in range(len(cure) - 1):
        recoverable[i] = law.recovery * clamp(1 - 0.5 * (cure[i] + cure[i + 1]), 0.0, 1.0)
    for i in range(len(cure) - 1):
        warmth = law.temperature_softening * (0.5 * (temperature[i] + temperature[i + 1]) - 20)
        water = clamp(0.5 * (moisture[i] + moisture[i + 1]), -math.inf, _FLOODED)
        wetness = law.moisture_softening * (water - 10)
        dryness = law.dry_hardening * exp(-clamp(water, -1.0, math.inf) / _DRY)
        hardening = law.cure_hardening * 0.5 * (cure[i] + cure[i + 1])
        cured = log(law.strength * clamp(1 + hardening, 0.1, 1e3))
        log_strength[i] = cured - warmth - wetness + dryness


@subroutine
def fill_creep(
    law: CreepLaw,
    elements: Elements,
    gap: float,
    height: Array,
    stretch: Array,
    log_strength: Array,
    recoverable: Array,
    rates: Array,
) -> None:
    """Fill in the rate of each element's stretch."""
    for i in range(len(stretch)):
        loosening = clamp(stretch[i], 0.01, math.inf)
        strength = log_strength[i] + densification(law, elements.dry_density[i] / loosening)[0]
        stress = stress_at(law, height[i], gap)
        log_rate = power_law(law, log(stress + _NO_STRESS), strength)
        rates[i] = -loosening * rate_of(log_rate) if stress > 0 else 0.0
        if law.recovery > 0:
            surplus = back_stress(law, recoverable[i], loosening) - stress * exp(-strength)
            rates[i] += loosening * clamp(surplus, 0.0, math.inf) / law.recovery_time


@inlined
def shrink(
    law: CreepLaw,
    steam: Steam,
    elements: Elements,
    work: Work,
    stretch: Array,
    stretching: Array,
    rising: Array,
    mean_rising: Array,
) -> None:
    """Fill in how the heights follow the stretches, and what shrinking pores do to their gas."""
    for i in range(len(stretching)):
        rising[i] = law.copies * elements.height[i] * stretching[i]
        mean_rising[i] = elements.area[i] * elements.height[i] * stretching[i]
    below = 0.0
    for i in range(len(stretching)):
        # Only the pores shrink, until the least porosity is reached.
        has_room = (
            porosity(elements.dry_density[i] / stretch[i], law.solid_density) > LEAST_POROSITY
        )
        above = mean_rising[i] if has_room else 0.0
        point = point_at(work.points, i)
        release = latent_heat(steam, point.temperature) + work.sorption_heat[i]
        widening = 0.5 * (below + above)
        work.net[HEAT, i] -= point.vapor * release * widening
        work.net[AIR, i] -= point.air * widening
        below = above
