"""Gas that crosses the boundary: always at the edge, and at the faces when they are open.

It passes a thin layer, which turns a constraint on the pressures into a conservative flux. With a
film, that layer holds only the total pressure, and the film sets the composition. The gas crosses
at the mat's own temperature, and so brings no sensible heat.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.description import daylight_until
from mol_hotpress.case.press import Period, Steam
from mol_hotpress.case.schedule import Schedule
from mol_hotpress.jit.compilation import inlined, kernel
from mol_hotpress.jit.programs import Registers, call_if, cell_of, recordable, registers
from mol_hotpress.physics import gas
from mol_hotpress.physics.constants import FIBER_SATURATION, WATER_DENSITY
from mol_hotpress.physics.elementary import count_below, exp
from mol_hotpress.physics.film import film_flux
from mol_hotpress.physics.steam import saturation_pressure

from ..fem.balances import Balances
from ..fem.flux import Flow, Link, carriage, link_flow
from ..fem.points import (
    AIR,
    ALONG_NODE,
    DIFFUSION,
    EXTENT,
    PERMEABILITY,
    THROUGH,
    WATER,
    Point,
    point_at,
)
from ..fem.snapshot import Snapshot
from ..fem.tracers import Carriage
from .base import Correction, Slopes, Submodel
from .outputs import Output
from .platens import platen_schedules

LAYER = 1e-6  # m
#: In m². Beside a mat more permeable than this, such as a loose one, a pascal of noise would blow
#: enough gas through the layer to upset the composition. So it is thinner for diffusion.
_PERMEABLE = 1e-10
_THINNING = 5e12  # 1/m²
#: The layer's permeability over its thickness beside a film, at most, in m. That costs 2 Pa for
#: each cm/s. A more open one would turn the noise in the pressure into gusts through the film.
_MOST_PERMEANCE = 1e-7
_CHOKING = 3.0  # points of moisture
_FIRST_INSTANT = 1e-300  # s


class _Layer(NamedTuple):
    """One link to the outside for each of some nodes."""

    nodes: Array
    sources: Array  # the columns of `coefficients` that apply
    coefficients: Array  # a table of `Balances.coefficients`
    geometry: Array  # the factor from those to conductances; zero where it is sealed
    area: Array  # the factor from their `EXTENT` to m² for each m² of board
    film: Array  # the mass transfer coefficient in m/s, or 0 where there is no film
    vapor: Array  # Pa outside
    air: Array
    room: Array  # K: the room's temperature, or 0 where there is steam in place of the room
    #: The moisture in % from which the layer chokes, as the pores behind it are full of water. On a
    #: platen below the dew point, vapor would otherwise condense without end.
    flooded: Array
    thinning: float  # 1/m²


class _Opening(Submodel):
    def _open(self, nodes: Array, sources: Array, table: int, geometry: Array, area: Array) -> None:
        balances, laws = self.balances, self.balances.laws
        room = WATER_DENSITY * balances.nodes.target_pores[nodes] / balances.nodes.solid[nodes]
        flooded = FIBER_SATURATION + 100 * room
        thinning = self.case.model.air * _THINNING
        vapor, air = (np.full(len(nodes), each) for each in (laws.ambient_vapor, laws.ambient_air))
        self._film = self.case.ambient.mass_transfer_coefficient or 0.0
        self._room = gas.absolute(self.case.ambient.temperature)
        self._layer = _Layer(
            nodes, sources, balances.coefficients[table], geometry, area,
            np.full(len(nodes), self._film), vapor, air, np.full(len(nodes), self._room), flooded,
            thinning,
        )  # fmt: skip
        balances.ventilators.append(self._ventilate)
        self._losses = (
            balances.energy_lost.rates,
            balances.water_lost.rates,
            balances.air_lost.rates,
        )

    @recordable
    def add_boundary_gas(self, time: float) -> None:
        """Add the gas that crosses."""
        balances, work = self.balances, self.balances.work
        _cross(
            self._layer,
            balances.form.air_heat,
            work.points,
            balances.moisture.values,
            work.net,
            *self._losses,
        )

    def _ventilate(self, carried: Carriage) -> None:
        points, moisture = self.balances.work.points, self.balances.moisture.values
        _ventilate(self._layer, points, moisture, carried.leaving, carried.entering)

    @recordable
    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slopes of the gas that crosses."""
        _add_slopes(self._layer, self.balances.work.points, self.balances.moisture.values, slopes)


