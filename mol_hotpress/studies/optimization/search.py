"""The search: a quasi-random survey, and descents from its best few points.

Both use a coarse mesh, if there is one. Only the last descents, from where those ended, use the
case's own meshes.
"""

import math
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, linprog, minimize
from scipy.stats import qmc

from mol_hotpress.arrays import Array
from mol_hotpress.results.verdict import Answer

from ..limits import Values
from .goals import BLOW_AFTER_CURE, READY, Goal

#: For each of some points: its cost, of order 1, and then the margins that must not be negative;
#: or None if its run failed. The points of one call may run in parallel.
Landscape = Callable[[list[Array]], list[Array | None]]
#: The step of a difference. The runs' own noise is about a thousandth of what that changes.
_DIFFERENCE = 4e-3
#: A point is optimal if, by its slopes, no allowed move within this reach gains so much.
_REACH = 0.05
_GAIN = 1e-4
#: By how much a margin may then be negative. The caller keeps more than that in hand.
_SLACK = 5e-5
#: A function is smooth where it departs from its slopes by less than this share.
_BENT = 0.1
#: Slopes that lead nowhere in so many tries are not the true ones, as at a kink.
_MOST_TRIES = 5


class _DescentEndedError(Exception):
    """Leaves SciPy's loop."""


class Descent:
    """One search from a `start`, of at most `budget` runs with slopes, and as many without."""

    def __init__(self, landscape: Landscape, start: Array, budget: int) -> None:
        self._landscape = landscape
        self._start = start
        self._budget = budget
        self._seen: dict[bytes, tuple[Array, Array | None]] = {}
        self._tries = 0
        self._is_optimal = False

    @property
    def best(self) -> Array:
        """The point so far that breaks the margins least and, among those, costs least."""

        def rank(found: Array | None) -> tuple[float, float]:
            if found is None:
                return np.inf, np.inf
            return float(np.maximum(-found[1:] - _SLACK, 0).sum()), float(found[0])

        return min(self._seen.values(), key=lambda each: rank(each[1]))[0]

    def go(self, radius: float, resolution: float) -> bool:
        """Descend, and tell whether that settled before its runs were spent.

        Without slopes the steps begin at `radius`, and shrink to `resolution`.
        """
        if (first := self._at([self._start])[0]) is None:
            return False
        self._count = len(first) - 1
        with suppress(_DescentEndedError):
            self._follow_slopes()
        return self._is_optimal or self._feel_the_way(radius, resolution)

    def _at(self, points: list[Array]) -> list[Array | None]:
        points = [np.clip(point, 0.0, 1.0) + 0.0 for point in points]
        if new := [point for point in points if point.tobytes() not in self._seen]:
            for point, found in zip(new, self._landscape(new), strict=True):
                self._seen[point.tobytes()] = point, found
        return [self._seen[point.tobytes()][1] for point in points]

    def _value(self, point: Array) -> Array:
        """Return a run's cost and margins, with bad ones in place of a failure."""
        (found,) = self._at([point])
        return np.array([1.0, *[-1.0] * self._count]) if found is None else found

    def _follow_slopes(self) -> None:
        def cost(point: Array) -> float:
            self._tries += 1
            if self._tries > _MOST_TRIES or len(self._seen) >= self._budget:
                raise _DescentEndedError
            return float(self._value(point)[0])

        def slopes_of_cost(point: Array) -> Array:
            self._tries = 0
            slopes = self._slopes(point)
            if _is_optimal(point, self._value(point), slopes):
                self._is_optimal = self._is_smooth(point, slopes)
                raise _DescentEndedError
            return np.asarray(slopes[0])

        margins = {
            "type": "ineq",
            "fun": lambda point: self._value(point)[1:],
            "jac": lambda point: self._slopes(point)[1:],
        }
        minimize(
            cost,
            self._start,
            method="SLSQP",
            jac=slopes_of_cost,
            bounds=[(0, 1)] * len(self._start),
            constraints=[margins] if self._count else [],
            options={"ftol": 1e-9, "maxiter": self._budget},
        )

    def _slopes(self, point: Array) -> Array:
        """Return ``[cost or margin, key]``. Each step goes inward, or else the other way."""
        steps = _inward(point)
        here, *beside = self._at([point, *(point + np.diag(steps))])
        for key in (key for key, found in enumerate(beside) if found is None):
            steps[key] *= -1
            if 0 <= point[key] + steps[key] <= 1:
                (beside[key],) = self._at([point + np.diag(steps)[key]])
        if here is None or any(found is None for found in beside):
            raise _DescentEndedError
        return np.ascontiguousarray((np.array(beside) - here).T / steps)

    def _is_smooth(self, point: Array, slopes: Array) -> bool:
        """Tell whether the steps of all the keys together change as much as their slopes say.

        At a kink each key alone may lead uphill, while a move of several leads down along it.
        """
        steps = _inward(point)
        value = self._value(point)
        steepness = np.abs(slopes).sum(axis=1)
        miss = np.abs(self._value(point + steps) - value - slopes @ steps)
        matters = np.append(True, value[1:] < _REACH * steepness[1:])
        return bool((miss <= _BENT * _DIFFERENCE * steepness + _SLACK)[matters].all())

    def _feel_the_way(self, radius: float, resolution: float) -> bool:
        """Begin again with SciPy's COBYQA, which needs no slopes."""
        margins = NonlinearConstraint(lambda point: self._value(point)[1:], 0, np.inf)
        result = minimize(
            lambda point: self._value(point)[0],
            self._start,
            method="COBYQA",
            bounds=[(0, 1)] * len(self._start),
            constraints=[margins] if self._count else [],
            options={
                "maxfev": self._budget,
                "initial_tr_radius": radius,
                "final_tr_radius": resolution,
            },
        )
        return bool(result.nfev < self._budget)


