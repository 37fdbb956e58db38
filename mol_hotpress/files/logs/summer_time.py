"""Clocks that are put forward in spring and back in autumn."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mol_hotpress.arrays import Array

_HOUR, _QUARTER = 3600.0, 900.0
#: Clocks change in the night, from a time no later than this many hours, or from 23:00 on.
_LATEST_HOUR = 4


def shifts_in(zone: str | None, local: Array) -> Array | float:
    """Return how far a zone's clock has been put forward since the first of some local times.

    Those are in s since 1970. The hour that autumn repeats is summer's until the log goes back.
    """
    if zone is None:
        return 0.0
    quarters, which = np.unique(local // _QUARTER, return_inverse=True)
    moments = [datetime(1970, 1, 1) + timedelta(seconds=_QUARTER * each) for each in quarters]
    first, second = (
        np.array([_offset(moment.replace(tzinfo=ZoneInfo(zone), fold=fold)) for moment in moments])
        for fold in (0, 1)
    )
    is_repeated, steps = (first > second)[which], np.diff(local, prepend=-np.inf)
    goes_back = is_repeated & (steps <= (0 if np.median(steps[1:].clip(0)) >= _HOUR else -1e-6))
    # Each repeated hour counts its own steps back.
    earlier = np.maximum.accumulate(np.where(is_repeated, 0, np.cumsum(goes_back)))
    offsets = np.where(np.cumsum(goes_back) > earlier, second[which], first[which])
    return np.asarray(offsets - offsets[0])


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()


def suspected_changes(times: Array, clocks: Array) -> Iterator[tuple[int, int]]:
    """Yield the rows before which the night's clock seems to have moved, and by +1 or -1 hour."""
    steps = np.diff(times)
    usual = np.median(steps[steps >= 0]) if (steps >= 0).any() else _QUARTER
    is_night = (clocks[:-1] + _HOUR) % (24 * _HOUR) < (_LATEST_HOUR + 1) * _HOUR
    for hours in (1, -1):
        rest = steps - hours * _HOUR
        is_change = (rest >= 0) & (rest <= min(3 * usual + 1, 2 * _QUARTER)) & is_night
        if usual < _HOUR or hours < 0:
            yield from ((int(index) + 1, hours) for index in np.flatnonzero(is_change))
