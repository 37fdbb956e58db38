"""The methods with a fixed step: forward and backward Euler, BDF2 and SDIRK3."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from typing import Any, ClassVar, TypeAlias

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import SolverError
from mol_hotpress.jit.routines import bind

from .base import LOOSEST_RTOL, Problem, Settings, Stepper, Tally
from .newton import ROUNDING, Aim, Corrector, DampedNewton, distance

#: Elapsed times with their states.
Points: TypeAlias = Collection[tuple[float, Array]]


def polynomial(points: Points, elapsed: float) -> Array:
    """Evaluate the polynomial through some points."""
    times, states = zip(*points, strict=True)
    weights = [
        math.prod((elapsed - other) / (time - other) for other in times if other != time)
        for time in times
    ]
    return np.asarray(np.dot(weights, states))


class FixedStepper(Stepper):
    """Steps of one size, counted from the start or the last jump.

    Only a step that would cross a jump or the end of the cycle is cut short, to end there.
    """

    adaptive = False
    #: The order that the steps have once there are enough of them.
    full_order: ClassVar[int] = 1

    def _start(self, end: float) -> None:
        self._taken = 0
        self._forget()

    def _forget(self) -> None:
        #: The latest elapsed times and states, oldest first.
        self._past = deque([(self._elapsed, self.state)], maxlen=self.full_order + 1)

    def _advance(self, end: float) -> tuple[float, Array]:
        elapsed = (self._taken + 1) * self.settings.step
        if elapsed > end - 1e-6 * self.settings.step:  # Rounding must not leave a sliver of a step.
            elapsed = end
        state = self._step_to(elapsed)
        self._taken += 1
        self._past.append((elapsed, state))
        return elapsed, state

    @abstractmethod
    def _step_to(self, elapsed: float) -> Array:
        """Return the state at the end of the step, and set `order`."""

    def _interpolate(self, elapsed: float) -> Array:
        """Evaluate the polynomial of the step's order through the latest states."""
        return polynomial(self._past, elapsed)


_STEPS_BETWEEN_CHECKS = 500
#: Relative change in any unknown that brings the next check forward.
_CHANGE_BETWEEN_CHECKS = 0.05


class ForwardEuler(FixedStepper):
    """The explicit scheme of Nigro and Storti (2001), of first order."""

    def _start(self, end: float) -> None:
        super()._start(end)
        self._checked_state = self.state
        self._next_check = 0

    def _step_to(self, elapsed: float) -> Array:
        step = elapsed - self._elapsed
        state = self.state + step * self._rhs(self._elapsed, self.state, np.empty(len(self.state)))
        change = np.abs(state - self._checked_state) / (np.abs(self.state) + self.problem.scale)
        if self._taken >= self._next_check or not change.max() < _CHANGE_BETWEEN_CHECKS:
            self._check(elapsed, step)
        if not np.isfinite(state).all():
            raise self._failure("forward Euler overflowed", "Use a smaller solver.step.")
        return np.asarray(state)

    def _check(self, elapsed: float, step: float) -> None:
        limit = stability_limit(self._jacobian(elapsed, self.state))
        self.findings["stability_limit"] = min(limit, self.findings.get("stability_limit", limit))
        self._checked_state = self.state
        # The closer the limit, the sooner a change of the forcing could bring it below the step.
        self._next_check = self._taken + int(_STEPS_BETWEEN_CHECKS * max(1 - step / limit, 0.02))
        if step > limit:
            raise self._failure(
                f"the step of {step:g} s is beyond forward Euler's stability limit of "
                f"{limit:.3g} s",
                "Use a solver.step well under it, as the limit changes during the cycle, or an "
                "implicit solver.method.",
            )


