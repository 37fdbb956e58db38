"""Vapor and air as ideal gases, after Nigro and Storti (2001). Temperatures are in °C."""

from mol_hotpress.arrays import Real
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import clamp, exp, inverse_root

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


@inlined
def film_flux(velocity: float, transfer: float, inside: float, outside: float) -> float:
    """Return one gas's outflow in kg/(m² s), from its densities in kg/m³ on the two sides.

    This is the steady solution for flow and diffusion across the film: ``v ρ + β B Δρ``, with the
    upwind ``ρ`` and ``B = (Pe/2) coth(Pe/2) - Pe/2`` at ``Pe = |v| / β``. So gas that streams out
    keeps the air from diffusing in. The outward `velocity` and the mass `transfer` coefficient
    ``β`` are in m/s.
    """
    peclet = abs(velocity) / transfer
    # B is Pe / (exp(Pe) - 1), which loses its digits near 0.
    blocking = peclet / (exp(peclet) - 1) if peclet > 1e-2 else 1 - peclet * (0.5 - peclet / 12)
    upwind = inside if velocity > 0 else outside
    return float(velocity * upwind + transfer * blocking * (inside - outside))
