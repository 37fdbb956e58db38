"""Backward Euler and BDF2, solved by a damped Newton method."""

import numpy as np

from mol_hotpress.arrays import Array

from .base import Problem, Settings, Tally
from .fixed import FixedStepper

_MOST_ITERATIONS = 40
_LEAST_DAMPING = 1 / 64
_MOST_STAGES = 80
_LINEAR_TOLERANCE, _ROUGH_TOLERANCE = 1e-6, 0.05
#: A scaled correction this small is rounding error. So is one up to the second, once it no longer
#: falls: a stiff source magnifies the rounding of its own terms.
_ROUNDING, _MAGNIFIED_ROUNDING = 1e-14, 1e-9


class _Implicit(FixedStepper):
    """Solves ``u = base + gamma R(t, u)``.

    The residual is measured by the correction that it causes, relative to each unknown's size.
    Unlike the raw residual, that does not depend on how the equations are scaled. Each iterate
    is given the gas pressure that its step expects, as a permeable mat needs.
    """

    splits_steps = True
    extras = ("newton_iterations", "residual_reduction")

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        self._equation = problem.step_equation(tally)
        self.newton_iterations, self.residual_reduction = 0, 1.0
        #: The gas pressure of the latest solution, which the next first guess is given.
        self._pressure: Array | None = None

    def _solve(self, elapsed: float, base: Array, gamma: float) -> Array:
        """Return the step's solution.

        If damping is not enough, the iterate is first drawn toward the solution in stages, by
        pseudo-transient continuation (Kelley and Keyes, 1998). Unlike a gamma that only rises,
        that gets past a fold. The equation solved in the end is the same, so the step keeps its
        size.
        """
        self.newton_iterations = 0
        state, share = self.state, 1.0
        for _ in range(_MOST_STAGES):
            anchor = base if share == 1 else state + share * (base - state)
            solution = self._newton(elapsed, anchor, share * gamma, state)
            if solution is None:
                share /= 8
            elif share == 1:
                return solution
            else:
                state, share = solution, min(3 * share, 1.0)
        raise self._failure(
            f"Newton's method did not converge, even with damping, in a step of "
            f"{elapsed - self._elapsed:g} s",
            'Use a smaller solver.step, or solver.method = "cvode".',
        )

    def _newton(self, elapsed: float, base: Array, gamma: float, state: Array) -> Array | None:
        equation, time = self._equation, self._clock(elapsed)
        equation.base[:] = base
        weights = 1 / (np.abs(self.state) + self.problem.scale)

        def correct(right: Array, tolerance: float) -> tuple[Array, float]:
            self.tally.linear_solves += 1
            equation.change[:] = right
            equation.solve_linear(tolerance, False)
            size = float(np.abs(weights * equation.change).max())
            return equation.change.copy(), size if size < np.inf else np.inf

        (state, right), first = self._residual(time, gamma, state, self._pressure), None
        for _ in range(_MOST_ITERATIONS):
            self._renew((state - base) / gamma, gamma)
            change, size = correct(right, _LINEAR_TOLERANCE)
            first = first or max(size, 1e-300)
            before, after = equation.pressure.copy(), equation.expected.copy()
            damping = 1.0
            while np.isfinite(size) and damping >= _LEAST_DAMPING:
                pressure = before + damping * (after - before)
                trial, right = self._residual(time, gamma, state + damping * change, pressure)
                remainder, left = correct(right, _ROUGH_TOLERANCE)
                if left <= max((1 - damping / 4) * size, _MAGNIFIED_ROUNDING):
                    break
                damping /= 2
            else:
                return None
            state = trial
            stalled = size / 2 < left <= _MAGNIFIED_ROUNDING
            if left <= max(self.settings.newton_tolerance * first, _ROUNDING) or stalled:
                equation.state[:] = state + remainder
                equation.solve_passive(time, gamma)
                self.residual_reduction, self._pressure = left / first, equation.expected.copy()
                return equation.state.copy() if np.isfinite(equation.state).all() else None
        return None

    def _residual(
        self, time: float, gamma: float, iterate: Array, pressure: Array | None
    ) -> tuple[Array, Array]:
        """Return an iterate with its coupled entries and any `pressure` set, and its residual."""
        equation = self._equation
        equation.state[:] = iterate
        if pressure is None:
            equation.guess_coupled(time, gamma)
        else:
            equation.expected[:] = equation.imposed[:] = pressure
            equation.solve_coupled(time, gamma)
            equation.impose_pressure(time)
        self.tally.rhs_evaluations += 1
        equation.find_rate(time)
        return equation.state.copy(), equation.base + gamma * equation.rate - equation.state

    def _renew(self, rate: Array, gamma: float) -> None:
        self.newton_iterations += 1
        self.tally.jacobian_evaluations += 1
        self.tally.factorizations += 1
        self._equation.linearise(True)
        self._equation.rate[:] = rate
        self._equation.add_storage_slopes()
        self._equation.factor(gamma)


class BackwardEuler(_Implicit):
    """The implicit scheme of Nigro and Storti (2001), of first order."""

    def _step_to(self, elapsed: float) -> Array:
        return self._solve(elapsed, self.state, elapsed - self._elapsed)


class Bdf2(_Implicit):
    """The backward differentiation formula of second order, begun with one Euler step."""

    def _step_to(self, elapsed: float) -> Array:
        step = elapsed - self._elapsed
        self.order = min(len(self._past), 2)
        if self.order == 1:
            return self._solve(elapsed, self.state, step)
        earlier_time, earlier = self._past[-2]
        ratio = step / (self._elapsed - earlier_time)  # 1, unless the step is cut short
        base = self.state + ratio**2 / (1 + 2 * ratio) * (self.state - earlier)
        return self._solve(elapsed, base, step * (1 + ratio) / (1 + 2 * ratio))
