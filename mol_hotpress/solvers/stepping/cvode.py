"""SUNDIALS CVODE: what the two bindings share.

CVODE chooses the steps and orders, and controls the error. Each step's equation is solved by our
own `Corrector`, which CVODE gets as its nonlinear solver. Neither binding wraps that part of
SUNDIALS, so a few of its C functions are called directly.
"""

import ctypes
from abc import abstractmethod
from ctypes import c_double, c_int, c_ssize_t
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import Scalars, Shared, inlined, scalars
from mol_hotpress.jit.entries import (
    address_of,
    call_for_address,
    call_for_status,
    floats_at,
    for_c,
    words_at,
)
from mol_hotpress.jit.routines import bind, compiled, fails_within_library, run

from .base import (
    DEEPEST_CUT,
    LOOSEST_RTOL,
    Problem,
    Settings,
    StaleHistoryError,
    Stepper,
    Tally,
    clock,
)
from .newton import Corrector
from .sundials import Sundials, cause_of

#: What CVODE is told: that the step is solved, that it should be cut, or that it is called off.
_SOLVED = 0
_TRY_SHORTER = 902
_CALLED_OFF = -1
#: The words of the solver's content: the handle of the routine that makes an attempt, the vector
#: for the correction, and the answer for CVODE.
_HANDLE, _CORRECTION, _ANSWER = range(3)
#: CVODE gives up sooner. This only ends a step that is too short to move its clock.
_MOST_ATTEMPTS = 30


class _Cvode(NamedTuple):
    """The addresses of CVODE's memory and of three of its functions, and room for their answers."""

    memory: int
    get_equation: int
    get_order: int
    get_entries: int
    answers: Array


class NonlinearSolver(Shared):
    """Attaches itself to CVODE's `memory`. All its times are elapsed since the last restart.

    It is our corrector as a ``SUNNonlinearSolver``. At each attempt at a step CVODE calls `_solve`,
    which asks for the step's equation and hands back the correction. No Python runs, unless a
    submodel has some.

    Attributes
    ----------
    steps : scalars
        Among them are the clock's ``origin``, ``earliest`` and ``latest``, the ``order`` of the
        last attempt, the ``rejected_steps``, and whether the history ``is_stale``.
    attempt : Routine
        It holds any exception for which a step was called off.
    """

    def __init__(self, sundials: Sundials, context: int, memory: int, corrector: Corrector) -> None:
        self._sundials = sundials
        self.correct = bind(corrector.solve)
        self.state = corrector.equation.state
        self.base = corrector.equation.base
        self.predicted = corrector.predicted
        self.outcome = corrector.memory
        self.steps = scalars(
            origin=0.0,
            earliest=0.0,
            latest=0.0,
            attempted=0.0,
            reached=0.0,
            last_size=0.0,
            order=1,
            attempts=0,
            rejected_steps=0,
            is_stale=False,
        )
        functions = "CVodeGetNonlinearSystemData", "CVodeGetCurrentOrder", "N_VGetArrayPointer"
        addresses = (address_of(getattr(sundials, name)) for name in functions)
        self.cvode = _Cvode._make([memory, *addresses, np.zeros(9, np.int64)])
        self.content = np.zeros(3, np.int64)
        self.attempt = bind(self._attempt)
        self.content[_HANDLE] = self.attempt.handle.ctypes.data
        arguments = *[c_ssize_t] * 4, c_double, c_int, c_ssize_t
        zero = address_of(for_c(_zero, c_ssize_t))
        solve = address_of(for_c(_solve, *arguments))
        self._handle = sundials.new_nonlinear_solver(context, self.content.ctypes.data, zero, solve)
        sundials.CVodeSetNonlinearSolver(memory, self._handle)

    def restart(self, origin: float, earliest: float) -> None:
        """Forget the steps so far."""
        steps = self.steps
        steps["origin"] = origin
        steps["earliest"] = earliest
        steps["is_stale"] = False
        steps["attempted"] = steps["reached"] = steps["attempts"] = 0

    def close(self) -> None:
        """Free what SUNDIALS holds for it."""
        self._sundials.SUNNonlinSolFreeEmpty(self._handle)

    @compiled
    def _attempt(self) -> None:
        cvode = self.cvode
        steps = self.steps
        elapsed, gamma = _read_equation(cvode, steps, self.predicted, self.base)
        _note_attempt(steps, elapsed)
        if steps.is_stale or steps.attempts > _MOST_ATTEMPTS:
            return
        run(self.correct, clock(steps.origin, elapsed, steps.earliest, steps.latest), gamma)
        self.content[_ANSWER] = _SOLVED if self.outcome.is_solved else _TRY_SHORTER
        if self.outcome.is_solved:
            correction = _entries(cvode, self.content[_CORRECTION], len(self.state))
            for i in range(len(correction)):
                correction[i] = self.state[i] - self.predicted[i]


