"""Histories and summary values that are blended from several runs, with their errors."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...case.tables import StopWhen
from ...fem.mesh import Design
from ...results.histories import first_reached
from ...results.summary import SUMMARY, history, summarize
from .rungs import Blend, Runner, blend

#: The histories that get an error. The totals follow, so that the balances still close.
_WITH_ERRORS = (
    "core_temperature", "core_moisture_content", "core_gas_pressure", "core_cure",
    "mean_moisture_content", "gap", "mat_stress", "press_pressure", "thickness", "core_density",
    "peak_density", "heat_supplied", "steam_supplied",
)  # fmt: skip
_TOTALS = ("water_lost", "air_lost", "energy_lost", "caul_heat")
#: The time stepping's error, in rtol times a history's largest value.
_TIME_ERROR = 2.5


def stop_time(columns: Mapping[str, Array], stop_when: StopWhen) -> float | None:
    """Return when a run that went on regardless first met its ``stop_when``, if it did."""
    found = []
    for name, target in stop_when.targets.items():
        times, values = columns["time"], columns[name]
        if f"step_{name}" in columns:
            times, values = history(times, values, columns["step_time"], columns[f"step_{name}"])
        later = times > stop_when.after
        first = np.interp(stop_when.after, times, values)
        times, values = np.append(stop_when.after, times[later]), np.append(first, values[later])
        found.append(first_reached(times, values, target, smooth=True))
    return None if np.isnan(found).all() else float(np.nanmin(found))


class Extrapolation:
    """What the runs say together. `doubts` holds blends that size each direction's error.

    Attributes
    ----------
    tried : list of Design
        Every mesh that the search has run, if there was a search.
    falls_short : bool
        Whether the limits kept it from the tolerance.
    corrections : dict
        What is to be added to the finest run's histories.
    """

    def __init__(
        self, runner: Runner, design: Design, weights: Blend, doubts: list[list[Blend]] | None
    ) -> None:
        self.runner, self.design, self.weights, self._doubts = runner, design, weights, doubts
        self.tried, self.falls_short = list[Design](), False
        self.finest, self.times = runner.rung(design), runner.times
        self._columns = self.finest.columns()
        names = [name for name in (*_WITH_ERRORS, *_TOTALS) if name in self._columns]
        change = blend((1, weights), (-1, {design: 1.0}))
        self.corrections = {name: runner.values(change, name) for name in names}
        self.stops_at = self._stop_of(self.corrected(self._columns, self.corrections))

    @property
    def designs(self) -> list[Design]:
        """The meshes that the result or its errors come from."""
        blends = (self.weights, *(each for own in self._doubts or () for each in own))
        return list(dict.fromkeys(design for each in blends for design in each))

    def _stop_of(self, columns: Mapping[str, Array]) -> float | None:
        stop_when = self.runner.case.cycle.stop_when
        return stop_time(columns, stop_when) if stop_when else None

    def offset(self, name: str, time: float) -> float:
        """Return the correction of one history at one time."""
        return float(np.interp(time, self.times, self.corrections[name]))

    def corrected(self, rows: Mapping[str, Array], shifts: Mapping[str, Array]) -> dict[str, Array]:
        """Return frames and steps of the finest mesh, with their histories shifted."""
        shifts = {**shifts, "highest_gas_pressure": shifts["core_gas_pressure"]}
        changed = dict(rows)
        for name, shift in shifts.items():
            for key, along in ((name, "time"), (f"step_{name}", "step_time")):
                if key in rows:
                    changed[key] = rows[key] + np.interp(rows[along], self.times, shift)
                    changed[key] = (
                        np.clip(changed[key], 0, 1) if name == "core_cure" else changed[key]
                    )
        return changed

    @cached_property
    def errors(self) -> dict[str, Array]:
        """The estimated error of each history. An estimate's chance zeros are bridged."""
        found = {}
        for name in self.corrections if self._doubts is not None else ():
            if name in _WITH_ERRORS:
                values = self._columns[name]
                error = np.full(
                    len(values), _TIME_ERROR * self.runner.case.solver.rtol * np.abs(values).max()
                )
                for doubts in self._doubts or ():
                    error += np.max(
                        [np.abs(self.runner.values(each, name)) for each in doubts], axis=0
                    )
                around = np.pad(error, 1, "edge")
                found[name] = np.maximum(error, 0.7 * np.maximum(around[2:], around[:-2]))
        return found

    def summary_errors(self) -> dict[str, float]:
        """Return how far the summary moves as the histories move within their errors."""
        if self._doubts is None:
            return {}
        doubts = [each for own in self._doubts for each in own]
        shifts = [{name: sign * error for name, error in self.errors.items()} for sign in (1, -1)]
        shifts += [
            {name: self.runner.values(each, name) for name in self.errors} for each in doubts
        ]
        best, *others = (self._summary(shift) for shift in ({}, *shifts))
        errors = {
            name: np.fmax.reduce([abs(other[name] - best[name]) for other in others])
            for name in SUMMARY
        }
        return {
            f"{name}_error": float(error)
            for name, error in errors.items()
            if name not in self.errors
        }

    def _summary(self, shift: Mapping[str, Array]) -> dict[str, float]:
        shifts = {
            name: correction + shift.get(name, 0.0) for name, correction in self.corrections.items()
        }
        columns = self.corrected(self._columns, shifts)
        end = self._stop_of(columns) or self.runner.case.cycle.duration
        return summarize(_until(columns, end) if end < self.times[-1] else columns)


def _until(columns: dict[str, Array], stop: float) -> dict[str, Array]:
    """Return the histories of a run as if it had stopped."""
    cut = dict(columns)
    for name, values in columns.items():
        along = columns["step_time" if name.startswith("step_") else "time"]
        if values.shape == along.shape and name not in ("z", "r", "x", "y", "dry_density"):
            finer = ("step_time", f"step_{name}") if f"step_{name}" in columns else None
            last = np.interp(stop, *((columns[key] for key in finer) if finer else (along, values)))
            cut[name] = np.append(values[along < stop], last)
    return cut
