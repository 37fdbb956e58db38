"""A run's histories at the solver's accepted steps, with the times and peaks between those."""

from typing import Any

import numpy as np

from mol_hotpress.arrays import Array


def history(run: Any, name: str, with_frames: bool = False) -> tuple[Array, Array]:
    """Return a history's times and values at the accepted steps, from its first frame to its last.

    The frames between those count only `with_frames`, or if the run has no such steps.
    """
    times, values = (np.asarray(run[key][...], float) for key in ("time", name))
    known = np.isfinite(values)
    times = times[known]
    values = values[known]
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


# A neighbouring sample much nearer or farther than this would magnify noise, not add accuracy.
_EVEN = 6.0
#: In m²/s: the low end of what a mat has.
_THERMAL_DIFFUSIVITY = 1e-7
#: A flash gains half of its height within this share of the `flash_time`. A true peak takes longer.
_SUDDEN = 0.02


def first_reached(times: Array, values: Array, target: float, smooth: bool) -> float:
    """Return when `values` first reach `target` from the side they start on, or NaN.

    Between samples the history is a cubic if it is `smooth`, and otherwise a line.
    """
    known = np.isfinite(times) & np.isfinite(values)
    times = times[known]
    excess = values[known] - target
    reached = np.flatnonzero(excess * np.sign(excess[:1]) <= 0)
    if len(reached) == 0:
        return np.nan
    return float(times[0]) if reached[0] == 0 else _crossing(times, excess, reached[0], smooth)


def risen_to(times: Array, values: Array, target: float) -> float:
    """Return when a smooth history is first at or above `target`, or NaN."""
    if values[0] >= target:
        return float(times[0])
    return first_reached(times, values, target, smooth=True)


def last_above(times: Array, values: Array, limit: float) -> float:
    """Return the time from which `values` stay at or under `limit`, or NaN if they end above."""
    above = np.flatnonzero(values > limit)
    if len(above) == 0:
        return float(times[0])
    if above[-1] == len(values) - 1:
        return np.nan
    return _crossing(times, values - limit, above[-1] + 1, smooth=True)


def peak(times: Array, values: Array) -> tuple[float, float]:
    """Return the time and height of the maximum, refined by a parabola through its neighbours."""
    top = int(np.argmax(values))
    if 0 < top < len(values) - 1:
        before, after = np.diff(times[top - 1 : top + 2])
        if before < _EVEN * after and after < _EVEN * before:
            rise, fall = np.diff(values[top - 1 : top + 2]) / (before, after)
            curvature = (fall - rise) / (before + after)
            slope = rise + curvature * before
            shift = -slope / (2 * curvature)
            return float(times[top] + shift), float(values[top] + slope * shift / 2)
    return float(times[top]), float(values[top])


def flash_time(z: Array) -> float:
    """Return the time in s that heat takes to cross the element at the face.

    When a platen heats a face suddenly, the face's node takes half that element along at once.
    Its water flashes to steam, at a pressure that a finer mesh does not lower, but only shortens.
    """
    return float((z[-1] - z[-2]) ** 2 / _THERMAL_DIFFUSIVITY)


def without_flashes(times: Array, values: Array, span: float) -> Array:
    """Return a history whose sudden peaks are cut down to the level that they hold for `span`."""
    if not span > 0 or len(times) < 2:
        return values
    held = _held_for(times, values, span)
    excess = values - held
    rise = values - np.interp(times - _SUDDEN * span, times, values)
    peaks = np.cumsum(excess <= 0)  # Each sample has the number of the peak that it belongs to.
    np.maximum.at(heights := np.zeros(peaks[-1] + 1), peaks, excess)
    is_sudden = (excess == heights[peaks]) & (rise > excess / 2)
    return np.where(np.isin(peaks, peaks[is_sudden]), held, values)


def _held_for(times: Array, values: Array, span: float) -> Array:
    """Return the highest level that the history holds, around each sample, for `span`.

    In the terms of morphology this is an opening. It leaves slopes and valleys as they are.
    """
    places = np.arange(len(times))
    starts = np.searchsorted(times, times - span, side="left")
    ends = np.searchsorted(times, times + span, side="right")
    before, after = (np.interp(times + side * span, times, values) for side in (-1, 1))
    # The least value in the window that begins at each sample, and in the one that ends there.
    ahead = np.minimum(_over(np.minimum, values, places, ends), after)
    behind = np.minimum(_over(np.minimum, values, starts, places + 1), before)
    behind[times - span < times[0]] = -np.inf
    return np.asarray(np.maximum(_over(np.maximum, ahead, starts, places + 1), behind))


def _over(reduction: np.ufunc, values: Array, starts: Array, ends: Array) -> Array:
    """Return the least or the greatest value in each of some windows."""
    bounds = np.column_stack([starts, ends]).ravel()
    return np.asarray(reduction.reduceat(np.append(values, 0.0), bounds)[::2])


def _crossing(times: Array, excess: Array, after: int, smooth: bool) -> float:
    low = times[after - 1]
    high = times[after]
    if high == low or excess[after] == 0:
        return float(high)
    used = [after - 1, after]
    for extra, beside in ((after - 2, low), (after + 1, high)) if smooth else ():
        if (
            0 <= extra < len(times)
            and 1 / _EVEN < abs(times[extra] - beside) / (high - low) < _EVEN
        ):
            used.append(extra)
    shares = (times[used] - low) / (high - low)
    fitted = np.linalg.solve(np.vander(shares, increasing=True), excess[used] / excess[after - 1])
    a, b, c, d = np.pad(fitted, (0, 4 - len(used))).tolist()
    before = 0.0
    beyond = 1.0
    for _ in range(55):
        x = (before + beyond) / 2
        before, beyond = (x, beyond) if a + x * (b + x * (c + x * d)) > 0 else (before, x)
    return float(low + beyond * (high - low))
