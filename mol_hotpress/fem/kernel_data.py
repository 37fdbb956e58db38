"""The data that the compiled kernels read and write. Arrays hold one row for each quantity."""

import math
from typing import NamedTuple

from ..arrays import Array

GAUSS_POINT = 0.5 - 0.5 / math.sqrt(3)

# Rows of `Work.unknowns`, and the first rows of `Work.net`: each unknown with its balance.
TEMPERATURE, MOISTURE, AIR, CURE = range(4)
# Further rows of `Work.net`: what crosses the boundary at each node.
WATER_OUT, HEAT_IN, ENERGY_OUT = range(4, 7)
UNKNOWNS, BALANCES = 4, 7

# Rows of `Work.state`: the nodal values that are interpolated to the quadrature points.
T, PRESSURE, VAPOR_DENSITY, AIR_DENSITY, CONDUCTION, FLUIDITY, ENTHALPY = range(7)
STATES = 7


class Constants(NamedTuple):
    """A case's choices and numbers. They are arguments, so changing one compiles nothing."""

    tryding: bool
    paper_energy: bool
    air_heat: float  # J/(kg K); zero where the energy form leaves out air
    ambient_vapor: float  # Pa
    ambient_air: float  # Pa
    contact: float  # W/(m² K) between platen and mat; zero for perfect contact
    cure: tuple[float, float, float, float]  # the constants of `resin.cure_rate`, or zeros


class Links(NamedTuple):
    """The link families of `quadrature`."""

    strides: Array  # [family]: from a link's first node to its second
    offsets: Array  # [family, corner]: the nodes that a link's first state is interpolated from
    shapes: Array  # [family, corner]: their shape functions
    # [family, row, link]: permeability, porosity and conductivity, each times area over length,
    # and the weight of the first Gauss point along the link
    conductances: Array


class Nodes(NamedTuple):
    """Lumped masses and boundaries, for 1 m² of board."""

    solid: Array  # kg
    pores: Array  # m³
    edge: Array  # numbers of the nodes on the edge
    edge_conductances: Array  # [permeability or porosity, edge node], times area over length
    face: Array  # numbers of the nodes that touch a platen
    face_area: Array  # m²
    face_is_top: Array


class Work(NamedTuple):
    """Arrays that an evaluation overwrites."""

    unknowns: Array
    sorption: Array  # humidity and its two slopes
    state: Array
    sampled: Array  # `state` at one family's quadrature points
    flux: Array  # of energy, water and air along one family
    # The heat balance's coefficients of dT/dt and dH/dt. The enthalpy that a node's water and
    # air bring with them is taken out of both sides, which leaves the sensible heat.
    capacity: Array
    net: Array  # net inflow in W and kg/s, the cure rate, and the boundary flows
