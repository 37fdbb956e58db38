"""Our corrector as a ``SUNNonlinearSolver``, the interface that SUNDIALS has for that purpose.

At each attempt at a step, CVODE calls `_solve`. That asks CVODE for the step's equation, lets the
corrector solve it, and hands back the correction. No Python runs, unless a submodel has some.
"""

from ctypes import c_double, c_int, c_ssize_t
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.data import Registers, Shared, registers
from mol_hotpress.jit.foreign import (
    address_of,
    call_for_address,
    call_for_status,
    floats_at,
    for_c,
    words_at,
)
from mol_hotpress.jit.routines import bind, compiled, fails_within_library, run

from .base import DEEPEST_CUT, clock
from .corrector import Corrector
from .sundials import Sundials

#: What CVODE is told: that the step is solved, that it should be cut, or that it is called off.
_SOLVED, _TRY_SHORTER, _CALLED_OFF = 0, 902, -1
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

    Attributes
    ----------
    steps : registers
        Among them are the clock's ``origin``, ``earliest`` and ``latest``, the ``order`` of the
        last attempt, the ``rejected_steps``, and whether the history ``is_stale``.
    attempt : Routine
        It holds any exception for which a step was called off.
    """

    def __init__(self, sundials: Sundials, context: int, memory: int, corrector: Corrector) -> None:
        self._sundials, self.correct = sundials, bind(corrector.solve)
        self.state, self.base = corrector.equation.state, corrector.equation.base
        self.predicted, self.outcome = corrector.predicted, corrector.memory
        self.steps = registers(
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
        zero, solve = address_of(for_c(_zero, c_ssize_t)), address_of(for_c(_solve, *arguments))
        self._handle = sundials.new_nonlinear_solver(context, self.content.ctypes.data, zero, solve)
        sundials.CVodeSetNonlinearSolver(memory, self._handle)

    def restart(self, origin: float, earliest: float) -> None:
        """Forget the steps so far."""
        steps = self.steps
        steps["origin"], steps["earliest"], steps["is_stale"] = origin, earliest, False
        steps["attempted"] = steps["reached"] = steps["attempts"] = 0

    def close(self) -> None:
        """Free what SUNDIALS holds for it."""
        self._sundials.SUNNonlinSolFreeEmpty(self._handle)

    @compiled
    def _attempt(self) -> None:
        cvode, steps = self.cvode, self.steps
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
    content[_CORRECTION], content[_ANSWER] = correction, _CALLED_OFF
    return _CALLED_OFF if fails_within_library(content[_HANDLE]) else int(content[_ANSWER])


@inlined
def _entries(cvode: _Cvode, vector: int, size: int) -> Array:
    return floats_at(call_for_address(cvode.get_entries, (vector,)), size)


@inlined
def _read_equation(
    cvode: _Cvode, steps: Registers, predicted: Array, base: Array
) -> tuple[float, float]:
    """Fill in the two vectors, and return the elapsed time and gamma.

    CVODE's equation for its correction x is ``share slope + x = gamma R(t, predicted + x)``.
    """
    at: Any = np.int64(cvode.answers.ctypes.data)
    places = cvode.memory, at, at + 8, at + 16, at + 24, at + 32, at + 40, at + 48, at + 56
    call_for_status(cvode.get_equation, places)
    call_for_status(cvode.get_order, (cvode.memory, at + 64))
    numbers, size = floats_at(at, 8), len(base)
    elapsed, gamma, share, steps.order = numbers[0], numbers[4], numbers[5], cvode.answers[8]
    given, slope = _entries(cvode, cvode.answers[1], size), _entries(cvode, cvode.answers[6], size)
    for i in range(size):
        predicted[i], base[i] = given[i], given[i] - share * slope[i]
    return elapsed, gamma


@inlined
def _note_attempt(steps: Registers, elapsed: float) -> None:
    """CVODE tries again only with a shorter step, so a later end shows that it kept the last."""
    if elapsed > steps.attempted:
        steps.last_size, steps.reached = steps.attempted - steps.reached, steps.attempted
        steps.attempts = 0
    else:
        steps.rejected_steps += 1
        steps.is_stale = elapsed - steps.reached < DEEPEST_CUT * steps.last_size
    steps.attempted, steps.attempts = elapsed, steps.attempts + 1
