"""The two platens' temperatures, as the run applies them."""

import numpy as np

from ..case.schedule import Schedule
from ..case.tables import Platen


class Platens:
    """Schedules after any simplification.

    Attributes
    ----------
    corners, jumps : array
        Times in s at which either schedule has a point, or is discontinuous.
    record : dict
        What was simplified, as attributes for the result.
    """

    def __init__(self, platen: Platen) -> None:
        given = [p for p in (platen.bottom, platen.temperature, platen.top) if p is not None]
        originals = [Schedule(points) for points in dict.fromkeys(given)]
        bounds = [
            s.automatic_bound() if platen.simplify == "auto" else platen.simplify for s in originals
        ]
        simplified = [s.simplified(bound) for s, bound in zip(originals, bounds, strict=True)]
        schedules = [schedule for schedule, _ in simplified]
        self.bottom, self.top = schedules[0], schedules[-1]
        self.corners = np.union1d(self.bottom.times, self.top.times)
        self.jumps = np.union1d(self.bottom.jumps, self.top.jumps)
        self.record = {
            "schedule_points": sum(len(schedule.times) for schedule in originals),
            "schedule_points_used": sum(len(schedule.times) for schedule in schedules),
            "schedule_simplification_bound": float(max(bounds)),
            "schedule_simplification_error": max(distance for _, distance in simplified),
        }

    def __call__(self, time: float) -> tuple[float, float]:
        """Return the bottom and top temperatures in °C."""
        top = self.top(time)
        return top if self.bottom is self.top else self.bottom(time), top
