"""The search: a quasi-random survey, then SciPy's COBYQA from the best few starts."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize
from scipy.stats import qmc

from ...arrays import Array
from ..limits import Values
from .goals import BLOW_AFTER_CURE, READY, Goal

_STARTS = 3
_SURVEYED_PER_KEY, _RUNS_PER_KEY = 8, 20
#: Starts are at least this far apart, and a search ends within this, in shares of the ranges.
_APART, _RESOLUTION = 0.25, 1e-4
#: A sample places the optimum less finely than this, so a search on it need go no further.
_SAMPLED_RESOLUTION = 1e-3
_POLISHING_RADII = (0.02, 0.002)
#: A search keeps this margin, so that it ends on the allowed side of a limit.
SAFETY = 1e-4


class Trial(NamedTuple):
    """One run: where it is in the unit cube, and its values, or why it has none."""

    shares: Array
    values: Values | None
    reason: str = ""
    warnings: str = ""


class Search:
    """Every run is remembered, so the best point is known at any moment."""

    def __init__(
        self, goal: Goal, keys: int, run: Callable[[list[Array]], Iterable[Trial]]
    ) -> None:
        self.goal, self._keys, self._trials_at = goal, keys, run
        self.trials: dict[bytes, Trial] = {}
        #: What a tighter run has shown must be kept of each margin, beside `SAFETY`.
        self.reserve: Array | float = 0.0
        #: Whether the last descent from the best point settled before its runs were spent.
        self.has_settled = False

    def _run(self, points: list[Array]) -> None:
        for trial in self._trials_at(points):
            self.trials[trial.shares.tobytes()] = trial

    def violation(self, trial: Trial) -> float:
        """Return the sum of a run's negative margins."""
        if trial.values is None:
            return math.inf
        return float(np.maximum(self.reserve - self.goal.margins(trial.values), 0).sum())

    def ranked(self) -> list[Trial]:
        """Return the runs that finished: the feasible ones by cost, then the rest by violation."""
        finished = [trial for trial in self.trials.values() if trial.values is not None]
        return sorted(finished, key=lambda t: (self.violation(t), self.goal.cost(t.values or {})))

    def explore(self, start: Array | None) -> None:
        """Survey the ranges, with the case's own `start`, and descend from the best points."""
        exponent = math.ceil(math.log2(_SURVEYED_PER_KEY * self._keys))
        points = list(qmc.Sobol(self._keys, seed=0).random_base2(exponent))
        self._run(points if start is None else [start, *points])
        starts: list[Array] = []
        for trial in self.ranked():
            if len(starts) < _STARTS and all(
                np.abs(trial.shares - s).max() > _APART for s in starts
            ):
                starts.append(trial.shares)
        for number, shares in enumerate(starts):
            self.descend(shares, 0.2, before_peak=number % 2 == 0)
        if starts:
            self.polish()

    def polish(self, radii: tuple[float, ...] = _POLISHING_RADII) -> None:
        """Descend again from the best point, in ever shorter steps, until that settles."""
        for radius in radii:
            best = self.ranked()[0]
            before_peak = (best.values or {}).get(BLOW_AFTER_CURE, 1) <= 0
            self.has_settled = self.descend(best.shares, radius, before_peak)
            if self.has_settled:
                return

    def descend(self, start: Array, radius: float, before_peak: bool) -> bool:
        """Search from one point, and return whether that settled before its runs were spent.

        The earliest opening jumps where the pressure's peak passes the blow limit. So the side on
        which the press can open as soon as the core is cured is searched as a smooth problem of
        its own: that is `before_peak`.
        """
        goal, finished = self.goal, [trial.values or {} for trial in self.ranked()]
        smooth = before_peak and goal.name == "earliest_opening" and not goal.is_maximum
        aim = Goal(READY, False, ()) if smooth else goal
        costs = [aim.cost(values) for values in finished]
        worst, spread = max(costs), float(np.ptp(np.quantile(costs, [0.1, 0.9]))) or 1.0
        count = len(goal.margins(finished[0])) + smooth

        def cost(shares: Array) -> float:
            values = self._at(shares)
            return 1.0 if values is None else (aim.cost(values) - worst) / spread

        def margins(shares: Array) -> Array:
            if (values := self._at(shares)) is None:
                return np.full(count, -1.0)
            kept = goal.margins(values) - self.reserve
            return np.append(kept, [-values[BLOW_AFTER_CURE]] if smooth else []) - SAFETY

        options = {
            "maxfev": _RUNS_PER_KEY * self._keys,
            "initial_tr_radius": radius,
            "final_tr_radius": _SAMPLED_RESOLUTION if goal.scatter else _RESOLUTION,
        }
        limits = [NonlinearConstraint(margins, 0, np.inf)] if count else []
        result = minimize(
            cost,
            start,
            method="COBYQA",
            bounds=[(0, 1)] * self._keys,
            constraints=limits,
            options=options,
        )
        return bool(result.nfev < options["maxfev"])

    def _at(self, shares: Array) -> Values | None:
        shares = np.clip(shares, 0.0, 1.0) + 0.0
        if shares.tobytes() not in self.trials:
            self._run([shares])
        return self.trials[shares.tobytes()].values
