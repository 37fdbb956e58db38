"""Our corrector as a ``SUNNonlinearSolver``, the interface that SUNDIALS has for that purpose.

At each attempt at a step, CVODE calls `_solve`. That asks CVODE for the step's equation, lets the
corrector solve it, and hands back the correction. No Python runs, unless a submodel has some.
"""

import ctypes
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, kernel
from mol_hotpress.jit.foreign import call_for_address, call_for_status, floats_at, words_at
from mol_hotpress.jit.programs import (
    Catcher,
    Program,
    Registers,
    c_function,
    call_if,
    cell_of,
    recordable,
    registers,
    run_until_failure,
)

from .base import clock
from .corrector import Corrector, Vectors
from .sundials import Sundials

#: What CVODE is told: that the step is solved, that it should be cut, or that it is called off.
_SOLVED, _TRY_SHORTER, _CALLED_OFF = 0, 902, -1
#: The places of the required operations in SUNDIALS's table of them.
_GET_TYPE, _SOLVE, _SET_SYSTEM = 0, 3, 5
#: The words of the solver's content: where the program of an attempt is, and how long it is; the
#: vector for the correction; and the answer for CVODE.
_CALLS, _LENGTH, _CORRECTION, _ANSWER = range(4)
#: Once rejections have cut a step to this share of the last one, the history is of no more use.
_DEEPEST_CUT = 1e-3
#: CVODE gives up sooner. This only ends a step that is too short to move its clock.
_MOST_ATTEMPTS = 30


class _Cvode(NamedTuple):
    """The addresses of CVODE's memory and of three of its functions, and room for their answers."""

    memory: int
    get_equation: int
    get_order: int
    get_entries: int
    answers: Array


class NonlinearSolver:
    """Attaches itself to CVODE's `memory`. All its times are elapsed since the last restart.

    Attributes
    ----------
    steps : registers
        Among them are the clock's ``origin``, ``earliest`` and ``latest``, the ``order`` of the
        last attempt, the ``rejected_steps``, and whether the history ``is_stale``.
    catcher : Catcher
        It holds any exception for which a step was called off.
    """

    def __init__(self, sundials: Sundials, context: int, memory: int, corrector: Corrector) -> None:
        self._sundials, self._corrector, self.catcher = sundials, corrector, Catcher()
        self.steps = registers(
            origin=0.0, earliest=0.0, latest=0.0, time=0.0, gamma=0.0, attempted=0.0, reached=0.0,
            last_size=0.0, order=1, attempts=0, rejected_steps=0, is_stale=False, is_wanted=False,
        )  # fmt: skip
        functions = "CVodeGetNonlinearSystemData", "CVodeGetCurrentOrder", "N_VGetArrayPointer"
        self._cvode = _Cvode._make(
            [memory, *map(sundials.address, functions), np.zeros(9, np.int64)]
        )
        self._content = np.zeros(4, np.int64)
        self._program = Program(self.catcher.call, self._attempt)
        self._content[[_CALLS, _LENGTH]] = self._program.calls.ctypes.data, len(self._program.calls)
        self._handle = sundials.SUNNonlinSolNewEmpty(context)
        self._fill_in_operations()
        #: False if this SUNDIALS lays out its solvers in a way that we do not know.
        self.is_attached = sundials.CVodeSetNonlinearSolver(memory, self._handle) == 0

    def _fill_in_operations(self) -> None:
        fields = ctypes.cast(self._handle, ctypes.POINTER(ctypes.c_void_p))
        # Some releases have one more field, still empty, between the content and the operations.
        operations = ctypes.cast(fields[1] or fields[2], ctypes.POINTER(ctypes.c_void_p))
        fields[0] = self._content.ctypes.data
        operations[_GET_TYPE] = operations[_SET_SYSTEM] = c_function(_zero, 0)
        operations[_SOLVE] = c_function(_solve, 0, 0, 0, 0, 0.0, 0, 0)

    def restart(self, origin: float, earliest: float) -> None:
        """Forget the steps so far."""
        steps = self.steps
        steps["origin"], steps["earliest"], steps["is_stale"] = origin, earliest, False
        steps["attempted"] = steps["reached"] = steps["attempts"] = 0

    def close(self) -> None:
        """Free what SUNDIALS holds for it."""
        self._sundials.SUNNonlinSolFreeEmpty(self._handle)

    @recordable
    def _attempt(self) -> None:
        corrector, steps = self._corrector, self.steps
        time, gamma, is_wanted = (cell_of(steps, name) for name in ("time", "gamma", "is_wanted"))
        _read_equation(self._cvode, steps, corrector.vectors)
        call_if(is_wanted, corrector.solve, time, gamma)
        is_solved = cell_of(corrector.memory, "is_solved")
        _answer(self._cvode, is_wanted, is_solved, corrector.vectors, self._content)


