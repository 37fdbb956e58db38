"""Water above fibre saturation spreads: ``jl = -ρs Dl ∇φ``, and crosses no boundary."""

from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, kernel, subroutine
from mol_hotpress.jit.routines import bind, compiled
from mol_hotpress.jit.vectors import fill
from mol_hotpress.physics.constants import FIBER_SATURATION

from ..fem.assembly import fill_coefficients
from ..fem.balances import Balances, add_liquid, liquid_offset
from ..fem.laws import DRY_DENSITY, HEAT, WATER
from ..fem.mesh import build_links
from ..fem.snapshot import Snapshot
from ..fem.stencil import SELF
from .base import Slopes, Submodel

_ONSET = 2.0  # points of moisture over which the flow sets in


class _Paths(NamedTuple):
    """Links from node to node, a family for each axis, as in `Links`."""

    strides: Array
    tables: Array
    neighbours: Array  # [family, end]: which neighbour the other end is
    geometry: Array  # times the diffusivity


@inlined
def potential(moisture: float) -> tuple[float, float]:
    """Return ``φ = x² / (x + 0.02)`` in kg/kg, for x above saturation, and its slope per point."""
    excess = max(moisture - FIBER_SATURATION, 0.0)
    share = excess / (excess + _ONSET)
    return 0.01 * excess * share, 0.01 * share * (2 - share)


class FreeWater(Submodel):
    """It carries the enthalpy ``cw T`` or, in the paper's energy form, none."""

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        self.inflow = np.zeros((2, balances.mesh.size))
        is_lobatto = balances.quadrature == "lobatto"
        moves = balances.moves
        links = balances.links if is_lobatto else build_links(balances.mesh, "lobatto")
        ahead = np.eye(len(links.strides), dtype=int)
        neighbours = [[moves.index(tuple(sign * move)) for sign in (1, -1)] for move in ahead]
        geometry = self.case.model.liquid_diffusivity * links.geometry
        self.paths = _Paths(links.strides, links.tables, np.array(neighbours), geometry)

    @compiled
    def add_inflows(self, time: float) -> None:
        """Add the flow, if there is any free water."""
        balances = self.balances
        inflow = self.inflow
        work = balances.work
        moisture = balances.moisture.values
        if _any_is_wet(moisture):
            for row in range(len(inflow)):
                fill(inflow[row], 0.0)
            _spread(self.paths, balances.coefficients, work.points[0], moisture, inflow)
            add_liquid(balances.form, balances.laws.steam, inflow, work)

    @compiled
    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slopes of the flow."""
        paths = self.paths
        balances = self.balances
        form = balances.form
        work = balances.work
        moisture = balances.moisture.values
        if not _any_is_wet(moisture):
            return
        for family, stride in enumerate(paths.strides):
            for a in range(len(moisture) - stride):
                if max(moisture[a], moisture[a + stride]) <= FIBER_SATURATION:
                    continue
                conductance = _conductance(paths, balances.coefficients, family, a)
                t = 0.5 * (work.points[0, a] + work.points[0, a + stride])
                for end, (wet, other) in enumerate(((a, a + stride), (a + stride, a))):
                    outflow = conductance * potential(moisture[wet])[1]
                    back = paths.neighbours[family, 1 - end]
                    changes = slopes.moisture_by_temperature[wet], slopes.moisture_by_vapor[wet]
                    for node, neighbour, gain in ((wet, SELF, -outflow), (other, back, outflow)):
                        offset = liquid_offset(form, balances.laws.steam, work, node)
                        block = slopes.coupled[node, neighbour]
                        for unknown, change in enumerate(changes):
                            block[WATER, unknown] += gain * change
                            block[HEAT, unknown] += gain * change * (form.liquid_heat * t - offset)

    def liquid_inflow(self, frames: Snapshot) -> Array | float:
        """Return the flow in each frame, on that frame's own geometry."""
        balances = self.balances
        size = self.balances.mesh.size
        wet = np.flatnonzero((frames.moisture > FIBER_SATURATION).any(axis=1))
        if len(wet) == 0:
            return 0.0
        inflow = np.zeros((len(frames.times), 2, size))
        tables = balances.coefficients.copy()
        stretch = np.ones(size)
        stretches = None
        if balances.stretch:
            stretches = frames.values(balances.stretch)
        laws = balances.laws.of_density
        pores = np.empty(size)
        deform = bind(fill_coefficients, laws, balances.elements, stretch, tables, pores)
        for frame in wet.tolist():
            if stretches is not None:
                stretch[:] = stretches[frame]
                deform()
            temperature = frames.temperature[frame]
            moisture = frames.moisture[frame]
            _spread(self.paths, tables, temperature, moisture, inflow[frame])
        return inflow[:, WATER]


@subroutine
def _any_is_wet(moisture: Array) -> bool:
    found = False
    for i in range(len(moisture)):
        found |= moisture[i] > FIBER_SATURATION
    return found


@inlined
def _conductance(paths: _Paths, coefficients: Array, family: int, a: int) -> float:
    densities = coefficients[paths.tables[family], DRY_DENSITY]
    stride = paths.strides[family]
    mean = densities[a] if stride == 1 else 0.5 * (densities[a] + densities[a + stride])
    return float(paths.geometry[family, a] * mean)


@kernel
def _spread(
    paths: _Paths, coefficients: Array, temperature: Array, moisture: Array, inflow: Array
) -> None:
    """Add each node's inflow of liquid and, in the row for heat, of liquid times temperature."""
    for family, stride in enumerate(paths.strides):
        for a in range(len(moisture) - stride):
            b = a + stride
            if max(moisture[a], moisture[b]) > FIBER_SATURATION:
                drop = potential(moisture[a])[0] - potential(moisture[b])[0]
                flow = _conductance(paths, coefficients, family, a) * drop
                warmth = flow * 0.5 * (temperature[a] + temperature[b])
                for node, sense in ((a, -1.0), (b, 1.0)):
                    inflow[WATER, node] += sense * flow
                    inflow[HEAT, node] += sense * warmth
