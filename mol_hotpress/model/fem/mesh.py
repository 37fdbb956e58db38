"""The mesh: a product of graded axes over the part of the board that symmetry leaves."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.case.description import daylight_until

from .grading import Grading, node_weights
from .strata import Strata, is_symmetric, stratify

_WIDER = 1.7
#: An axis of at most so many lines keeps every third, which makes multigrid a quarter cheaper. On
#: a longer one that would leave noise, which costs steps, so it keeps every other line.
_FEW_LINES = 25


@dataclass(frozen=True)
class Mesh:
    """Nodes are numbered with z fastest, so that each line through the thickness is contiguous.

    Attributes
    ----------
    plane : dict
        Coordinates in m, from the centre to the edge: none, ``r``, ``y``, or ``x`` and ``y``.
    strata : Strata
        The elements through the thickness.
    """

    plane: dict[str, Array]
    strata: Strata

    @cached_property
    def axes(self) -> dict[str, Array]:
        """Coordinates of all the axes, slowest first."""
        return {**self.plane, "z": self.strata.z}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return tuple(map(len, self.axes.values()))

    @cached_property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> dict[str, int]:
        """The difference in node number between neighbours along each axis."""
        return {name: math.prod(self.shape[i + 1 :]) for i, name in enumerate(self.axes)}

    @property
    def is_whole(self) -> bool:
        """Whether the lower half of the thickness is meshed too."""
        return bool(self.strata.z[0] < 0)

    @cached_property
    def core(self) -> int:
        """The number of the node at the centre of the board."""
        return int(np.searchsorted(self.strata.z, 0))

    @cached_property
    def _weights(self) -> dict[str, Array]:
        return {name: node_weights(name, nodes) for name, nodes in self.axes.items()}

    @cached_property
    def _per_board_area(self) -> float:
        area = math.prod(self._weights[name].sum() for name in self.plane)
        return (1 if self.is_whole else 2) / area

    def spread(self, **factors: Array) -> Array:
        """Return a product over axes for each node, scaled to 1 m² of the whole board.

        An axis that is given no factor contributes its node weights.
        """
        along = (self._weights | factors).values()
        return np.asarray(reduce(np.multiply.outer, along).ravel() * self._per_board_area)

    def lumped(self, by_element: Real = 1.0) -> Array:
        """Return each node's share of a quantity given per m³ for each stratum."""
        return self.spread(z=node_weights("z", self.strata.z, by_element))

    def coarsened(self) -> tuple[Self, Array]:
        """Return the mesh with fewer lines in the plane, and the nodes that it keeps.

        An axis whose spacing is far wider than another's is left for later. Lines couple weakly
        along it, so smoothing leaves errors there that a coarser mesh could not represent.
        """
        spacings = [x[-1] / (len(x) - 1) if len(x) > 2 else np.inf for x in self.plane.values()]
        kept = []
        for n, spacing in zip(self.shape, spacings, strict=False):
            stride = 1 if spacing >= _WIDER * min(spacings) else 3 if n <= _FEW_LINES else 2
            kept.append(np.array([*range(0, n - 1, stride), n - 1]))
        plane = {name: x[keep] for (name, x), keep in zip(self.plane.items(), kept, strict=True)}
        numbers = np.arange(self.size).reshape(self.shape)
        return replace(self, plane=plane), numbers[np.ix_(*kept)].ravel()


class Design(NamedTuple):
    """The elements and gradings of ``[mesh]``, with a grading for each plane axis."""

    thickness_elements: int
    plane_elements: int
    thickness_grading: float
    core_grading: float
    plane_gradings: tuple[float, ...]
    #: Into how many each element through the thickness is split.
    split: int = 1
    #: Whether the elements at the edge shrink as the square of the others. The layer in which vapor
    #: gives way to air is thinner than any of them, so its error is in proportion to their size.
    crowds_edge: bool = False


def design_of(case: Case) -> Design:
    """Return the design that a case asks for."""
    mesh = case.mesh
    counts, axes = (mesh.thickness_elements, mesh.plane_elements), case.board.plane_axes
    return Design(*counts, mesh.thickness_grading, mesh.core_grading, (mesh.plane_grading,) * axes)


def build_mesh(case: Case, design: Design | None = None) -> Mesh:
    """Return the mesh of a case's board, by its own design or by another."""
    board, design = case.board, design or design_of(case)
    halves = {"r": board.radius, "x": (board.length or 0) / 2, "y": (board.width or 0) / 2}
    plane = {name: half for name, half in halves.items() if half}
    shares, axes = np.linspace(0, 1, design.plane_elements + 1), {}
    if design.crowds_edge:
        shares = np.sin(np.pi / 2 * shares)
    for (name, half), grading in zip(plane.items(), design.plane_gradings, strict=False):
        axes[name] = half * Grading(1, grading).position(shares)
        axes[name][[0, -1]] = 0, half
    through = Grading(design.core_grading, design.thickness_grading)
    whole = case.physics.halves_differ or not (_presses_evenly(case) and is_symmetric(board))
    return Mesh(axes, stratify(board, design.thickness_elements, through, whole, design.split))


def _presses_evenly(case: Case) -> bool:
    one_sided = any(period.faces != "both" for period in (*case.vent, *case.steam))
    return case.platen.top == case.platen.bottom and not one_sided and not daylight_until(case)
