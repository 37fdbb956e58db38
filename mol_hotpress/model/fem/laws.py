"""A case's material laws as plain numbers. Built-in ones and users' own look alike from here on."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.jit.compilation import Shared
from mol_hotpress.physics import gas, mat, sorption
from mol_hotpress.physics.constants import LAW_TEMPERATURES
from mol_hotpress.physics.humidity import Spline, humidity_at, tabulate
from mol_hotpress.physics.steam import saturation_pressure, steam_laws

from .points import Room


class DensityLaws(NamedTuple):
    """Values at `mat.DENSITIES`, with the case's factors applied."""

    permeability: Array
    plane_permeability: Array
    conductivity: Array
    #: The mat's diffusivity over that of the open gas.
    diffusion: Array
    conductivity_anisotropy: float
    solid_density: float


class PoreGas(NamedTuple):
    """Relative humidity as a fraction, pressures in Pa and densities in kg/m³."""

    humidity: Real
    vapor_pressure: Real
    pressure: Real
    vapor_density: Real
    air_density: Real


class Laws(Shared):
    """The laws that a case runs with."""

    def __init__(self, case: Case) -> None:
        model = case.model
        self.isotherm = _spline(model.isotherm)
        self.steam = steam_laws(model.steam)
        through = mat.permeability(model.permeability or mat.PERMEABILITY, mat.DENSITIES)
        in_plane = model.permeability_anisotropy * through
        if model.plane_permeability:
            in_plane = mat.permeability(model.plane_permeability, mat.DENSITIES)
        conductivity = mat.conductivity(model.conductivity or mat.CONDUCTIVITY, mat.DENSITIES)
        diffusion = mat.porosity(mat.DENSITIES, case.board.solid_density)
        if model.vapor_resistance is not None:
            diffusion = 1 / mat.vapor_resistance(model.vapor_resistance, mat.DENSITIES)
        self.of_density = DensityLaws(
            model.permeability_factor * through,
            model.permeability_factor * in_plane,
            model.conductivity_factor * conductivity,
            model.diffusivity_factor * diffusion,
            model.conductivity_anisotropy,
            case.board.solid_density,
        )
        ambient = case.ambient
        self.room = Room(float(ambient.pressure), model.air)
        saturated = float(saturation_pressure(self.steam, ambient.temperature))
        #: Partial pressures outside the board, in Pa.
        self.ambient_vapor = ambient.relative_humidity / 100 * saturated
        self.ambient_air = max(ambient.pressure - self.ambient_vapor, 0.0) if model.air else 0.0

    def at_density(self, name: str, dry_density: Real) -> Real:
        """Return one of `DensityLaws`."""
        return np.interp(dry_density, mat.DENSITIES, getattr(self.of_density, name))

    def pore_gas(self, temperature: Real, moisture: Real, gauge: Real) -> PoreGas:
        """Return the gas in equilibrium with the mat at a temperature (°C) and moisture (%).

        Air makes up the `gauge` pressure in Pa, if the model has any.
        """
        humidity = humidity_at(self.isotherm, temperature, moisture)
        vapor = humidity * saturation_pressure(self.steam, temperature)
        pressure = self.room.pressure + gauge if self.room.has_air else vapor
        air = gas.air_density(pressure - vapor, temperature)
        return PoreGas(humidity, vapor, pressure, gas.vapor_density(vapor, temperature), air)


@lru_cache(maxsize=8)
def _spline(isotherm: Any) -> Spline:
    if not isinstance(isotherm, str):
        return tabulate(sorption.TEMPERATURES, sorption.MOISTURES, np.array(isotherm.humidity))
    temperatures = np.linspace(*LAW_TEMPERATURES, 106)
    moistures = np.geomspace(1e-3, 100, 150)
    humidity = sorption.ISOTHERMS[isotherm](temperatures[:, None], moistures)
    return tabulate(temperatures, moistures, humidity)
