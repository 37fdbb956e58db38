"""CVODE as it comes: its own Newton iteration, given our right-hand side and sparse Jacobian.

Only a binding's public interface is used. Each binding has a module that says how it is called.
Both solve by GMRES, with the Jacobian's LU factors as a preconditioner on the right. GMRES then
judges the true residual, in which the stiff unknowns weigh most.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.sparse import identity
from scipy.sparse.linalg import splu

from mol_hotpress.arrays import Array

from .base import DEEPEST_CUT, LOOSEST_RTOL, StaleHistoryError, Stepper
from .sundials import cause_of

#: Of GMRES. CVODE accepts a first solve that runs out of them, and with few that spoils results.
DIRECTIONS = 12
_REMEDY = 'Try a tighter solver.rtol, or solver.method = "cvode", which suits this model better.'


class StockCvode(Stepper):
    """BDF with adaptive step and order."""

    _solver: Any = None

    @abstractmethod
    def _new_solver(self, rtol: float, atol: Array) -> Any:
        """Return the binding's solver, which calls the methods that begin with ``on_``."""

    @abstractmethod
    def _step(self, end: float) -> tuple[int, float, Array]:
        """Take one step, and set `order`. Return CVODE's flag, the elapsed time and the state."""

    @abstractmethod
    def _state_at(self, elapsed: float) -> tuple[int, Array]:
        """Ask CVODE for a time that it has passed. Return its flag and the state."""

    def _start(self, end: float) -> None:
        rtol = min(self.settings.rtol, LOOSEST_RTOL)
        self._before = self._reached = self._attempted = 0.0  # CVODE's own times
        self._place = np.zeros(0)  # The state and the time of the latest Jacobian.
        self._first_state = self.state.copy()  # A binding may point into it.
        self._solver = self._new_solver(rtol, rtol * self.problem.scale)
        self._solver.init_step(0.0, self._first_state)

    def _advance(self, end: float) -> tuple[float, Array]:
        flag, reached, state = self._step(end)
        if flag >= 0 and reached <= self._reached:  # After an interpolation, it repeats its last.
            flag, reached, state = self._step(end)
        if flag < 0 or reached <= self._reached:
            raise self._failure(cause_of(flag), _REMEDY)
        self._before = self._reached
        self._reached = reached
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

    def on_iteration(self, elapsed: float, state: Array) -> None:
        """Renew the Jacobian. Left to itself, CVODE would keep one for up to 50 steps."""
        if not np.array_equal(place := np.append(state, elapsed), self._place):
            self._slopes = self._jacobian(elapsed, state)
            self._place = place

    def on_product(self, vector: Array, out: Array) -> None:
        """Multiply by the Jacobian."""
        out[:] = self._slopes @ vector

    def on_setup(self, elapsed: float, state: Array, gamma: float) -> None:
        """Factor ``I - gamma J``, as the preconditioner."""
        self.on_iteration(elapsed, state)
        self.tally.factorizations += 1
        matrix = identity(len(state), format="csc") - gamma * self._slopes
        try:
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        except RuntimeError:
            raise self._failure("CVODE met a singular matrix", _REMEDY) from None

    def on_solve(self, right: Array, out: Array) -> None:
        """Apply the preconditioner."""
        self.tally.linear_solves += 1
        out[:] = self._factors.solve(right)
