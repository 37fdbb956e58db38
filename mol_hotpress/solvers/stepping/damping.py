"""Newton's method proper, with damping, for a fixed step.

It serves where a tolerance is given for it, and where the `Corrector` fails. An adaptive method
would cut such a step. A fixed one must solve it as it is.
"""

from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array

from .base import StepEquation, Tally

_MOST_ITERATIONS = 40
_LEAST_DAMPING = 1 / 64
#: The continuation gives up after so many stages, or at this share of the step.
_MOST_STAGES, _LEAST_SHARE = 400, 1e-30
#: What a linear solve may leave: of Newton's correction, and of the one that tests it.
_EXACT_TOLERANCE, _ROUGH_TOLERANCE = 1e-6, 0.05
#: A relative correction this small is rounding error. So is one up to the second, once it no longer
#: falls: a stiff source magnifies the rounding of its own terms.
ROUNDING, _MAGNIFIED_ROUNDING = 1e-14, 1e-9


class Aim(NamedTuple):
    """A step is solved once its correction has fallen by `reduction`, or is under `floor`."""

    reduction: float
    floor: float


class DampedNewton:
    """Solves ``u = base + gamma R(t, u)``, with a fresh Jacobian for every iteration.

    The residual is measured by the correction that it causes, relative to each unknown's size.
    Unlike the raw residual, that does not depend on how the equations are scaled.

    Attributes
    ----------
    reduction : float
        How far the residual of the latest solution fell.
    """

    def __init__(self, equation: StepEquation, scale: Array, tally: Tally) -> None:
        self._equation, self._scale, self._tally = equation, scale, tally
        self.reduction = 1.0

    def solve(self, time: float, base: Array, gamma: float, state: Array, aim: Aim) -> Array | None:
        """Return the solution that is reached from `state`, if one is.

        If damping is not enough, the iterate is first drawn toward the solution in stages, by
        pseudo-transient continuation (Kelley and Keyes, 1998). Unlike a gamma that only rises,
        that gets past a fold. The equation solved in the end is the same, so the step keeps its
        size.
        """
        self._weights, share = 1 / (np.abs(state) + self._scale), 1.0
        for _ in range(_MOST_STAGES):
            self._equation.base[:] = base if share == 1 else state + share * (base - state)
            solution = self._iterate(time, share * gamma, state, aim)
            if solution is None:
                if (share := share / 8) < _LEAST_SHARE:
                    break
            elif share == 1:
                return solution
            else:
                state, share = solution, min(3 * share, 1.0)
        return None

    def _iterate(self, time: float, gamma: float, state: Array, aim: Aim) -> Array | None:
        equation = self._equation
        (state, right), first = self._residual(time, gamma, state), None
        for _ in range(_MOST_ITERATIONS):
            self._renew((state - equation.base) / gamma, gamma)
            change, size = self._correction(right, _EXACT_TOLERANCE)
            first = first or max(size, 1e-300)
            damping = 1.0
            while np.isfinite(size) and damping >= _LEAST_DAMPING:
                trial, right = self._residual(time, gamma, state + damping * change)
                remainder, left = self._correction(right, _ROUGH_TOLERANCE)
                if left <= max((1 - damping / 4) * size, _MAGNIFIED_ROUNDING):
                    break
                damping /= 2
            else:
                return None
            state = trial
            stalled = size / 2 < left <= _MAGNIFIED_ROUNDING
            if left <= max(aim.reduction * first, aim.floor) or stalled:
                equation.state[:] = state + remainder
                equation.solve_passive(time, gamma)
                self.reduction = left / first
                return equation.state.copy() if np.isfinite(equation.state).all() else None
        return None

    def _correction(self, right: Array, tolerance: float) -> tuple[Array, float]:
        """Return the correction for a residual, and its size."""
        equation = self._equation
        self._tally.linear_solves += 1
        equation.change[:] = right
        equation.solve_linear(tolerance, False)
        size = float(np.abs(self._weights * equation.change).max())
        return equation.change.copy(), size if size < np.inf else np.inf

    def _residual(self, time: float, gamma: float, iterate: Array) -> tuple[Array, Array]:
        """Return an iterate with its coupled entries solved, and its residual."""
        equation = self._equation
        equation.state[:] = iterate
        equation.solve_coupled(time, gamma)
        self._tally.rhs_evaluations += 1
        equation.find_rate(time)
        return equation.state.copy(), equation.base + gamma * equation.rate - equation.state

    def _renew(self, rate: Array, gamma: float) -> None:
        self._tally.jacobian_evaluations += 1
        self._tally.factorizations += 1
        self._equation.linearise(True)
        self._equation.rate[:] = rate
        self._equation.add_storage_slopes()
        self._equation.factor(gamma)
