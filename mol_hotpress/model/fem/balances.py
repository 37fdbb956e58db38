"""The balances of heat, water and air inside the mat. Submodels add everything else to them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.jit.compilation import Shared, inlined, scalars, subroutine
from mol_hotpress.jit.routines import Routine, bind, compiled
from mol_hotpress.jit.vectors import add_scaled, clear
from mol_hotpress.physics.energy import FORMS, Form
from mol_hotpress.physics.humidity import fill_humidity
from mol_hotpress.physics.steam import Steam, latent_heat

from .assembly import (
    Elements,
    add_slits,
    count_inflow,
    equilibrate,
    fill_coefficients,
    fill_conductances,
    to_rates,
    transport,
)
from .laws import EXTENT, HEAT, WATER, Laws, Nodes, Point, Work, point_at
from .mesh import Mesh, build_links
from .stencil import moves_of
from .tracers import TracerTransport
from .unknowns import UNCONTROLLED, Feedback, Unknown, Unknowns


class Account(Shared):
    """A source of heat. `Balances.open_account` makes one.

    Attributes
    ----------
    amounts : array
        What each node gets, in W. A submodel fills this in, in its ``add_inflows``.
    slopes : array
        ``[node, unknown]``: the slopes of that, as in `Slopes`, if `add_slopes` was given any.
    total : Unknown or None
        The heat so far, in J. There is none if `so_far` can tell that from a snapshot.
    """

    def __init__(
        self, name: str, unknowns: Unknowns, work: Work, so_far: Callable[[Any], Array] | None
    ) -> None:
        self.name = name
        self.work = work
        size = len(work.humidity)
        self.total = None if so_far else self._declare(unknowns, name)
        self.so_far = so_far or (lambda frames: frames.value(self.total))
        self.amounts = self.total.rates if self.total else np.zeros(size)
        self.slopes = np.zeros((size, 3))

    @staticmethod
    def _declare(unknowns: Unknowns, name: str) -> Unknown:
        temperature = unknowns.by_name["temperature"]
        return unknowns.declare_total(name, np.arange(len(temperature.free)), temperature)

    @compiled
    def add_to_balances(self) -> None:
        """Give each node its share."""
        add_scaled(self.work.net[HEAT], 1.0, self.amounts, len(self.amounts))

    def add_slopes(self, local: Array, slopes: Array) -> None:
        """Add the source's ``slopes[node, unknown]`` to a table like `Slopes.local`."""
        self.slopes[:] = slopes
        local[:, HEAT] += slopes


class WaterAccount(Account):
    """A source of liquid water at the mat's own temperature. Its `amounts` are in kg/s.

    Attributes
    ----------
    enthalpy : Unknown
        What that water has brought, in J.
    """

    def __init__(self, name: str, unknowns: Unknowns, work: Work, form: Form, steam: Steam) -> None:
        super().__init__(name, unknowns, work, None)
        self.enthalpy = self._declare(unknowns, f"enthalpy_of_{name}")
        self.form = form
        self.steam = steam
        self.inflow = np.zeros((2, len(self.amounts)))

    @compiled
    def add_to_balances(self) -> None:
        """Give each node its share, with the heat that this brings."""
        inflow = self.inflow
        enthalpy = self.enthalpy.rates
        for i, amount in enumerate(self.amounts):
            inflow[WATER, i] = amount
            inflow[HEAT, i] = amount * point_at(self.work.points, i).temperature
            enthalpy[i] = self.form.liquid_heat * inflow[HEAT, i]
        add_liquid(self.form, self.steam, inflow, self.work)

    def add_slopes(self, local: Array, slopes: Array) -> None:
        """Add the source's ``slopes[node, unknown]`` to a table like `Slopes.local`."""
        self.slopes[:] = slopes
        local[:, WATER] += slopes
        heat = sensible_heat(self.form, self.steam, self.work, slice(None))
        local[:, HEAT] += heat[:, None] * slopes


@inlined
def sensible_heat(form: Form, steam: Steam, work: Work, node: Any) -> Any:
    """Return the J that a kg of liquid gives a node: its heat of sorption, less that of vapor."""
    liquid = form.liquid_heat * point_at(work.points, node).temperature
    return liquid - liquid_offset(form, steam, work, node)


@inlined
def liquid_offset(form: Form, steam: Steam, work: Work, node: Any) -> Any:
    """Return the J/kg to take off arriving liquid, which the heat balance would take for vapor."""
    point = point_at(work.points, node)
    release = latent_heat(steam, point.temperature) + work.sorption_heat[node]
    return point.enthalpy + (0.0 if form.conserves else release)


