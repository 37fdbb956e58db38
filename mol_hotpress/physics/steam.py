"""Saturation pressure, latent heat and viscosity: the paper's, and those of real steam.

Each set of laws is plain NumPy. Kernels get it as polynomials, and so cannot tell which it is.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.polynomial.polynomial import polyder

from mol_hotpress.arrays import Array, Real
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import clamp, exp, polynomial

from .constants import LAW_TEMPERATURES, ZERO_CELSIUS
from .gas import absolute

_TERMS = 12
_MIDDLE = np.mean(LAW_TEMPERATURES).item()
_REACH = np.ptp(LAW_TEMPERATURES).item() / 2
#: Saturation pressure (Pa), latent heat (J/kg), and the viscosities of vapor and air (Pa s).
_Properties = tuple[Array, Array, Array, Array]


def _paper(kelvin: Array) -> _Properties:
    """Nigro and Storti (2001). Their one viscosity is about twice that of real steam."""
    celsius = kelvin - ZERO_CELSIUS
    viscosity = 1.112e-5 * kelvin**1.5 / (celsius + 3211)
    return 10 ** (10.745 - 2141 / kelvin), 2.511e6 - 2480 * celsius, viscosity, viscosity


def _iapws(kelvin: Array) -> _Properties:
    """IAPWS' saturation equations (1992) and dilute-gas viscosity (2008), and Sutherland's air."""
    reduced = kelvin / 647.096

    def series(factors: list[float], powers: Array) -> Array:
        return np.asarray((1 - reduced)[:, None] ** powers @ factors)

    powers = np.array([1, 1.5, 3, 3.5, 4, 7.5])
    factors = [-7.85951783, 1.84408259, -11.7866497, 22.6807411, -15.9618719, 1.80122502]
    logarithm = series(factors, powers) / reduced
    pressure = 22.064e6 * np.exp(logarithm)
    rise = -pressure / kelvin * (logarithm + series(list(factors * powers), powers - 1))
    factors = [1.99274064, 1.09965342, -0.510839303, -1.75493479, -45.5170352, -6.7469445e5]
    # Below freezing this series runs away, and the liquid's volume no longer counts.
    liquid = 322 * np.maximum(1 + series(factors, np.array([1, 2, 5, 16, 43, 110]) / 3), 1)
    factors = [-2.0315024, -2.6830294, -5.38626492, -17.2991605, -44.7586581, -63.9201063]
    vapor = 322 * np.exp(series(factors, np.array([2, 4, 8, 18, 37, 71]) / 6))
    latent = kelvin * rise * (1 / vapor - 1 / liquid)  # Clapeyron's equation
    dilute = np.polyval([-0.241605, 0.6366564, 2.20462, 1.67752], 1 / reduced)
    return (
        pressure,
        latent,
        1e-4 * np.sqrt(reduced) / dilute,
        1.458e-6 * kelvin**1.5 / (kelvin + 110.4),
    )


STEAM_LAWS: dict[str, Callable[[Array], _Properties]] = {"paper": _paper, "iapws": _iapws}
Polynomial = tuple[float, ...]


class Steam(NamedTuple):
    """Polynomials in the scaled temperature. Slopes are per K."""

    saturation: Polynomial  # kelvin times the logarithm of the pressure
    saturation_slope: Polynomial
    latent: Polynomial
    latent_slope: Polynomial
    vapor_viscosity: Polynomial
    air_viscosity: Polynomial


@cache
def steam_laws(name: str) -> Steam:
    """Return a set of laws as polynomials."""
    places = np.cos(math.pi * np.linspace(0, 1, 100))
    kelvin = ZERO_CELSIUS + _MIDDLE + _REACH * places
    pressure, *others = STEAM_LAWS[name](kelvin)
    # The fit need only be close where a mat can be.
    weights = np.where(np.abs(kelvin - ZERO_CELSIUS - 140) < 145, 1.0, 1e-3)
    saturation, latent, vapor, air = (
        chebyshev.cheb2poly(chebyshev.chebfit(places, values, _TERMS - 1, w=weights))
        for values in (kelvin * np.log(pressure), *others)
    )
    rows = saturation, polyder(saturation) / _REACH, latent, polyder(latent) / _REACH, vapor, air
    return Steam(*(tuple(np.pad(row, (0, _TERMS - len(row))).tolist()) for row in rows))


@inlined
def _at(law: Polynomial, temperature: Real) -> Real:
    return polynomial(law, clamp((temperature - _MIDDLE) * (1 / _REACH), -1.0, 1.0))


@inlined
def saturation_pressure(steam: Steam, temperature: Real) -> Real:
    """Return the saturation pressure of water in Pa, at a temperature in °C."""
    return exp(_at(steam.saturation, temperature) / absolute(temperature))


@inlined
def saturation_growth(steam: Steam, temperature: Real) -> Real:
    """Return the relative slope of the saturation pressure, in 1/K."""
    inverse = 1 / absolute(temperature)
    logarithm = _at(steam.saturation, temperature) * inverse
    return (_at(steam.saturation_slope, temperature) - logarithm) * inverse


@inlined
def latent_heat(steam: Steam, temperature: Real) -> Real:
    """Return the heat of vaporisation of free water in J/kg."""
    return _at(steam.latent, temperature)


@inlined
def latent_slope(steam: Steam, temperature: Real) -> Real:
    """Return the slope of the heat of vaporisation in J/(kg K)."""
    return _at(steam.latent_slope, temperature)


@inlined
def fluidity(steam: Steam, temperature: Real, vapor_pressure: Real, pressure: Real) -> Real:
    """Return the inverse of the mixture's viscosity, in 1/(Pa s).

    For steam and air, the mean by mole fraction is within about 1 % of Wilke's rule.
    """
    air = clamp((pressure - vapor_pressure) * pressure / (pressure * pressure + 1.0), -0.5, 1.5)
    of_vapor = _at(steam.vapor_viscosity, temperature)
    return 1 / (of_vapor + air * (_at(steam.air_viscosity, temperature) - of_vapor))
