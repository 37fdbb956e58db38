"""SUNDIALS CVODE: what the two bindings share.

CVODE chooses the steps and orders, and controls the error. Each step's equation is solved by our
own `Corrector`. Neither binding takes a solver from outside, but both take a preconditioner for
GMRES. So we give GMRES the identity as its matrix. It ends after one iteration, and passes the
residual to the preconditioner, which answers with the whole correction.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .base import Problem, Settings, Stepper, Tally
from .corrector import Corrector

#: Beyond this, steps are limited by Newton's method and not by the error, and only cost more.
LOOSEST_RTOL = 3e-3
_REJECTED = 200.0  # tolerances
_CAUSES = {
    -2: "the tolerance is beyond the machine's precision",
    -3: "the error test or Newton's method failed repeatedly",
    -4: "Newton's method failed repeatedly",
}
# CVODE's BDF of order q has gamma = h / (1 + 1/2 + ... + 1/q).
_HARMONIC_SUMS = np.cumsum(1 / np.arange(1, 6)).tolist()


class Cvode(Stepper):
    """BDF with adaptive step and order."""

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        self._corrector = Corrector(problem, tally)
        self._gamma = self._attempted = 0.0
        self._solved_at = -1.0
        self._multiplied = self._stepping = self._is_solved = False
        self._raised: BaseException | None = None
        self._predicted, self._rate = np.empty((2, len(problem.scale)))

    @property
    def _rtol(self) -> float:
        return min(self.settings.rtol, LOOSEST_RTOL)

    @abstractmethod
    def _restart(self) -> None:
        """Initialise the binding from `state` at elapsed time 0."""

    @abstractmethod
    def _step(self, end: float) -> tuple[int, float, Array]:
        """Take one step; return CVODE's flag, the elapsed time and the state."""

    def take_care(self) -> str | None:
        """Also give up the corrector's short cuts."""
        safer = super().take_care()
        return safer and f"{safer} and a fresh Jacobian for every iteration"

    def _start(self, end: float) -> None:
        self._stepping, self._solved_at = False, -1.0
        self._corrector.restart(self._rtol, is_careful=self._care > 0)
        self._restart()
        self._reraise()

    def _advance(self, end: float) -> tuple[float, Array]:
        self._attempted = 0.0
        flag, elapsed, state = self._step(end)
        if flag >= 0 and elapsed <= self._elapsed:
            # After an interpolation CVODE first hands back the step that it has already taken.
            flag, elapsed, state = self._step(end)
        self._reraise()
        if self._solved_at == elapsed and not self._is_solved:
            flag = -4
        if flag < 0 or not elapsed > self._elapsed:
            raise self._failure(
                f"in CVODE, {_CAUSES.get(flag, f'the step size collapsed (flag {flag})')}",
                'Try another solver.rtol, solver.linear_solver = "superlu" or a finer mesh, and '
                "check that the case is physically possible.",
            )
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
        self._multiplied = False
        if elapsed == self._solved_at:
            # CVODE is checking a solution that has been checked. It gets the rate that fits it.
            out[:] = (state - self._corrector.base) / self._gamma
            return
        self._solved_at, self._predicted[:] = -1.0, state
        if self._stepping and elapsed > self._elapsed:
            self.tally.rejected_steps += elapsed < self._attempted
            self._attempted = elapsed
            # The corrector takes this rate out of the residual again, and evaluates its own. A
            # large entry keeps GMRES from finding the step solved before the corrector sees it.
            self._rate.fill(0.0)
            self._rate[0] = 10 * self.problem.scale[0] / (elapsed - self._elapsed)
            out[:] = self._rate
        else:
            out[:] = self._rhs(elapsed, self._predicted, self._rate)

    def on_product(self, out: Array) -> None:
        """Give GMRES a product that leaves its vector as it is."""
        out.fill(0.0)
        self._multiplied = True

    def on_solve(self, elapsed: float, right: Array, out: Array, gamma: float) -> None:
        """Pass on the vector of GMRES's one iteration, and then solve the step."""
        if not self._multiplied:
            out[:] = right
        elif elapsed == self._solved_at:
            out.fill(0.0)
        else:
            self._stepping, self._attempted = True, elapsed
            self._solved_at, self._gamma = elapsed, gamma
            time = self._clock(elapsed)
            solution = self._corrector.solve(time, self._predicted, self._rate, right, gamma)
            self._is_solved = solution is not None
            if solution is not None:
                np.subtract(solution, self._predicted, out=out)
            else:  # A large correction fails the error test, so CVODE tries a shorter step.
                out[:] = _REJECTED * self._rtol * (np.abs(self._predicted) + self.problem.scale)
