"""The balances of heat, water and air inside the mat. Submodels add everything else to them."""

import numpy as np

from ..arrays import Array
from ..case import Case
from ..physics import gas
from ..physics.energy import FORMS
from ..physics.humidity import fill_humidity
from .assembly import equilibrate, to_rates, transport
from .coefficients import Elements, fill_coefficients, fill_conductances
from .laws import Laws
from .mesh import Mesh
from .points import EXTENT, Nodes, Point, Work
from .quadrature import build_links
from .stencil import moves_of
from .unknowns import Unknown, Unknowns


class Balances:
    """The three balances of a case on a mesh, with the totals of what crosses its boundary.

    Attributes
    ----------
    face, edge : array
        The nodes that touch a platen, and those on the edge.
    stretch : Unknown or None
        Each element's height over that in the target board, if a submodel changes it.
    gas_escapes, platens_heat : bool
        Whether gas can cross the boundary now, and whether the faces meet the platens.
    """

    def __init__(self, case: Case, mesh: Mesh) -> None:
        self.case, self.mesh, self.laws = case, mesh, Laws(case)
        self.form, self.links = FORMS[case.model.energy], build_links(mesh, case.mesh.quadrature)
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
        self.deform(np.ones(size))
        self.nodes.target_pores[:] = self.nodes.pores
        rows = len(Point._fields)
        self.work = Work(np.zeros((rows, size)), *np.zeros((6, size)), np.zeros((3, size)))  # type: ignore[call-arg]
        self._sampled, self._flows = np.zeros((rows, size)), np.zeros((3, size))
        self.stretch: Unknown | None = None
        self.gas_escapes, self.platens_heat = len(self.edge) > 0, True
        self._declare()

    def _declare(self) -> None:
        case, strata = self.case, self.mesh.strata
        self.unknowns = unknowns = Unknowns(self.mesh)
        temperature = case.board.temperature
        # Weighting by mass at an interface makes the water equal the layers' sum.
        water = self.mesh.lumped(strata.dry_density * strata.moisture)
        moisture = np.round(water / self.nodes.solid, 13)
        vapor = self.laws.pore_gas(temperature, moisture, 0.0).pressure
        air = gas.air_density(np.maximum(case.ambient.pressure - vapor, 0), temperature)
        self.temperature = unknowns.declare("temperature", 30.0, temperature)
        self.moisture = unknowns.declare("moisture_content", 3.0, moisture)
        self.air = unknowns.declare("air", 0.3, air * case.model.air, free=case.model.air)
        self.temperature.usual, self.moisture.usual = 30.0, 0.1
        self.moves = list(moves_of(len(self.mesh.shape), case.mesh.quadrature))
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
        return self.temperature, self.moisture, self.air

    def deform(self, stretch: Array) -> None:
        """Renew the pores and the conductances, for elements this much taller than the target's."""
        tables = self.coefficients
        fill_coefficients(self.laws.of_density, self.elements, stretch, tables, self.nodes.pores)
        fill_conductances(self.links, tables)

    def equilibrate(self, values: Array, work: Work) -> None:
        """Find the gas and the capacities at each node, from a table of unknowns."""
        fill_humidity(
            self.laws.isotherm, values[0], values[1],
            work.vapor_pressure, work.vapor_by_temperature, work.vapor_by_moisture,
        )  # fmt: skip
        equilibrate(self.form, self.laws.steam, self.nodes, values, work)

    def transport(self) -> None:
        """Fill in the net inflows between the nodes, once `work` has their gas."""
        work = self.work
        transport(self.form, self.links, work.points, self._sampled, self._flows, work.net)

    def solve_for_rates(self) -> None:
        """Turn `work` into the three unknowns' rates."""
        to_rates(self.nodes, self.work, self.unknowns.rates)
