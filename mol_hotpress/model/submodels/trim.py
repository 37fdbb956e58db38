"""How much of the board's rim has not cured, and must be cut off."""

from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.quantities.display import Scale

from ..fem.balances import Balances
from ..fem.snapshot import Snapshot
from .base import Submodel
from .outputs import Headline, Output, Shown

_AT_EXIT = Headline(
    "trim_needed",
    "Width of the uncured rim as the press opens",
    "exit",
    Shown("Trim needed", 0, Scale(1e3, "mm"), is_leading=True),
)


class Trim(Submodel):
    """It adds no terms, and only watches the cure in the mid-plane."""

    outputs: ClassVar = {
        "uncured_rim": Output(
            "m", "Width of the rim that is uncured in the mid-plane", "trace", _AT_EXIT, "resin"
        )
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a resin, and an edge."""
        return case.resin is not None and case.board.plane_axes > 0

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        mesh = balances.mesh
        self._mid_plane = np.arange(mesh.core, mesh.size, mesh.shape[-1])
        #: For each axis: ``[column]``, the distance from that axis's edge.
        inward = np.meshgrid(*(x[-1] - x for x in mesh.plane.values()), indexing="ij")
        self._inward = np.reshape(inward, (len(inward), -1))
        numbers = np.arange(len(self._mid_plane)).reshape(mesh.shape[:-1])
        #: The two ends of each line between neighbouring columns.
        self._ends = [
            np.concatenate([np.delete(numbers, end, axis).ravel() for axis in range(numbers.ndim)])
            for end in (-1, 0)
        ]

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return how far from its nearest edge the deepest uncured point is."""
        assert self.case.resin is not None
        cure = steps.at(self._mid_plane).values(self.balances.unknowns.by_name["cure"])
        lack, (inner, outer) = self.case.resin.cured_at - cure, self._ends
        is_crossed = (lack[:, inner] > 0) != (lack[:, outer] > 0)
        share = lack[:, inner] / np.where(is_crossed, lack[:, inner] - lack[:, outer], 1.0)
        crossings = np.min([x[inner] + share * (x[outer] - x[inner]) for x in self._inward], axis=0)
        depths = np.hstack([crossings * is_crossed, self._inward.min(axis=0) * (lack > 0)])
        return {"uncured_rim": depths.max(axis=1)}
