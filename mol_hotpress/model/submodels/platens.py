"""Heat at the faces: from a platen, through any steel caul on it, and otherwise to the ambient."""

from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.description import daylight_until
from mol_hotpress.case.press import Platen, Press
from mol_hotpress.case.schedule import Polyline, Schedule, slope_at, value_at
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import exp
from mol_hotpress.jit.routines import compiled
from mol_hotpress.physics import slit
from mol_hotpress.physics.steam import saturation_pressure

from ..fem.balances import Balances
from ..fem.laws import AIR, HEAT, WATER, Work, point_at
from ..fem.snapshot import Snapshot
from ..fem.stencil import SELF
from .base import Correction, Submodel
from .drive import drive_of, fill_slits, press_schedules
from .outputs import Output, Outputs

#: Limits of the automatic bound on a simplification, in K.
_AUTOMATIC_BOUND = (0.02, 1.5)
#: A face that is free at any time needs its temperature among the unknowns from the start. For
#: perfect contact it gets this coefficient in W/(m² K), at which 100 kW/m² costs 0.001 K.
PERFECT_CONTACT = 1e8
#: In s. A step could pass over a shorter ramp unnoticed, or the clock could fail to resolve it.
_SUDDEN = 1e-4
#: In W/(m K), over the board's thickness, these bound the contact with the mat. A perfect one would
#: be switched off by nanometres of slit, so the first holds once the mat is seated: it is like
#: 0.002 % more mat. The second holds at the first touch, if the steam that flashes there does harm.
_SEATED = 2e4
_GENTLE = 2e3
#: In kg/m³. In a looser mat that steam can outweigh the bound water, which the laws do not foresee.
_FLUFFY = 25.0
#: The mat is seated over this, in s/m², times its thickness squared: half a second for 16 mm.
_SEATING = 2e3


class Faces(NamedTuple):
    """The nodes of both faces, and what they meet."""

    nodes: Array
    is_top: Array
    areas: Array
    bottom: Polyline  # °C
    top: Polyline
    contact: float  # W/(m² K), or 0 where the platens hold the faces' temperatures
    touches_at: float  # s, for the top platen
    opens_at: float
    room: float  # °C
    room_coefficient: float  # W/(m² K)
    #: In W/K, between each node and what it met last.
    conductances: Array
    #: The temperature of a caul at every node of the mesh, if that is an unknown of its own.
    caul: Array
    #: The `contact` at the first touch, and the time in s over which it goes over into that one.
    first_contact: float
    seating_time: float


@inlined
def meets_platen(faces: Faces, i: int, time: float) -> bool:
    """Tell whether a platen is on a node of the faces, even across a slit."""
    return bool(time <= faces.opens_at and (time > faces.touches_at or not faces.is_top[i]))


@inlined
def exchange(faces: Faces, i: int, time: float, width: float) -> float:
    """Return the coefficient in W/(m² K) at a node that `meets_platen`, across a slit so wide."""
    since = time - max(faces.touches_at, 0.0) if faces.is_top[i] else time
    unseated = exp(-min(since / faces.seating_time, 50.0))
    contact = faces.contact / (1 + unseated * (faces.contact / faces.first_contact - 1))
    return float(slit.heat_transfer(contact, width))


@lru_cache(maxsize=4)  # Every mesh of a tolerance and every run of a study asks again.
def platen_schedules(platen: Platen) -> tuple[Schedule, Schedule, dict[str, float]]:
    """Return the bottom and top schedules as a run applies them, and what was simplified."""
    originals = [Schedule(points) for points in dict.fromkeys(platen.schedules)]
    bounds = [
        each.automatic_bound(*_AUTOMATIC_BOUND) if platen.simplify == "auto" else platen.simplify
        for each in originals
    ]
    simplified = [each.simplified(bound) for each, bound in zip(originals, bounds, strict=True)]
    record = {
        "schedule_points": sum(len(schedule.times) for schedule in originals),
        "schedule_points_used": sum(len(schedule.times) for schedule, _ in simplified),
        "schedule_simplification_bound": float(max(bounds)),
        "schedule_simplification_error": max(distance for _, distance in simplified),
    }
    return simplified[0][0], simplified[-1][0], record


