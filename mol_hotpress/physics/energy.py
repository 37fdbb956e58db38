"""Heats, and the two forms of the energy balance.

Temperatures are in °C and moisture contents in %. `solid` is a dry mass and `pores` a pore
volume, both for the same amount of mat: per m³ they are the dry density and the porosity.

Both forms read ``c_T dT/dt + c_H dH/dt + c_a dρa/dt = -div(flux)``. They differ in those
capacities, and in the enthalpy that the vapor carries.
"""

from typing import NamedTuple

from mol_hotpress.arrays import Real
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import exp

from .steam import Steam, latent_heat, latent_slope

WATER_HEAT = 4180.0  # J/(kg K)
AIR_HEAT = 1005.0  # J/(kg K)
#: About the slope of the vapor's enthalpy, in J/(kg K). Only the stabilisation uses it.
VAPOR_HEAT = 1700.0
_SORPTION_DECAY = 0.15  # per point of moisture
#: Relative to water, after Siau (1984).
_DRY_HEAT = 0.268
_DRY_HEAT_SLOPE = 0.0011


class Form(NamedTuple):
    """What moving water and air carry: specific heats in J/(kg K), and shares of 0 or 1."""

    conserves: bool
    vapor_heat: float
    air_heat: float
    liquid_heat: float
    #: Whether vapor carries the heat of sorption beside the latent heat.
    sorption_share: float
    #: Whether vapor that diffuses through the thickness carries heat.
    diffusion_share: float


FORMS = {
    "conservative": Form(True, WATER_HEAT, AIR_HEAT, WATER_HEAT, 0.0, 1.0),
    # The paper gives no specific heat of vapor, so 1880 is assumed.
    "nigro-storti": Form(False, 1880.0, 0.0, 0.0, 1.0, 0.0),
}


class Vapor(NamedTuple):
    """The vapor's density in kg/m³, with its slopes per K and per point of moisture."""

    density: Real
    by_temperature: Real
    by_moisture: Real


@inlined
def sorption_heat(moisture: Real) -> Real:
    """Return the differential heat of sorption in J/kg."""
    return 1.176e6 * exp(-_SORPTION_DECAY * moisture)


@inlined
def heat_per_dry_mass(temperature: Real, moisture: Real) -> Real:
    """Return the heat capacity of moist wood in J/K per kg of dry wood."""
    return WATER_HEAT * (_DRY_HEAT + _DRY_HEAT_SLOPE * temperature + 0.01 * moisture)


@inlined
def carried_enthalpy(form: Form, steam: Steam, temperature: Real, sorption: Real) -> Real:
    """Return the enthalpy that moving vapor carries, in J/kg, given the heat of sorption."""
    latent = latent_heat(steam, temperature)
    return form.vapor_heat * temperature + latent + form.sorption_share * sorption


def enthalpy(
    steam: Steam,
    temperature: Real,
    moisture: Real,
    vapor: Real,
    air: Real,
    solid: Real,
    pores: Real,
) -> Real:
    """Return the enthalpy in J, given the densities of vapor and air in the pores in kg/m³."""
    sensible = heat_per_dry_mass(temperature / 2, moisture) * temperature
    binding = (sorption_heat(0.0) - sorption_heat(moisture)) / (100 * _SORPTION_DECAY)
    evaporated = vapor * (latent_heat(steam, temperature) + sorption_heat(moisture))
    return solid * (sensible - binding) + pores * (evaporated + air * AIR_HEAT * temperature)


@inlined
def conservative_capacities(
    steam: Steam,
    temperature: Real,
    moisture: Real,
    sorption: Real,
    vapor: Vapor,
    air: Real,
    solid: Real,
    pores: Real,
) -> tuple[Real, Real]:
    """Return the slopes of `enthalpy` by temperature and by moisture."""
    release = latent_heat(steam, temperature) + sorption
    warming = vapor.density * latent_slope(steam, temperature) + air * AIR_HEAT
    return (
        solid * heat_per_dry_mass(temperature, moisture)
        + pores * (vapor.by_temperature * release + warming),
        0.01 * solid * (WATER_HEAT * temperature - sorption)
        + pores * (vapor.by_moisture * release - vapor.density * _SORPTION_DECAY * sorption),
    )


@inlined
def paper_capacities(
    steam: Steam,
    temperature: Real,
    moisture: Real,
    sorption: Real,
    vapor: Vapor,
    solid: Real,
    pores: Real,
) -> tuple[Real, Real]:
    """Return the same for Nigro and Storti's balance, which counts the latent heat twice."""
    release = latent_heat(steam, temperature) + sorption
    specific_heat = heat_per_dry_mass(temperature, moisture) / (1 + 0.01 * moisture)
    return (
        solid * specific_heat + pores * vapor.by_temperature * release,
        (pores * vapor.by_moisture - 0.01 * solid) * release,
    )
