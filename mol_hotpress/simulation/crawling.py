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
#: A fault may pass, so a run that still moves ends only once one was seen so often.
_PATIENCE = 8


class CrawlWatch:
    """Keeps the latest steps, if there are users' functions that could explain a crawl."""

    def __init__(self, system: Discretization, stepper: Stepper, start: float) -> None:
        self._system, self._stepper, self._marked, self._seen = system, stepper, start, 0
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
            fault = self.fault()
            self._seen += fault is not None
            if fault and self._seen >= _PATIENCE:
                raise fault

    def fault(self) -> Exception | None:
        """Return the fault of a user's function that the latest steps show, if they show one."""
        if self._users is None or len(self._latest) < _SHOWN:
            return None
        times, states = map(np.array, zip(*self._latest, strict=True))
        return self._users.explain_crawl(Snapshot(self._system.balances, times, states))
