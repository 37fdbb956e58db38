"""The compression law, and kernels that apply it to every column of the mat.

The law is ours, and its constants are illustrative:

    d ln ρs / dt = 0.01/s (σ / S)^m
    S = S0 (ρs/700)³ / (1 - (ρs/ρc)⁶) exp(-bT (T - 20) - bH (H - 10)) (1 + c α)
"""

import math
from typing import NamedTuple

from mol_hotpress.arrays import Array, Real
from mol_hotpress.jit.compilation import inlined, subroutine
from mol_hotpress.jit.elementary import clamp, exp, log

from ..fem.coefficients import Elements

_LOG_REFERENCE_RATE = math.log(0.01)  # 1/s
#: Beyond this rate in 1/s the power law goes on as a logarithm. Only wild iterates get there, and
#: a loose mat that meets its full load at once, which then collapses within milliseconds.
_FASTEST = 100.0
_LOG_FASTEST = math.log(_FASTEST)
#: Water beyond this, in %, softens no further. The law would leave a flooded layer no strength.
_FLOODED = 60.0
_NO_STRESS = 1e-30  # Pa
_BOLD_ITERATIONS = 8


class Law(NamedTuple):
    """The constants of ``[mat]``, and what the board adds to them."""

    strength: float
    temperature_softening: float
    moisture_softening: float
    cure_hardening: float
    exponent: float
    stiffness: float  # Pa for each m by which a column is higher than the gap
    solid_density: float
    line: int  # nodes in a line
    copies: float  # 2 where only the upper half is meshed


class Scratch(NamedTuple):
    """Arrays over the elements."""

    log_strength: Array  # of all the factors but the density's
    log_rate: Array
    log_fastest: Array  # the rate that would close all of an element's pores in the step
    log_power: Array  # what the power law must give for `log_rate`
    excess: Array  # of that over what it gives
    response: Array  # of that excess to `log_rate`, inverted
    update: Array  # the latest change in `log_rate`
    squeeze: Array  # the share of its height that an element loses in the step


@inlined
def stress_at(law: Law, height: Real, gap: Real) -> Real:
    """Return a column's stress in Pa, from its unloaded height."""
    return law.stiffness * clamp(height - gap, 0.0, math.inf)


@inlined
def _densification(law: Law, density: float) -> tuple[float, float]:
    """Return the logarithm of the density's factor in S, and its slope by that of the density."""
    cube, filling = (density * (1 / 700)) ** 3, (density / law.solid_density) ** 6
    room = clamp(1 - filling, 1e-9, 1.0)
    return log(cube / room), 3 + 6 * filling / room


@inlined
def _rate(log_rate: float) -> float:
    beyond = clamp(log_rate - _LOG_FASTEST, 0.0, math.inf)
    return float(exp(log_rate - beyond) * (1 + beyond))


@inlined
def _log_rate(law: Law, log_stress: float, log_strength: float) -> float:
    return _LOG_REFERENCE_RATE + law.exponent * (log_stress - log_strength)


@subroutine
def soften(law: Law, temperature: Array, moisture: Array, cure: Array, log_strength: Array) -> None:
    """Fill in each element's `Scratch.log_strength`, from the means of its two nodes."""
    for i in range(len(cure) - 1):
        warmth = law.temperature_softening * (0.5 * (temperature[i] + temperature[i + 1]) - 20)
        water = clamp(0.5 * (moisture[i] + moisture[i + 1]), -math.inf, _FLOODED)
        wetness = law.moisture_softening * (water - 10)
        hardening = law.cure_hardening * 0.5 * (cure[i] + cure[i + 1])
        log_strength[i] = log(law.strength * clamp(1 + hardening, 0.1, 1e3)) - warmth - wetness


@subroutine
def fill_creep(
    law: Law,
    elements: Elements,
    gap: float,
    height: Array,
    stretch: Array,
    log_strength: Array,
    rates: Array,
) -> None:
    """Fill in the rate of each element's stretch."""
    for i in range(len(stretch)):
        loosening = clamp(stretch[i], 0.01, math.inf)
        strength = log_strength[i] + _densification(law, elements.dry_density[i] / loosening)[0]
        stress = stress_at(law, height[i], gap)
        rate = _rate(_log_rate(law, log(stress + _NO_STRESS), strength))
        rates[i] = -loosening * rate if stress > 0 else 0.0


@subroutine
def relax_columns(
    law: Law,
    elements: Elements,
    gap: float,
    gamma: float,
    scratch: Scratch,
    base_height: Array,
    base_stretch: Array,
    height: Array,
    stretch: Array,
) -> tuple[float, float]:
    """Solve an implicit step for every column's stretches and height, which come in as guesses.

    Return the mean height that was lost in the step, and the slope of the mean height by the gap.
    """
    lost = following = 0.0
    for first in range(0, len(stretch), law.line):
        last, room = first + law.line - 1, base_height[first] - gap
        if room > 0:
            guess = clamp(height[first] - gap, 1e-3 * room, room)
            own, slope = _relax_column(
                law, elements, first, last, room, guess, gamma, scratch, base_stretch, stretch
            )
        else:
            own = slope = 0.0
            for i in range(first, last):
                stretch[i] = base_stretch[i]
        for i in range(first, last + 1):
            height[i] = base_height[first] - own
        lost += own * elements.area[first] / law.copies
        following += slope * elements.area[first] / law.copies
    return lost, following


