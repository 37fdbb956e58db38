"""Find the readings, and the sensors, that are not to be believed.

Misses are the model's readings less the measured ones, over the stated noise. NaN is no reading.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from mol_hotpress.arrays import Array
from mol_hotpress.quantities.display import with_unit

from .pressings import SCAN, Measured

#: A reading is a spike if it is so many deviations out. Normal noise is that once in 150,000 times.
_SPIKE = 4.5
_WINDOW = 11
#: A sensor is dead if it stands still for so many readings, while the model moves so many noises.
_FEWEST_STILL = 8
_MOVEMENT = 20.0
#: The mean of a sensor's first readings is suspect beyond so many noises, or so many of its errors.
_LEAST_BIAS = 2.0
_SIGNIFICANCE = 3.3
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
    known = np.isfinite(misses)
    found = np.zeros(len(misses), bool)
    if known.sum() > 2:
        own = misses[known]
        excess = own - (np.median(own) if is_fitted else median_filter(own, _WINDOW, mode="mirror"))
        found[known] = np.abs(excess) > _SPIKE * max(_deviation(excess), _scatter(own), 1.0)
    return found


def dead_readings(series: Measured, model: Array, noise: float) -> Array:
    """Return where a sensor stands still though the model moves: all along, or from some row on."""
    rows = np.flatnonzero(np.isfinite(series.readings))
    found = np.zeros(len(model), bool)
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
    misses = misses[known]
    model = model[known]
    if len(misses) == 0:
        return 0.0
    has_moved = np.append(np.abs(model[:_MOST_FIRST] - model[0]) > 2, True)
    first = misses[: has_moved.argmax()]
    first = first[~spikes(first, is_fitted=True)]
    error = max(_scatter(misses), 1.0) * max(_LEAST_BIAS, _SIGNIFICANCE / len(first) ** 0.5)
    return -float(first.mean()) if abs(first.mean()) > error else 0.0


#: More discounted readings than this share of a series are no longer a few spikes.
_MOST_SPIKES = 0.15


class Match(NamedTuple):
    """One series, with the model's readings before and after the fit, and those left out."""

    series: Measured
    noise: float
    before: Array
    after: Array
    dead: Array
    discounted: Array


def sensor_warnings(outcome: Match, times: Array, where: str, has_offset: bool) -> list[str]:
    """Return what to say of one series. `where` names its pressing, if there are several."""
    (name, _, readings, _, is_test), noise, _, after, dead, discounted = outcome
    if is_test:
        return []
    found = []
    known = np.isfinite(readings)
    if dead.any():
        since = "" if dead[known].all() else f" from {times[dead.argmax()]:g} s on"
        found.append(
            f"The sensor {name}{where} looks dead{since}: it stands still while the model moves. "
            "Those readings were discounted."
        )
    if (count := (discounted & ~dead).sum()) > max(_MOST_SPIKES * known.sum(), 3):
        found.append(
            f"{count} of the {known.sum()} readings of {name}{where} were discounted. That is too "
            "many for spikes, so the model may not follow this sensor. Look at the report."
        )
    misses = np.where(discounted | dead, np.nan, after - readings) / noise
    if name != SCAN and not has_offset and (bias := noise * first_bias(misses, after / noise)):
        size = with_unit(abs(bias), outcome.series.difference_units)
        found.append(
            f"The sensor {name}{where} disagrees with the case from its first row: it reads "
            f"{size} {'high' if bias > 0 else 'low'}. Correct the case's start, "
            f'or fit the offset with offsets=["{name}"] (--offset {name}).'
        )
    return found