def stability_limit(jacobian: Any) -> float:
    """Return the longest stable step in s: 2 over the spectral radius.

    The fastest modes are diffusive, so their eigenvalues are real and negative.
    """
    from scipy.sparse.linalg import ArpackNoConvergence, eigs

    size = jacobian.shape[0]
    if size < 50:
        radius = np.abs(np.linalg.eigvals(jacobian.toarray())).max()
    else:
        try:
            start = np.random.default_rng(0).standard_normal(size)
            radius = np.abs(eigs(jacobian, 1, v0=start, tol=1e-3, return_eigenvectors=False))[0]
        except ArpackNoConvergence:
            radius = abs(jacobian).sum(axis=1).max()  # Gershgorin's bound errs on the safe side.
    return float(2 / max(radius, 1e-300))


#: CVODE chooses its steps so that their error is a sixth of its tolerance.
_TOLERANCE_PER_ERROR = 6.0
#: The tolerance until there are enough steps to tell their error, and the tightest later one.
_FIRST_RTOL = 1e-8
_TIGHTEST_RTOL = 1e-12


class _Implicit(FixedStepper):
    """Solves each stage, ``u = base + gamma R(t, u)``, by Newton's method.

    With no `newton_tolerance`, it first tries the corrector that CVODE uses: from an extrapolated
    guess, and to the tolerance at which CVODE would have chosen a step with this one's error.
    """

    splits_steps = True
    extras = ("newton_iterations", "residual_reduction")
    #: A step's error is this share of how far it ends from the extrapolation of those before it.
    _error_constant: ClassVar[float]

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        self._equation = problem.step_equation(tally)
        self._corrector = Corrector(self._equation, problem.scale)
        self._correct = bind(self._corrector.solve)
        self._damped = DampedNewton(self._equation, problem.scale, tally)
        self.newton_iterations = 0
        self.residual_reduction = 0.0

    def update_tally(self) -> None:
        """Move the counts that compiled code has kept."""
        self._corrector.hand_over(self.tally)

    def _start(self, end: float) -> None:
        super()._start(end)
        self._corrector.restart(_FIRST_RTOL, self.state)

    def _advance(self, end: float) -> tuple[float, Array]:
        self.newton_iterations = 0
        self.residual_reduction = 0.0
        has_history = len(self._past) > self.full_order
        elapsed, state = super()._advance(end)
        if has_history and not self.settings.newton_tolerance:
            guess = self._corrector.predicted
            count = self._equation.moving_entries
            error = self._error_constant * distance(guess, state, self.problem.scale, count)
            rtol = _TOLERANCE_PER_ERROR * error
            self._corrector.aim_at(min(max(rtol, _TIGHTEST_RTOL), LOOSEST_RTOL))
        return elapsed, state

    def _euler_step(self, elapsed: float) -> Array:
        self.order = 1
        return self._solve(elapsed, self.state, elapsed - self._elapsed, self._past)

    def _solve(self, elapsed: float, base: Array, gamma: float, past: Points) -> Array:
        """Return a stage's solution, given the `past` ones from which it can be extrapolated."""
        time = self._clock(elapsed)
        memory = self._corrector.memory
        if reduction := self.settings.newton_tolerance:
            return self._solve_damped(time, base, gamma, Aim(reduction, ROUNDING))
        self._corrector.predicted[:] = polynomial(past, elapsed)
        self._equation.base[:] = base
        solves = memory["linear_solves"]
        self._correct(time, gamma)
        self.newton_iterations += int(memory["linear_solves"] - solves)
        if not memory["is_solved"]:
            return self._solve_damped(time, base, gamma, Aim(0.0, memory["left"]))
        self.residual_reduction = max(self.residual_reduction, memory["error"] / memory["first"])
        return self._equation.state.copy()

    def _solve_damped(self, time: float, base: Array, gamma: float, aim: Aim) -> Array:
        before = self.tally.factorizations
        state = self._damped.solve(time, base, gamma, self.state, aim)
        if state is None:
            raise self._failure(
                "Newton's method did not converge, even with damping, in a step of "
                f"{self.settings.step:g} s",
                'Use a smaller solver.step, or solver.method = "cvode".',
            )
        self.newton_iterations += self.tally.factorizations - before
        self.residual_reduction = max(self.residual_reduction, self._damped.reduction)
        return state


