"""A setting of the press over time, and the simplification of a noisy one."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real, count_below

#: Schedules with no more points than this are taken to be typed, and are left as they are.
TYPED_POINTS = 200
_DRIFT_WINDOW = 25
_FAR = 1e300  # s


class Polyline(NamedTuple):
    """Points as kernels get them. A schedule's have one more far beyond each end."""

    times: Array
    values: Array


def value_at(polyline: Polyline, time: Real) -> Real:
    """Return a schedule's value. A submodel's compiled hooks may call this."""
    times, values = polyline
    after = count_below(times[1:-1], time) + 1
    remaining = (times[after] - time) / (times[after] - times[after - 1])
    return values[after] + remaining * (values[after - 1] - values[after])


def slope_at(polyline: Polyline, time: float) -> float:
    """Return a schedule's slope per second. At a corner it is still the earlier one."""
    times, values = polyline
    after = count_below(times[1:-1], max(time, 1 / _FAR)) + 1
    return float((values[after] - values[after - 1]) / (times[after] - times[after - 1]))


class Schedule:
    """A value against time (s): linear between points and held beyond them.

    A repeated time is a jump. At a jump the schedule still has the earlier value.
    """

    def __init__(self, points: float | Sequence[Sequence[float]] | Array) -> None:
        table = np.array([[0.0, points]] if isinstance(points, int | float) else points, float)
        # A jump at time zero is no jump: the run starts after it.
        table = table[max(np.count_nonzero(table[:, 0] == 0) - 1, 0) :]
        self.times, self.values = table.T
        self.polyline = Polyline(
            np.concatenate([[-_FAR], self.times, [_FAR]]), self.values[np.r_[0, : len(table), -1]]
        )

    def __call__(self, time: float) -> float:
        """Return the value at `time`."""
        return float(value_at(self.polyline, time))

    @property
    def jumps(self) -> Array:
        """Times at which the value is discontinuous."""
        return self.times[1:][(np.diff(self.times) == 0) & (np.diff(self.values) != 0)]

    def at(self, times: Array) -> Array:
        """Return the values at many times."""
        return np.asarray(value_at(self.polyline, times))

    def first_down_to(self, level: float) -> float:
        """Return the time at which the value is first at or under `level`, or infinity."""
        under = np.flatnonzero(self.values <= level)
        if len(under) == 0 or under[0] == 0:
            return 0.0 if len(under) else math.inf
        ends = [under[0], under[0] - 1]
        return float(np.interp(level, self.values[ends], self.times[ends]))

    def earlier_by(self, lead: float) -> list[list[float]]:
        """Return the points of a schedule in which everything happens `lead` seconds earlier."""
        later = np.column_stack([self.times - lead, self.values])[self.times > lead]
        return [[0.0, self(lead)], *later.tolist()]

    def automatic_bound(self, least: float, most: float) -> float:
        """Return the bound, within limits, that just covers the noise, or 0 if this was typed."""
        times = self.times
        values = self.values
        steady = (times[2:] > times[1:-1]) & (times[1:-1] > times[:-2])
        if np.count_nonzero(steady) <= TYPED_POINTS:
            return 0.0
        share = (times[1:-1] - times[:-2])[steady] / (times[2:] - times[:-2])[steady]
        chord = (1 - share) * values[:-2][steady] + share * values[2:][steady]
        # White noise of deviation s puts 90 % of the points within 2.01 s of their neighbours'
        # chord. A high quantile, unlike the median, also sees the noise of a rounded reading.
        noise = np.quantile(np.abs(values[1:-1][steady] - chord), 0.9) / 2.01
        return float(np.clip(4.5 * noise, least, most))

    def simplified(self, bound: float) -> tuple["Schedule", float]:
        """Return a schedule of few points within `bound` of this one, and its distance."""
        if bound == 0:
            return self, 0.0
        cuts = np.flatnonzero(np.diff(self.times) == 0) + 1
        pieces = []
        distance = 0.0
        for times, values in zip(
            np.split(self.times, cuts), np.split(self.values, cuts), strict=True
        ):
            piece = _fit_polyline(times, values, bound)
            distance = max(distance, np.abs(np.interp(times, *piece) - values).max())
            pieces.append(np.column_stack(piece))
        return Schedule(np.concatenate(pieces)), float(distance)


def _fit_polyline(times: Array, values: Array, bound: float) -> tuple[Array, Array]:
    """Add knots to a least-squares polyline until it misses no point by more than `bound`.

    Least squares keeps the mean temperature, and so the heat. Douglas-Peucker would join the
    extremes of the noise instead.
    """
    if len(times) <= 2:
        return times, values
    knots = np.array([0, len(times) - 1])
    window = np.ones(_DRIFT_WINDOW) / _DRIFT_WINDOW
    while len(knots) < len(times):
        heights = _least_squares_heights(times, values, times[knots])
        miss = values - np.interp(times, times[knots], heights)
        # Noise averages out over a window; a real trend that the line misses does not.
        drift = np.convolve(miss, window)[_DRIFT_WINDOW // 2 :][: len(miss)]
        too_far = np.maximum(np.abs(miss), 4 * np.abs(drift)) > bound
        if not too_far.any():
            return times[knots], heights
        added = _new_knots(times, values, knots, too_far)
        if not added:  # Neighbouring segments pull on a knot that has no room left to split.
            near = np.flatnonzero(np.convolve(too_far, np.ones(3))[1:-1])
            added = np.setdiff1d(near, knots).tolist() or list(range(len(times)))
        knots = np.union1d(knots, added)
    return times, values


def _new_knots(times: Array, values: Array, knots: Array, too_far: Array) -> list[int]:
    added = []
    for first, last in pairwise(knots.tolist()):
        if last - first > 1 and too_far[first : last + 1].any():
            inside = slice(first + 1, last)
            ends = [first, last]
            bulge = np.abs(values[inside] - np.interp(times[inside], times[ends], values[ends]))
            corner = first + 1 + int(bulge.argmax())
            added.append(corner)
            # Halving as well keeps the number of passes logarithmic.
            if min(corner - first, last - corner) < (last - first) / 8:
                added.append((first + last) // 2)
    return added


def _least_squares_heights(times: Array, values: Array, knots: Array) -> Array:
    from scipy.linalg import solveh_banded

    count = len(knots)
    segment = np.clip(np.searchsorted(knots, times, side="right") - 1, 0, count - 2)
    right = (times - knots[segment]) / np.diff(knots)[segment]
    left = 1 - right
    weight = np.gradient(times)

    def gather(on_left: Array, on_right: Array) -> Array:
        return np.bincount(segment, weight * on_left, count) + np.bincount(
            segment + 1, weight * on_right, count
        )

    bands = [gather(0 * left, left * right), gather(left**2, right**2)]
    return np.asarray(solveh_banded(bands, gather(left * values, right * values)))
