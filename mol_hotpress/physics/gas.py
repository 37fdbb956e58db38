"""Vapor and air as ideal gases, after Nigro and Storti (2001). Temperatures are in °C."""

from mol_hotpress.arrays import Real
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import clamp, inverse_root

from .constants import AIR_CONSTANT, LAW_TEMPERATURES, VAPOR_CONSTANT, ZERO_CELSIUS


@inlined
def absolute(temperature: Real) -> Real:
    """Return kelvin, kept within bounds so that a wild iterate still has finite laws."""
    return clamp(temperature, LAW_TEMPERATURES[0], LAW_TEMPERATURES[1]) + ZERO_CELSIUS


@inlined
def vapor_density(vapor_pressure: Real, temperature: Real) -> Real:
    """Return the density in kg/m³ of vapor at a partial pressure in Pa."""
    return vapor_pressure / (VAPOR_CONSTANT * absolute(temperature))


@inlined
def air_pressure(air_density: Real, temperature: Real) -> Real:
    """Return the partial pressure in Pa of air at a density in kg/m³."""
    return air_density * AIR_CONSTANT * absolute(temperature)


@inlined
def air_density(pressure: Real, temperature: Real) -> Real:
    """Return the density in kg/m³ of air at a partial pressure in Pa."""
    return pressure / air_pressure(1.0, temperature)


@inlined
def diffusivity(pressure: Real, temperature: Real) -> Real:
    """Return the diffusivity of vapor and of air in m²/s, at a total pressure in Pa."""
    per_pascal = inverse_root(pressure * pressure + 1.0)  # 1/pressure to 1e-6, above 1 kPa.
    return 2.2e-5 * 101325 / ZERO_CELSIUS * absolute(temperature) * per_pascal