class BackwardEuler(_Implicit):
    """The implicit scheme of Nigro and Storti (2001), of first order."""

    _error_constant = 1 / 2

    def _step_to(self, elapsed: float) -> Array:
        return self._euler_step(elapsed)


class _HigherOrder(_Implicit):
    """Its formula extrapolates, and after a sudden change that leads where no mat can be.

    Such a step is taken by backward Euler, and keeps its size.
    """

    def _step_to(self, elapsed: float) -> Array:
        with suppress(SolverError):
            state = self._full_step(elapsed)
            if not self.problem.is_overshot(self.time, self._clock(elapsed), self.state, state):
                return state
        self._forget()
        return self._euler_step(elapsed)

    @abstractmethod
    def _full_step(self, elapsed: float) -> Array:
        """Return the state by the method's own formula, and set `order`."""


class Bdf2(_HigherOrder):
    """The backward differentiation formula of second order, begun with one Euler step."""

    full_order = 2
    _error_constant = 2 / 11

    def _full_step(self, elapsed: float) -> Array:
        if len(self._past) == 1:
            return self._euler_step(elapsed)
        self.order = 2
        step = elapsed - self._elapsed
        earlier_time, earlier = self._past[-2]
        ratio = step / (self._elapsed - earlier_time)  # 1, unless the step is cut short
        base = self.state + ratio**2 / (1 + 2 * ratio) * (self.state - earlier)
        return self._solve(elapsed, base, step * (1 + ratio) / (1 + 2 * ratio), self._past)


#: The root of ``6 g**3 - 18 g**2 + 9 g - 1`` at which the method is A-stable.
_DIAGONAL = 0.43586652150845899942
#: Each stage's weights on the slopes of those before it. The last stage is the step's result.
_WEIGHTS = (
    (),
    ((1 - _DIAGONAL) / 2,),
    (-(6 * _DIAGONAL**2 - 16 * _DIAGONAL + 1) / 4, (6 * _DIAGONAL**2 - 20 * _DIAGONAL + 5) / 4),
)


class Sdirk3(_HigherOrder):
    """The L-stable Runge-Kutta method of three stages and third order.

    It is from Alexander (1977), SIAM J. Numer. Anal. 14, 1006. Earlier steps serve only for its
    first guesses and its interpolation.
    """

    # The weights magnify what the iteration leaves in the stages five times, so it must leave less.
    full_order = 3
    _error_constant = 0.026 / 5

    def _forget(self) -> None:
        super()._forget()
        # A stage is of first order only, but it is smooth from one step to the next.
        self._stages = [self._past.copy() for _ in _WEIGHTS]
        self._slopes: deque[Array] = deque(maxlen=2)

    def _full_step(self, elapsed: float) -> Array:
        self.order = 3
        step = elapsed - self._elapsed
        slopes = list[Array]()
        for weights, past in zip(_WEIGHTS, self._stages, strict=True):
            time = self._elapsed + (sum(weights) + _DIAGONAL) * step
            base = self.state + step * np.dot(weights, slopes)
            stage = self._solve(time, base, _DIAGONAL * step, past)
            # The right-hand side would magnify what the iteration has left.
            slopes.append((stage - base) / (_DIAGONAL * step))
            past.append((time, stage))
        self._slopes.append(slopes[-1])
        return stage

    def _interpolate(self, elapsed: float) -> Array:
        """Evaluate Hermite's cubic; or a parabola in a first step, which has no slope before it."""
        if self.order == 1:
            return super()._interpolate(elapsed)
        began, first = self._past[-2]
        ended, last = self._past[-1]
        share = (elapsed - began) / (ended - began)
        rise = last - first
        at_end = rise - (ended - began) * self._slopes[-1]
        at_start = (ended - began) * self._slopes[0] - rise if len(self._slopes) > 1 else at_end
        bulge = (1 - share) * at_start + share * at_end
        return np.asarray(first + share * (rise + (1 - share) * bulge))
