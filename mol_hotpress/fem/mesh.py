"""The mesh: a product of graded axes over the part of the board that symmetry leaves."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from ..arrays import Array, Real
from ..case import Case
from .grading import Grading, node_weights
from .strata import Strata, is_symmetric, stratify


@dataclass(frozen=True)
class Mesh:
    """Nodes are numbered with z fastest, so that each line through the thickness is contiguous.

    Attributes
    ----------
    plane : dict
        Coordinates in m, from the centre to the edge: none, ``r``, or ``x`` and ``y``.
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
    def _per_board_area(self) -> float:
        area = math.prod(node_weights(*axis).sum() for axis in self.plane.items())
        return (1 if self.is_whole else 2) / area

    def spread(self, **factors: Array) -> Array:
        """Return a product over axes for each node, scaled to 1 m² of the whole board.

        An axis that is given no factor contributes its node weights.
        """
        along = [
            factors[name] if name in factors else node_weights(name, nodes)
            for name, nodes in self.axes.items()
        ]
        return np.asarray(reduce(np.multiply.outer, along).ravel() * self._per_board_area)

    def lumped(self, by_element: Real = 1.0) -> Array:
        """Return each node's share of a quantity given per m³ for each stratum."""
        return self.spread(z=node_weights("z", self.strata.z, by_element))

    def coarsened(self) -> tuple[Self, Array]:
        """Return the mesh with every other line in the plane, and the nodes that it keeps."""
        kept = [np.union1d(np.arange(0, n, 2), [n - 1]) for n in self.shape[:-1]]
        plane = {name: x[keep] for (name, x), keep in zip(self.plane.items(), kept, strict=True)}
        numbers = np.arange(self.size).reshape(self.shape)
        return replace(self, plane=plane), numbers[np.ix_(*kept)].ravel()


def build_mesh(case: Case) -> Mesh:
    """Return the mesh that a case asks for."""
    board, settings = case.board, case.mesh
    halves = {"r": board.radius, "x": (board.length or 0) / 2, "y": (board.width or 0) / 2}
    unit = Grading(1, settings.plane_grading).position(
        np.linspace(0, 1, settings.plane_elements + 1)
    )
    unit[[0, -1]] = 0, 1
    through = Grading(settings.core_grading, settings.thickness_grading)
    whole = case.platen.top != case.platen.bottom or not is_symmetric(board)
    return Mesh(
        {name: half * unit for name, half in halves.items() if half},
        stratify(board, settings.thickness_elements, through, whole),
    )
