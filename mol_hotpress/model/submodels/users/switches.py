"""Find the times at which a user's function switches, so that no step passes over a pulse."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from mol_hotpress.arrays import Array

#: A function is sampled so often over the cycle. A pulse between two samples goes unseen.
SAMPLES = 500
#: A change between two samples is abrupt if it is this many times that on either side.
_ABRUPT = 4.0
#: Changes under this share of the largest value are rounding.
_NEGLIGIBLE = 1e-9
#: A jump is put at the nearest time of so many digits, since the user has typed such a time.
_DIGITS = 12


class Switches:
    """The jumps and the sudden bends of some signals, each of which is a function of the time."""

    def __init__(self, duration: float) -> None:
        #: For each jump: the last time with the earlier value, and the first with the later one.
        self._sides: dict[float, tuple[float, float]] = {}
        self.jumps: list[float] = []
        self.corners: list[float] = []
        self.duration, self.spacing = duration, duration / SAMPLES
        self._times = np.linspace(0, duration, SAMPLES + 1).tolist()
        self._largest: dict[object, float] = {}

    def scan(
        self,
        owner: object,
        signal: Callable[[float], Array],
        start: float = 0.0,
        end: float = math.inf,
    ) -> bool:
        """Sample one `owner`'s signal around a span, and tell whether that shows a new switch."""
        first, last = bisect_left(self._times, start), bisect_left(self._times, end)
        times = self._times[max(first - 1, 0) : last + 1]
        values = np.array(list(map(signal, times)))
        changes = np.abs(np.diff(values, axis=0)).max(axis=1)
        if not changes.any():
            return False
        largest = self._largest[owner] = max(np.abs(values).max(), self._largest.get(owner, 0))
        beside = np.concatenate([[math.inf], changes, [math.inf]])
        least = _ABRUPT * np.minimum(beside[:-2], beside[2:]) + _NEGLIGIBLE * largest
        # A span may be too short to show a pulse against any quiet neighbours.
        is_abrupt = changes > (least if len(changes) > 3 else _NEGLIGIBLE * largest)
        known = {*self.jumps, *self.corners}
        for i in np.flatnonzero(is_abrupt).tolist():
            self._add(signal, times[i], times[i + 1], bends=changes[i] > least[i])
        self.jumps = sorted(self._sides)
        return any(each > start for each in {*self.jumps, *self.corners} - known)

    def _add(
        self, signal: Callable[[float], Array], early: float, late: float, bends: bool
    ) -> None:
        inside = (sides for sides in self._sides.values() if early <= sides[0] < late)
        if any((signal(before) != signal(after)).any() for before, after in inside):
            return
        if sides := locate_jump(signal, early, late):
            self._sides.setdefault(float(f"{sides[1]:.{_DIGITS}g}"), sides)
        elif bends:
            self.corners += [each for each in (early, late) if each not in self.corners]

    def clear_of_jumps(self, time: float) -> float:
        """Return a time at which the signals have their earlier value up to and at each jump."""
        following = bisect_left(self.jumps, time)
        if following < len(self.jumps):
            time = min(time, self._sides[self.jumps[following]][0])
        return max(time, self._sides[self.jumps[following - 1]][1]) if following else time


def locate_jump(
    signal: Callable[[float], Array], early: float, late: float
) -> tuple[float, float] | None:
    """Return the two neighbouring floats between which a signal jumps, or None if it does not."""
    before, after = signal(early), signal(late)
    change, resolution = np.abs(after - before).max(), 1e-15 * late
    while late - early > resolution:
        between = signal(middle := (early + late) / 2)
        if np.abs(between - before).max() > np.abs(after - between).max():
            late, after = middle, between
        else:
            early, before = middle, between
        if np.abs(after - before).max() < 0.1 * change:
            return None
    return (early, late) if early else None
