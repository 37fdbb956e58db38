"""Notice when a run's steps are far too short, and look for the cause in a user's functions."""

from collections import deque

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.model.fem.snapshot import Snapshot
from mol_hotpress.model.system import Discretization
from mol_hotpress.solvers.stepping import Stepper

#: The pace is judged over so many steps, and the last few of them are looked at.
_WINDOW, _SHOWN = 250, 40
#: A run crawls if, at that pace, it needs more steps than this. That may only be a sharp front.
_MOST_STEPS = 50_000


class CrawlWatch:
    """Keeps the latest steps, if there are users' functions that could explain a crawl."""

    def __init__(self, system: Discretization, stepper: Stepper, start: float) -> None:
        self._system, self._stepper, self._marked = system, stepper, start
        self._users = system.users if stepper.adaptive else None
        self._latest: deque[tuple[float, Array]] = deque(maxlen=_SHOWN)

    def check(self) -> None:
        """Take note of a step. Raise SolverError if the run crawls, and the cause is found."""
        if self._users is None:
            return
        stepper = self._stepper
        self._latest.append((stepper.time, stepper.state))
        if stepper.tally.steps % _WINDOW:
            return
        gained, self._marked = stepper.time - self._marked, stepper.time
        if gained / _WINDOW * _MOST_STEPS < self._system.case.cycle.duration - stepper.time:
            times, states = map(np.array, zip(*self._latest, strict=True))
            self._users.explain_crawl(Snapshot(self._system.balances, times, states))
