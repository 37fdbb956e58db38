"""The balances on one mesh: the kernels' data, built from a case."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..case import Case
from ..physics import energy, gas, mat, resin
from .grading import node_weights
from .kernel_data import BALANCES, STATES, UNKNOWNS, Constants, Nodes, Work
from .kernels import differentiate
from .mesh import Mesh
from .quadrature import Transport, build_links
from .stencil import Stencil, build_stencil

#: Thickness in m of the layer through which the edge meets the ambient gas. It turns the edge
#: condition from a constraint into a conservative flux.
EDGE_LAYER = 1e-6


class Balances:
    """The heat, water and air balances of a case on a given mesh."""

    def __init__(self, case: Case, mesh: Mesh) -> None:
        self.mesh, self._quadrature = mesh, case.mesh.quadrature
        through, in_plane = transport(case, mesh.strata.dry_density)
        self.constants = _constants(case)
        self.links = build_links(mesh, through, in_plane, self._quadrature)
        self.nodes = _nodes(mesh, in_plane)
        self.work = new_work(mesh.size)
        self._scratch = np.zeros((2 + BALANCES, mesh.size))

    @cached_property
    def stencil(self) -> Stencil:
        """The neighbours of each node."""
        return build_stencil(self.mesh.shape, self._quadrature)

    def differentiate(
        self,
        platens: tuple[float, float],
        unknowns: Array,
        rates: Array,
        active: Array,
        blocks: Array,
    ) -> None:
        """Fill `blocks` as `kernels.differentiate` does, for the `active` unknowns."""
        self.work.unknowns[:] = unknowns
        stencil = self.stencil
        differentiate(
            self.constants, self.links, self.nodes, self.work, *platens,
            active, stencil.colours, stencil.columns, rates, self._scratch, blocks,
        )  # fmt: skip


def new_work(size: int) -> Work:
    """Return the kernels' work arrays for `size` nodes."""
    rows = (UNKNOWNS, 3, STATES, STATES, 3, 2, BALANCES)
    return Work(*(np.zeros((count, size)) for count in rows))


def transport(case: Case, dry_density: Array) -> tuple[Transport, Transport]:
    """Return the coefficients through the thickness and in the plane."""
    model = case.model
    through = Transport(
        model.permeability_factor * mat.permeability(dry_density),
        case.board.porosity(dry_density),
        model.conductivity_factor * mat.reference_conductivity(dry_density),
    )
    return through, Transport(
        model.permeability_anisotropy * through.permeability,
        through.porosity,
        model.conductivity_anisotropy * through.conductivity,
    )


def _constants(case: Case) -> Constants:
    ambient, model, cure = case.ambient, case.model, (0.0, 0.0, 0.0, 0.0)
    vapor = ambient.relative_humidity / 100 * float(gas.saturation_pressure(ambient.temperature))
    if case.resin:
        cure = (
            resin.reference_rate(case.resin.cure_time, case.resin.order),
            case.resin.reference_temperature,
            case.resin.activation_energy,
            case.resin.order,
        )
    return Constants(
        tryding=model.isotherm == "tryding",
        paper_energy=model.energy == "nigro-storti",
        air_heat=energy.AIR_HEAT if model.energy == "conservative" else 0.0,
        ambient_vapor=vapor,
        ambient_air=max(ambient.pressure - vapor, 0.0) if model.air else 0.0,
        contact=case.platen.heat_transfer_coefficient or 0.0,
        cure=cure,
    )


def _nodes(mesh: Mesh, in_plane: Transport) -> Nodes:
    z = mesh.strata.z
    vents = np.zeros((2, mesh.size))
    for name, nodes in mesh.plane.items():
        rim = np.zeros(len(nodes))
        rim[-1] = (nodes[-1] if name == "r" else 1.0) / EDGE_LAYER
        for row, by_stratum in enumerate((in_plane.permeability, in_plane.porosity)):
            vents[row] += mesh.spread(z=node_weights("z", z, by_stratum), **{name: rim})
    edge = np.flatnonzero(vents[1])
    areas = mesh.spread(z=(np.abs(z) == z[-1]).astype(float))
    face = np.flatnonzero(areas)
    return Nodes(
        solid=mesh.lumped(mesh.strata.dry_density),
        pores=mesh.lumped(in_plane.porosity),
        edge=edge,
        edge_conductances=np.ascontiguousarray(vents[:, edge]),
        face=face,
        face_area=areas[face],
        face_is_top=face % len(z) > 0,
    )
