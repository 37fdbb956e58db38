"""The gas in the pores, from the unknowns."""

from typing import NamedTuple

from ..arrays import Real
from . import gas
from .sorption import ISOTHERMS


class PoreGas(NamedTuple):
    """Relative humidity as a fraction, pressures in Pa and vapor density in kg/m³."""

    humidity: Real
    vapor_pressure: Real
    pressure: Real
    vapor_density: Real


def pore_gas(isotherm: str, temperature: Real, moisture: Real, air_density: Real) -> PoreGas:
    """Return the gas in equilibrium with the mat at a temperature (°C) and moisture (%)."""
    humidity = ISOTHERMS[isotherm](temperature, moisture)[0]
    vapor_pressure = humidity * gas.saturation_pressure(temperature)
    return PoreGas(
        humidity,
        vapor_pressure,
        vapor_pressure + gas.air_pressure(air_density, temperature),
        gas.vapor_density(vapor_pressure, temperature),
    )