class Platens(Submodel):
    """A face has its platen's temperature, or exchanges heat in proportion to the difference."""

    outputs: ClassVar = {
        "platen_temperature": Output("degC", "Platen temperature", "setting"),
        "top_platen_temperature": Output("degC", "Top platen temperature", "trace"),
        "bottom_platen_temperature": Output("degC", "Bottom platen temperature", "trace"),
        "opens_at": Output("s", "Time at which the press opens", "constant"),
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether they meet the mat itself. `Cauls` serves otherwise."""
        return case.platen.caul is None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        self.bottom, self.top, self.record = platen_schedules(self.case.platen)
        self._touches_at = daylight_until(self.case)
        self._opens_at = self.case.cycle.closed_until
        corners = np.union1d(self.bottom.times, self.top.times)
        jumps = np.concatenate([self.bottom.jumps, self.top.jumps, [self._touches_at]])
        self.corners = corners[corners < self._opens_at]
        self.jumps = jumps[(jumps > 0) & (jumps < self._opens_at)]
        if self.case.cycle.opens_at:
            self.jumps = np.append(self.jumps, self._opens_at)
            self.constants["opens_at"] = float(self._opens_at)
        contact, first_contact = self._contacts()
        face = balances.face
        self.faces = Faces(
            face,
            balances.face_is_top,
            balances.elements.area[face],
            self.bottom.polyline,
            self.top.polyline,
            float(contact),
            float(self._touches_at or -np.inf),
            float(self._opens_at),
            self.case.ambient.temperature,
            self.case.ambient.heat_transfer_coefficient,
            np.zeros(len(face)),
            np.zeros(0),
            float(first_contact),
            _SEATING * self.case.board.thickness**2,
        )
        # One platen may cool while the other heats, so their sum does not tell what a mill pays.
        below = face[~balances.face_is_top]
        self.bottom_heat = balances.unknowns.declare_total(
            "bottom_heat", below, balances.temperature
        )
        if not contact:
            balances.temperature.free[face] = False
            balances.temperature.prescribed = self._held

    def _contacts(self) -> tuple[float, float]:
        """Return the coefficients in W/(m² K) on the seated mat, and at the first touch."""
        case = self.case
        thickness = self.case.board.thickness
        # With a caul, the case's coefficient is that between the platen and the caul.
        given = None if case.platen.caul else case.platen.heat_transfer_coefficient
        if not (
            given or case.press or case.platen.caul or case.cycle.opens_at or self._is_sudden()
        ):
            return 0.0, 0.0
        contact = given or PERFECT_CONTACT
        if case.press is None:
            return contact, contact
        first = min(contact, _GENTLE / thickness) if self._flash_does_harm(case.press) else contact
        return min(contact, _SEATED / thickness), first

    def _is_sudden(self) -> bool:
        """Tell whether a held face could lose its air, which only its pressure's rate keeps."""
        if self.balances.air.free.any() or not self.case.model.air:
            return False
        ramps = ((np.diff(each.times), np.diff(each.values)) for each in (self.bottom, self.top))
        return any(((span > 0) & (span < _SUDDEN) & (rise != 0)).any() for span, rise in ramps)

    def _flash_does_harm(self, press: Press) -> bool:
        """Tell whether a boiling face could overheat, or lift the platen and make it hunt."""
        caul = self.case.platen.caul
        lightest = min(self.case.board.stated("dry_density").values())
        if lightest * self.case.board.thickness / press.loose_height < _FLUFFY:
            return True
        if (limit := press_schedules(press)[1]) is None:
            return False
        touch = np.nextafter(press.touches_at, np.inf)
        hottest = max(self.bottom(touch), self.top(touch), caul.temperature if caul else 0.0)
        return bool(limit(touch) < saturation_pressure(self.balances.laws.steam, hottest))

    def _held(self, times: Array, nodes: Array) -> Array:
        is_top = nodes % self.balances.mesh.shape[-1] > 0
        return np.where(is_top, self.top.at(times)[:, None], self.bottom.at(times)[:, None])

    @compiled
    def prescribe(self, time: float, values: Array) -> None:
        """Set the temperature of faces in perfect contact."""
        faces = self.faces
        if not faces.contact:
            bottom = value_at(faces.bottom, time)
            top = value_at(faces.top, time)
            for i, node in enumerate(faces.nodes):
                values[HEAT, node] = top if faces.is_top[i] else bottom

    @compiled
    def add_face_heat(self, time: float) -> None:
        """Add the heat that crosses the faces."""
        faces = self.faces
        balances = self.balances
        work = balances.work
        supplied = balances.heat_supplied.rates
        if not faces.contact:
            _hold(faces, time, balances.form.air_heat, work, supplied)
            return
        balances.boundary.platens_heat = time <= faces.opens_at
        bottom = value_at(faces.bottom, time)
        top = value_at(faces.top, time)
        for i, node in enumerate(faces.nodes):
            coefficient = faces.room_coefficient
            outside = faces.room
            is_met = meets_platen(faces, i, time)
            if is_met:
                coefficient = exchange(faces, i, time, balances.slit[node])
                outside = top if faces.is_top[i] else bottom
                if len(faces.caul) > 0:
                    outside = faces.caul[node]
            faces.conductances[i] = coefficient * faces.areas[i]
            inflow = faces.conductances[i] * (outside - point_at(work.points, node).temperature)
            work.net[HEAT, node] += inflow
            if is_met:
                supplied[node] += inflow
            else:
                balances.energy_lost.rates[node] -= inflow

    @compiled
    def fill_rates(self, time: float) -> None:
        """Count the bottom platen's part of the heat."""
        for node in self.faces.nodes:
            self.bottom_heat.rates[node] = self.balances.heat_supplied.rates[node]

    @compiled
    def add_step_slopes(self, gamma: float, local: Array) -> None:
        """Add the slope of the exchange, which a slit can cut a thousandfold within a step."""
        for i, node in enumerate(self.faces.nodes):
            local[node, HEAT, HEAT] -= self.faces.conductances[i]

    @compiled
    def correct_totals(self, gamma: float, correction: Correction) -> None:
        """Let the bottom platen give less as its face is found to be warmer."""
        faces = self.faces
        entry = self.bottom_heat.entries[0]
        for i, node in enumerate(faces.nodes):
            if self.balances.boundary.platens_heat and not faces.is_top[i]:
                warming = correction.in_pressures[node, HEAT]
                correction.vector[entry] -= gamma * faces.conductances[i] * warming

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the platens' temperatures."""
        bottom = self.bottom.at(frames.times)
        top = self.top.at(frames.times)
        rows = {"platen_temperature": (bottom + top) / 2}
        if self.case.platen.top is not None:
            rows |= {"top_platen_temperature": top, "bottom_platen_temperature": bottom}
        return rows


@inlined
def _hold(faces: Faces, time: float, air_heat: float, work: Work, supplied: Array) -> None:
    """Let the platen make up whatever each node passes on."""
    net = work.net
    bottom = slope_at(faces.bottom, time)
    top = slope_at(faces.top, time)
    for i, node in enumerate(faces.nodes):
        point = point_at(work.points, node)
        brought = point.enthalpy * net[WATER, node] + air_heat * point.temperature * net[AIR, node]
        supplied[node] = -(net[HEAT, node] + brought)
        net[HEAT, node] = top if faces.is_top[i] else bottom
        work.heat_capacity[node] = 1.0
        work.wetting_heat[node] = 0.0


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
        caul = self.case.platen.caul
        face = balances.face
        areas = self.faces.areas
        assert caul and self.case.platen.heat_transfer_coefficient
        is_face = np.isin(np.arange(balances.mesh.size), face)
        self.caul = balances.unknowns.declare(
            "caul_temperature", 30.0, caul.temperature, free=is_face, unit="degC"
        )
        self.caul.typical = balances.temperature.typical
        self.solves = [self.caul]
        self.heat = balances.unknowns.declare_total("caul_heat", face, balances.temperature)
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
        own = [self.balances.moves[SELF]]
        self.drive = drive_of(self.balances)
        temperature = self.balances.temperature
        widening = (u for u in temperature.reads if u.kind in ("line", "board"))
        for other in (self.caul, temperature, *widening):
            self.caul.depends_on(other, own)
        temperature.depends_on(self.caul, own)

    @compiled
    def fill_rates(self, time: float) -> None:
        """Warm each caul by what its platen gives, less what it passes on."""
        faces = self.faces
        steel = self.steel
        supplied = self.balances.heat_supplied.rates
        for i, node in enumerate(faces.nodes):
            steel.is_held[i] = meets_platen(faces, i, time)
            if steel.is_held[i]:
                given = steel.conductances[i] * (_platen(faces, i, time) - faces.caul[node])
                self.heat.rates[node] = given - supplied[node]
                supplied[node] = given
                self.caul.rates[node] = self.heat.rates[node] / steel.capacities[i]
                self.bottom_heat.rates[node] = given

    @compiled
    def add_step_slopes(self, gamma: float, local: Array) -> None:
        """Add the slope of the exchange, less what the caul takes back as it follows the face."""
        faces = self.faces
        steel = self.steel
        for i, node in enumerate(faces.nodes):
            inertia = steel.capacities[i] / gamma + steel.conductances[i]
            to_face = faces.conductances[i]
            steel.following[i] = to_face / (to_face + inertia) if steel.is_held[i] else 0.0
            local[node, HEAT, HEAT] -= to_face * (1 - steel.following[i])

    @compiled
    def correct_totals(self, gamma: float, correction: Correction) -> None:
        """Let the platens supply what the cauls gain as they follow the faces."""
        steel = self.steel
        own = self.heat.entries[0]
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
        faces = self.faces
        steel = self.steel
        row = self.caul.row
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
