"""Read one run's histories at the solver's accepted steps, whatever its output times."""

from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.model.submodels.outputs import Outputs

from .variables import OUTPUTS, not_taken


def history(
    times: Array, values: Array, step_times: Array, step_values: Array
) -> tuple[Array, Array]:
    """Return a series at the accepted steps, between its first and last frames."""
    known = np.isfinite(values)
    times, values = times[known], values[known]
    if len(times) < 2:
        return times, values
    inside = (step_times > times[0]) & (step_times < times[-1])
    return (
        np.concatenate([times[:1], step_times[inside], times[-1:]]),
        np.concatenate([values[:1], step_values[inside], values[-1:]]),
    )


def steps_until(times: Array, moment: float) -> int:
    """Count the samples up to the first at a moment. Rounding can put later ones at it too."""
    first = int(np.searchsorted(times, moment * (1 - 1e-14)))
    return max(first + int(first < len(times) and times[first] <= moment * (1 + 1e-14)), 1)


class Series:
    """The variables of a run from which its summary follows. Each is read once, if at all.

    Attributes
    ----------
    start, exit, end : float
        In s. The exit is when the press opens, or the end if it never does.
    """

    def __init__(self, columns: Any, users: Outputs | None = None) -> None:
        self.outputs = not_taken(OUTPUTS, users or {}) | (users or {})
        self.columns = getattr(columns, "variables", columns)  # A dataset is slow to label arrays.
        # A user's field may have the name of a later built-in history.
        self._taken = {name for name, each in (users or {}).items() if not each.headline}
        self._read: dict[str, Array] = {}
        self.known = np.isfinite(self["core_temperature"])
        times = self["time"][self.known]
        self.start: float = times[0] if len(times) else np.nan
        self.end: float = times[-1] if len(times) else np.nan
        self.exit = np.fmin(self.last("opens_at"), self.end)

    def __getitem__(self, name: str) -> Array:
        """Return a variable, or NaN if the run has none of that name."""
        if name not in self._read:
            is_there = name in self.columns and name not in self._taken
            self._read[name] = np.asarray(self.columns[name][...] if is_there else np.nan, float)
        return self._read[name]

    def last(self, name: str) -> float:
        """Return a constant or a history's last value."""
        return float(self[name][self.known][-1] if self[name].ndim else self[name])

    def series(self, name: str) -> tuple[Array, Array]:
        """Return a history's times and values: at the steps, or else at the frames."""
        if f"step_{name}" not in self.columns:
            return self["time"][self.known], self[name][self.known]
        return history(self["time"], self[name], self["step_time"], self[f"step_{name}"])

    def has(self, name: str) -> bool:
        """Tell whether the run has any value of a variable."""
        return bool(np.isfinite(self[name]).any())
