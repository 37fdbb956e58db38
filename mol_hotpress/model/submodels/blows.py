"""A board splits where its gas pulls harder than its resin holds. The law of strength is ours."""

from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.description import daylight_until

from ..fem.balances import Balances
from ..fem.snapshot import Snapshot
from .base import Submodel
from .outputs import Output

#: In Pa: what holds a layer together with no cure at all.
_LEAST_STRENGTH = 1e3
#: What `under_load` gives.
UNDER_LOAD = {
    "highest_tension": Output("Pa", "Highest tension in the board", "history", needs="press"),
    "tension_z": Output("m", "The z of the highest tension", "trace", needs="press"),
    "tension_offset": Output(
        "m", "Distance of the highest tension from the centre line", "trace", needs="press"
    ),
    "tension_ratio": Output("1", "Highest tension over the strength", "trace", needs="resin"),
}


def strength(cure: Array, limit: float, cured_at: float) -> Array:
    """Return the tension in Pa that a layer bears, where a cured one bears the `limit`."""
    return np.clip(cure * (limit / cured_at), _LEAST_STRENGTH, limit)


def _highest_ratio(balances: Balances, whole: Snapshot, tensions: Array) -> Array:
    """Return the highest of ``tensions[time, column, z]`` over the strength at the same node."""
    case = balances.case
    mid_plane = balances.mesh.core
    assert case.resin is not None
    cure = whole.values(balances.unknowns.by_name["cure"]).reshape(tensions.shape)
    ratios = (tensions / strength(cure, case.cycle.blow_limit, case.resin.cured_at)).max(axis=2)
    is_cured = cure[:, :, mid_plane] >= case.resin.cured_at
    is_trimmed = is_cured[:, :1] & ~is_cured
    return np.asarray(np.where(is_trimmed, -np.inf, ratios).max(axis=1))


def _pressures(balances: Balances, whole: Snapshot) -> Array:
    """Return the gas's ``[time, column, z]``."""
    line = balances.mesh.shape[-1]
    return np.reshape(whole.gas.pressure, (len(whole.times), balances.mesh.size // line, line))


def under_load(balances: Balances, whole: Snapshot, stress: Array) -> dict[str, Array]:
    """Return by how much at most the gas pushes harder than the load, and where that is.

    The mat's ``stress[time, column]`` is in Pa.
    """
    case = balances.case
    mesh = balances.mesh
    pressure = _pressures(balances, whole)
    top = pressure[..., -1]
    bottom = pressure[..., 0 if mesh.is_whole else -1]
    # Gas that is blown at one face alone presses the mat against the other platen.
    load = np.maximum(stress + (top + bottom) / 2, np.maximum(top, bottom))
    load[whole.times > case.cycle.closed_until] = case.ambient.pressure
    tensions = pressure - load[..., None]
    tensions[whole.times < daylight_until(case)] = 0.0
    column, level = np.divmod(tensions.reshape(-1, mesh.size).argmax(axis=1), mesh.shape[-1])
    squares = (x**2 for x in np.meshgrid(*mesh.plane.values(), indexing="ij"))
    rows = {
        "highest_tension": tensions.max(axis=(1, 2)),
        "tension_z": mesh.strata.z[level],
        "tension_offset": np.sqrt(sum(squares)).ravel()[column],
    }
    if case.resin:
        rows["tension_ratio"] = _highest_ratio(balances, whole, tensions)
    return rows


class BlowOnOpening(Submodel):
    """It adds no terms, and only watches how near the board would come to a blow if let go."""

    outputs: ClassVar = {
        "opening_ratio": Output(
            "1", "Highest gauge pressure over the strength", "trace", needs="resin"
        )
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a resin. Without one, the strength is the same everywhere."""
        return case.resin is not None

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the ratio that the board would have if the press opened at once."""
        gauge = _pressures(self.balances, steps.whole) - self.case.ambient.pressure
        return {"opening_ratio": _highest_ratio(self.balances, steps.whole, gauge)}
