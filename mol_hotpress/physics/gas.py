"""Vapor and air. Laws are those of Nigro and Storti (2001); temperatures are in °C."""

import math

import numpy as np

from ..arrays import Real
from ..compilation import inlined
from .elementary import clamp, exp

ZERO_CELSIUS = 273.15  # K
GAS_CONSTANT = 8.314  # J/(mol K)
VAPOR_CONSTANT = 8314 / 18  # J/(kg K)
AIR_CONSTANT = 8314 / 28.97  # J/(kg K)
_KIRCHHOFF_SLOPE = 2141.0 * math.log(10)  # K


@inlined
def absolute(temperature: Real) -> Real:
    """Return kelvin, kept between 100 and 640 so that a wild iterate still has finite laws."""
    return clamp(temperature + ZERO_CELSIUS, 100.0, 640.0)


@inlined
def positive_pressure(pressure: Real) -> Real:
    """Return a pressure (Pa) to divide by: itself to 1e-6 above 1 kPa, and never under 1 Pa."""
    return np.sqrt(pressure * pressure + 1.0)


@inlined
def saturation_pressure(temperature: Real) -> Real:
    """Return the saturation pressure of water in Pa: ``log10 P = 10.745 - 2141 / K``."""
    return exp(10.745 * math.log(10) - _KIRCHHOFF_SLOPE / absolute(temperature))


@inlined
def vapor_density(vapor_pressure: Real, temperature: Real) -> Real:
    """Return the density in kg/m³ of vapor at a partial pressure in Pa."""
    return vapor_pressure / (VAPOR_CONSTANT * absolute(temperature))


@inlined
def saturated_density_growth(temperature: Real) -> Real:
    """Return the relative slope of the density of saturated vapor, in 1/K."""
    inverse = 1 / absolute(temperature)
    return (_KIRCHHOFF_SLOPE * inverse - 1) * inverse


@inlined
def air_pressure(air_density: Real, temperature: Real) -> Real:
    """Return the partial pressure in Pa of air at a density in kg/m³."""
    return air_density * AIR_CONSTANT * absolute(temperature)


@inlined
def air_density(pressure: Real, temperature: Real) -> Real:
    """Return the density in kg/m³ of air at a partial pressure in Pa."""
    return pressure / air_pressure(1.0, temperature)


@inlined
def fluidity(temperature: Real) -> Real:
    """Return the inverse of the gas viscosity, in 1/(Pa s): about half that of real steam."""
    kelvin = absolute(temperature)
    return (temperature + 3211.0) / (1.112e-5 * kelvin * np.sqrt(kelvin))


@inlined
def diffusivity(pressure: Real, temperature: Real) -> Real:
    """Return the diffusivity of vapor and of air in m²/s, at a total pressure in Pa."""
    return 2.2e-5 * 101325 / ZERO_CELSIUS * absolute(temperature) / positive_pressure(pressure)
