"""The continuous press: a cross-section that travels with the belt sees a batch cycle."""

from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case

from ..fem.balances import Balances
from ..fem.snapshot import Snapshot
from .base import Submodel
from .outputs import Output, Shown


class ContinuousLine(Submodel):
    """It adds no terms, since the case has turned its distances into times."""

    outputs: ClassVar = {
        "distance": Output("m", "Distance from the infeed", "setting", needs="line"),
        "line_output": Output("m3 h-1", "Output", "constant", needs="line", shown=Shown(places=1)),
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a line."""
        return case.line is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        assert self.case.line is not None
        board = self.case.board
        self._speed = self.case.line.speed
        if board.width:
            self.constants["line_output"] = 3600 * self._speed * board.width * board.thickness

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the distance, rounded so that it can be selected as it was typed."""
        return {"distance": np.round(self._speed * frames.times, 9)}
