"""Newton's method for the equation of an implicit step, ``u = base + gamma R(t, u)``.

CVODE's own iteration judges by the RMS over all unknowns, and accepts a first correction on the
strength of a rate that it measured long before. Here that leaves noise in the pressures, whose
false flows spoil the next Jacobian, and the steps stay tiny for good. This one watches the worst
entries too, measures its contraction every few steps, and linearises only at corrected states.

The fixed methods use it too. For them it can also be exact: Newton's method proper, which takes no
short cut, and goes on until its corrections have fallen by a given factor.
"""

import math
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, kernel, subroutine
from mol_hotpress.jit.data import Registers, Shared, registers
from mol_hotpress.jit.routines import Routine, compiled, run
from mol_hotpress.jit.vectors import assign

from .base import StepEquation, Tally

_MOST_ITERATIONS, _MOST_EXACT_ITERATIONS = 6, 12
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
#: What it may leave of its own correction, in an exact iteration.
EXACT_TOLERANCE = 1e-6
#: A scaled correction this small is rounding error. So is one up to the second, once it no longer
#: falls: a stiff source magnifies the rounding of its own terms.
ROUNDING, MAGNIFIED_ROUNDING = 1e-14, 1e-9
#: An iteration that contracts less than this gets a new Jacobian.
_SLOW = 0.2
#: The worst entry may be this many times the RMS before it counts in its place.
_OUTLIER = 10.0
#: The parts of `Tally` that the corrector keeps.
_COUNTS = ("rhs_evaluations", "jacobian_evaluations", "factorizations", "linear_solves")


class Vectors(NamedTuple):
    """What the iteration keeps beside the equation's own vectors."""

    predicted: Array
    before: Array  # the state before the latest correction
    scale: Array


class Corrector(Shared):
    """Solves one step after another, and keeps its Jacobian between them.

    `solve` reads the equation's ``base`` and the ``predicted`` state, and writes its ``state``.

    Attributes
    ----------
    memory : registers
        Among them are whether the last step ``is_solved``, the sizes of its ``first`` and its
        ``latest`` correction, and the counts of its work.
    """

    def __init__(self, equation: StepEquation, scale: Array) -> None:
        self.equation = equation
        predicted, before = np.zeros((2, len(scale)))
        self.vectors = Vectors(predicted, before, scale)
        self.memory = registers(
            time=0.0,
            gamma=0.0,
            rtol=1.0,
            left=0.0,
            reduction=0.0,
            first=0.0,
            latest=0.0,
            age=0.0,
            contraction=1.0,
            **dict.fromkeys(_COUNTS, 0),
            is_careful=False,
            is_refining=False,
            is_solved=False,
        )

    def hand_over(self, tally: Tally) -> None:
        """Move the counts that compiled code has kept."""
        for name in _COUNTS:
            setattr(tally, name, getattr(tally, name) + int(self.memory[name]))
            self.memory[name] = 0

    def restart(self, rtol: float, is_careful: bool = False, reduction: float = 0.0) -> None:
        """Forget the past. If it `is_careful`, nothing is ever reused or taken on trust.

        With a `reduction` it is exact, and `rtol` is only the unit of its sizes.
        """
        memory = self.memory
        memory["is_careful"], memory["reduction"] = is_careful or reduction > 0, reduction
        memory["age"], memory["contraction"] = math.inf, 1.0
        self.aim_at(rtol)

    def aim_at(self, rtol: float) -> None:
        """Solve the next steps as closely as a step with this tolerance needs."""
        self.memory["rtol"], self.memory["left"] = rtol, min(_LEFT, _MOST_LEFT / rtol)

    @compiled
    def solve(self, time: float, gamma: float) -> None:
        """Try to solve a step."""
        memory = self.memory
        memory.time, memory.gamma = time, gamma
        memory.is_solved = _iterate(self.equation, self.vectors, memory)


