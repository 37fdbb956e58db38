"""Newton's method for the equation of an adaptive step, ``u = base + gamma R(t, u)``.

CVODE's own iteration judges by the RMS over all unknowns, and accepts a first correction on the
strength of a rate that it measured long before. Here that leaves noise in the pressures, whose
false flows spoil the next Jacobian, and the steps stay tiny for good. This one watches the worst
entries too, measures its contraction every few steps, and linearises only at corrected states.
"""

import math

import numpy as np

from ..arrays import Array
from ..compilation import kernel
from .base import Problem, Solve, Tally

_MOST_ITERATIONS = 6
#: Steps that a Jacobian, and a measured contraction, serve at most.
_JACOBIAN_LIFE = 5
#: The error that may be left, in tolerances. BDF5's predictor magnifies it up to 63 times.
_LEFT = 0.04
#: At a loose rtol, no more than this share of a value is left, as the pressure magnifies it too.
#: Those steps are also too long for one's contraction to tell the next one's.
_MOST_LEFT = 1e-5
_LINEAR_TOLERANCE = 0.1
#: An iteration that contracts less than this gets a new Jacobian.
_SLOW = 0.2
#: The worst entry may be this many times the RMS before it counts in its place.
_OUTLIER = 10.0
#: Steps after a struggle in which every iterate is first given the pressure that is expected.
_STEADIED_STEPS = 30


class Corrector:
    """Solves one step after another, and keeps its Jacobian between them."""

    def __init__(self, problem: Problem, tally: Tally) -> None:
        self._problem, self._tally, self._linear = problem, tally, problem.linear_solver()
        self.base, self._state, self._change, self._before = np.zeros((4, len(problem.scale)))
        self._rate = np.zeros(len(problem.scale))
        #: The gas pressure at the end of the last step, and that which the last correction expects.
        self._settled: Array | None = None
        self._expected: Array | None = None
        self.restart(1.0, is_careful=False)

    def restart(self, rtol: float, is_careful: bool) -> None:
        """Forget the past. If it `is_careful`, nothing is ever reused or taken on trust."""
        self._rtol, self._is_careful = rtol, is_careful
        self._left = min(_LEFT, _MOST_LEFT / rtol)
        self._is_loose = self._left < _LEFT
        self._age, self._contraction, self._steadied_steps = math.inf, 1.0, 0

    def solve(
        self, time: float, predicted: Array, rate: Array, residual: Array, gamma: float
    ) -> Array | None:
        """Return the solution, or None.

        CVODE formed its `residual` with `rate`, the latest right-hand side, at `predicted`.
        """
        self._change[:] = residual
        _fill_base(predicted, rate, self._change, gamma, self.base)
        self._steadied_steps -= 1
        if self._iterate(time, predicted, gamma):
            return self._state
        was_steadied, self._steadied_steps = self._steadied_steps > 0, _STEADIED_STEPS
        return None if was_steadied or not self._iterate(time, predicted, gamma) else self._state

    def _iterate(self, time: float, predicted: Array, gamma: float) -> bool:
        self._state[:] = predicted
        is_stale, previous = self._age == math.inf, math.inf
        for iteration in range(_MOST_ITERATIONS):
            self._evaluate(time, gamma, is_first=not iteration)
            if is_stale or self._is_careful:
                self._linearise(afresh=True)
            if is_stale or self._is_careful or not iteration:
                self._tally.factorizations += 1
                self._linear.factor(gamma)
            size = self._correct(time, gamma, refining=iteration > 0)
            if iteration:
                self._contraction = size / previous
            if self._is_settled(size, was_measured=iteration > 0):
                self._settled = self._expected
                self._age += 1
                if iteration and self._age >= _JACOBIAN_LIFE:
                    self._linearise(afresh=False)
                if iteration >= 3:
                    self._steadied_steps = _STEADIED_STEPS
                return self._solve_passive(time, gamma)
            if not size < (4 if iteration <= 2 else 1) * previous:
                break
            is_stale, previous = iteration > 0 and self._contraction > _SLOW, size
        self._age, self._contraction = math.inf, 1.0
        return False

    def _evaluate(self, time: float, gamma: float, is_first: bool) -> None:
        """Find the residual."""
        problem, state = self._problem, self._state
        is_steadied = self._steadied_steps > 0 or self._is_careful
        if is_first and not is_steadied and not problem.solve_coupled:
            return  # The state is still the predicted one, so CVODE's residual serves.
        if is_first:
            self._solve_for(problem.solve_coupled, time, gamma, None)
        if is_steadied:
            pressure = self._settled if is_first else self._expected
            if pressure is not None:
                self._linear.impose_pressure(time, state, pressure)
        self._tally.rhs_evaluations += 1
        (problem.partial_rhs or problem.rhs)(time, state, self._rate)
        _fill_residual(self.base, gamma, self._rate, state, self._change)

    def _is_settled(self, size: float, was_measured: bool) -> bool:
        if was_measured:
            contraction = min(self._contraction, 0.9)
            return size * contraction <= self._left * (1 - contraction)
        is_trusted = self._age < _JACOBIAN_LIFE - 1 and not (self._is_careful or self._is_loose)
        return is_trusted and self._contraction < _SLOW and size * self._contraction <= self._left

    def _correct(self, time: float, gamma: float, refining: bool) -> float:
        """Take one Newton step, and return its size in tolerances."""
        state, problem = self._state, self._problem
        self._tally.linear_solves += 1
        tolerance = _LINEAR_TOLERANCE * (0.01 if self._is_careful else 1)
        if not self._linear.solve(self._change, tolerance, refining):
            return math.inf
        self._before[:], self._expected = state, self._linear.expected_pressure()
        state += self._change
        self._solve_for(problem.solve_coupled, time, gamma, self._expected)
        # Passive entries do not move here, so counting them would make any step look smaller.
        size = _distance(self._before, state, problem.scale, len(state) - problem.passive_count)
        return max(size / self._rtol, 1e-300)

    def _solve_for(
        self, solve: Solve | None, time: float, gamma: float, pressure: Array | None
    ) -> None:
        if solve:
            self._tally.rhs_evaluations += solve(time, self._state, self.base, gamma, pressure)

    def _solve_passive(self, time: float, gamma: float) -> bool:
        """Solve for the entries that need no iteration with the rest, and tell if that worked."""
        self._solve_for(self._problem.solve_passive, time, gamma, self._expected)
        return not self._problem.solve_passive or math.isfinite(self._state.sum())

    def _linearise(self, afresh: bool) -> None:
        self._tally.jacobian_evaluations += 1
        self._linear.linearise(afresh=afresh)
        self._age = 0


@kernel
def _fill_base(state: Array, rate: Array, residual: Array, gamma: float, base: Array) -> None:
    for i in range(len(state)):
        base[i] = state[i] + (residual[i] - gamma * rate[i])


@kernel
def _fill_residual(base: Array, gamma: float, rate: Array, state: Array, residual: Array) -> None:
    for i in range(len(state)):
        residual[i] = base[i] - state[i] + gamma * rate[i]


@kernel
def _distance(a: Array, b: Array, scale: Array, count: int) -> float:
    squares = worst = 0.0
    for i in range(len(a)):
        square = ((b[i] - a[i]) / (abs(a[i]) + scale[i])) ** 2
        squares, worst = squares + square, max(worst, square)
    size = np.sqrt(max(squares / count, worst / _OUTLIER**2))
    return size if squares < math.inf else math.inf
