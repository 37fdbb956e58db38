"""A steel belt or plate on each face. In perfect contact, it has the face's temperature."""

from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..case import Case
from ..case.description import daylight_until
from ..case.tables import FIXED_METHODS
from ..compilation import kernel
from ..fem.balances import Balances
from ..fem.points import HEAT, WATER, Nodes, Work, point_at
from ..fem.snapshot import Snapshot
from .base import Correction, Slopes, Submodel
from .outputs import Output

#: After daylight the top caul joins its face bit by bit, so that no state has to jump. That takes
#: this long in s or, with a fixed step, this many steps.
_JOINING_TIME, _JOINING_STEPS = 0.01, 10


class Caul(Submodel):
    """Its heat capacity joins that of the face's nodes, for as long as the platen touches them."""

    outputs: ClassVar = {"caul_heat": Output("J m-2", "Heat gained by both cauls", "total")}

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a caul."""
        return case.platen.caul is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        caul, face = self.case.platen.caul, balances.face
        assert caul is not None
        self._entering, self._leaves_at = caul.temperature, self.case.cycle.closed_until
        self._capacities = caul.heat_capacity * caul.thickness * balances.elements.area[face]
        self._heat = balances.unknowns.declare_total("caul_heat", face, balances.temperature)
        balances.heat_stores.append(self._heat)
        self._joins_at, solver = daylight_until(self.case), self.case.solver
        step = (solver.step or 0.0) * (solver.method in FIXED_METHODS)
        self._joining_time = max(_JOINING_TIME, _JOINING_STEPS * step)
        self._joined_at = self._joins_at + self._joining_time
        self._late = self._capacities * (balances.face_is_top & (self._joins_at > 0))
        self._capacities -= self._late
        self._take_stock(0.0, is_joining=False, is_closed=True)
        if 0 < self._joins_at < self._leaves_at:
            self.jumps = np.array([self._joins_at, self._joined_at])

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

    def _take_stock(self, joined: float, is_joining: bool, is_closed: bool) -> None:
        """Find the capacity that is in contact, and that which arrives in each second."""
        self._stage = joined, is_joining, is_closed
        self._in_contact = (self._capacities + joined * self._late) * is_closed
        self._arriving = self._late * (is_joining / self._joining_time)

    def add_capacities(self, time: float) -> None:
        """Add the capacity, and find the heat that goes into it."""
        balances, is_closed = self.balances, time <= self._leaves_at
        is_joining = is_closed and self._joins_at < time <= self._joined_at
        joined = (
            (time - self._joins_at) / self._joining_time if is_joining else time > self._joined_at
        )
        if (joined, is_joining, is_closed) != self._stage:
            self._take_stock(joined, is_joining, is_closed)
        _join(
            balances.face, self._in_contact, self._arriving, self._entering,
            balances.nodes, balances.work, self._heat.rates,
        )  # fmt: skip

    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slope of the heat that the arriving part brings."""
        slopes.local[:, HEAT, HEAT][self.balances.face] -= self._arriving

    def correct_totals(self, correction: Correction) -> None:
        """Keep the caul's heat in step with the face's temperature."""
        if (entry := self._heat.entries[0]) >= 0:
            outflow = correction.outflow[:, HEAT].take(self.balances.face)
            correction.vector[entry] -= self._in_contact.dot(outflow)

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the heat gained."""
        return {"caul_heat": frames.value(self._heat)}


@kernel
def _join(
    face: Array, capacities: Array, arriving: Array, entering: float,
    nodes: Nodes, work: Work, gained: Array,
) -> None:  # fmt: skip
    """`arriving` is the capacity that joins in each second, at the temperature `entering`."""
    for i, node in enumerate(face):
        brought = arriving[i] * (entering - point_at(work.points, node).temperature)
        work.net[HEAT, node] += brought
        work.heat_capacity[node] += capacities[i]
        wetting = work.net[WATER, node] / (0.01 * nodes.solid[node])
        warming = work.net[HEAT, node] - work.wetting_heat[node] * wetting
        gained[node] = capacities[i] * warming / work.heat_capacity[node] - brought
