"""A steel belt or plate on each face. In perfect contact, it has the face's temperature."""

import math
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..case import Case
from ..compilation import kernel
from ..fem.balances import Balances
from ..fem.points import HEAT, WATER, Nodes, Work
from ..fem.snapshot import Snapshot
from .base import Correction, Submodel


class Caul(Submodel):
    """Its heat capacity joins that of the face's nodes, until the board leaves it on opening."""

    outputs: ClassVar = {"caul_heat": ("J m-2", "Heat gained by both cauls")}

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a caul."""
        return case.platen.caul is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        caul, face = self.case.platen.caul, balances.face
        assert caul is not None
        self._entering, self._leaves_at = caul.temperature, self.case.cycle.opens_at or math.inf
        self._capacities = caul.heat_capacity * caul.thickness * balances.elements.area[face]
        self._heat = balances.unknowns.declare_total("caul_heat", face, balances.temperature)

    def begin(self, state: Array) -> None:
        """Bring the caul and the face to one temperature, keeping their enthalpy."""
        balances = self.balances
        entries = balances.temperature.entries[balances.face]

        def enthalpy(temperature: Array) -> Array:
            state[entries] = temperature
            face = Snapshot(balances, np.zeros(1), state[None], balances.face, as_given=False)
            return np.asarray(face.enthalpy[0] + self._capacities * temperature)

        mixed = state[entries]
        wanted = enthalpy(mixed) + self._capacities * (self._entering - mixed)
        for _ in range(8):  # Newton's method, on a nearly straight line.
            slope = (enthalpy(mixed + 1e-3) - (found := enthalpy(mixed))) / 1e-3
            mixed = mixed + (wanted - found) / slope
        state[entries] = mixed
        if self._heat.entries[0] >= 0:
            state[self._heat.entries[0]] = self._capacities @ (mixed - self._entering)

    def add_terms(self, time: float) -> None:
        """Add the capacity, and find the heat that goes into it."""
        balances = self.balances
        self._in_contact = self._capacities * (time <= self._leaves_at)
        _join(balances.face, self._in_contact, balances.nodes, balances.work, self._heat.rates)

    def follow(self, correction: Correction) -> None:
        """Keep the caul's heat in step with the face's temperature."""
        if (entry := self._heat.entries[0]) >= 0:
            shortfall = correction.shortfall[self.balances.face, HEAT]
            correction.vector[entry] -= self._in_contact @ shortfall

    def observe(self, frames: Snapshot, rows: dict[str, Array]) -> None:
        """Add the heat gained."""
        rows["caul_heat"] = frames.value(self._heat)


@kernel
def _join(face: Array, capacities: Array, nodes: Nodes, work: Work, gained: Array) -> None:
    for i, node in enumerate(face):
        work.heat_capacity[node] += capacities[i]
        wetting = work.net[WATER, node] / (0.01 * nodes.solid[node])
        warming = work.net[HEAT, node] - work.wetting_heat[node] * wetting
        gained[node] = capacities[i] * warming / work.heat_capacity[node]
