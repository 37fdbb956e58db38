"""States at several times, read by name."""

from functools import cached_property
from typing import Self

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.physics import energy, gas, mat

from .balances import Balances
from .laws import PoreGas
from .unknowns import Unknown


class Snapshot:
    """Each answer is an array ``[time, node]``, for all nodes or for chosen ones.

    With `as_given`, time 0 shows the mat before anything touches it.
    """

    def __init__(
        self,
        balances: Balances,
        times: Array,
        states: Array,
        nodes: Array | None = None,
        as_given: bool = True,
    ) -> None:
        self._balances = balances
        self._as_given = as_given
        self.times = times
        self.states = states
        self.nodes = np.arange(balances.mesh.size) if nodes is None else nodes

    def at(self, nodes: Array) -> Self:
        """Return the same times at other nodes."""
        return type(self)(self._balances, self.times, self.states, nodes, self._as_given)

    @cached_property
    def _whole(self) -> Self:
        return self.at(np.arange(self._balances.mesh.size))

    @property
    def whole(self) -> Self:
        """The same times at all nodes. Whoever asks shares what has been computed of them."""
        return self if len(self.nodes) == self._balances.mesh.size else self._whole

    def values(self, unknown: Unknown, shift: int = 0) -> Array:
        """Return an unknown at these nodes or, with a `shift` of -1, at those below them."""
        nodes = self.nodes + shift
        entries = unknown.entries[nodes]
        table = self.states.take(entries, axis=1)
        if len(fixed := (entries < 0).nonzero()[0]):
            given = unknown.prescribed or (lambda times, nodes: unknown.start[nodes])
            table[:, fixed] = given(self.times, nodes[fixed])
        if self._as_given:
            table[self.times == 0] = unknown.start[nodes]
        return table

    def value(self, unknown: Unknown) -> Array:
        """Return ``[time]`` for an unknown of the whole board, or a total."""
        return self.at(np.zeros(1, int)).values(unknown)[:, 0]

    @cached_property
    def temperature(self) -> Array:
        """In °C."""
        return self.values(self._balances.temperature)

    @cached_property
    def moisture(self) -> Array:
        """In %."""
        return self.values(self._balances.moisture)

    @cached_property
    def halves(self) -> list[tuple[Array, Array]]:
        """The volume (m³ per m² of board) and dry density of the half elements above and below."""
        elements = self._balances.elements
        stretch = self._balances.stretch
        found = []
        for shift in (0, -1):
            nodes = self.nodes + shift
            taller = np.ones((1, 1)) if stretch is None else self.values(stretch, shift)
            volume = elements.area[self.nodes] * elements.height[nodes] / 2 * taller
            found.append((volume, elements.dry_density[nodes] / taller))
        return found

    @cached_property
    def volume(self) -> Array:
        """Of each node, in m³ per m² of board."""
        return np.asarray(sum(volume for volume, _ in self.halves))

    @cached_property
    def pores(self) -> Array:
        """Of each node, in m³ per m² of board."""
        if self._balances.stretch is None:
            return np.asarray(self._balances.nodes.target_pores[self.nodes])
        solid = self._balances.laws.of_density.solid_density
        return np.asarray(sum(v * mat.porosity(density, solid) for v, density in self.halves))

    @cached_property
    def gas(self) -> PoreGas:
        """The gas in the pores."""
        balances = self._balances
        found = balances.laws.pore_gas(
            self.temperature, self.moisture, self.values(balances.pressure)
        )
        if not balances.air.free.any():
            return found
        # The tolerance holds for the count. A step can be far too long to interpolate the pressure.
        air = self.values(balances.air) * (balances.nodes.target_pores[self.nodes] / self.pores)
        pressure = found.vapor_pressure + gas.air_pressure(air, self.temperature)
        return found._replace(air_density=air, pressure=pressure)

    @cached_property
    def enthalpy(self) -> Array:
        """Of each node, in J per m² of board."""
        found = self.gas
        solid = self._balances.nodes.solid[self.nodes]
        densities = (found.vapor_density, found.air_density)
        steam = self._balances.laws.steam
        return np.asarray(
            energy.enthalpy(steam, self.temperature, self.moisture, *densities, solid, self.pores)
        )

    def mean(self, values: Array, weights: Array) -> Array:
        """Return a weighted mean over the nodes."""
        # Row by row, so that the rounding does not depend on how many times come together.
        return np.asarray((values * weights).sum(axis=-1) / weights.sum())