class Edge(_Opening):
    """The edge meets the ambient gas."""

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether the board has an edge."""
        return case.board.plane_axes > 0

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        mesh, edge = balances.mesh, balances.edge
        lengths = sum(
            mesh.spread(
                z=np.ones(mesh.shape[-1]), **{name: (x == x[-1]) * (x if name == "r" else 1)}
            )
            for name, x in mesh.plane.items()
        )
        lengths = np.asarray(lengths)[edge]
        self._open(edge, edge, ALONG_NODE, lengths / LAYER, lengths)


class OpenFaces(_Opening):
    """A face meets the ambient gas in daylight, while it vents and after opening; or steam."""

    outputs: ClassVar = {
        "steam_supplied": Output(
            "kg m-2", "Steam supplied through the faces", "history", needs="steam"
        )
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a face is ever open."""
        return bool(case.vent or case.steam or case.cycle.opens_at or daylight_until(case))

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        nodes, self._is_top = balances.face, balances.face_is_top
        self._is_rim = np.isin(nodes, balances.edge)
        outermost = nodes - self._is_top
        elements = balances.elements
        self._geometry = elements.area[nodes] * elements.height[outermost] / LAYER
        self._open(nodes, outermost, THROUGH, np.zeros(len(nodes)), elements.area[nodes])
        self._periods = [*self.case.vent, *self.case.steam]
        if touches_at := daylight_until(self.case):
            self._periods.append(Period.model_construct(start=0.0, end=touches_at, faces="top"))
        self._opens_at = self.case.cycle.closed_until
        jumps = np.array([t for period in self._periods for t in (period.start, period.end)])
        self.jumps = jumps[np.isfinite(jumps)]
        #: The times at which a face opens or is sealed, and how many of them have passed.
        self._changes, self._stage = (
            np.unique([*jumps, self._opens_at]),
            registers(passed=-1, is_new=True),
        )
        self._steamed = np.zeros(len(nodes), bool)
        self._steam = _Steaming(nodes, self._steamed, np.zeros((len(nodes), 3)))
        self._supplied = balances.unknowns.declare_total("steam", nodes, balances.moisture)
        if self.case.steam:
            bottom, top, _ = platen_schedules(self.case.platen)
            for number, steam in enumerate(self.case.steam):
                self._check_platens(number, steam, bottom, top)

    def _check_platens(self, number: int, steam: Steam, bottom: Schedule, top: Schedule) -> None:
        times = np.linspace(steam.start, steam.end, 50)[1:]
        platens = {"both": (bottom, top), "top": (top,), "bottom": (bottom,)}[steam.faces]
        coldest = min(platen.at(times).min() for platen in platens)
        celsius = np.linspace(0, 320, 641)
        boiling = saturation_pressure(self.balances.laws.steam, celsius)
        if coldest < (needed := np.interp(steam.pressure, boiling, celsius)):
            message = (
                f"The platen, at {coldest:.0f} °C, is too cold for steam.{number}: at "
                f"{steam.pressure / 1e3:g} kPa steam condenses below {needed:.0f} °C, and floods "
                "the face. Heat the platen, or lower the pressure."
            )
            self.warnings.append(message)

    @recordable
    def prepare(self, time: float) -> None:
        """Open and seal the faces, whenever the time has passed such a change."""
        _find_stage(self._changes, time, self._stage)
        call_if(cell_of(self._stage, "is_new"), self._set_faces, time)

    def _set_faces(self, time: float) -> None:
        """At the end of a period, that period still holds."""
        active = [p.start < max(time, _FIRST_INSTANT) <= p.end for p in self._periods]
        layer, laws = self._layer, self.balances.laws
        is_open = np.full(len(layer.nodes), time > self._opens_at)
        layer.vapor[:], layer.air[:], self._steamed[:] = laws.ambient_vapor, laws.ambient_air, False
        for period, is_active in zip(self._periods, active, strict=True):
            side = {"both": True, "top": self._is_top, "bottom": ~self._is_top}[period.faces]
            where = np.full(len(is_open), is_active) & side
            is_open |= where
            if isinstance(period, Steam):
                layer.vapor[where], layer.air[where] = period.pressure, 0.0
                self._steamed |= where
        layer.film[:], layer.room[:] = self._film * ~self._steamed, self._room * ~self._steamed
        # At the rim the edge holds the pressure, and steam would short-circuit through that node.
        # Only a film lets it exchange more for having more surface.
        is_open &= ~self._is_rim | (layer.film > 0)
        self._steamed &= is_open
        layer.geometry[:] = self._geometry * is_open
        self.balances.boundary.gas_escapes = len(self.balances.edge) > 0 or is_open.any()

    @recordable
    def add_boundary_gas(self, time: float) -> None:
        """Add the gas that crosses, and count the steam."""
        super().add_boundary_gas(time)
        if self.case.steam:
            _count_steam(self._steam, self.balances.water_lost.rates, self._supplied.rates)

    @recordable
    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slopes, and keep those of the steam."""
        super().add_slopes(slopes)
        if self.case.steam:
            _keep_slopes(self._steam, slopes.local)

    @recordable
    def correct_totals(self, correction: Correction) -> None:
        """Correct the steam by the very slopes that its nodes were corrected by."""
        if self.case.steam and (entry := self._supplied.entries[0]) >= 0:
            _correct_steam(
                self._steam, correction.gamma, correction.in_pressures, entry, correction.vector
            )

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the steam supplied."""
        return {"steam_supplied": frames.value(self._supplied)} if self.case.steam else {}


class _Steaming(NamedTuple):
    """The nodes of the faces, whether each meets steam, and the slopes of what it takes in."""

    nodes: Array
    is_steamed: Array
    slopes: Array


