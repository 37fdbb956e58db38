"""Water above fibre saturation spreads: ``jl = -ρs Dl ∇φ``, and crosses no boundary."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compilation import inlined, kernel
from ..fem.balances import Balances
from ..fem.points import DRY_DENSITY, HEAT, WATER, Work, point_at
from ..fem.quadrature import build_links
from ..fem.snapshot import Snapshot
from ..fem.stencil import SELF
from ..physics.constants import FIBER_SATURATION, WATER_DENSITY
from ..physics.energy import Form
from ..physics.steam import Steam, latent_heat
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
        self._diffusivity, self._flows = self.case.model.liquid_diffusivity, False
        self._inflow = np.zeros((2, balances.mesh.size))

    @cached_property
    def _paths(self) -> _Paths:
        links, moves = build_links(self.balances.mesh, "lobatto"), self.balances.moves
        ahead = np.eye(len(links.strides), dtype=int)
        neighbours = [[moves.index(tuple(sign * move)) for sign in (1, -1)] for move in ahead]
        geometry = self._diffusivity * links.geometry
        return _Paths(links.strides, links.tables, np.array(neighbours), geometry)

    def add_terms(self, time: float) -> None:
        """Add the flow, if there is any free water."""
        balances, moisture = self.balances, self.balances.moisture.values
        self._flows = self._diffusivity > 0 and _any_is_wet(moisture)
        if self._flows:
            self._spread(balances.temperature.values, moisture)
            _add_inflow(balances.form, balances.laws.steam, self._inflow, balances.work)

    def _spread(self, temperature: Array, moisture: Array) -> None:
        self._inflow.fill(0.0)
        _spread(self._paths, self.balances.coefficients, temperature, moisture, self._inflow)

    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slopes of the flow."""
        balances = self.balances
        if self._flows:
            _add_slopes(
                self._paths, balances.coefficients, balances.moisture.values,
                balances.form, balances.laws.steam, balances.work, slopes,
            )  # fmt: skip

    def observe(self, frames: Snapshot, rows: dict[str, Array]) -> None:
        """Keep arriving water out of the evaporation rate, and warn of too much of it."""
        balances = self.balances
        wet = np.flatnonzero((frames.moisture > FIBER_SATURATION).any(axis=1))
        for frame in wet.tolist():
            if balances.stretch is not None:
                balances.deform(frames.values(balances.stretch)[frame])
            self._spread(frames.temperature[frame], frames.moisture[frame])
            volume = frames.volume[min(frame, len(frames.volume) - 1)]
            rows["evaporation_rate"][frame] += self._inflow[WATER] / volume
        if len(wet):
            self._review(frames)

    def _review(self, frames: Snapshot) -> None:
        liquid = 0.01 * (frames.moisture - FIBER_SATURATION) * self.balances.nodes.solid
        if (liquid / WATER_DENSITY > frames.pores).any():
            message = (
                "Free water would fill the pores somewhere. The model lets gas flow through them "
                "all the same, so it is out of range there. Cool more gently, or raise "
                "model.liquid_diffusivity."
            )
            self.warnings[message] = None


@kernel
def _any_is_wet(moisture: Array) -> bool:
    found = False
    for i in range(len(moisture)):
        found |= moisture[i] > FIBER_SATURATION
    return found


@inlined
def _conductance(paths: _Paths, coefficients: Array, family: int, a: int) -> float:
    densities, stride = coefficients[paths.tables[family], DRY_DENSITY], paths.strides[family]
    mean = densities[a] if stride == 1 else 0.5 * (densities[a] + densities[a + stride])
    return float(paths.geometry[family, a] * mean)


@inlined
def _heat_offset(form: Form, steam: Steam, work: Work, node: int) -> float:
    """Return the J/kg to take off arriving liquid, which the heat balance would take for vapor."""
    point = point_at(work.points, node)
    release = latent_heat(steam, point.temperature) + work.sorption_heat[node]
    return float(point.enthalpy + (0.0 if form.conserves else release))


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
                inflow[WATER, a], inflow[HEAT, a] = (
                    inflow[WATER, a] - flow,
                    inflow[HEAT, a] - warmth,
                )
                inflow[WATER, b], inflow[HEAT, b] = (
                    inflow[WATER, b] + flow,
                    inflow[HEAT, b] + warmth,
                )


@kernel
def _add_inflow(form: Form, steam: Steam, inflow: Array, work: Work) -> None:
    for i in range(inflow.shape[1]):
        offset = _heat_offset(form, steam, work, i)
        work.net[WATER, i] += inflow[WATER, i]
        work.net[HEAT, i] += form.liquid_heat * inflow[HEAT, i] - offset * inflow[WATER, i]


@kernel
def _add_slopes(
    paths: _Paths, coefficients: Array, moisture: Array,
    form: Form, steam: Steam, work: Work, slopes: Slopes,
) -> None:  # fmt: skip
    for family, stride in enumerate(paths.strides):
        for a in range(len(moisture) - stride):
            for end, (wet, other) in enumerate(((a, a + stride), (a + stride, a))):
                if moisture[wet] <= FIBER_SATURATION:
                    continue
                outflow = _conductance(paths, coefficients, family, a) * potential(moisture[wet])[1]
                t = 0.5 * (point_at(work.points, wet)[0] + point_at(work.points, other)[0])
                changes = slopes.moisture_by_temperature[wet], slopes.moisture_by_vapor[wet]
                back = paths.neighbours[family, 1 - end]
                for node, neighbour, gain in ((wet, SELF, -outflow), (other, back, outflow)):
                    heat = form.liquid_heat * t - _heat_offset(form, steam, work, node)
                    for unknown, change in enumerate(changes):
                        slopes.coupled[node, neighbour, WATER, unknown] += gain * change
                        slopes.coupled[node, neighbour, HEAT, unknown] += gain * change * heat
