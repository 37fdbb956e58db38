"""Sorption isotherms: relative humidity as a fraction, from °C and % of moisture."""

from collections.abc import Callable

import numpy as np

from mol_hotpress.arrays import Array, Real

from .constants import ZERO_CELSIUS

Isotherm = Callable[[Real, Real], Real]

#: Where a user's isotherm is sampled: °C, and % of moisture.
TEMPERATURES = np.linspace(0, 260, 27)
MOISTURES = np.geomspace(0.01, 40, 70)
#: No fibre is saturated by less moisture than this, in %.
LEAST_SATURATION = 8.0


def _glass_terms(temperature: Real) -> tuple[Real, Real]:
    kelvin = temperature + ZERO_CELSIUS
    return 1 / (0.0577 * kelvin**0.43), 6.12e-4 * kelvin * (1 - kelvin / 647.1) ** 2.43


def glass(temperature: Real, moisture: Real) -> Real:
    """Return the isotherm attributed to Glass, Zelinka and Johnson (2014) for wood.

    Above 100 °C it is an extrapolation.
    """
    exponent, scale = _glass_terms(temperature)
    return -np.expm1(-((moisture / 100) ** exponent) / scale)


def tryding(temperature: Real, moisture: Real) -> Real:
    """Return the isotherm of Tryding and co-workers (2022) for pulp fibre."""
    kelvin = temperature + ZERO_CELSIUS
    water = moisture / 100
    capacity = 0.0629 * np.exp((377.8934 / kelvin) ** 5.71 / 5.71)
    flooded = np.maximum(2.49 * (1 + (296.15 - kelvin) / 310), 0.1)
    # The printed law has a pole at flooding, where humidity is 1 to all digits.
    room = np.maximum(1 - (water / flooded) ** 3, 1e-9)
    return -np.expm1(-((water / (capacity * room)) ** (1 / 0.5786)))


ISOTHERMS: dict[str, Isotherm] = {"glass": glass, "tryding": tryding}


def fit_isotherm(temperature: Array, humidity: Array, moisture: Array) -> tuple[Isotherm, float]:
    """Fit an isotherm to measured °C, % humidity and % moisture; also return its RMS residual.

    The form is `glass` with a shift, a tilt and a bend in ``ln(-ln(1 - h))`` against ``ln H``, so
    it is smooth and monotone whatever the points. Beyond their temperatures it keeps the last
    correction, and follows the trend of `glass`. The residual is in points of moisture.
    """
    from scipy.optimize import least_squares

    usable = (humidity > 0) & (humidity < 100) & (moisture > 0)
    temperature = temperature[usable]
    humidity = humidity[usable]
    moisture = moisture[usable]
    middle = (temperature.min() + temperature.max()) / 2
    reach = np.ptp(temperature) / 2 + 20

    def terms(constants: Array, celsius: Real) -> tuple[Real, Real, float]:
        warmth = np.tanh((celsius - middle) / (1.5 * reach))
        exponent, scale = _glass_terms(celsius)
        level = exponent * np.log(0.1) - np.log(scale) + np.polyval(constants[:3], warmth)
        slope = exponent * np.exp(np.polyval(constants[3:5], warmth))
        return level, slope, 0.7 * np.tanh(constants[5])

    def misfit(constants: Array) -> Array:
        level, slope, bend = terms(constants, temperature)
        bent = (np.log(-np.log1p(-humidity / 100)) - level) / slope + bend
        log_moisture = (bent - bend * np.sqrt(bent**2 + 1 - bend**2)) / (1 - bend**2)
        # A slight pull toward `glass` settles whatever the points leave open.
        return np.append(10 * np.exp(np.minimum(log_moisture, 5)) - moisture, 0.03 * constants)

    found = least_squares(misfit, np.zeros(6))

    def isotherm(celsius: Real, percent: Real) -> Real:
        level, slope, bend = terms(found.x, celsius)
        log_moisture = np.log(percent / 10)
        bent = log_moisture + bend * (np.sqrt(log_moisture**2 + 1) - 1)
        return -np.expm1(-np.exp(level + slope * bent))

    return isotherm, float(np.sqrt(np.mean(found.fun[: len(moisture)] ** 2)))
