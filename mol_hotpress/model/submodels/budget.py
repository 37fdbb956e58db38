"""The account of water, air and energy: what the board holds, against what crossed its boundary."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.schedule import Schedule
from mol_hotpress.physics.energy import heat_per_dry_mass

from ..fem.balances import WaterAccount
from ..fem.snapshot import Snapshot
from ..fem.unknowns import Unknown
from .base import Submodel
from .outputs import Output

#: The energy error is relative to the heat that warms the board by at least this, in K.
_LEAST_WARMING = 10.0
#: A mat with no water or no air is judged against these, in % and in kg/m³.
_LEAST_MOISTURE = 0.1
_LEAST_AIR = 0.1


class Budget(Submodel):
    """The totals, and the errors of the balances."""

    outputs: ClassVar = {
        "water_lost": Output("kg m-2", "Net water lost through the edge and the faces", "total"),
        "air_lost": Output("kg m-2", "Net air lost through the edge and the faces", "total"),
        "heat_supplied": Output("J m-2", "Heat supplied by both platens", "history"),
        "bottom_heat_supplied": Output("J m-2", "The bottom platen's part of that heat", "total"),
        "energy_lost": Output("J m-2", "Net enthalpy lost to the surroundings", "total"),
        "water_balance_error": Output("1", "Relative error of the water balance", "trace"),
        "air_balance_error": Output("1", "Relative error of the air balance", "trace"),
        "energy_balance_error": Output("1", "Relative error of the energy balance", "trace"),
    }

    @cached_property
    def _start(self) -> Snapshot:
        return Snapshot(self.balances, np.zeros(1), self.balances.unknowns.start[None])

    @cached_property
    def _heat_scale(self) -> float:
        given = map(Schedule, self.case.platen.schedules)
        start = self._start
        warming = max(np.abs(each.values - self.case.board.temperature).max() for each in given)
        capacity = heat_per_dry_mass(start.temperature, start.moisture) @ self.balances.nodes.solid
        return float(capacity[0] * max(warming, _LEAST_WARMING))

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the platens' heat and, if the two halves differ, the bottom one's part of it."""
        balances = self.balances
        rows = {"heat_supplied": self._supplied(steps, balances.heat_supplied)}
        if balances.mesh.is_whole:
            bottom = balances.unknowns.by_name["bottom_heat"]
            rows["bottom_heat_supplied"] = self._supplied(steps, bottom)
        return rows

    def _held(self, total: Unknown) -> Array:
        return np.flatnonzero(total.free & ~self.balances.temperature.free)

    def _supplied(self, frames: Snapshot, total: Unknown) -> Array:
        """What a held node stores is a function of its state, so it was not integrated."""
        if not len(held := self._held(total)):
            return frames.value(total)
        gain = frames.at(held).enthalpy - self._start.enthalpy[:, held]
        return np.asarray(frames.value(total) + gain.sum(axis=1))

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the totals, with those of every source, and the errors."""
        balances = self.balances
        crossed = balances.water_lost, balances.air_lost, balances.energy_lost
        rows = {total.name: frames.value(total) for total in crossed}
        gain = frames.enthalpy - self._start.enthalpy
        lost = {name: rows[f"{name}_lost"].copy() for name in ("water", "air", "energy")}
        for account in balances.accounts:
            rows[account.name] = added = account.so_far(frames)
            if isinstance(account, WaterAccount):
                lost["water"] -= added
                rows[account.enthalpy.name] = added = frames.value(account.enthalpy)
            lost["energy"] -= added
        gain[:, self._held(balances.heat_supplied)] = 0.0  # It is not in the integrated heat.
        stored = gain.sum(axis=1) + sum(map(frames.value, balances.heat_stores))
        unexplained = stored + lost["energy"] - frames.value(balances.heat_supplied)
        rows["energy_balance_error"] = unexplained / self._heat_scale
        for name, held_in, least in (
            ("water", self._water_in, _LEAST_MOISTURE * 0.01 * self.balances.nodes.solid.sum()),
            ("air", self._air_in, _LEAST_AIR * self.balances.nodes.target_pores.sum()),
        ):
            first = held_in(self._start)[0]
            excess = held_in(frames) + lost[name] - first
            rows[f"{name}_balance_error"] = excess / max(first, least)
        return rows

    def _water_in(self, frames: Snapshot) -> Array:
        return np.asarray(0.01 * (frames.moisture * self.balances.nodes.solid).sum(axis=1))

    def _air_in(self, frames: Snapshot) -> Array:
        return np.asarray((frames.gas.air_density * frames.pores).sum(axis=1))
