"""Histories and summary values that are blended from several runs."""

from collections.abc import Mapping

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.product import Product
from mol_hotpress.case.tables import StopWhen
from mol_hotpress.model.fem.mesh import Design
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.histories import first_reached
from mol_hotpress.results.product import FIELDS
from mol_hotpress.results.series import history
from mol_hotpress.results.summary import summarize
from mol_hotpress.results.variables import outputs_of

from .mesh_runs import Blend, MeshRunner, blend

#: These are no histories of their own, and take the correction of another.
_FOLLOWERS = {
    "highest_gas_pressure": "core_gas_pressure",
    "opening_ratio": "core_gas_pressure",
    "tension_ratio": "highest_tension",
}


def stop_time(columns: Mapping[str, Array], stop_when: StopWhen) -> float | None:
    """Return when a run that went on regardless first met its ``stop_when``, if it did."""
    return min(_met(columns, stop_when).values(), default=None)


def _met(columns: Mapping[str, Array], stop_when: StopWhen) -> dict[str, float]:
    """Return when each value that is ever reached first is."""
    found = {}
    for name, target in stop_when.targets.items():
        times, values = history(columns, name)
        later = times > stop_when.after
        first = np.interp(stop_when.after, times, values)
        times, values = np.append(stop_when.after, times[later]), np.append(first, values[later])
        found[name] = first_reached(times, values, target, smooth=True)
    return {name: time for name, time in found.items() if not np.isnan(time)}


class Extrapolation:
    """What the runs on some meshes say together, as a correction of that on the finest.

    Attributes
    ----------
    corrections : dict
        What is to be added to the finest run's histories.
    stops_at : float or None
        When the corrected histories meet ``stop_when``.
    end : float
        That time, or the end of the cycle.
    """

    def __init__(self, runner: MeshRunner, design: Design, weights: Blend) -> None:
        self.runner, self.design, self.weights = runner, design, weights
        self.finest, self.times = runner.run_on(design), runner.times
        self._columns = self.finest.columns()
        roles = with_role(outputs_of(runner.case), "history", "total")
        names = [name for name in roles if name in self._columns]
        change = blend((1, weights), (-1, {design: 1.0}))
        self.corrections = {name: runner.values(change, name) for name in names}
        self.stops_at = self._stop_of(self.corrected(self._columns, self.corrections))
        self.end = runner.case.cycle.duration if self.stops_at is None else self.stops_at

    def _stop_of(self, columns: Mapping[str, Array]) -> float | None:
        stop_when = self.runner.case.cycle.stop_when
        return stop_time(columns, stop_when) if stop_when else None

    def offset(self, name: str, time: float) -> float:
        """Return the correction of one history at one time."""
        return float(np.interp(time, self.times, self.corrections[name]))

    def corrected(self, rows: Mapping[str, Array], shifts: Mapping[str, Array]) -> dict[str, Array]:
        """Return frames and steps of the finest mesh, with their histories shifted."""
        changed, limit = dict(rows), self.runner.case.cycle.blow_limit
        stored_as = self.runner.catalogue.stored_as
        followers = {stored_as(name): stored_as(source) for name, source in _FOLLOWERS.items()}
        for name, source in ({name: name for name in shifts} | followers).items():
            # A ratio takes it as a cured board would. Its bar covers what a weaker one needs more.
            factor = 1 / limit if name.endswith("_ratio") and name != source else 1
            for key, along in ((name, "time"), (f"step_{name}", "step_time")):
                if source in shifts and key in rows and rows[key].ndim == 1:
                    changed[key] = rows[key] + factor * self._shift_at(rows[along], source, shifts)
                    if name == stored_as("core_cure"):
                        changed[key] = np.clip(changed[key], 0, 1)
        return changed

    def _shift_at(self, times: Array, name: str, shifts: Mapping[str, Array]) -> Array:
        shift = np.interp(times, self.times, shifts[name])
        if name != self.runner.tension:
            return np.asarray(shift)
        # On opening it jumps to the gauge pressure, between two of the times of the shifts.
        is_open = times > self.runner.case.cycle.closed_until
        return np.where(is_open, self._shift_at(times, "core_gas_pressure", shifts), shift)

    def corrected_until_end(self, shift: Mapping[str, Array]) -> dict[str, Array]:
        """Return the corrected variables up to the end, with some histories shifted further."""
        shifts = {name: each + shift.get(name, 0.0) for name, each in self.corrections.items()}
        return self._until_end(self.corrected(self._columns, shifts))

    def summary(self, shift: Mapping[str, Array], product: Product) -> dict[str, float]:
        """Return the summary for some product, with some histories shifted further."""
        return self._summary(self.corrected_until_end(shift), product)

    def summary_on(self, design: Design, product: Product) -> dict[str, float]:
        """Return the summary of the run on one mesh."""
        return self._summary(self.columns_on(design), product)

    def columns_on(self, design: Design) -> dict[str, Array]:
        """Return the variables of the run on one mesh, up to its end."""
        return self._until_end(self.runner.columns(design))

    def _summary(self, columns: dict[str, Array], product: Product) -> dict[str, float]:
        return summarize(columns, self.runner.catalogue, product)

    def _until_end(self, columns: dict[str, Array]) -> dict[str, Array]:
        cycle = self.runner.case.cycle
        met = _met(columns, cycle.stop_when) if cycle.stop_when else {}
        end = min(met.values(), default=None) or cycle.duration
        if end >= self.times[-1]:
            return columns
        cut = _until(columns, end)
        # A chord would end just short of the value that stopped the run, and so never reach it.
        for name, target in cycle.stop_when.targets.items() if cycle.stop_when else ():
            if met.get(name) == end:
                cut[name][-1] = target
        return cut


def _until(columns: dict[str, Array], stop: float) -> dict[str, Array]:
    """Return the histories of a run as if it had stopped."""
    cut = dict(columns)
    for name, values in columns.items():
        along = columns["step_time" if name.startswith("step_") else "time"]
        if values.shape == along.shape and name not in ("z", "r", "x", "y", "dry_density"):
            finer = ("step_time", f"step_{name}") if f"step_{name}" in columns else None
            last = np.interp(stop, *((columns[key] for key in finer) if finer else (along, values)))
            cut[name] = np.append(values[along < stop], last)
        elif name in FIELDS and values.ndim > 1:
            cut[name] = values[: np.searchsorted(along, stop) + 1]
    return cut
