"""Times and peaks between the samples of a history."""

import numpy as np

from mol_hotpress.arrays import Array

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
    times, excess = times[known], values[known] - target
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
    excess, rise = values - held, values - np.interp(times - _SUDDEN * span, times, values)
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
    low, high = times[after - 1], times[after]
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
    before, beyond = 0.0, 1.0
    for _ in range(55):
        x = (before + beyond) / 2
        before, beyond = (x, beyond) if a + x * (b + x * (c + x * d)) > 0 else (before, x)
    return float(low + beyond * (high - low))