def _inward(point: Array) -> Array:
    return np.where(point + _DIFFERENCE <= 1, _DIFFERENCE, -_DIFFERENCE)


def _is_optimal(point: Array, value: Array, slopes: Array) -> bool:
    """Tell whether a point keeps its margins, and its slopes promise no gain nearby that does."""
    if (value[1:] < -_SLACK).any() or not np.isfinite(slopes).all():
        return False
    reach = np.column_stack([np.maximum(-point, -_REACH), np.minimum(1 - point, _REACH)])
    limits = (-slopes[1:], np.maximum(value[1:], 0)) if len(value) > 1 else ()
    move = linprog(slopes[0], *limits, bounds=reach)
    return bool(move.success and move.fun > -_GAIN)


_STARTS = 3
_SURVEYED_PER_KEY = 8
_RUNS_PER_KEY = 20
#: In shares of the ranges: starts are at least this far apart, and so are distinct optima.
_APART = 0.25
_DISTINCT = 0.05
#: A descent without slopes ends within this. A sample places the optimum less finely, and so does
#: a coarse mesh.
_RESOLUTION = 1e-4
_ROUGH_RESOLUTION = 1e-3
_FIRST_RADIUS = 0.2
_POLISHING_RADII = (0.02, 0.002)
#: An optimum of the coarse mesh is followed up unless, on the fine one, it is worse than another
#: by this much: in its margins, or in the spread of the costs.
_HOPELESS = 0.1
#: In shares of the blow limit: how far another mesh may move the pressure's peak.
_NEAR_EDGE = 0.03
#: A search keeps this margin, so that it ends on the allowed side of a limit.
SAFETY = 1e-4


class Trial(NamedTuple):
    """One run: where it is in the unit cube, and its values, or why it has none."""

    shares: Array
    values: Values | None
    reason: str = ""
    warnings: str = ""
    is_coarse: bool = False
    #: If the run ended early, the values of the summary that are true all the same.
    known: Collection[str] | None = None
    #: Only a whole run, on meshes of its own, can be judged.
    verdict: Answer | None = None


