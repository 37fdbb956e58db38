"""Sorption isotherms: relative humidity from temperature (°C) and moisture content (%).

Each returns the humidity as a fraction, and its slopes per K and per point of moisture.
"""

import math

import numpy as np

from ..arrays import Real
from ..compilation import inlined
from .elementary import exp, log, odd_power
from .gas import absolute

#: Roughly where cell walls fill. The model has no free water, so it should stay below this, in %.
FIBER_SATURATION = 30.0
_CRITICAL_POINT = 647.1  # K
_DRY = 1e-7  # kg/kg; the power laws are rounded off below this


@inlined
def glass(temperature: Real, moisture: Real) -> tuple[Real, Real, Real]:
    """Return the isotherm attributed to Glass, Zelinka and Johnson (2014) for wood.

    Above 100 °C it is an extrapolation.
    """
    kelvin = absolute(temperature)
    exponent = exp(-0.43 * log(kelvin)) * (1 / 0.0577)
    scale = exp(-2.43 * log(1 - kelvin * (1 / _CRITICAL_POINT))) / (6.12e-4 * kelvin)
    power, by_water, by_exponent = odd_power(0.01 * moisture, exponent, _DRY)
    by_kelvin = (
        power * 2.43 / (_CRITICAL_POINT - kelvin) - (power + 0.43 * exponent * by_exponent) / kelvin
    )
    return _saturate(scale * power, scale * by_kelvin, scale * by_water)


@inlined
def tryding(temperature: Real, moisture: Real) -> tuple[Real, Real, Real]:
    """Return the isotherm of Tryding and co-workers (2022) for pulp fibre."""
    kelvin, water = absolute(temperature), 0.01 * moisture
    coldness = exp(5.71 * (math.log(377.8934) - log(kelvin)))
    capacity = 0.0629 * exp(coldness * (1 / 5.71))
    flooded = 2.49 * (1 + (296.15 - kelvin) * (1 / 310))
    filling = water / flooded
    # The printed law has a pole at flooding, where humidity is 1 to all digits. A smooth floor
    # under the free room keeps it at 1 beyond.
    free = 1 - filling * filling * filling
    norm = np.sqrt(free * free + 1e-12)
    room = 0.5 * (free + norm) + 1e-15
    argument = water / (capacity * room)
    power, slope, _ = odd_power(argument, 1 / 0.5786, 10 * _DRY)
    crowding = 3 * filling * filling * filling / norm
    by_kelvin = argument * (coldness / kelvin + crowding * (2.49 / 310) / flooded)
    return _saturate(power, slope * by_kelvin, slope * (1 + crowding) / (capacity * room))


@inlined
def _saturate(drive: Real, by_kelvin: Real, by_water: Real) -> tuple[Real, Real, Real]:
    dryness = exp(-drive)
    return 1 - dryness, dryness * by_kelvin, 0.01 * dryness * by_water


ISOTHERMS = {"glass": glass, "tryding": tryding}
