"""CVODE as it comes: its own Newton iteration, given our right-hand side and sparse Jacobian.

Only a binding's public interface is used. Each binding has a module that says how it is called.
"""

from abc import abstractmethod
from typing import Any

from mol_hotpress.arrays import Array

from .base import DEEPEST_CUT, LOOSEST_RTOL, StaleHistoryError, Stepper
from .sundials import cause_of

_REMEDY = 'Try a tighter solver.rtol, or solver.method = "cvode", which suits this model better.'


class StockCvode(Stepper):
    """BDF with adaptive step and order."""

    _solver: Any = None

    @abstractmethod
    def _new_solver(self, rtol: float, atol: Array) -> Any:
        """Return the binding's solver, which calls `on_rhs` and `on_jacobian`."""

    @abstractmethod
    def _step(self, end: float) -> tuple[int, float, Array]:
        """Take one step, and set `order`. Return CVODE's flag, the elapsed time and the state."""

    @abstractmethod
    def _state_at(self, elapsed: float) -> tuple[int, Array]:
        """Ask CVODE for a time that it has passed. Return its flag and the state."""

    def _start(self, end: float) -> None:
        self.close()
        rtol = min(self.settings.rtol, LOOSEST_RTOL)
        self._before = self._reached = self._attempted = 0.0  # CVODE's own times
        self._first_state = self.state.copy()  # A binding may point into it.
        self._solver = self._new_solver(rtol, rtol * self.problem.scale)
        self._solver.init_step(0.0, self._first_state)

    def _advance(self, end: float) -> tuple[float, Array]:
        flag, reached, state = self._step(end)
        if flag >= 0 and reached <= self._reached:  # After an interpolation, it repeats its last.
            flag, reached, state = self._step(end)
        if flag < 0 or reached <= self._reached:
            raise self._failure(cause_of(flag), _REMEDY)
        self._before, self._reached = self._reached, reached
        if reached > end:
            return end, self._interpolate(end)
        return (end if end - reached <= 1e-13 * end else reached), state

    def _interpolate(self, elapsed: float) -> Array:
        # The time since the restart is rounded, and CVODE refuses one that is outside its step.
        flag, state = self._state_at(min(max(elapsed, self._before), self._reached))
        if flag < 0:
            raise self._failure(cause_of(flag), _REMEDY)
        return state

    def close(self) -> None:
        """Drop the solver, whose callbacks form a cycle with this stepper."""
        self._solver = None

    def on_rhs(self, elapsed: float, state: Array, out: Array) -> None:
        """Evaluate R. A time before the last one shows that CVODE has rejected a step."""
        if 0 < self._elapsed < elapsed < self._attempted:
            self.tally.rejected_steps += 1
            if elapsed - self._elapsed < DEEPEST_CUT * self.size:
                raise StaleHistoryError
        self._attempted = elapsed
        self._rhs(elapsed, state, out)

    def on_jacobian(self) -> Any:
        """Return dR/dU where the last step ended: a predicted state's noise drives false flows."""
        return self._jacobian(self._elapsed, self.state)