@inlined
def _iterate(step: StepEquation, vectors: Vectors, memory: Registers) -> bool:
    assign(step.state, vectors.predicted)
    run(step.guess_coupled, memory.time, memory.gamma)
    is_stale, previous = memory.age == math.inf, math.inf
    for iteration in range(_MOST_EXACT_ITERATIONS if memory.reduction else _MOST_ITERATIONS):
        memory.is_refining = iteration > 0
        _find_residual(step, vectors, memory)
        if is_stale or memory.is_careful:
            _linearise(step.linearise, memory, True)
        if memory.reduction:
            for i in range(len(step.state)):
                step.rate[i] = (step.state[i] - step.base[i]) / memory.gamma
            run(step.add_storage_slopes)
        if is_stale or memory.is_careful or not iteration:
            memory.factorizations += 1
            run(step.factor, memory.gamma)
        size = memory.latest = _correct(step, vectors, memory)
        if iteration:
            memory.contraction = size / previous
        else:
            memory.first = size
        if _is_settled(memory, size):
            return _conclude(step, vectors, memory, iteration)
        # An exact iteration that grows could end at another solution than a damped one.
        if not size < (4 if iteration <= 2 and not memory.reduction else 1) * previous:
            break
        is_stale, previous = iteration > 0 and memory.contraction > _SLOW, size
    memory.age, memory.contraction = math.inf, 1.0
    return False


@inlined
def _find_residual(step: StepEquation, vectors: Vectors, memory: Registers) -> None:
    memory.rhs_evaluations += 1
    run(step.find_rate, memory.time)
    gamma = memory.gamma
    for i in range(len(step.state)):
        step.change[i] = step.base[i] - step.state[i] + gamma * step.rate[i]


@subroutine
def _linearise(linearise: Routine, memory: Registers, afresh: bool) -> None:
    memory.jacobian_evaluations += 1
    memory.age = 0
    run(linearise, afresh)


@inlined
def _correct(step: StepEquation, vectors: Vectors, memory: Registers) -> float:
    """Take one Newton step, and return its size in tolerances."""
    memory.linear_solves += 1
    usual = _REFINING_TOLERANCE if memory.is_refining else _FIRST_TOLERANCE
    tolerance, is_of_first = _CAREFUL_TOLERANCE if memory.is_careful else usual, memory.is_refining
    if memory.reduction:
        tolerance, is_of_first = EXACT_TOLERANCE, False
    run(step.solve_linear, tolerance, is_of_first)
    if not _is_finite(step.change):
        return math.inf
    for i in range(len(step.state)):
        vectors.before[i] = step.state[i]
        step.state[i] += step.change[i]
    run(step.solve_coupled, memory.time, memory.gamma)
    # Passive entries do not move in the iteration, so they would make any step look smaller.
    size = distance(vectors.before, step.state, vectors.scale, step.moving_entries)
    return float(max(size / memory.rtol, 1e-300))


@inlined
def _is_settled(memory: Registers, size: float) -> bool:
    if memory.reduction:
        rounding = MAGNIFIED_ROUNDING if memory.contraction > 0.5 else ROUNDING
        is_small = size <= max(memory.reduction * memory.first, rounding / memory.rtol)
        return bool(memory.is_refining and is_small and size < math.inf)
    if memory.is_refining:  # The contraction has just been measured.
        contraction = min(memory.contraction, 0.9)
        return bool(size * contraction <= memory.left * (1 - contraction))
    is_loose = memory.left < _LEFT
    is_trusted = memory.age < _JACOBIAN_LIFE - 1 and not (memory.is_careful or is_loose)
    is_small = memory.contraction < _SLOW and size * memory.contraction <= memory.left
    return bool(is_trusted and is_small)


@inlined
def _conclude(step: StepEquation, vectors: Vectors, memory: Registers, iteration: int) -> bool:
    """Prepare for the next step, and tell if the entries that only follow have a solution."""
    memory.age += 1
    if iteration and memory.age >= _JACOBIAN_LIFE:
        _linearise(step.linearise, memory, False)
    run(step.solve_passive, memory.time, memory.gamma)
    return step.moving_entries == len(step.state) or _is_finite(step.state)


@subroutine
def _is_finite(vector: Array) -> bool:
    is_finite = True
    for i in range(len(vector)):
        is_finite &= abs(vector[i]) < math.inf
    return is_finite


@kernel
def distance(a: Array, b: Array, scale: Array, count: int) -> float:
    """Return the relative RMS difference over `count` entries, unless the worst stands out."""
    squares = worst = 0.0
    for i in range(len(a)):
        square = ((b[i] - a[i]) / (abs(a[i]) + scale[i])) ** 2
        squares, worst = squares + square, max(worst, square)
    size = np.sqrt(max(squares / count, worst / _OUTLIER**2))
    return size if squares < math.inf else math.inf