@subroutine
def _relax_column(
    law: Law,
    elements: Elements,
    first: int,
    last: int,
    room: float,
    spring: float,
    gamma: float,
    scratch: Scratch,
    base_stretch: Array,
    stretch: Array,
) -> tuple[float, float]:
    """Share the `room` by which a column is too high between its spring and its creep.

    Newton's method works on the logarithms of the rates, of the stress and of the room, in which
    the power law is a straight line. The stress is eliminated by one sum over the column. If that
    does not settle soon, the elements settle first for each stress, which is kept in a bracket.
    """
    heights, densities = elements.height[first:last], elements.dry_density[first:last]
    base, own = base_stretch[first:last], stretch[first:last]
    part = Scratch(
        scratch.log_strength[first:last],
        scratch.log_rate[first:last],
        scratch.log_fastest[first:last],
        scratch.log_power[first:last],
        scratch.excess[first:last],
        scratch.response[first:last],
        scratch.update[first:last],
        scratch.squeeze[first:last],
    )
    log_stress, slope = log(law.stiffness * spring), 0.0
    high = log(law.stiffness * room) + 1e-9
    low = high - 60
    for i in range(len(own)):
        packing = _densification(law, densities[i] / clamp(own[i], 0.01, math.inf))[0]
        part.log_rate[i] = _log_rate(law, log_stress, part.log_strength[i] + packing)
    for i in range(len(own)):
        if part.log_rate[i] > _LOG_FASTEST:
            part.log_rate[i] = log(_rate(part.log_rate[i]))
    for iteration in range(400):
        _squeeze(law, densities, base, gamma, log_stress, part, own)
        lost = yielding = drift = worst = 0.0
        for i in range(len(own)):
            lost += law.copies * heights[i] * base[i] * part.squeeze[i]
            share = law.copies * heights[i] * own[i] * part.squeeze[i] * part.response[i]
            yielding += law.exponent * share
            drift += part.excess[i] * share
            worst = max(worst, abs(part.excess[i]) * (part.response[i] > 0))
        spring = exp(log_stress) / law.stiffness
        mismatch = (spring + lost) * log((spring + lost) / room)
        change, slope = (drift - mismatch) / (spring + yielding), yielding / (spring + yielding)
        if iteration < _BOLD_ITERATIONS:
            change = clamp(change, -3.0, high - log_stress)
        elif worst > 1e-2:
            change = 0.0
        elif abs(change) > 1e-4:
            low, high = (low, log_stress) if change < 0 else (log_stress, high)
            change = change if low < log_stress + change < high else (low + high) / 2 - log_stress
        log_stress += change
        for i in range(len(own)):
            part.update[i] = (law.exponent * change - part.excess[i]) * part.response[i]
            part.log_rate[i] += part.update[i]
        if max(law.exponent * abs(change), worst) < 3e-4:
            break
    lost = 0.0
    for i in range(len(own)):  # The last step is so small that it can be taken linearly.
        own[i] -= own[i] * part.squeeze[i] * clamp(part.update[i], -0.01, 0.01)
        lost += law.copies * heights[i] * (base[i] - own[i])
    return lost, slope


@inlined
def _squeeze(
    law: Law,
    densities: Array,
    base: Array,
    gamma: float,
    log_stress: float,
    part: Scratch,
    own: Array,
) -> None:
    """Find the stretches that the trial rates give, and how far those rates are from the law's."""
    for i in range(len(own)):
        # No step may close all of an element's pores, where the strength has its pole.
        pores = clamp(base[i] * law.solid_density / densities[i] - 1, 1e-12, math.inf)
        part.log_fastest[i] = log((1 - 1e-7) * pores / gamma)
    for i in range(len(own)):
        part.log_rate[i] = clamp(part.log_rate[i], -math.inf, part.log_fastest[i])
        rate = exp(part.log_rate[i])
        part.squeeze[i] = gamma * rate / (1 + gamma * rate)
        # This is the inverse of `_rate`.
        beyond = clamp(rate * (1 / _FASTEST) - 1, 0.0, math.inf)
        part.log_power[i] = clamp(part.log_rate[i], -math.inf, _LOG_FASTEST) + beyond
    for i in range(len(own)):
        own[i] = base[i] * (1 - part.squeeze[i])
    for i in range(len(own)):
        packing, steepness = _densification(law, densities[i] / clamp(own[i], 0.01, math.inf))
        slope = 1 + clamp(part.log_power[i] - _LOG_FASTEST, 0.0, math.inf)
        excess = part.log_power[i] - _log_rate(law, log_stress, part.log_strength[i] + packing)
        is_solid = (part.log_rate[i] >= part.log_fastest[i]) & (excess < 0)
        part.excess[i] = excess
        slope += law.exponent * steepness * part.squeeze[i]
        part.response[i] = 0.0 if is_solid else 1 / slope
