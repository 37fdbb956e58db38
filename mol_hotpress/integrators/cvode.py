"""SUNDIALS CVODE: what the two bindings share.

CVODE chooses the steps and orders, and controls the error. Each step's equation is solved by our
own `Corrector`. Neither binding takes a solver from outside, but both take a preconditioner for
GMRES. So we give GMRES the identity as its matrix. It ends after one iteration, and passes the
residual to the preconditioner, which answers with the whole correction.

Every rate that CVODE gets is the true one, since it builds its history from some of them. Where
the corrector finds no solution it answers NaN, which CVODE can only reject. A merely large answer
would not do: for some ratios of successive steps, CVODE's error test lets any correction pass.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import HotpressError
from .base import Problem, Settings, Stepper, Tally
from .corrector import Corrector

#: Beyond this, steps are limited by Newton's method and not by the error, and only cost more.
LOOSEST_RTOL = 3e-3
#: Once rejections have cut a step to this share of the last one, the history is of no more use.
_DEEPEST_CUT = 1e-3
_CAUSES = {
    -2: "the tolerance is beyond the machine's precision",
    -3: "the error test failed repeatedly",
    -4: "Newton's method failed repeatedly",
}
# CVODE's BDF of order q has gamma = h / (1 + 1/2 + ... + 1/q).
_HARMONIC_SUMS = np.cumsum(1 / np.arange(1, 6)).tolist()


class _StaleHistoryError(Exception):
    """Calls off a step that is better taken from a fresh start."""


class Cvode(Stepper):
    """BDF with adaptive step and order.

    Each of CVODE's Newton iterations must call `on_rhs` and then, unless the residual is already
    negligible, `on_solve`, `on_product` and `on_solve` again. Any other order is an error.
    """

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        self._corrector = Corrector(problem, tally)
        self._raised: BaseException | None = None
        #: The latest callback, and the elapsed time, state and rate of the latest `on_rhs`.
        self._last_call, self._asked_at = "", -1.0
        self._iterate, self._rate, self._first_residual = np.zeros((3, len(problem.scale)))
        #: Where the latest attempt at the step in hand ends, and what the corrector made of it.
        self._attempted = self._solved_at = self._gamma = 0.0
        self._solution: Array | None = None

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

    def advance(self, limit: float) -> None:
        """Take one step, from a fresh start if it must be far shorter than the last one.

        That is so when a ramp follows a rest. CVODE cuts a step at most tenfold at a time and
        gives up after seven cuts, which does not lead from hours to milliseconds.
        """
        try:
            super().advance(limit)
        except _StaleHistoryError:
            self.start(self.time, self.state, limit)
            super().advance(limit)

    def _start(self, end: float) -> None:
        self.order, self._is_checked = 1, False
        self._corrector.restart(self._rtol, is_careful=self._care > 0)
        self._restart()
        self._reraise()

    def _advance(self, end: float) -> tuple[float, Array]:
        self._attempted = self._solved_at = 0.0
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
        # Not every binding tells the order, but gamma does, if this step solved anything.
        ratio = (elapsed - self._elapsed) / self._gamma if self._solved_at else 0.0
        for order, harmonic in enumerate(_HARMONIC_SUMS, 1):
            if abs(ratio - harmonic) < 1e-3:
                self.order = order
        return (end if end - elapsed <= 1e-13 * end else elapsed), state

    def _unknown_sundials(self, symptom: str) -> HotpressError:
        return HotpressError(
            f"The SUNDIALS behind {self.binding} does not work as this release expects: {symptom}. "
            'Choose the other solver.binding, or solver.method = "scipy-bdf", and report this.'
        )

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
        if self._elapsed < elapsed < self._attempted:
            self.tally.rejected_steps += 1
            if self._elapsed and elapsed - self._elapsed < _DEEPEST_CUT * self.size:
                raise _StaleHistoryError
        # Before its first attempt, CVODE probes other times to choose a first step.
        if elapsed > self._elapsed and (self._elapsed or self._solved_at):
            self._attempted = elapsed
        self._last_call, self._asked_at, self._iterate[:] = "rhs", elapsed, state
        out[:] = self._rhs(elapsed, self._iterate, self._rate)

    def on_product(self, out: Array) -> None:
        """Give GMRES a product that leaves its vector as it is."""
        if self._last_call != "pass":
            raise self._unknown_sundials(f"it asks for a product after a {self._last_call}")
        out.fill(0.0)
        self._last_call = "product"

    def on_solve(self, elapsed: float, right: Array, out: Array, gamma: float) -> None:
        """Pass on the vector of GMRES's one iteration, and then solve the step."""
        if elapsed != self._asked_at or self._last_call not in ("rhs", "product"):
            raise self._unknown_sundials(f"it asks for a solve after a {self._last_call}")
        if self._last_call == "rhs":
            out[:], self._last_call = right, "pass"
            return
        self._last_call = "solve"
        if elapsed != self._solved_at:
            self._attempted, self._solved_at, self._gamma = elapsed, elapsed, gamma
            if not self._is_checked:
                self._first_residual = np.abs(right)
            time = self._clock(elapsed)
            self._solution = self._corrector.solve(time, self._iterate, self._rate, right, gamma)
        elif self._solution is not None and not self._is_checked and gamma > 1e-13 * elapsed:
            self._check_equation(right)  # Steps too short to move the clock would look like one.
        if self._solution is None:
            out.fill(math.nan)
        else:
            np.subtract(self._solution, self._iterate, out=out)

    def _check_equation(self, residual: Array) -> None:
        """Raise unless a second residual of one step fits the equation read from its first."""
        change, self._is_checked = self._gamma * self._rate, True
        mismatch = self._corrector.base + change - self._iterate - residual
        size = np.abs(self._iterate) + self.problem.scale + np.abs(change) + self._first_residual
        if (np.abs(mismatch) > 1e-10 * size).any():
            raise self._unknown_sundials("its residuals are not those of a BDF step")
