"""A steel belt or plate on each platen. It has its own temperature, and stays with its platen."""

from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.schedule import value_at
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.routines import compiled

from ..fem.balances import Balances
from ..fem.points import HEAT
from ..fem.snapshot import Snapshot
from ..fem.stencil import SELF
from .base import Correction
from .drive import drive_of, fill_slits
from .outputs import Output, Outputs
from .platens import Faces, Platens, exchange, meets_platen


class _Steel(NamedTuple):
    """The cauls at the nodes of the faces."""

    capacities: Array  # J/K
    conductances: Array  # W/K, to the platen
    #: In the latest evaluation: whether the press held each, and so it heated the mat.
    is_held: Array
    #: The share of a change in the face's temperature that its caul follows, in the latest step.
    following: Array


class Cauls(Platens):
    """The platens heat the cauls. These are in perfect contact with the mat until a slit opens."""

    outputs: ClassVar[Outputs] = Platens.outputs | {
        "caul_heat": Output("J m-2", "Heat gained by both cauls", "total", needs="platen.caul")
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there are cauls."""
        return case.platen.caul is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        caul, face, areas = self.case.platen.caul, balances.face, self.faces.areas
        assert caul and self.case.platen.heat_transfer_coefficient
        unknowns, is_face = balances.unknowns, np.isin(np.arange(balances.mesh.size), face)
        self.caul = unknowns.declare(
            "caul_temperature", 30.0, caul.temperature, free=is_face, unit="degC"
        )
        self.caul.typical, self.solves = balances.temperature.typical, [self.caul]
        self.heat = unknowns.declare_total("caul_heat", face, balances.temperature)
        balances.heat_stores.append(self.heat)
        self.steel = _Steel(
            caul.heat_capacity * caul.thickness * areas,
            self.case.platen.heat_transfer_coefficient * areas,
            np.zeros(len(face), bool),
            np.zeros(len(face)),
        )
        self.faces = self.faces._replace(caul=self.caul.values)
        self.widths = np.zeros(balances.mesh.size)

    def connect(self) -> None:
        """Declare that a caul and its face act on each other, as far as the slit lets them."""
        balances, own = self.balances, [self.balances.moves[SELF]]
        self.drive, temperature = drive_of(balances), balances.temperature
        widening = (u for u in temperature.reads if u.kind in ("line", "board"))
        for other in (self.caul, temperature, *widening):
            self.caul.depends_on(other, own)
        temperature.depends_on(self.caul, own)

    @compiled
    def fill_rates(self, time: float) -> None:
        """Warm each caul by what its platen gives, less what it passes on."""
        faces, steel, supplied = self.faces, self.steel, self.balances.heat_supplied.rates
        for i, node in enumerate(faces.nodes):
            steel.is_held[i] = meets_platen(faces, i, time)
            if steel.is_held[i]:
                given = steel.conductances[i] * (_platen(faces, i, time) - faces.caul[node])
                self.heat.rates[node], supplied[node] = given - supplied[node], given
                self.caul.rates[node] = self.heat.rates[node] / steel.capacities[i]
                self.bottom_heat.rates[node] = given

    @compiled
    def add_step_slopes(self, gamma: float, local: Array) -> None:
        """Add the slope of the exchange, less what the caul takes back as it follows the face."""
        faces, steel = self.faces, self.steel
        for i, node in enumerate(faces.nodes):
            inertia = steel.capacities[i] / gamma + steel.conductances[i]
            to_face = faces.conductances[i]
            steel.following[i] = steel.is_held[i] * to_face / (to_face + inertia)
            local[node, HEAT, HEAT] -= to_face * (1 - steel.following[i])

    @compiled
    def correct_totals(self, gamma: float, correction: Correction) -> None:
        """Let the platens supply what the cauls gain as they follow the faces."""
        steel, own = self.steel, self.heat.entries[0]
        for i, node in enumerate(self.faces.nodes):
            gain = steel.capacities[i] * steel.following[i] * correction.in_pressures[node, HEAT]
            correction.vector[own] += gain
            correction.vector[self.balances.heat_supplied.entries[0]] += gain
            if not self.faces.is_top[i]:
                cut = gamma * steel.conductances[i] * gain / steel.capacities[i]
                correction.vector[self.bottom_heat.entries[0]] -= cut

    @compiled
    def solve_step(self, time: float, gamma: float, base: Array, values: Array) -> None:
        """Solve each caul's balance, which is linear."""
        faces, steel, row = self.faces, self.steel, self.caul.row
        fill_slits(self.drive, time, values, self.widths)
        for i, node in enumerate(faces.nodes):
            values[row, node] = before = base[row, node]
            if meets_platen(faces, i, time):
                to_face = faces.areas[i] * exchange(faces, i, time, self.widths[node])
                inflow = steel.conductances[i] * (_platen(faces, i, time) - before)
                inflow += to_face * (values[HEAT, node] - before)
                inertia = steel.capacities[i] / gamma + steel.conductances[i]
                values[row, node] += inflow / (inertia + to_face)

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the platens' temperatures, and the heat that the cauls have gained."""
        return super().observe(frames) | {"caul_heat": frames.value(self.heat)}


@inlined
def _platen(faces: Faces, i: int, time: float) -> float:
    return float(value_at(faces.top if faces.is_top[i] else faces.bottom, time))
