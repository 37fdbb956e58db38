"""Gas that crosses the boundary: always at the edge, and at the faces when they are open.

It passes a thin layer, which turns a constraint on the pressures into a conservative flux. With a
film, that layer holds only the total pressure, and the film sets the composition. The gas crosses
at the mat's own temperature, and so brings no sensible heat.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, count_below
from mol_hotpress.case import Case
from mol_hotpress.case.description import daylight_until
from mol_hotpress.case.press import Period, SteamPeriod
from mol_hotpress.case.schedule import Schedule
from mol_hotpress.jit.compilation import inlined, kernel, scalars
from mol_hotpress.jit.elementary import exp
from mol_hotpress.jit.routines import bind, compiled, run
from mol_hotpress.physics import gas, slit
from mol_hotpress.physics.constants import FIBER_SATURATION, WATER_DENSITY
from mol_hotpress.physics.gas import film_flux
from mol_hotpress.physics.steam import saturation_pressure

from ..fem.balances import Balances
from ..fem.flux import Flow, Link, link_flow, tracer_conductances
from ..fem.laws import (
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
from ..fem.tracers import TracerTransport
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
#: For the same reason, a slit goes on for this far in m beyond the edge.
_SLIT_LAYER = 1e-4
_CHOKING = 3.0  # points of moisture
_FIRST_INSTANT = 1e-300  # s


class _Layer(NamedTuple):
    """One link to the outside for each of some nodes."""

    nodes: Array
    sources: Array  # the columns of `coefficients` that apply
    coefficients: Array  # a table of `Balances.coefficients`
    geometry: Array  # the factor from those to conductances; zero where it is sealed
    area: Array  # the factor from their `EXTENT` to m² for each m² of board
    slit: Array  # for every node of the mesh, the width in m of a slit that ends in the layer
    inner: Array  # the next node along that slit
    film: Array  # the mass transfer coefficient in m/s, or 0 where there is no film
    vapor: Array  # Pa outside
    air: Array
    room: Array  # K: the room's temperature, or 0 where there is steam in place of the room
    #: The moisture in % from which the layer chokes, as the pores behind it are full of water. On a
    #: platen below the dew point, vapor would otherwise condense without end.
    flooded: Array
    thinning: float  # 1/m²
    #: ``[link, unknown]``: the latest slopes of the water that comes in.
    water_slopes: Array


class _Opening(Submodel):
    def _open(self, nodes: Array, sources: Array, table: int, geometry: Array, area: Array) -> None:
        balances = self.balances
        laws = self.balances.laws
        room = WATER_DENSITY * balances.nodes.target_pores[nodes] / balances.nodes.solid[nodes]
        flooded = FIBER_SATURATION + 100 * room
        thinning = _THINNING if self.case.model.air else 0.0
        vapor, air = (np.full(len(nodes), each) for each in (laws.ambient_vapor, laws.ambient_air))
        self._film = self.case.ambient.mass_transfer_coefficient or 0.0
        self._room = gas.absolute(self.case.ambient.temperature)
        self.layer = _Layer(
            nodes,
            sources,
            balances.coefficients[table],
            geometry,
            area,
            balances.slit if table == ALONG_NODE else np.zeros_like(balances.slit),
            _inward(balances.mesh.shape, nodes),
            np.full(len(nodes), self._film),
            vapor,
            air,
            np.full(len(nodes), self._room),
            flooded,
            thinning,
            np.zeros((len(nodes), 3)),
        )
        balances.openings.append(self._add_tracer_flows)

    @compiled
    def add_inflows(self, time: float) -> None:
        """Add the gas that crosses."""
        layer = self.layer
        balances = self.balances
        work = balances.work
        moisture = balances.moisture.values
        for i, node in enumerate(layer.nodes):
            inside = point_at(work.points, node)
            flow = _outflow(layer, i, inside, moisture[node], balances.form.air_heat)
            balances.energy_lost.rates[node] += flow.energy
            balances.water_lost.rates[node] += flow.vapor
            balances.air_lost.rates[node] += flow.air
            work.net[WATER, node] -= flow.vapor
            work.net[AIR, node] -= flow.air

    def _add_tracer_flows(self, carried: TracerTransport) -> None:
        points = self.balances.work.points
        moisture = self.balances.moisture.values
        _add_tracer_flows(self.layer, points, moisture, carried.leaving, carried.entering)

    @compiled
    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slopes of the gas that crosses."""
        layer = self.layer
        points = self.balances.work.points
        moisture = self.balances.moisture.values
        for i, node in enumerate(layer.nodes):
            before = _outflow(layer, i, point_at(points, node), moisture[node], 0.0)
            # At a flooded node the least step in a pressure means much water, too much to nudge by.
            choking = _choking(layer, i, moisture[node])[1]
            wetting = slopes.moisture_by_temperature[node], slopes.moisture_by_vapor[node], 0.0
            for unknown, step in enumerate(slopes.steps):
                nudged = point_at(slopes.nudged[unknown], node)
                after = _outflow(layer, i, nudged, moisture[node], 0.0)
                choked = choking * wetting[unknown]
                water = (before.vapor - after.vapor) / step - choked * before.vapor
                air = (before.air - after.air) / step - choked * before.air
                layer.water_slopes[i, unknown] = water
                slopes.local[node, WATER, unknown] += water
                slopes.local[node, AIR, unknown] += air