@subroutine
def add_liquid(form: Form, steam: Steam, inflow: Array, work: Work) -> None:
    """Add an inflow of liquid. In the row for heat, `inflow` has that times its temperature."""
    for i in range(inflow.shape[1]):
        offset = liquid_offset(form, steam, work, i)
        work.net[WATER, i] += inflow[WATER, i]
        work.net[HEAT, i] += form.liquid_heat * inflow[HEAT, i] - offset * inflow[WATER, i]


_MOST_UNKNOWNS = 26


class Balances(Shared):
    """The three balances of a case on a mesh, with the totals of what crosses its boundary.

    Attributes
    ----------
    is_split : bool
        Whether our own implicit steps solve it, in turns with the submodels' solves.
    air : Unknown
        Each node's air as the integral of its inflow, over its pores in the target board. Only
        those steps have it. They balance this count, and so conserve the air at any step.
    face, edge : array
        The nodes that touch a platen, and those on the edge.
    stretch : Unknown or None
        Each element's height over that in the target board, if a submodel changes it.
    slit : array
        The width in m of the slit beside each node of a face, if a submodel opens one.
    feedback : Feedback or None
        A load of the gas that Newton's method must allow for.
    boundary : scalars
        Whether ``gas_escapes`` from the board now, and whether the ``platens_heat`` its faces.
    accounts : list of Account
        Every source inside the mat.
    heat_stores : list of Unknown
        Totals of the heat that is stored beside the mat, such as in a caul.
    openings : list of callable
        One for each opening, which adds the flows across it to a `TracerTransport`.
    """

    def __init__(self, case: Case, mesh: Mesh, is_split: bool) -> None:
        self.case = case
        self.mesh = mesh
        self.laws = Laws(case)
        self.quadrature = "lobatto" if case.press else case.mesh.quadrature
        self.form = FORMS[case.model.energy]
        self.links = build_links(mesh, self.quadrature)
        z, density, _ = mesh.strata
        lines = mesh.size // len(z)
        size = mesh.size
        self.elements = Elements(
            np.tile(np.append(np.diff(z), 0.0), lines),
            np.tile(np.append(density, density[-1]), lines),
            mesh.spread(z=np.ones(len(z))),
        )
        self.face = np.flatnonzero(np.tile(np.abs(z) == z[-1], lines))
        self.face_is_top = self.face % len(z) > 0
        places = np.indices(mesh.shape).reshape(-1, size)[:-1]
        self.edge = np.flatnonzero((np.array(mesh.shape[:-1]) - 1 == places.T).any(axis=1))
        self.nodes = Nodes(mesh.lumped(density), np.empty(size), np.empty(size))
        self.coefficients = np.zeros((3, EXTENT + 1, size))
        self.slit = np.zeros(size)
        self.deforming(np.ones(size))()
        self.nodes.target_pores[:] = self.nodes.pores
        rows = len(Point._fields)
        at_nodes = np.zeros((len(Work._fields) - 2, size))
        self.work = Work._make([np.zeros((rows, size)), *at_nodes, np.zeros((3, size))])
        self._sampled = np.zeros((rows, size))
        self._flows = np.zeros((3, size))
        self.stretch: Unknown | None = None
        self.feedback: Feedback | None = None
        self.boundary = scalars(gas_escapes=len(self.edge) > 0, platens_heat=True)
        self.openings: list[Callable[[TracerTransport], None]] = []
        self.accounts: list[Account] = []
        self.heat_stores: list[Unknown] = []
        self.is_split = is_split
        self._declare()

    def _declare(self) -> None:
        case = self.case
        strata = self.mesh.strata
        self.unknowns = unknowns = Unknowns(self.mesh, _MOST_UNKNOWNS + len(case.physics.pieces))
        temperature = case.board.temperature
        # Weighting by mass at an interface makes the water equal the layers' sum.
        water = self.mesh.lumped(strata.dry_density * strata.moisture)
        moisture = np.round(water / self.nodes.solid, 13)
        vapor = self.laws.pore_gas(temperature, moisture, 0.0).vapor_pressure
        gauge = np.maximum(vapor - case.ambient.pressure, 0)
        self.temperature = unknowns.declare("temperature", 30.0, temperature, unit="degC")
        self.moisture = unknowns.declare("moisture_content", 3.0, moisture, unit="%")
        # Where the air is counted, the pressure follows from it, and its error from the air's.
        counts_air = self.is_split and case.model.air
        scale = UNCONTROLLED if counts_air else 3e4
        self.pressure = unknowns.declare(
            "gauge_pressure", scale, gauge, free=case.model.air, unit="Pa"
        )
        air = self.laws.pore_gas(temperature, moisture, gauge).air_density
        self.air = unknowns.declare("air", 0.3, air, free=counts_air, unit="kg m-3")
        self.air.reads = self.pressure.reads
        self.temperature.typical = 30.0
        self.moisture.typical = 0.1
        self.pressure.typical = 1e4
        self.moves = list(moves_of(len(self.mesh.shape), self.quadrature))
        #: The moves to the elements above and below each neighbour, whose heights its flows read.
        self.beside = [(*move[:-1], move[-1] + down) for move in self.moves for down in (0, -1)]
        for balance in self.own:
            for other in self.own:
                balance.depends_on(other, self.moves)
        boundary = np.union1d(self.face, self.edge)
        self.water_lost, self.heat_supplied, self.energy_lost, self.air_lost = (
            unknowns.declare_total(name, boundary, self.temperature)
            for name in ("water_lost", "heat_supplied", "energy_lost", "air_lost")
        )

    @property
    def own(self) -> tuple[Unknown, Unknown, Unknown]:
        """The unknowns of the three balances."""
        return self.temperature, self.moisture, self.pressure

    def open_account(self, name: str, so_far: Callable[[Any], Array] | None = None) -> Account:
        """Return a new source of heat, whose total is the output `name`.

        If that total is a known function of a snapshot, `so_far` spares the state an entry.
        """
        self.accounts.append(Account(name, self.unknowns, self.work, so_far))
        return self.accounts[-1]

    def open_water_account(self, name: str) -> Account:
        """Return a new source of water, with the outputs `name` and ``enthalpy_of_name``."""
        self.accounts.append(
            WaterAccount(name, self.unknowns, self.work, self.form, self.laws.steam)
        )
        return self.accounts[-1]

    @cached_property
    def _tracer_transport(self) -> TracerTransport:
        return TracerTransport(self.mesh.shape, self.moves)

    def tracer_transport(self) -> TracerTransport:
        """Return how the gas that was found last would carry a tracer."""
        self._tracer_transport.renew(self.links, self.work.points, self._sampled)
        for add_flows in self.openings:
            add_flows(self._tracer_transport)
        return self._tracer_transport

    def deforming(self, stretch: Array) -> Routine:
        """Return the routine that renews the pores and conductances, for elements so stretched."""
        laws = self.laws.of_density
        tables = self.coefficients
        coefficients = bind(
            fill_coefficients, laws, self.elements, stretch, tables, self.nodes.pores
        )
        if self.case.press:
            coefficients += bind(add_slits, self.face, self.slit, tables)
        return coefficients + bind(fill_conductances, self.links, tables)

    def heights(self, stretch: Array) -> Array:
        """Return the true heights above the core in m, for a ``stretch[..., node]``."""
        line = self.mesh.shape[-1]
        rises = (self.elements.height * stretch).reshape(-1, line)
        tops = np.cumsum(rises, axis=1) - rises
        return np.asarray(tops - tops[:, self.mesh.core, None]).reshape(stretch.shape)

    def equilibrating(self, values: Array, work: Work) -> Routine:
        """Return the routine that finds the gas and the capacities, from a table of unknowns."""
        humidities = work.humidity, work.humidity_by_temperature, work.humidity_by_moisture
        humidity = bind(fill_humidity, self.laws.isotherm, values[0], values[1], *humidities)
        laws = self.form, self.laws.steam, self.laws.room
        return humidity + bind(equilibrate, *laws, self.nodes, values, work)

    def transporting(self) -> Routine:
        """Return the routine that fills in the net inflows between nodes, and clears all else."""
        work = self.work
        rates = self.unknowns.rates[len(self.own) : len(self.unknowns.by_name)]
        routine = bind(clear, rates.reshape(-1))
        for account in self.accounts:
            if account.total is None:
                routine += bind(clear, account.amounts)
        rooms = self._sampled, self._flows
        return routine + bind(transport, self.form, self.links, work.points, *rooms, work.net)

    def counting_air(self) -> Routine:
        """Return the routine that turns the net inflows of air so far into the rates of `air`."""
        return bind(count_inflow, self.nodes, self.work, self.air.rates)

    def solving_for_rates(self) -> Routine:
        """Return the routine that turns `work` into the three unknowns' rates."""
        return bind(to_rates, self.nodes, self.work, self.unknowns.rates)
