"""The continuous press: a cross-section that travels with the belt sees a batch cycle."""

from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case

from ..fem.snapshot import Snapshot
from .base import Submodel
from .outputs import Output


class Line(Submodel):
    """It adds no terms, since the case has turned its distances into times."""

    outputs: ClassVar = {
        "distance": Output("m", "Distance from the infeed", "setting"),
        "line_output": Output("m3 h-1", "Output", needs="line"),
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a line."""
        return case.line is not None

    @property
    def _speed(self) -> float:
        assert self.case.line is not None
        return self.case.line.speed

    def constants(self) -> dict[str, float]:
        """Return the output of target board, if that has a width."""
        board = self.case.board
        return (
            {"line_output": 3600 * self._speed * board.width * board.thickness}
            if board.width
            else {}
        )

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the distance, rounded so that it can be selected as it was typed."""
        return {"distance": np.round(self._speed * frames.times, 9)}
