"""An implicit step of the law in `creep.py`, for every column of the mat.

Each element's stretch solves ``s (1 + gamma (creep - recovery)) = base``.
"""

import math
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, subroutine
from mol_hotpress.jit.elementary import clamp, exp, log

from ..fem.assembly import Elements
from .creep import (
    FASTEST,
    LOG_FASTEST,
    REFERENCE_RATE,
    CreepLaw,
    back_stress,
    densification,
    power_law,
    rate_of,
    relative_stress,
)

_BOLD_ITERATIONS = 8
#: In m. A column that is too high by less than this is lost in the rounding of its swelling.
_LEAST_ROOM = 1e-14
#: In m. Where the room is mostly that swelling, the spring may take next to none of it.
_LEAST_GUESS = 1e-9


class Scratch(NamedTuple):
    """Arrays over the elements."""

    log_strength: Array  # of all the factors but the density's
    recoverable: Array  # the back stress of a fully compressed element, over its strength
    free_stretch: Array  # at the end of a step with no load
    free_height: Array  # of its column, then
    log_rate: Array  # of creep
    log_fastest: Array  # the rate that would close all of an element's pores in the step
    log_power: Array  # what the power law must give for `log_rate`
    excess: Array  # of that over what it gives
    response: Array  # of that excess to `log_rate`, inverted
    update: Array  # the latest change in `log_rate`
    to_kink: Array  # how far `log_rate` is from the kink at which recovery sets in
    squeeze: Array  # minus the slope of the logarithm of its stretch, by `log_rate`


@subroutine
def swell_freely(
    law: CreepLaw,
    elements: Elements,
    gamma: float,
    base_height: Array,
    base: Array,
    scratch: Scratch,
) -> float:
    """Fill in what a step allows under any gap, and return what the mean height gains unloaded."""
    free = scratch.free_stretch
    gained = 0.0
    for i in range(len(base)):
        # No step may close all of an element's pores, where the strength has its pole.
        pores = clamp(base[i] * law.solid_density / elements.dry_density[i] - 1, 1e-12, math.inf)
        scratch.log_fastest[i] = log((1 - 1e-7) * pores / gamma)
    for i in range(len(base)):
        free[i] = base[i]
        scratch.free_height[i] = base_height[i]
    if not law.recovery > 0:
        return gained
    for first in range(0, len(base), law.line):
        rise = 0.0
        for i in range(first, first + law.line - 1):
            free[i] = max(
                base[i], _recovered(law, gamma, scratch.recoverable[i], base[i], 0.0, 0.0)[0]
            )
            rise += elements.height[i] * (free[i] - base[i])
            solid = back_stress(
                law, scratch.recoverable[i], elements.dry_density[i] / law.solid_density
            )
            scratch.log_fastest[i] = _against_recovery(law, scratch.log_fastest[i], solid)
        for i in range(first, first + law.line):
            scratch.free_height[i] += law.copies * rise
        gained += rise * elements.area[first]
    return gained


@inlined
def _recovered(
    law: CreepLaw, gamma: float, recoverable: float, base: float, rate: float, x: float
) -> tuple[float, float]:
    """Return the stretch of an element that recovers while it creeps at a `rate`, under a load `x`.

    That is the root of a quadratic. Also return minus the slope of its logarithm by the rate's.
    """
    pace = gamma / law.recovery_time
    square = -pace * back_stress(law, 0.0, 1.0)
    linear = 1 + gamma * rate - pace * (recoverable - x)
    root = np.sqrt(linear * linear + 4 * square * base)
    stretch = 2 * base / (linear + root) if linear > 0 else (root - linear) / (2 * square)
    return stretch, (gamma * rate + pace * x / law.exponent) / root


@inlined
def _against_recovery(law: CreepLaw, log_net: float, back_stress: float) -> float:
    """Return the logarithm of the creep that exceeds the recovery by a net rate."""
    if relative_stress(law, log_net) >= back_stress:
        return log_net
    net = exp(log_net)
    x = back_stress
    for _ in range(60):  # Newton's method, from above on a convex curve.
        creep = REFERENCE_RATE * exp(law.exponent * log(x))
        excess = creep - (back_stress - x) / law.recovery_time - net
        change = excess / (law.exponent * creep / x + 1 / law.recovery_time)
        x -= change
        if change < 1e-15 * x:
            break
    return power_law(law, log(x), 0.0)


@subroutine
def relax_columns(
    law: CreepLaw,
    elements: Elements,
    gap: float,
    gamma: float,
    scratch: Scratch,
    base_stretch: Array,
    height: Array,
    stretch: Array,
) -> tuple[float, float]:
    """Solve an implicit step for every column's stretches and height, which come in as guesses.

    Return what the load takes off the mean height of `swell_freely`, and the slope of the mean
    height by the gap.
    """
    lost = following = 0.0
    for first in range(0, len(stretch), law.line):
        last = first + law.line - 1
        room = scratch.free_height[first] - gap
        if room > _LEAST_ROOM:
            least = min(1e-3 * room, _LEAST_GUESS)
            guess = clamp(height[first] - gap, least, room)
            own, slope = _relax_column(
                law, elements, first, last, room, guess, gamma, scratch, base_stretch, stretch
            )
        else:
            own = slope = 0.0
            for i in range(first, last):
                stretch[i] = scratch.free_stretch[i]
        for i in range(first, last + 1):
            height[i] = scratch.free_height[first] - own
        lost += own * elements.area[first] / law.copies
        following += slope * elements.area[first] / law.copies
    return lost, following