class Search:
    """Every run is remembered, so the best point is known at any moment."""

    def __init__(
        self, goal: Goal, keys: int, run: Callable[[list[Array], bool], Iterable[Trial]]
    ) -> None:
        """`run` takes points, and whether to use the coarse mesh."""
        self.goal = goal
        self._keys = keys
        self._trials_at = run
        self.trials: dict[tuple[bytes, bool], Trial] = {}
        #: What a tighter run has shown must be kept of each margin, beside `SAFETY`.
        self.reserve: Array | float = 0.0
        #: Whether the last descent from the best point settled before its runs were spent.
        self.has_settled = False

    def _at(self, points: list[Array], is_coarse: bool) -> list[Trial]:
        new = [point for point in points if (point.tobytes(), is_coarse) not in self.trials]
        for trial in self._trials_at(new, is_coarse):
            self.trials[trial.shares.tobytes(), is_coarse] = trial
        return [self.trials[point.tobytes(), is_coarse] for point in points]

    def violation(self, trial: Trial) -> float:
        """Return the sum of a run's negative margins."""
        if trial.values is None:
            return math.inf
        return float(np.maximum(self.reserve - self.goal.margins(trial.values), 0).sum())

    def _rank(self, trial: Trial) -> tuple[bool, float, float]:
        return trial.is_coarse, self.violation(trial), self.goal.cost(trial.values or {})

    def ranked(self) -> list[Trial]:
        """Return the runs that finished: the feasible ones by cost, then the rest by violation.

        Those on the coarse mesh come after all others.
        """
        return sorted((t for t in self.trials.values() if t.values is not None), key=self._rank)

    def explore(self, start: Array | None, is_coarse: bool) -> None:
        """Survey the ranges, with the case's own `start`, and descend from the best points."""
        exponent = math.ceil(math.log2(_SURVEYED_PER_KEY * self._keys))
        points = list(qmc.Sobol(self._keys, seed=0).random_base2(exponent))
        surveyed = self._at(points if start is None else [start, *points], is_coarse)
        ends = [
            self._descend(each, _FIRST_RADIUS, number % 2 == 0)
            for number, each in enumerate(self._best_apart(surveyed, _APART)[:_STARTS])
        ]
        if is_coarse:
            distinct = self._best_apart([*ends, *self.ranked()[:1]], _DISTINCT)
            starts = self._promising(self._at([each.shares for each in distinct], False))
            ends = [self._descend(t, _POLISHING_RADII[0], _is_before_peak(t)) for t in starts]
            if not ends:
                self.explore(start, is_coarse=False)
        if ends and not (self.has_settled and self._is_best(ends[-1])):
            self.polish(self.ranked()[0])

    def _is_best(self, trial: Trial) -> bool:
        return bool(np.abs(self.ranked()[0].shares - trial.shares).max() < _ROUGH_RESOLUTION)

    def _best_apart(self, trials: list[Trial], distance: float) -> list[Trial]:
        chosen: list[Trial] = []
        for trial in sorted((each for each in trials if each.values), key=self._rank):
            if all(np.abs(trial.shares - other.shares).max() > distance for other in chosen):
                chosen.append(trial)
        return chosen

    def _promising(self, trials: list[Trial]) -> list[Trial]:
        """Return those that no other is clearly better than, with the best last."""
        ranks = {i: self._rank(each)[1:] for i, each in enumerate(trials) if each.values}
        gap = _HOPELESS * self._scale(self.goal)[1] if ranks else 0.0

        def is_beaten(violation: float, cost: float) -> bool:
            return any(
                other < violation - _HOPELESS or (other == 0 and other_cost < cost - gap)
                for other, other_cost in ranks.values()
            )

        kept = [trials[i] for i, rank in ranks.items() if not is_beaten(*rank)]
        return sorted(kept, key=self._rank, reverse=True)

    def polish(self, start: Trial, radii: tuple[float, ...] = _POLISHING_RADII) -> None:
        """Descend from a point, and then from the best one in shorter steps, until that settles.

        Once the margins have widened, the last optimum is the place to start. It now breaks them,
        so some distant run with room to spare would rank above it.
        """
        for radius in radii:
            self._descend(start, radius, _is_before_peak(start))
            if self.has_settled:
                return
            start = self.ranked()[0]

    def _scale(self, aim: Goal) -> tuple[float, float]:
        """Return the worst cost so far, and how widely the costs of the survey spread."""
        costs = [aim.cost(each.values) for each in self.trials.values() if each.values]
        surveyed = costs[: _SURVEYED_PER_KEY * self._keys]
        return max(costs), float(np.ptp(np.quantile(surveyed, [0.1, 0.9]))) or 1.0

    def _descend(self, start: Trial, radius: float, before_peak: bool) -> Trial:
        """Search from one point on its own mesh, and return where that ends.

        The earliest opening jumps where the pressure's peak passes the blow limit. So the side on
        which the press can open as soon as the core is cured is searched as a smooth problem of
        its own: that is `before_peak`.
        """
        goal = self.goal
        is_coarse = start.is_coarse
        smooth = before_peak and goal.has_edge
        aim = Goal(READY, False, ()) if smooth else goal
        worst, spread = self._scale(aim)

        def rated(values: Values) -> Array:
            kept = [
                *(goal.margins(values) - self.reserve),
                *([-values.get(BLOW_AFTER_CURE, 0)] if smooth else []),
            ]
            return np.array([(aim.cost(values) - worst) / spread, *np.subtract(kept, SAFETY)])

        def landscape(points: list[Array]) -> list[Array | None]:
            return [rated(t.values) if t.values else None for t in self._at(points, is_coarse)]

        descent = Descent(landscape, start.shares, _RUNS_PER_KEY * self._keys)
        resolution = _ROUGH_RESOLUTION if goal.scatter or is_coarse else _RESOLUTION
        self.has_settled = descent.go(radius, resolution)
        return self._at([descent.best], is_coarse)[0]


def _is_before_peak(trial: Trial) -> bool:
    """Allow for a mesh's error, since an optimum usually lies right on that edge."""
    return bool((trial.values or {}).get(BLOW_AFTER_CURE, 1) <= _NEAR_EDGE)
