"""Notice when a run's steps are far too short, and let the submodels look for the cause."""

from collections import deque

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.model.fem.snapshot import Snapshot
from mol_hotpress.model.system import Discretization
from mol_hotpress.solvers.stepping import Stepper

#: The pace is judged over so many steps, and the submodels are shown the last few of them.
_WINDOW, _SHOWN = 250, 40
#: A run crawls if, at that pace, it needs more steps than this. That may only be a sharp front.
_MOST_STEPS = 50_000


class CrawlWatch:
    """Keeps the latest steps, for as long as any submodel could explain a crawl."""

    def __init__(self, system: Discretization, stepper: Stepper, start: float) -> None:
        self._system, self._stepper, self._marked = system, stepper, start
        self._hooks = system.hooks("explain_crawl") if stepper.adaptive else []
        self._latest: deque[tuple[float, Array]] = deque(maxlen=_SHOWN)

    def check(self) -> None:
        """Take note of a step. Raise SolverError if the run crawls, and a submodel knows why."""
        if not self._hooks:
            return
        stepper = self._stepper
        self._latest.append((stepper.time, stepper.state))
        if stepper.tally.steps % _WINDOW:
            return
        gained, self._marked = stepper.time - self._marked, stepper.time
        if gained / _WINDOW * _MOST_STEPS < self._system.case.cycle.duration - stepper.time:
            times, states = map(np.array, zip(*self._latest, strict=True))
            for explain in self._hooks:
                explain(Snapshot(self._system.balances, times, states))
