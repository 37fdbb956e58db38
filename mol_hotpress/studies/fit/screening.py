"""Find the readings, and the sensors, that are not to be believed.

Misses are the model's readings less the measured ones, over the stated noise. NaN is no reading.
"""

import numpy as np
from scipy.ndimage import median_filter

from mol_hotpress.arrays import Array

from .pressings import SCAN, Series

#: A reading is a spike if it is so many deviations out. Normal noise is that once in 150,000 times.
_SPIKE = 4.5
_WINDOW = 11
#: A sensor is dead if it stands still for so many readings, while the model moves so many noises.
_FEWEST_STILL, _MOVEMENT = 8, 20.0
#: The mean of a sensor's first readings is suspect beyond so many noises, or so many of its errors.
_LEAST_BIAS, _SIGNIFICANCE = 2.0, 3.3
_MOST_FIRST = 30


def _deviation(values: Array) -> float:
    """Return the standard deviation of normal noise about zero, which outliers do not upset."""
    return 1.4826 * float(np.median(np.abs(values))) if len(values) else 0.0


def _scatter(values: Array) -> float:
    """Return the deviation of the white noise on a smooth series."""
    return _deviation(np.diff(values, 2)) / 6**0.5


def spikes(misses: Array, is_fitted: bool) -> Array:
    """Return where the misses stand far out from the others.

    Until the model `is_fitted` it misses every reading, so only their neighbours can judge them.
    """
    known, found = np.isfinite(misses), np.zeros(len(misses), bool)
    if known.sum() > 2:
        own = misses[known]
        excess = own - (np.median(own) if is_fitted else median_filter(own, _WINDOW, mode="mirror"))
        found[known] = np.abs(excess) > _SPIKE * max(_deviation(excess), _scatter(own), 1.0)
    return found


def dead_readings(series: Series, model: Array, noise: float) -> Array:
    """Return where a sensor stands still though the model moves: all along, or from some row on."""
    rows, found = np.flatnonzero(np.isfinite(series.readings)), np.zeros(len(model), bool)
    if series.name == SCAN or len(rows) < _FEWEST_STILL:
        return found
    values = series.readings[rows]
    noise = max(noise, _scatter(values))
    if np.ptp(median_filter(values, _WINDOW, mode="mirror")) > 4 * noise:
        if series.field in ("gap", "press_pressure"):  # These rightly rest at the stops, or at 0.
            return found
        rows = rows[np.flatnonzero(values != values[-1])[-1] + 1 :]
    found[rows] = len(rows) >= _FEWEST_STILL and np.ptp(model[rows]) > _MOVEMENT * noise
    return found


def first_bias(misses: Array, model: Array) -> float:
    """Return how far a sensor reads high before the model has moved, or 0 if that could be noise.

    The mat's state at the start is given, so no free key can be to blame. All is in noises.
    """
    known = np.isfinite(misses)
    misses, model = misses[known], model[known]
    if len(misses) == 0:
        return 0.0
    has_moved = np.append(np.abs(model[:_MOST_FIRST] - model[0]) > 2, True)
    first = misses[: has_moved.argmax()]
    first = first[~spikes(first, is_fitted=True)]
    error = max(_scatter(misses), 1.0) * max(_LEAST_BIAS, _SIGNIFICANCE / len(first) ** 0.5)
    return -float(first.mean()) if abs(first.mean()) > error else 0.0
