"""SUNDIALS CVODE: what the two bindings share.

Neither binding takes a linear solver of ours, but both take a preconditioner for GMRES. So we
hand GMRES the very matrix that our solver inverts. It then ends after one iteration, and CVODE
runs its usual modified Newton method, with its own convergence test, on our sparse Jacobian.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .base import Problem, Settings, Stepper, Tally

MOST_NEWTON_ITERATIONS = 4
#: Steps that a Jacobian serves at most. Ours is cheap beside the steps that a stale one costs.
JACOBIAN_LIFE = 4
#: A correction beyond this share of an unknown's usual size is not trusted to be linear.
_LARGE_CORRECTION = 0.03
_MOST_REFINEMENTS = 2
_CAUSES = {
    -2: "the tolerance is beyond the machine's precision",
    -3: "the error test failed repeatedly",
    -4: "Newton's method failed repeatedly",
}
# CVODE's BDF of order q has gamma = h / (1 + 1/2 + ... + 1/q).
_HARMONIC_SUMS = np.cumsum(1 / np.arange(1, 6)).tolist()


class Cvode(Stepper):
    """BDF with adaptive step and order."""

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        self._linear = problem.linear_solver()
        self._gamma = self._factored_at = self._attempted = 0.0
        self._jacobian_age = 0
        self._in_iteration = self._stepping = False
        self._raised: BaseException | None = None
        self._iterate, self._rate = np.empty((2, len(problem.scale)))

    @abstractmethod
    def _restart(self) -> None:
        """Initialise the binding from `state` at elapsed time 0."""

    @abstractmethod
    def _step(self, end: float) -> tuple[int, float, Array]:
        """Take one step; return CVODE's flag, the elapsed time and the state."""

    def _start(self, end: float) -> None:
        self._stepping = False
        self._restart()
        self._reraise()

    def _advance(self, end: float) -> tuple[float, Array]:
        self._attempted = 0.0
        flag, elapsed, state = self._step(end)
        if flag >= 0 and elapsed <= self._elapsed:
            # After an interpolation CVODE first hands back the step that it has already taken.
            flag, elapsed, state = self._step(end)
        self._reraise()
        if flag < 0 or not elapsed > self._elapsed:
            raise self._failure(
                f"in CVODE, {_CAUSES.get(flag, f'the step size collapsed (flag {flag})')}",
                'Try another solver.rtol, solver.linear_solver = "superlu" or a finer mesh, and '
                "check that the case is physically possible.",
            )
        self._jacobian_age += 1
        # Not every binding tells the order, but gamma does, if this step solved anything.
        ratio = (elapsed - self._elapsed) / self._gamma if self._gamma else 0.0
        for order, harmonic in enumerate(_HARMONIC_SUMS, 1):
            if abs(ratio - harmonic) < 1e-3:
                self.order = order
        return (end if end - elapsed <= 1e-13 * end else elapsed), state

    def guarded(self, callback: Callable[..., Any], *arguments: Any) -> int:
        """Run a callback and return CVODE's status, keeping any exception out of the C code."""
        if self._raised is None:
            try:
                callback(*arguments)
                return 0
            except BaseException as error:
                self._raised = error
        return -1

    def _reraise(self) -> None:
        raised, self._raised = self._raised, None
        if raised is not None:
            raise raised

    def on_rhs(self, elapsed: float, state: Array, out: Array) -> None:
        """Evaluate the right-hand side, and notice when CVODE retries a step."""
        if self._stepping and elapsed > self._elapsed:
            self.tally.rejected_steps += elapsed < self._attempted
            self._attempted = elapsed
        self._in_iteration = False
        self._iterate[:], self._rate[:] = state, self._rhs(elapsed, state, out)

    def on_setup(self, elapsed: float, reuse: bool, fresh: list[bool]) -> None:
        """Renew the Jacobian if CVODE asks for that, and tell it so in `fresh`."""
        self._stepping, self._attempted = True, elapsed
        fresh[0] = not reuse
        if not reuse:
            self._linearise(elapsed)

    def on_product(self, out: Array) -> None:
        """Give GMRES a product that leaves its vector as it is."""
        out.fill(0.0)
        self._in_iteration = True

    def on_solve(self, elapsed: float, right: Array, out: Array, gamma: float) -> None:
        """Solve for Newton's correction, or pass on the vector of GMRES's one iteration."""
        out[:] = right
        if self._in_iteration:
            return
        if self._jacobian_age >= JACOBIAN_LIFE:
            self._linearise(elapsed)
        if (elapsed, gamma) != (self._factored_at, self._gamma):
            self._factor(elapsed, gamma)
        if not (self._solve(out) and self._refine(elapsed, right, out)):
            out[:] = self.problem.scale  # A huge correction makes CVODE retry a shorter step.

    def _refine(self, elapsed: float, right: Array, correction: Array) -> bool:
        """Iterate on a correction that is large anywhere, and return whether it settles.

        CVODE judges by the RMS over all unknowns. At a loose tolerance that lets a few of them
        stray so far that the run fails.
        """
        change, refinements = correction, 0
        while np.abs(change / self.problem.scale).max() > _LARGE_CORRECTION:
            if refinements == _MOST_REFINEMENTS:
                return False
            rate = self._rhs(elapsed, self._iterate + correction, np.empty(len(right)))
            change = right - correction + self._gamma * (rate - self._rate)
            self._factor(elapsed, self._gamma)
            if not self._solve(change):
                return False
            correction += change
            refinements += 1
        return True

    def _factor(self, elapsed: float, gamma: float) -> None:
        self.tally.factorizations += 1
        self._linear.factor(gamma)
        self._factored_at, self._gamma = elapsed, gamma

    def _solve(self, vector: Array) -> bool:
        self.tally.linear_solves += 1
        return self._linear.solve(vector)

    def _linearise(self, elapsed: float) -> None:
        self.tally.jacobian_evaluations += 1
        self._linear.linearise(self._clock(elapsed))
        self._jacobian_age, self._gamma = 0, 0.0
