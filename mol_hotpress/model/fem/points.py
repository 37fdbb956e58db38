"""The data that kernels share: the mat and its gas at a point, and what is known at each node."""

from typing import NamedTuple

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.physics import gas, mat
from mol_hotpress.physics.energy import Form, carried_enthalpy
from mol_hotpress.physics.steam import Steam, fluidity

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