@subroutine
def _relax_column(
    law: CreepLaw,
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
    heights = elements.height[first:last]
    densities = elements.dry_density[first:last]
    base = base_stretch[first:last]
    own = stretch[first:last]
    part = Scratch(
        scratch.log_strength[first:last],
        scratch.recoverable[first:last],
        scratch.free_stretch[first:last],
        scratch.free_height[first:last],
        scratch.log_rate[first:last],
        scratch.log_fastest[first:last],
        scratch.log_power[first:last],
        scratch.excess[first:last],
        scratch.response[first:last],
        scratch.update[first:last],
        scratch.to_kink[first:last],
        scratch.squeeze[first:last],
    )
    log_stress = log(law.stiffness * spring)
    slope = 0.0
    high = log(law.stiffness * room) + 1e-9
    low = high - 60
    for i in range(len(own)):
        packing = densification(law, densities[i] / clamp(own[i], 0.01, math.inf))[0]
        part.log_rate[i] = power_law(law, log_stress, part.log_strength[i] + packing)
    for i in range(len(own)):
        if part.log_rate[i] > LOG_FASTEST:
            part.log_rate[i] = log(rate_of(part.log_rate[i]))
    for iteration in range(400):
        _squeeze(law, densities, base, gamma, log_stress, part, own)
        lost = yielding = drift = worst = 0.0
        for i in range(len(own)):
            lost += law.copies * heights[i] * (part.free_stretch[i] - own[i])
            share = law.copies * heights[i] * own[i] * part.squeeze[i] * part.response[i]
            yielding += law.exponent * share
            drift += part.excess[i] * share
            if part.response[i] > 0:
                worst = max(worst, abs(part.excess[i]))
        spring = exp(log_stress) / law.stiffness
        taken = spring + max(lost, yielding / law.exponent)  # A tiny loss is rounded away.
        mismatch = taken * log(taken / room)
        change = (drift - mismatch) / (spring + yielding)
        slope = yielding / (spring + yielding)
        if iteration < _BOLD_ITERATIONS:
            change = clamp(change, -3.0, high - log_stress)
        elif worst > 1e-2:
            change = 0.0
        elif abs(change) > 1e-4:
            low, high = (low, log_stress) if change < 0 else (log_stress, high)
            change = change if low < log_stress + change < high else (low + high) / 2 - log_stress
        log_stress += change
        for i in range(len(own)):
            update = (law.exponent * change - part.excess[i]) * part.response[i]
            # Across the kink of the recovery, Newton's method could swing to and fro for good.
            back = -0.5 * part.update[i]
            swings = (change == 0) & (update * back > back * back) & (back != 0)
            part.update[i] = back if swings else update
            part.log_rate[i] += part.update[i]
        if max(law.exponent * abs(change), worst) < 3e-4 and not _meets_kink(law, part):
            break
    lost = 0.0
    spring = exp(log_stress) / law.stiffness
    for i in range(len(own)):  # The last step is so small that it can be taken linearly.
        own[i] -= own[i] * part.squeeze[i] * clamp(part.update[i], -0.01, 0.01)
        lost += law.copies * heights[i] * (part.free_stretch[i] - own[i])
    if not lost > spring:
        return lost, slope
    # The spring is what the loss leaves of the room, so it would drown in the loss's error.
    for i in range(len(own)):
        own[i] += (own[i] - part.free_stretch[i]) * ((room - spring) / lost - 1)
    return room - spring, slope


@inlined
def _meets_kink(law: CreepLaw, part: Scratch) -> bool:
    """Tell whether the latest update begins or ends any element's recovery."""
    meets = False
    for i in range(len(part.update) if law.recovery > 0 else 0):
        meets |= abs(part.update[i]) > part.to_kink[i]
    return meets


@inlined
def _squeeze(
    law: CreepLaw,
    densities: Array,
    base: Array,
    gamma: float,
    log_stress: float,
    part: Scratch,
    own: Array,
) -> None:
    """Find the stretches that the trial rates give, and how far those rates are from the law's."""
    for i in range(len(own)):
        part.log_rate[i] = clamp(part.log_rate[i], -math.inf, part.log_fastest[i])
        rate = exp(part.log_rate[i])
        part.squeeze[i] = gamma * rate / (1 + gamma * rate)
        # This is the inverse of `rate_of`.
        beyond = clamp(rate * (1 / FASTEST) - 1, 0.0, math.inf)
        part.log_power[i] = clamp(part.log_rate[i], -math.inf, LOG_FASTEST) + beyond
    for i in range(len(own)):
        own[i] = base[i] * (1 - part.squeeze[i])
    for i in range(len(own) if law.recovery > 0 else 0):
        rate = exp(part.log_rate[i])
        x = relative_stress(law, part.log_rate[i])
        stretch, squeeze = _recovered(law, gamma, part.recoverable[i], base[i], rate, x)
        part.to_kink[i] = abs(stretch - own[i]) / (own[i] * squeeze) + 1e-8
        part.squeeze[i] = squeeze if stretch > own[i] else part.squeeze[i]
        own[i] = clamp(stretch, own[i], math.inf)
    for i in range(len(own)):
        packing, steepness = densification(law, densities[i] / clamp(own[i], 0.01, math.inf))
        slope = 1 + clamp(part.log_power[i] - LOG_FASTEST, 0.0, math.inf)
        excess = part.log_power[i] - power_law(law, log_stress, part.log_strength[i] + packing)
        is_solid = (part.log_rate[i] >= part.log_fastest[i]) & (excess < 0)
        part.excess[i] = excess
        slope += law.exponent * steepness * part.squeeze[i]
        part.response[i] = 0.0 if is_solid else 1 / slope
