"""Heats, and the two forms of the energy balance.

Temperatures are in °C and moisture contents in %. `solid` is a dry mass and `pores` a pore
volume, both for the same amount of mat: per m³ they are the dry density and the porosity.

Both forms read ``c_T dT/dt + c_H dH/dt + c_a dρa/dt = -div(flux)``. They differ in those
capacities, and in the enthalpy that the vapor carries.
"""

from ..arrays import Real
from ..compilation import inlined
from .elementary import exp

WATER_HEAT = 4180.0  # J/(kg K)
AIR_HEAT = 1005.0  # J/(kg K)
PAPER_VAPOR_HEAT = 1880.0  # J/(kg K); assumed, as the paper gives none
_LATENT_SLOPE = -2480.0  # J/(kg K)
_SORPTION_DECAY = 0.15  # per point of moisture
_DRY_HEAT, _DRY_HEAT_SLOPE = 0.268, 0.0011  # relative to water; Siau (1984)

#: Slope of the conservative form's vapor enthalpy, in J/(kg K).
VAPOR_HEAT = WATER_HEAT + _LATENT_SLOPE


@inlined
def latent_heat(temperature: Real) -> Real:
    """Return the heat of vaporisation of free water in J/kg."""
    return 2.511e6 + _LATENT_SLOPE * temperature


@inlined
def sorption_heat(moisture: Real) -> Real:
    """Return the differential heat of sorption in J/kg."""
    return 1.176e6 * exp(-_SORPTION_DECAY * moisture)


@inlined
def heat_per_dry_mass(temperature: Real, moisture: Real) -> Real:
    """Return the heat capacity of moist wood in J/K per kg of dry wood."""
    return WATER_HEAT * (_DRY_HEAT + _DRY_HEAT_SLOPE * temperature + 0.01 * moisture)


def enthalpy(
    temperature: Real, moisture: Real, vapor: Real, air: Real, solid: Real, pores: Real
) -> Real:
    """Return the enthalpy in J, given the densities of vapor and air in the pores in kg/m³."""
    sensible = heat_per_dry_mass(temperature / 2, moisture) * temperature
    binding = (sorption_heat(0.0) - sorption_heat(moisture)) / (100 * _SORPTION_DECAY)
    evaporated = vapor * (latent_heat(temperature) + sorption_heat(moisture))
    return solid * (sensible - binding) + pores * (evaporated + air * AIR_HEAT * temperature)


@inlined
def conservative_form(
    temperature: Real,
    moisture: Real,
    vapor: tuple[Real, Real, Real],
    air: Real,
    solid: Real,
    pores: Real,
) -> tuple[Real, Real, Real]:
    """Return the slopes of `enthalpy` by temperature and moisture, and the vapor's enthalpy.

    `vapor` is the vapor density with its slopes by temperature and moisture.
    """
    density, by_temperature, by_moisture = vapor
    sorption = sorption_heat(moisture)
    release = latent_heat(temperature) + sorption
    return (
        solid * heat_per_dry_mass(temperature, moisture)
        + pores * (by_temperature * release + density * _LATENT_SLOPE + air * AIR_HEAT),
        0.01 * solid * (WATER_HEAT * temperature - sorption)
        + pores * (by_moisture * release - density * _SORPTION_DECAY * sorption),
        WATER_HEAT * temperature + latent_heat(temperature),
    )


@inlined
def paper_form(
    temperature: Real, moisture: Real, vapor: tuple[Real, Real, Real], solid: Real, pores: Real
) -> tuple[Real, Real, Real]:
    """Return the same for Nigro and Storti's balance, which counts the latent heat twice."""
    _, by_temperature, by_moisture = vapor
    release = latent_heat(temperature) + sorption_heat(moisture)
    specific_heat = heat_per_dry_mass(temperature, moisture) / (1 + 0.01 * moisture)
    return (
        solid * specific_heat + pores * by_temperature * release,
        (pores * by_moisture - 0.01 * solid) * release,
        PAPER_VAPOR_HEAT * temperature + release,
    )
