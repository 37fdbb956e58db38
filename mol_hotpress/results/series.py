"""Read one run's histories at the solver's accepted steps, whatever its output times."""

from typing import Any

import numpy as np

from mol_hotpress.arrays import Array


def history(run: Any, name: str, with_frames: bool = False) -> tuple[Array, Array]:
    """Return a history's times and values at the accepted steps, from its first frame to its last.

    The frames between those count only `with_frames`, or if the run has no such steps.
    """
    times, values = (np.asarray(run[key][...], float) for key in ("time", name))
    known = np.isfinite(values)
    times, values = times[known], values[known]
    if len(times) < 2 or f"step_{name}" not in run:
        return times, values
    steps, at_steps = (np.asarray(run[f"step_{key}"][...], float) for key in ("time", name))
    inside = (steps > times[0]) & (steps < times[-1])
    if with_frames:
        times, first = np.unique(np.append(times, steps[inside]), return_index=True)
        return times, np.append(values, at_steps[inside])[first]
    return (
        np.concatenate([times[:1], steps[inside], times[-1:]]),
        np.concatenate([values[:1], at_steps[inside], values[-1:]]),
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

    def __init__(self, columns: Any) -> None:
        self.columns = getattr(columns, "variables", columns)  # A dataset is slow to label arrays.
        self._read: dict[str, Array] = {}
        self.known = np.isfinite(self["core_temperature"])
        times = self["time"][self.known]
        self.start: float = times[0] if len(times) else np.nan
        self.end: float = times[-1] if len(times) else np.nan
        self.exit = np.fmin(self.last("opens_at"), self.end)

    def __getitem__(self, name: str) -> Array:
        """Return a variable, or NaN if the run has none of that name."""
        if name not in self._read:
            self._read[name] = np.asarray(
                self.columns[name][...] if name in self else np.nan, float
            )
        return self._read[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def last(self, name: str) -> float:
        """Return a constant or a history's last value."""
        return float(self[name][self.known][-1] if self[name].ndim else self[name])

    def series(self, name: str) -> tuple[Array, Array]:
        """Return a history's times and values: at the steps, or else at the frames."""
        return history(self, name)

    def has(self, name: str) -> bool:
        """Tell whether the run has any value of a variable."""
        return bool(np.isfinite(self[name]).any())