@kernel
def _find_stage(changes: Array, time: float, stage: Registers) -> None:
    passed = count_below(changes, max(time, _FIRST_INSTANT))
    stage.is_new, stage.passed = passed != stage.passed, passed


@kernel
def _count_steam(steam: _Steaming, water_lost: Array, supplied: Array) -> None:
    for i, node in enumerate(steam.nodes):
        supplied[node] = -water_lost[node] * steam.is_steamed[i]


@kernel
def _keep_slopes(steam: _Steaming, local: Array) -> None:
    for i, node in enumerate(steam.nodes):
        for unknown in range(3):
            steam.slopes[i, unknown] = local[node, WATER, unknown] * steam.is_steamed[i]


@kernel
def _correct_steam(
    steam: _Steaming, gamma: float, changes: Array, entry: int, vector: Array
) -> None:
    for i, node in enumerate(steam.nodes):
        for unknown in range(3):
            vector[entry] += gamma * steam.slopes[i, unknown] * changes[node, unknown]


class _Passage(NamedTuple):
    """The layer at one node. With a film it is an area and a velocity, and otherwise a link."""

    outside: Point
    link: Link
    area: float  # m²
    velocity: float  # m/s, outward


@inlined
def _passage(layer: _Layer, i: int, inside: Point, moisture: float) -> _Passage:
    t, source, geometry = inside.temperature, layer.sources[i], layer.geometry[i]
    area = layer.area[i] * layer.coefficients[EXTENT, source]
    if moisture > layer.flooded[i]:
        excess = (moisture - layer.flooded[i]) / _CHOKING
        choking = exp(-excess * excess / (1 + excess))
        geometry, area = choking * geometry, choking * area
    outside = Point(
        t,
        layer.vapor[i] + layer.air[i],
        gas.vapor_density(layer.vapor[i], t),
        gas.air_density(layer.air[i], t),
        inside.conduction,
        inside.fluidity,
        inside.enthalpy,
    )
    permeability = geometry * layer.coefficients[PERMEABILITY, source]
    permeance = min(permeability / area, _MOST_PERMEANCE)
    velocity = permeance * inside.fluidity * (inside.pressure - outside.pressure)
    diffusion = geometry * layer.coefficients[DIFFUSION, source]
    diffusion += layer.thinning * max(0.0, permeability - geometry * _PERMEABLE)
    return _Passage(outside, Link(permeability, diffusion, 0.0, 0.5), area, velocity)


@inlined
def _outflow(layer: _Layer, i: int, inside: Point, moisture: float, air_heat: float) -> Flow:
    if layer.geometry[i] == 0:
        return Flow(0.0, 0.0, 0.0)
    outside, link, area, velocity = _passage(layer, i, inside, moisture)
    if layer.film[i] > 0:
        vapor = area * film_flux(velocity, layer.film[i], inside.vapor, outside.vapor)
        air = area * film_flux(velocity, layer.film[i], inside.air, outside.air)
        return Flow(inside.enthalpy * vapor + air_heat * inside.temperature * air, vapor, air)
    return link_flow(inside, outside, link, air_heat, 1.0)


@kernel
def _ventilate(
    layer: _Layer, points: Array, moisture: Array, leaving: Array, entering: Array
) -> None:
    """Add to the factors of a `Carriage`."""
    for i, node in enumerate(layer.nodes):
        if layer.geometry[i] > 0:
            inside = point_at(points, node)
            outside, link, area, velocity = _passage(layer, i, inside, moisture[node])
            if layer.film[i] > 0:
                outward = area * film_flux(velocity, layer.film[i], 1.0, 0.0)
                inward = -area * film_flux(velocity, layer.film[i], 0.0, 1.0)
            else:
                outward, inward = carriage(inside, outside, link)
            leaving[node] += outward
            # The room's gas expands as it takes on the surface's temperature.
            entering[node] += inward * layer.room[i] / gas.absolute(inside.temperature)


@kernel
def _cross(
    layer: _Layer, air_heat: float, points: Array, moisture: Array, net: Array,
    energy_lost: Array, water_lost: Array, air_lost: Array,
) -> None:  # fmt: skip
    for i, node in enumerate(layer.nodes):
        flow = _outflow(layer, i, point_at(points, node), moisture[node], air_heat)
        energy_lost[node] += flow.energy
        water_lost[node] += flow.vapor
        air_lost[node] += flow.air
        net[WATER, node] -= flow.vapor
        net[AIR, node] -= flow.air


@kernel
def _add_slopes(layer: _Layer, points: Array, moisture: Array, slopes: Slopes) -> None:
    for i, node in enumerate(layer.nodes):
        before = _outflow(layer, i, point_at(points, node), moisture[node], 0.0)
        wetting = slopes.moisture_by_temperature[node], slopes.moisture_by_vapor[node], 0.0
        for unknown, step in enumerate(slopes.steps):
            wetter = moisture[node] + step * wetting[unknown]
            after = _outflow(layer, i, point_at(slopes.nudged[unknown], node), wetter, 0.0)
            slopes.local[node, WATER, unknown] -= (after.vapor - before.vapor) / step
            slopes.local[node, AIR, unknown] -= (after.air - before.air) / step
