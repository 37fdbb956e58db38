"""The balances of heat, water and air inside the mat. Submodels add everything else to them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.jit.data import Shared, registers
from mol_hotpress.jit.routines import Routine, bind
from mol_hotpress.jit.vectors import clear
from mol_hotpress.physics.energy import FORMS
from mol_hotpress.physics.humidity import fill_humidity

from .accounts import Account, WaterAccount
from .assembly import count_inflow, equilibrate, to_rates, transport
from .coefficients import Elements, add_slits, fill_coefficients, fill_conductances
from .laws import Laws
from .mesh import Mesh
from .points import EXTENT, Nodes, Point, Work
from .quadrature import build_links
from .stencil import moves_of
from .tracers import Carriage
from .unknowns import UNCONTROLLED, Feedback, Unknown, Unknowns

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
    boundary : registers
        Whether ``gas_escapes`` from the board now, and whether the ``platens_heat`` its faces.
    accounts : list of Account
        Every source inside the mat.
    heat_stores : list of Unknown
        Totals of the heat that is stored beside the mat, such as in a caul.
    ventilators : list of callable
        One for each opening, which adds the flows across it to a `Carriage`.
    """

    def __init__(self, case: Case, mesh: Mesh, is_split: bool) -> None:
        self.case, self.mesh, self.laws = case, mesh, Laws(case)
        self.quadrature = "lobatto" if case.press else case.mesh.quadrature
        self.form, self.links = FORMS[case.model.energy], build_links(mesh, self.quadrature)
        z, density, _ = mesh.strata
        lines, size = mesh.size // len(z), mesh.size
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
        self._sampled, self._flows = np.zeros((rows, size)), np.zeros((3, size))
        self.stretch: Unknown | None = None
        self.feedback: Feedback | None = None
        self.boundary = registers(gas_escapes=len(self.edge) > 0, platens_heat=True)
        self.ventilators: list[Callable[[Carriage], None]] = []
        self.accounts: list[Account] = []
        self.heat_stores: list[Unknown] = []
        self.is_split = is_split
        self._declare()

    def _declare(self) -> None:
        case, strata = self.case, self.mesh.strata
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
        self.temperature.typical, self.moisture.typical, self.pressure.typical = 30.0, 0.1, 1e4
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
    def _carriage(self) -> Carriage:
        return Carriage(self.mesh.shape, self.moves)

    def carriage(self) -> Carriage:
        """Return how the gas that was found last would carry a tracer."""
        self._carriage.renew(self.links, self.work.points, self._sampled)
        for ventilate in self.ventilators:
            ventilate(self._carriage)
        return self._carriage

    def deforming(self, stretch: Array) -> Routine:
        """Return the routine that renews the pores and conductances, for elements so stretched."""
        laws, tables = self.laws.of_density, self.coefficients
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
        work, rates = self.work, self.unknowns.rates[len(self.own) : len(self.unknowns.by_name)]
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
