"""Newton's method for the equation of an adaptive step, ``u = base + gamma R(t, u)``.

CVODE's own iteration judges by the RMS over all unknowns, and accepts a first correction on the
strength of a rate that it measured long before. Here that leaves noise in the pressures, whose
false flows spoil the next Jacobian, and the steps stay tiny for good. This one watches the worst
entries too, measures its contraction every few steps, and linearises only at corrected states.
"""

import math
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, kernel, subroutine
from mol_hotpress.jit.copying import assign
from mol_hotpress.jit.programs import Program, Registers, cell_of, recordable, registers, run

from .base import Problem

_MOST_ITERATIONS = 6
#: Steps that a Jacobian, and a measured contraction, serve at most.
_JACOBIAN_LIFE = 5
#: The error that may be left, in tolerances. BDF5's predictor magnifies it up to 63 times.
_LEFT = 0.04
#: At a loose rtol, no more than this share of a value is left, as the pressure magnifies it too.
#: Those steps are also too long for one's contraction to tell the next one's.
_MOST_LEFT = 1e-5
#: What a linear solve may leave of a step's first correction: in that one, in those that refine
#: it, and in all of them when careful. A rougher first one leaves noise in a loose mat's pressure.
_FIRST_TOLERANCE, _REFINING_TOLERANCE, _CAREFUL_TOLERANCE = 0.01, 0.1, 1e-3
#: An iteration that contracts less than this gets a new Jacobian.
_SLOW = 0.2
#: The worst entry may be this many times the RMS before it counts in its place.
_OUTLIER = 10.0
#: Steps after a struggle in which every iterate is first given the pressure that is expected.
_STEADIED_STEPS = 30
#: The parts of `Tally` that the corrector keeps.
COUNTS = ("rhs_evaluations", "jacobian_evaluations", "factorizations", "linear_solves")


class Vectors(NamedTuple):
    """All are like the state, but for the last three, which are gas pressures."""

    predicted: Array
    base: Array
    state: Array
    rate: Array
    change: Array
    before: Array
    scale: Array
    expected: Array  # after the latest correction
    settled: Array  # at the end of the last step
    imposed: Array


class _Parts(NamedTuple):
    """The calls of the programs that the iteration is made of."""

    rhs: Array
    guess_coupled: Array
    solve_coupled: Array
    solve_passive: Array
    impose_pressure: Array
    linearise: Array
    factor: Array
    solve_linear: Array


class Corrector:
    """Solves one step after another, and keeps its Jacobian between them.

    Attributes
    ----------
    vectors : Vectors
        `solve` reads ``predicted`` and ``base``, and writes ``state``.
    memory : registers
        Among them are whether the last step ``is_solved``, and the `COUNTS`.
    """

    def __init__(self, problem: Problem) -> None:
        linear, size = problem.linear_solver(), len(problem.scale)
        expected = linear.expected_pressure
        self.vectors = own = Vectors._make(
            [*np.zeros((6, size)), problem.scale, expected, *np.zeros((2, len(expected)))]
        )
        # Passive entries do not move in the iteration, so they would make any step look smaller.
        self.memory = registers(
            time=0.0, gamma=0.0, rtol=1.0, left=0.0, linear_tolerance=0.0, age=0.0, contraction=1.0,
            steadied_steps=0, moving_entries=size - problem.passive_count,
            **dict.fromkeys(COUNTS, 0),
            is_careful=False, is_afresh=False, is_refining=False, has_settled=False,
            is_solved=False,
        )  # fmt: skip
        time, gamma, tolerance, afresh, refining = (
            cell_of(self.memory, name)
            for name in ("time", "gamma", "linear_tolerance", "is_afresh", "is_refining")
        )
        equation = time, own.state, own.base, gamma
        self._programs = (
            Program(problem.partial_rhs or problem.rhs, time, own.state, own.rate),
            Program(problem.solve_coupled, *equation, None),
            Program(problem.solve_coupled, *equation, expected),
            Program(problem.solve_passive, *equation, expected),
            Program(linear.impose_pressure, time, own.state, own.imposed),
            Program(linear.linearise, None, afresh),
            Program(linear.factor, gamma),
            Program(linear.solve, own.change, tolerance, refining),
        )
        self._parts = _Parts._make(each.calls for each in self._programs)

    def restart(self, rtol: float, is_careful: bool) -> None:
        """Forget the past. If it `is_careful`, nothing is ever reused or taken on trust."""
        memory = self.memory
        memory["rtol"], memory["is_careful"] = rtol, is_careful
        memory["left"] = min(_LEFT, _MOST_LEFT / rtol)
        memory["age"], memory["contraction"], memory["steadied_steps"] = math.inf, 1.0, 0

    @recordable
    def solve(self, time: float, gamma: float) -> None:
        """Try to solve a step."""
        _solve(self._parts, self.vectors, self.memory, time, gamma)