def _inward(shape: tuple[int, ...], nodes: Array) -> Array:
    """Return the neighbours of some nodes that lead away from the edge, or else themselves."""
    places = np.array(np.unravel_index(nodes, shape))
    is_moved = np.zeros(len(nodes), bool)
    for axis, count in enumerate(shape[:-1]):
        moves = (places[axis] == count - 1) & ~is_moved
        places[axis] -= moves
        is_moved |= moves
    return np.asarray(np.ravel_multi_index(tuple(places), shape))


class Edge(_Opening):
    """The edge meets the ambient gas."""

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether the board has an edge."""
        return case.board.plane_axes > 0

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        mesh = balances.mesh
        edge = balances.edge
        lengths = sum(
            mesh.spread(
                z=np.ones(mesh.shape[-1]),
                **{name: np.where(x == x[-1], x if name == "r" else 1, 0)},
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
        ),
        "steam_heat": Output("J m-2", "Heat that the steam has brought in", "total", needs="steam"),
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a face is ever open."""
        return bool(case.vent or case.steam or case.cycle.opens_at or daylight_until(case))

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        nodes = balances.face
        self._is_top = balances.face_is_top
        self._is_rim = np.isin(nodes, balances.edge)
        outermost = np.where(self._is_top, nodes - 1, nodes)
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
        self.changes = np.unique([*jumps, self._opens_at])
        self.stage = scalars(passed=-1)
        self.set_faces = bind(self._set_faces)
        self.steamed = np.zeros(len(nodes), bool)
        self.supplied = balances.unknowns.declare_total("steam", nodes, balances.moisture)
        self.heat = balances.unknowns.declare_total("steam_heat", nodes, balances.moisture)
        if self.case.steam:
            bottom, top, _ = platen_schedules(self.case.platen)
            for number, steam in enumerate(self.case.steam):
                self._check_platens(number, steam, bottom, top)

    def _check_platens(
        self, number: int, steam: SteamPeriod, bottom: Schedule, top: Schedule
    ) -> None:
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

    @compiled
    def prepare(self, time: float) -> None:
        """Open and seal the faces, whenever the time has passed such a change."""
        passed = count_below(self.changes, max(time, _FIRST_INSTANT))
        if passed != self.stage.passed:
            run(self.set_faces, time)
            self.stage.passed = passed

    def _set_faces(self, time: float) -> None:
        """At the end of a period, that period still holds."""
        active = [p.start < max(time, _FIRST_INSTANT) <= p.end for p in self._periods]
        layer = self.layer
        is_open = np.full(len(layer.nodes), time > self._opens_at)
        layer.vapor[:] = self.balances.laws.ambient_vapor
        layer.air[:] = self.balances.laws.ambient_air
        self.steamed[:] = False
        for period, is_active in zip(self._periods, active, strict=True):
            side = {"both": True, "top": self._is_top, "bottom": ~self._is_top}[period.faces]
            where = np.full(len(is_open), is_active) & side
            is_open |= where
            if isinstance(period, SteamPeriod) and time <= self._opens_at:
                layer.vapor[where] = period.pressure
                layer.air[where] = 0.0
                self.steamed |= where
        layer.film[:] = np.where(self.steamed, 0.0, self._film)
        layer.room[:] = np.where(self.steamed, 0.0, self._room)
        # At the rim the edge holds the pressure, and steam would short-circuit through that node.
        # Only a film lets it exchange more for having more surface.
        is_open &= ~self._is_rim | (layer.film > 0)
        self.steamed &= is_open
        layer.geometry[:] = np.where(is_open, self._geometry, 0.0)
        self.balances.boundary.gas_escapes = len(self.balances.edge) > 0 or is_open.any()

    @compiled
    def fill_rates(self, time: float) -> None:
        """Count the steam, and its heat."""
        for i, node in enumerate(self.layer.nodes):
            if self.steamed[i]:
                self.supplied.rates[node] = -self.balances.water_lost.rates[node]
                enthalpy = point_at(self.balances.work.points, node).enthalpy
                self.heat.rates[node] = enthalpy * self.supplied.rates[node]

    @compiled
    def correct_totals(self, gamma: float, correction: Correction) -> None:
        """Correct the steam by the very slopes that its nodes were corrected by."""
        entry = self.supplied.entries[0]
        for i, node in enumerate(self.layer.nodes):
            if entry >= 0 and self.steamed[i]:
                enthalpy = point_at(self.balances.work.points, node).enthalpy
                for unknown in range(3):
                    change = correction.in_pressures[node, unknown]
                    added = gamma * self.layer.water_slopes[i, unknown] * change
                    correction.vector[entry] += added
                    correction.vector[self.heat.entries[0]] += enthalpy * added

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the steam supplied, and its heat."""
        if not self.case.steam:
            return {}
        return {
            "steam_supplied": frames.value(self.supplied),
            "steam_heat": frames.value(self.heat),
        }


class _Passage(NamedTuple):
    """The layer at one node. With a film it is an area and a velocity, and otherwise a link."""

    outside: Point
    link: Link
    area: float  # m²
    velocity: float  # m/s, outward


@inlined
def _choking(layer: _Layer, i: int, moisture: float) -> tuple[float, float]:
    """Return the share of the layer that water leaves open, and the slope of its logarithm."""
    if moisture <= layer.flooded[i]:
        return 1.0, 0.0
    excess = (moisture - layer.flooded[i]) / _CHOKING
    return exp(-excess * excess / (1 + excess)), ((1 + excess) ** -2 - 1) / _CHOKING


@inlined
def _passage(layer: _Layer, i: int, inside: Point, moisture: float) -> _Passage:
    t = inside.temperature
    source = layer.sources[i]
    open_share = _choking(layer, i, moisture)[0]
    geometry = open_share * layer.geometry[i]
    area = open_share * layer.area[i] * layer.coefficients[EXTENT, source]
    outside = Point(
        t,
        layer.vapor[i] + layer.air[i],
        gas.vapor_density(layer.vapor[i], t),
        gas.air_density(layer.air[i], t),
        inside.conduction,
        inside.fluidity,
        inside.enthalpy,
    )
    of_slit = slit.transmissivity(layer.slit[source])
    of_mat = layer.coefficients[PERMEABILITY, source] - of_slit
    # The edge holds its pressure against all that can arrive, even where its own column touches.
    arriving = of_slit + slit.transmissivity(layer.slit[layer.inner[i]])
    beyond = geometry * arriving * (LAYER / _SLIT_LAYER)
    permeability = geometry * of_mat + beyond
    permeance = min(permeability / area, _MOST_PERMEANCE + beyond / area)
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
def _add_tracer_flows(
    layer: _Layer, points: Array, moisture: Array, leaving: Array, entering: Array
) -> None:
    """Add to the factors of a `TracerTransport`."""
    for i, node in enumerate(layer.nodes):
        if layer.geometry[i] > 0:
            inside = point_at(points, node)
            outside, link, area, velocity = _passage(layer, i, inside, moisture[node])
            if layer.film[i] > 0:
                outward = area * film_flux(velocity, layer.film[i], 1.0, 0.0)
                inward = -area * film_flux(velocity, layer.film[i], 0.0, 1.0)
            else:
                outward, inward = tracer_conductances(inside, outside, link)
            leaving[node] += outward
            # The room's gas expands as it takes on the surface's temperature.
            entering[node] += inward * layer.room[i] / gas.absolute(inside.temperature)
