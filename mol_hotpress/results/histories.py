"""Times and peaks between the samples of a history."""

import numpy as np

from ..arrays import Array

# A neighbouring sample much nearer or farther than this would magnify noise, not add accuracy.
_EVEN = 6.0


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