@kernel
def _solve(parts: _Parts, vectors: Vectors, memory: Registers, time: float, gamma: float) -> None:
    memory.time, memory.gamma = time, gamma
    memory.steadied_steps -= 1
    while True:
        memory.is_solved = _iterate(parts, vectors, memory)
        if memory.is_solved:
            return
        was_steadied, memory.steadied_steps = memory.steadied_steps > 0, _STEADIED_STEPS
        if was_steadied:
            return


@inlined
def _iterate(parts: _Parts, vectors: Vectors, memory: Registers) -> bool:
    assign(vectors.state, vectors.predicted)
    run(parts.guess_coupled)
    is_stale, previous = memory.age == math.inf, math.inf
    for iteration in range(_MOST_ITERATIONS):
        memory.is_refining = iteration > 0
        _find_residual(parts, vectors, memory)
        if is_stale or memory.is_careful:
            _linearise(parts.linearise, memory, True)
        if is_stale or memory.is_careful or not iteration:
            memory.factorizations += 1
            run(parts.factor)
        size = _correct(parts, vectors, memory)
        if iteration:
            memory.contraction = size / previous
        if _is_settled(memory, size):
            return _conclude(parts, vectors, memory, iteration)
        if not size < (4 if iteration <= 2 else 1) * previous:
            break
        is_stale, previous = iteration > 0 and memory.contraction > _SLOW, size
    memory.age, memory.contraction = math.inf, 1.0
    return False


@inlined
def _find_residual(parts: _Parts, vectors: Vectors, memory: Registers) -> None:
    is_steadied = memory.steadied_steps > 0 or memory.is_careful
    if is_steadied and (memory.is_refining or memory.has_settled):
        assign(vectors.imposed, vectors.expected if memory.is_refining else vectors.settled)
        run(parts.impose_pressure)
    memory.rhs_evaluations += 1
    run(parts.rhs)
    gamma = memory.gamma
    for i in range(len(vectors.state)):
        vectors.change[i] = vectors.base[i] - vectors.state[i] + gamma * vectors.rate[i]


@subroutine
def _linearise(linearise: Array, memory: Registers, afresh: bool) -> None:
    memory.jacobian_evaluations += 1
    memory.is_afresh, memory.age = afresh, 0
    run(linearise)


@inlined
def _correct(parts: _Parts, vectors: Vectors, memory: Registers) -> float:
    """Take one Newton step, and return its size in tolerances."""
    memory.linear_solves += 1
    usual = _REFINING_TOLERANCE if memory.is_refining else _FIRST_TOLERANCE
    memory.linear_tolerance = _CAREFUL_TOLERANCE if memory.is_careful else usual
    run(parts.solve_linear)
    if not _is_finite(vectors.change):
        return math.inf
    for i in range(len(vectors.state)):
        vectors.before[i] = vectors.state[i]
        vectors.state[i] += vectors.change[i]
    run(parts.solve_coupled)
    size = _distance(vectors.before, vectors.state, vectors.scale, memory.moving_entries)
    return float(max(size / memory.rtol, 1e-300))


@inlined
def _is_settled(memory: Registers, size: float) -> bool:
    if memory.is_refining:  # The contraction has just been measured.
        contraction = min(memory.contraction, 0.9)
        return bool(size * contraction <= memory.left * (1 - contraction))
    is_loose = memory.left < _LEFT
    is_trusted = memory.age < _JACOBIAN_LIFE - 1 and not (memory.is_careful or is_loose)
    is_small = memory.contraction < _SLOW and size * memory.contraction <= memory.left
    return bool(is_trusted and is_small)


@inlined
def _conclude(parts: _Parts, vectors: Vectors, memory: Registers, iteration: int) -> bool:
    """Prepare for the next step, and tell if the entries that only follow have a solution."""
    assign(vectors.settled, vectors.expected)
    memory.has_settled = True
    memory.age += 1
    if iteration and memory.age >= _JACOBIAN_LIFE:
        _linearise(parts.linearise, memory, False)
    if iteration >= 3:
        memory.steadied_steps = _STEADIED_STEPS
    run(parts.solve_passive)
    return len(parts.solve_passive) == 0 or _is_finite(vectors.state)


@subroutine
def _is_finite(vector: Array) -> bool:
    is_finite = True
    for i in range(len(vector)):
        is_finite &= abs(vector[i]) < math.inf
    return is_finite


@subroutine
def _distance(a: Array, b: Array, scale: Array, count: int) -> float:
    squares = worst = 0.0
    for i in range(len(a)):
        square = ((b[i] - a[i]) / (abs(a[i]) + scale[i])) ** 2
        squares, worst = squares + square, max(worst, square)
    size = np.sqrt(max(squares / count, worst / _OUTLIER**2))
    return size if squares < math.inf else math.inf