@kernel
def _zero(solver: int) -> int:
    """As a type, this says that we find roots. As a status, it says that all is well."""
    return 0


@kernel
def _solve(
    solver: int, predicted: int, correction: int, weights: int, tolerance: float, set_up: int,
    memory: int,
) -> int:  # fmt: skip
    content = words_at(words_at(solver, 1)[0], 4)
    content[_CORRECTION], content[_ANSWER] = correction, _CALLED_OFF
    run_until_failure(words_at(content[_CALLS], content[_LENGTH]))
    return int(content[_ANSWER])


@inlined
def _entries(cvode: _Cvode, vector: int) -> int:
    return int(call_for_address(cvode.get_entries, (vector,)))


@kernel
def _read_equation(cvode: _Cvode, steps: Registers, vectors: Vectors) -> None:
    """CVODE's equation for its correction x is ``share slope + x = gamma R(t, predicted + x)``."""
    at = np.int64(cvode.answers.ctypes.data)
    places = cvode.memory, at, at + 8, at + 16, at + 24, at + 32, at + 40, at + 48, at + 56
    call_for_status(cvode.get_equation, places)
    call_for_status(cvode.get_order, (cvode.memory, at + 64))
    numbers, size = floats_at(at, 8), len(vectors.base)
    elapsed, steps.gamma, share, steps.order = numbers[0], numbers[4], numbers[5], cvode.answers[8]
    predicted = floats_at(_entries(cvode, cvode.answers[1]), size)
    slope = floats_at(_entries(cvode, cvode.answers[6]), size)
    for i in range(size):
        vectors.predicted[i], vectors.base[i] = predicted[i], predicted[i] - share * slope[i]
    steps.time = clock(steps.origin, elapsed, steps.earliest, steps.latest)
    _note_attempt(steps, elapsed)


@inlined
def _note_attempt(steps: Registers, elapsed: float) -> None:
    """CVODE tries again only with a shorter step, so a later end shows that it kept the last."""
    if elapsed > steps.attempted:
        steps.last_size, steps.reached = steps.attempted - steps.reached, steps.attempted
        steps.attempts = 0
    else:
        steps.rejected_steps += 1
        steps.is_stale = elapsed - steps.reached < _DEEPEST_CUT * steps.last_size
    steps.attempted, steps.attempts = elapsed, steps.attempts + 1
    steps.is_wanted = not steps.is_stale and steps.attempts <= _MOST_ATTEMPTS


@kernel
def _answer(
    cvode: _Cvode, was_wanted: bool, is_solved: bool, vectors: Vectors, content: Array
) -> None:
    if was_wanted and is_solved:
        correction = floats_at(_entries(cvode, content[_CORRECTION]), len(vectors.state))
        for i in range(len(correction)):
            correction[i] = vectors.state[i] - vectors.predicted[i]
    if was_wanted:
        content[_ANSWER] = _SOLVED if is_solved else _TRY_SHORTER
