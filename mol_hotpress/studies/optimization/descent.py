"""Go downhill in the unit cube: by slopes where they serve, and otherwise without them."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import NonlinearConstraint, linprog, minimize

from mol_hotpress.arrays import Array

#: For each of some points: its cost, of order 1, and then the margins that must not be negative;
#: or None if its run failed. The points of one call may run in parallel.
Landscape = Callable[[list[Array]], list[Array | None]]
#: The step of a difference. The runs' own noise is about a thousandth of what that changes.
_DIFFERENCE = 4e-3
#: A point is optimal if, by its slopes, no allowed move within this reach gains so much.
_REACH, _GAIN = 0.05, 1e-4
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
        self._landscape, self._start, self._budget = landscape, start, budget
        self._seen: dict[bytes, tuple[Array, Array | None]] = {}
        self._tries, self._is_optimal = 0, False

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
            self._tries, slopes = 0, self._slopes(point)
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
        steps, value, steepness = _inward(point), self._value(point), np.abs(slopes).sum(axis=1)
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
