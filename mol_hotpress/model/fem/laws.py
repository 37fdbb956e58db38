"""The data that kernels share: a case's laws as plain numbers, and the mat at each point."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.jit.compilation import Shared, inlined
from mol_hotpress.physics import gas, mat, sorption
from mol_hotpress.physics.constants import LAW_TEMPERATURES
from mol_hotpress.physics.energy import Form, carried_enthalpy
from mol_hotpress.physics.humidity import Spline, humidity_at, tabulate
from mol_hotpress.physics.steam import Steam, fluidity, saturation_pressure, steam_laws

#: The three balances. Their unknowns are the temperature, the moisture and the gauge pressure.
HEAT, WATER, AIR = range(3)
#: Rows of a table of transport coefficients. `DIFFUSION` is the factor on the open gas's
#: diffusivity. `EXTENT` turns a line's area or a length of edge into the area of a boundary.
PERMEABILITY, DIFFUSION, CONDUCTIVITY, DRY_DENSITY, EXTENT = range(5)
#: Tables of those. For the element above a node: over its height, and times half its height.
#: For the node: the latter, summed over the elements above and below.
THROUGH, ALONG_ELEMENT, ALONG_NODE = range(3)


class Point(NamedTuple):
    """All that a flux depends on at one point. A table of points has a row for each of these."""

    temperature: float  # °C
    pressure: float  # Pa
    vapor: float  # kg/m³
    air: float  # kg/m³
    conduction: float  # the factor on the reference conductivity
    fluidity: float  # 1/(Pa s)
    enthalpy: float  # J/kg, carried by the vapor


class Nodes(NamedTuple):
    """Lumped amounts of mat, for 1 m² of board."""

    solid: Array  # kg
    pores: Array  # m³
    #: The pores of the target board. The unknown of a tracer is its mass over this.
    target_pores: Array


class Room(NamedTuple):
    """The pressure in Pa from which gauge pressures count, and whether the model has air."""

    pressure: float
    has_air: bool


class Work(NamedTuple):
    """What the latest evaluation found at each node."""

    points: Array
    humidity: Array  # a fraction
    humidity_by_temperature: Array
    humidity_by_moisture: Array
    vapor_pressure: Array
    vapor_by_temperature: Array  # slopes of the vapor pressure
    vapor_by_moisture: Array
    sorption_heat: Array
    # The heat balance's coefficients of dT/dt and dH/dt, and its net inflow. The enthalpy that a
    # node's water and air bring with them is taken out of both sides, which leaves sensible heat.
    heat_capacity: Array
    wetting_heat: Array
    # The slopes of the node's air, in kg, by its three unknowns.
    air_by_temperature: Array
    air_by_moisture: Array
    air_by_pressure: Array
    net: Array  # [balance, node], in W and kg/s


@inlined
def point_of(
    form: Form,
    steam: Steam,
    temperature: float,
    moisture: float,
    sorption_heat: float,
    vapor_pressure: float,
    pressure: float,
) -> Point:
    """Return the point with this mat and gas."""
    return Point(
        temperature,
        pressure,
        gas.vapor_density(vapor_pressure, temperature),
        gas.air_density(pressure - vapor_pressure, temperature),
        mat.conductivity_correction(temperature, moisture),
        fluidity(steam, temperature, vapor_pressure, pressure),
        carried_enthalpy(form, steam, temperature, sorption_heat),
    )


@inlined
def point_at(table: Array, node: int) -> Point:
    """Return one column of a table of points."""
    return Point(
        table[0, node],
        table[1, node],
        table[2, node],
        table[3, node],
        table[4, node],
        table[5, node],
        table[6, node],
    )


@inlined
def set_point(table: Array, node: int, point: Point) -> None:
    """Overwrite one column of a table of points."""
    (
        table[0, node],
        table[1, node],
        table[2, node],
        table[3, node],
        table[4, node],
        table[5, node],
        table[6, node],
    ) = point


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
