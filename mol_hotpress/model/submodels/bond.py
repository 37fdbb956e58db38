"""The cure that joins the fibres. Resin that sets after the press has opened joins nothing."""

from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.jit.routines import compiled

from ..fem.balances import Balances
from ..fem.snapshot import Snapshot
from .base import Submodel
from .outputs import Output


class BondingCure(Submodel):
    """The centre line's cure, which stands still from the opening on.

    No frame need fall on the opening, and a run may be resumed after it. So the state keeps this.
    """

    outputs: ClassVar = {
        "centre_cure_in_press": Output(
            "1", "Cure of the centre line within the press", "profile", needs="cycle.opens_at"
        )
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a resin can go on curing outside the press."""
        return bool(case.resin and case.cycle.opens_at)

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        self.line, self.opens_at = balances.mesh.shape[-1], float(self.case.cycle.closed_until)
        on_line = np.arange(balances.mesh.size) < self.line
        self.bonding = balances.unknowns.declare("centre_cure_in_press", 0.3, free=on_line)
        self.solves = [self.bonding]

    def connect(self) -> None:
        """Declare that it depends on what the cure does."""
        self.cure = self.balances.unknowns.by_name["cure"]
        self.bonding.reads = self.cure.reads

    @compiled
    def fill_rates(self, time: float) -> None:
        """Follow the cure while the press is closed."""
        if time <= self.opens_at:
            for i in range(self.line):
                self.bonding.rates[i] = self.cure.rates[i]

    @compiled
    def solve_step(self, time: float, gamma: float, base: Array, values: Array) -> None:
        """Gain what the cure gains in the step."""
        own, cure = self.bonding.row, self.cure.row
        for i in range(self.line):
            gain = values[cure, i] - base[cure, i] if time <= self.opens_at else 0.0
            values[own, i] = base[own, i] + gain

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the profile."""
        return {"centre_cure_in_press": frames.values(self.bonding)[:, : self.line]}
