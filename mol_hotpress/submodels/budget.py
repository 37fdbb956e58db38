"""The account of water, air and energy: what the board holds, against what crossed its boundary."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..case.schedule import Schedule
from ..fem.snapshot import Snapshot
from ..physics.energy import heat_per_dry_mass
from .base import Correction, Submodel

#: The energy error is relative to the heat that warms the board by at least this, in K.
_LEAST_WARMING = 10.0
#: A mat with no water or no air is judged against these, in % and in kg/m³.
_LEAST_MOISTURE, _LEAST_AIR = 0.1, 0.1


class Budget(Submodel):
    """The totals, and the errors of the balances."""

    outputs: ClassVar = {
        "water_lost": ("kg m-2", "Net water lost through the edge and the faces"),
        "air_lost": ("kg m-2", "Net air lost through the edge and the faces"),
        "heat_supplied": ("J m-2", "Heat supplied by both platens"),
        "energy_lost": ("J m-2", "Net enthalpy lost to the surroundings"),
        "water_balance_error": ("1", "Relative error of the water balance"),
        "air_balance_error": ("1", "Relative error of the air balance"),
        "energy_balance_error": ("1", "Relative error of the energy balance"),
    }

    def follow(self, correction: Correction) -> None:
        """Take the totals' rows of the Jacobian as minus the sums of the others.

        That is so because the fluxes conserve. It keeps Newton's iterates in balance even when
        the solution is approximate.
        """
        balances, vector = self.balances, correction.vector
        if (first := balances.water_lost.entries[0]) < 0:
            return
        heat, energy = balances.heat_supplied.entries[0], balances.energy_lost.entries[0]
        exchanged = correction.sensible_heat - correction.carried_to_held_nodes
        if balances.gas_escapes:
            vector[first] += correction.water
            vector[balances.air_lost.entries[0]] += correction.air
            vector[energy] += correction.carried_heat
        else:
            exchanged += correction.carried_heat
        if balances.platens_heat:
            vector[heat] -= exchanged
        else:
            vector[energy] += exchanged

    @cached_property
    def _start(self) -> Snapshot:
        return Snapshot(self.balances, np.zeros(1), self.balances.unknowns.start[None])

    @cached_property
    def _heat_scale(self) -> float:
        platen, start = self.case.platen, self._start
        given = [
            each for each in (platen.temperature, platen.top, platen.bottom) if each is not None
        ]
        warming = max(np.abs(Schedule(g).values - self.case.board.temperature).max() for g in given)
        capacity = heat_per_dry_mass(start.temperature, start.moisture) @ self.balances.nodes.solid
        return float(capacity[0] * max(warming, _LEAST_WARMING))

    def observe(self, frames: Snapshot, rows: dict[str, Array]) -> None:
        """Add the totals and the errors."""
        balances, start, nodes = self.balances, self._start, self.balances.nodes
        for total in (balances.water_lost, balances.air_lost, balances.energy_lost):
            rows[total.name] = frames.value(total)
        gain = frames.enthalpy - start.enthalpy
        # What a held node stores is a function of its state, so it was not integrated.
        stored_in_held = gain[:, ~balances.temperature.free].sum(axis=1)
        rows["heat_supplied"] = frames.value(balances.heat_supplied) + stored_in_held
        stored = gain.sum(axis=1) + rows.get("caul_heat", 0.0)
        unexplained = stored + rows["energy_lost"] - rows["heat_supplied"]
        unexplained -= rows.get("heat_of_cure", 0.0)
        rows["energy_balance_error"] = unexplained / self._heat_scale
        for name, unknown, weights, least in (
            ("water", balances.moisture, 0.01 * nodes.solid, _LEAST_MOISTURE),
            ("air", balances.air, nodes.target_pores, _LEAST_AIR),
        ):
            first, now = (each.mean(each.values(unknown), weights) for each in (start, frames))
            lost = rows[f"{name}_lost"] / weights.sum()
            rows[f"{name}_balance_error"] = (now + lost - first) / max(first[0], least)