def _zero(solver: int) -> int:
    return 0


def _solve(
    solver: int,
    predicted: int,
    correction: int,
    weights: int,
    tolerance: float,
    set_up: int,
    memory: int,
) -> int:
    content = words_at(words_at(solver, 1)[0], 3)
    content[_CORRECTION] = correction
    content[_ANSWER] = _CALLED_OFF
    return _CALLED_OFF if fails_within_library(content[_HANDLE]) else int(content[_ANSWER])


@inlined
def _entries(cvode: _Cvode, vector: int, size: int) -> Array:
    return floats_at(call_for_address(cvode.get_entries, (vector,)), size)


@inlined
def _read_equation(
    cvode: _Cvode, steps: Scalars, predicted: Array, base: Array
) -> tuple[float, float]:
    """Fill in the two vectors, and return the elapsed time and gamma.

    CVODE's equation for its correction x is ``share slope + x = gamma R(t, predicted + x)``.
    """
    at: Any = np.int64(cvode.answers.ctypes.data)
    places = cvode.memory, at, at + 8, at + 16, at + 24, at + 32, at + 40, at + 48, at + 56
    call_for_status(cvode.get_equation, places)
    call_for_status(cvode.get_order, (cvode.memory, at + 64))
    numbers = floats_at(at, 8)
    size = len(base)
    elapsed = numbers[0]
    gamma = numbers[4]
    share = numbers[5]
    steps.order = cvode.answers[8]
    given = _entries(cvode, cvode.answers[1], size)
    slope = _entries(cvode, cvode.answers[6], size)
    for i in range(size):
        predicted[i] = given[i]
        base[i] = given[i] - share * slope[i]
    return elapsed, gamma


@inlined
def _note_attempt(steps: Scalars, elapsed: float) -> None:
    """CVODE tries again only with a shorter step, so a later end shows that it kept the last."""
    if elapsed > steps.attempted:
        steps.last_size = steps.attempted - steps.reached
        steps.reached = steps.attempted
        steps.attempts = 0
    else:
        steps.rejected_steps += 1
        steps.is_stale = elapsed - steps.reached < DEEPEST_CUT * steps.last_size
    steps.attempted = elapsed
    steps.attempts = steps.attempts + 1


_ONE_STEP = 2


class Cvode(Stepper):
    """BDF with adaptive step and order."""

    sundials: ClassVar[Sundials]
    splits_steps = True

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        self._corrector = Corrector(problem.step_equation(tally), problem.scale)
        self._raised: list[BaseException] = []
        self._context = self.sundials.new_context()
        self._reached = ctypes.c_double()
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
        self._order = self._newton.steps.base["order"]  # A view is quick to read.
        self._stop = 0.0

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
        rtol = min(self.settings.rtol, LOOSEST_RTOL)
        self._stop = 0.0
        self._corrector.restart(rtol, self.state)
        self._newton.restart(self._origin, self._earliest)
        self._restart(rtol, rtol * self.problem.scale)

    def _advance(self, end: float) -> tuple[float, Array]:
        if end != self._stop:
            self._stop = end
            self._newton.steps["latest"] = self._latest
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
