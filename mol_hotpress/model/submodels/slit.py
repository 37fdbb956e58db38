"""Heat at the faces across a slit. A caul stays on its platen, and has its own temperature."""

from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.description import springs_back
from mol_hotpress.case.schedule import value_at
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.routines import compiled
from mol_hotpress.physics.steam import saturation_pressure

from ..fem.balances import Balances
from ..fem.points import HEAT
from ..fem.snapshot import Snapshot
from ..fem.stencil import SELF
from .base import Correction, Submodel
from .caul import SteelCaul
from .drive import drive_of, fill_slits, press_schedules
from .outputs import Outputs
from .platens import PERFECT_CONTACT, Faces, Platens, exchange, meets_platen

#: In W/(m K), over the board's thickness, these bound the contact with the mat. A perfect one would
#: be switched off by nanometres of slit, so the first holds once the mat is seated: it is like
#: 0.002 % more mat. The second holds at the first touch, if the steam that flashes there can lift
#: the platen, which would otherwise hunt.
_SEATED, _GENTLE = 2e4, 2e3
#: The mat is seated over this, in s/m², times its thickness squared: half a second for 16 mm.
_SEATING = 2e3


class PlatensAcrossSlit(Platens):
    """Within a step a slit can cut the exchange a thousandfold, so no slope of that is kept."""

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a slit can open between the platens and the mat."""
        return springs_back(case) and case.platen.caul is None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        thickness, platen = self.case.board.thickness, self.case.platen
        # With a caul, the case's coefficient is that between the platen and the caul.
        contact = PERFECT_CONTACT if platen.caul else self.faces.contact
        self.faces = self.faces._replace(
            contact=min(contact, _SEATED / thickness),
            first_contact=min(contact, _GENTLE / thickness) if self._steam_can_lift() else contact,
            seating_time=_SEATING * thickness**2,
        )

    def _steam_can_lift(self) -> bool:
        """Tell whether the limit at the first touch is under the pressure of a boiling face."""
        press, caul = self.case.press, self.case.platen.caul
        if press is None or (limit := press_schedules(press)[1]) is None:
            return False
        touch = np.nextafter(press.touches_at, np.inf)
        hottest = max(self.bottom(touch), self.top(touch), caul.temperature if caul else 0.0)
        return bool(limit(touch) < saturation_pressure(self.balances.laws.steam, hottest))

    add_slopes = Submodel.add_slopes

    @compiled
    def add_step_slopes(self, gamma: float, local: Array) -> None:
        """Add the slope of the exchange."""
        for i, node in enumerate(self.faces.nodes):
            local[node, HEAT, HEAT] -= self.faces.conductances[i]


class _Steel(NamedTuple):
    """The cauls at the nodes of the faces."""

    capacities: Array  # J/K
    conductances: Array  # W/K, to the platen
    #: In the latest evaluation: whether the press held each, and so it heated the mat.
    is_held: Array
    #: The share of a change in the face's temperature that its caul follows, in the latest step.
    following: Array


class CaulsAcrossSlit(PlatensAcrossSlit):
    """The platens heat the cauls. These are in perfect contact with the mat until a slit opens."""

    outputs: ClassVar[Outputs] = Platens.outputs | SteelCaul.outputs

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a slit can open between cauls and the mat."""
        return springs_back(case) and case.platen.caul is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        caul, face, areas = self.case.platen.caul, balances.face, self.faces.areas
        assert caul is not None
        unknowns, is_face = balances.unknowns, np.isin(np.arange(balances.mesh.size), face)
        self.caul = unknowns.declare("caul_temperature", 30.0, caul.temperature, free=is_face)
        self.caul.typical, self.solves = balances.temperature.typical, [self.caul]
        self.heat = unknowns.declare_total("caul_heat", face, balances.temperature)
        balances.heat_stores.append(self.heat)
        self.steel = _Steel(
            caul.heat_capacity * caul.thickness * areas,
            (self.case.platen.heat_transfer_coefficient or PERFECT_CONTACT) * areas,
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
