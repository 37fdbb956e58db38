"""SUNDIALS CVODE: what the two bindings share.

CVODE chooses the steps and orders, and controls the error. Each step's equation is solved by our
own `Corrector`, which CVODE gets as its nonlinear solver. Neither binding wraps that part of
SUNDIALS, so a few of its C functions are called directly.
"""

import ctypes
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array

from .base import LOOSEST_RTOL, Problem, Settings, StaleHistoryError, Stepper, Tally
from .corrector import Corrector
from .nonlinear import NonlinearSolver
from .sundials import Sundials, cause_of

_ONE_STEP = 2


class Cvode(Stepper):
    """BDF with adaptive step and order."""

    sundials: ClassVar[Sundials]
    splits_steps = True

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        self._corrector = Corrector(problem.step_equation(tally), problem.scale)
        self._raised: list[BaseException] = []
        self._context, self._reached = self.sundials.new_context(), ctypes.c_double()
        #: The entries of the one vector by which we hand states to SUNDIALS, and get them back.
        self._entries = np.zeros(len(problem.scale))
        self._vector = self.sundials.N_VMake_Serial(
            len(self._entries), self._entries.ctypes.data, self._context
        )
        self._memory = self._create()
        self.sundials.CVodeSetMaxHnilWarns(self._memory, -1)
        self.sundials.CVodeSetMaxOrd(self._memory, settings.most_order)
        self._newton = NonlinearSolver(
            self.sundials, self._context.value or 0, self._memory, self._corrector
        )
        self._order, self._stop = self._newton.steps.base["order"], 0.0  # A view is quick to read.

    @abstractmethod
    def _create(self) -> int:
        """Set up a CVODE that calls `on_rhs`, and return the address of its memory."""

    @abstractmethod
    def _restart(self, rtol: float, atol: Array) -> None:
        """Begin from `state` at elapsed time 0."""

    @abstractmethod
    def _free(self) -> None:
        """Undo `_create`."""

    def _step(self, end: float) -> tuple[int, float, Array]:
        """Take one step; return CVODE's flag, the elapsed time and the state."""
        reached = ctypes.byref(self._reached)
        flag = self.sundials.CVode(self._memory, end, self._vector, reached, _ONE_STEP)
        return flag, self._reached.value, self._entries.copy()

    def close(self) -> None:
        """Free SUNDIALS's memory."""
        if self._memory:
            self._free()
            self._newton.close()
            self.sundials.N_VDestroy(self._vector)
            self.sundials.SUNContext_Free(ctypes.byref(self._context))
            self._memory = 0

    def update_tally(self) -> None:
        """Move the counts that compiled code has kept."""
        self._corrector.hand_over(self.tally)
        self.tally.rejected_steps += int(self._newton.steps["rejected_steps"])
        self._newton.steps["rejected_steps"] = 0

    def _start(self, end: float) -> None:
        rtol, self._stop = min(self.settings.rtol, LOOSEST_RTOL), 0.0
        self._corrector.restart(rtol, self.state)
        self._newton.restart(self._origin, self._earliest)
        self._restart(rtol, rtol * self.problem.scale)

    def _advance(self, end: float) -> tuple[float, Array]:
        if end != self._stop:
            self._stop, self._newton.steps["latest"] = end, self._latest
            self.sundials.CVodeSetStopTime(self._memory, end)
        flag, elapsed, state = self._step(end)
        if flag < 0 or not elapsed > self._elapsed:
            self._explain(flag)
        self.order = self._order.item()
        return (end if end - elapsed <= 1e-13 * end else elapsed), state

    def _explain(self, flag: int) -> None:
        """Raise whatever has kept CVODE from taking a step."""
        self._newton.attempt.raise_failure()
        if self._raised:
            raise self._raised.pop()
        if self._newton.steps["is_stale"]:
            raise StaleHistoryError
        raise self._failure(
            cause_of(flag),
            'Try another solver.rtol, solver.linear_solver = "superlu" or a finer mesh, and '
            "check that the case is physically possible.",
        )

    def _interpolate(self, elapsed: float) -> Array:
        # The time since the restart is rounded, and CVODE refuses one that is outside its step.
        inside = min(max(elapsed, self._elapsed - self.size), self._elapsed)
        if flag := self.sundials.CVodeGetDky(self._memory, inside, 0, self._vector):
            self._explain(flag)
        return self._entries.copy()

    def on_rhs(self, elapsed: float, state: Array, out: Array) -> int:
        """Evaluate the right-hand side, which CVODE itself needs only to begin its history.

        Return CVODE's status, and keep any exception out of the C code.
        """
        try:
            self._rhs(elapsed, state, out)
        except BaseException as error:
            self._raised.append(error)
            return -1
        return 0
