"""The laws of ``docs/model.md``, written a second time. T is in °C and H in % of the dry mass."""

from typing import Any, TypeAlias

import numpy as np

#: A number or an array. It is complex where a slope is being taken.
Values: TypeAlias = Any
VAPOR_CONSTANT, AIR_CONSTANT = 8314 / 18, 8314 / 28.97  # J/(kg K)
WATER_HEAT, AIR_HEAT, VAPOR_HEAT = 4180.0, 1005.0, 1880.0  # J/(kg K)
KELVIN = 273.15
#: The paper's permeability in m², against the dry density in kg/m³.
PERMEABILITY = np.column_stack(
    [np.arange(425, 876, 50.0), 1e-15 * np.array([64, 40, 24, 16, 11, 7, 5, 3, 2, 2])]
)
#: ``f(x + STEP dx).imag / STEP.imag`` is the change in f along dx, free of rounding.
STEP = 1e-30j


def change_in(stepped: Values) -> Values:
    """Return the change in a value whose arguments have taken the complex `STEP`."""
    return stepped.imag / STEP.imag


def permeability(density: Values, points: Values = PERMEABILITY) -> Values:
    """Return m², with its logarithm interpolated, and beyond the points following their trend."""
    densities, logs = np.array(points)[:, 0], np.log(np.array(points)[:, 1])
    beyond = density - np.clip(density, densities[0], densities[-1])
    return np.exp(np.interp(density, densities, logs) + np.polyfit(densities, logs, 1)[0] * beyond)


def solid_density(board: dict[str, Any]) -> float:
    """Return the dry density in kg/m³ at which fibre and resin leave no pores."""
    resin = board.get("resin_content", 8.5) / 100
    return (1 + resin) / (1 / board.get("fiber_density", 1500) + resin / 1100)


def conductivity(t: Values, moisture: Values, density: Values) -> Values:
    """Return W/(m K), through the thickness."""
    correction = (1 + 9.77e-3 * (moisture - 12)) * (1 + 1.077e-3 * (t - 20))
    return correction * (1.172e-2 + 1.319e-4 * density)


def viscosity(t: Values) -> Values:
    """Return that of the gas, in Pa s."""
    return 1.112e-5 * (t + KELVIN) ** 1.5 / (t + 3211)


def diffusivity(t: Values, pressure: Values) -> Values:
    """Return that of vapor in still air, in m²/s."""
    return 2.2e-5 * 101325 / np.sqrt(pressure * pressure + 1) * (t + KELVIN) / KELVIN


def saturation_pressure(t: Values) -> Values:
    """Return Pa."""
    return 10 ** (10.745 - 2141 / (t + KELVIN))


def vapor_density(t: Values, moisture: Values) -> Values:
    """Return kg/m³ in the pores, by the isotherm of Glass et al. (2014)."""
    kelvin, water = t + KELVIN, moisture / 100
    power = 1 / (0.0577 * kelvin**0.43)
    drive = water * (water * water + 1e-12) ** ((power - 1) / 2)  # It is odd through zero.
    humidity = 1 - np.exp(-drive / (6.12e-4 * kelvin * (1 - kelvin / 647.1) ** 2.43))
    return saturation_pressure(t) * humidity / (VAPOR_CONSTANT * kelvin)


def gas_pressure(t: Values, vapor: Values, air: Values) -> Values:
    """Return Pa, for densities in kg/m³."""
    return (vapor * VAPOR_CONSTANT + air * AIR_CONSTANT) * (t + KELVIN)


def latent_heat(t: Values) -> Values:
    """Return J/kg."""
    return 2.511e6 - 2480 * t


def sorption_heat(moisture: Values) -> Values:
    """Return the J/kg by which bound water lies below liquid."""
    return 1.176e6 * np.exp(-0.15 * moisture)


def enthalpy(t: Values, moisture: Values, mass: Values, pores: Values, air: Values) -> Values:
    """Return J, for a dry `mass` in kg with so many m³ of `pores` and kg of `air`."""
    bond = (sorption_heat(0.0) - sorption_heat(moisture)) / 15
    mat = WATER_HEAT * (0.268 * t + 0.00055 * t * t + moisture / 100 * t) - bond
    vapor = vapor_density(t, moisture) * (latent_heat(t) + sorption_heat(moisture))
    return mass * mat + pores * vapor + air * AIR_HEAT * t


def room(case: dict[str, Any]) -> tuple[float, float, float]:
    """Return the ambient temperature, and its pressures of vapor and of air in Pa."""
    ambient = case.get("ambient", {})
    t = ambient.get("temperature", 30)
    vapor = ambient.get("relative_humidity", 65) / 100 * saturation_pressure(t)
    return t, vapor, ambient.get("pressure", 101325) - vapor
