"""Newton's method for the equation of an implicit step, ``u = base + gamma R(t, u)``.

It keeps its Jacobian from step to step and, as Hairer and Wanner's RADAU5 does, its measured
contraction too. Unlike CVODE's own iteration, it watches the worst entry as well as the RMS.
"""

import math

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, kernel, subroutine
from mol_hotpress.jit.data import Registers, Shared, registers
from mol_hotpress.jit.routines import compiled, run
from mol_hotpress.jit.vectors import add_scaled, assign

from .base import StepEquation, Tally

_MOST_ITERATIONS = 6
#: Steps that a Jacobian serves at most.
_JACOBIAN_LIFE = 5
#: The error that may be left, in tolerances. BDF5's predictor magnifies it up to 63 times.
_LEFT = 0.04
#: At a loose rtol, no more than this share of a value is left, as the vapor magnifies it too.
_MOST_LEFT = 1e-5
#: What a linear solve may leave of a step's first correction: in that one, and in those that refine
#: it. A first one of 0.01 leaves noise in a loose mat's pressure, which the predictor feeds.
_FIRST_TOLERANCE, _REFINING_TOLERANCE = 0.002, 0.1
#: An iteration that contracts less than this gets a new Jacobian.
_SLOW = 0.2
#: Each step raises the contraction to this power, so that it is soon measured again.
_AGEING = 0.8
#: The worst entry may be this many times the RMS before it counts in its place.
_OUTLIER = 10.0
#: The parts of `Tally` that the corrector keeps.
_COUNTS = ("rhs_evaluations", "jacobian_evaluations", "factorizations", "linear_solves")


class Corrector(Shared):
    """Solves one step after another.

    `solve` reads the equation's ``base`` and the `predicted` state, and writes its ``state``.

    Attributes
    ----------
    memory : registers
        Among them are whether the last step ``is_solved``, the relative sizes of its ``first``
        correction and of the ``error`` that it left, the most that may be ``left``, and the counts
        of its work.
    """

    def __init__(self, equation: StepEquation, scale: Array) -> None:
        self.equation, self.scale = equation, scale
        self.predicted, self.before, self.latest = np.zeros((3, len(scale)))
        self.memory = registers(
            left=0.0,
            first=0.0,
            error=0.0,
            age=0.0,
            contraction=1.0,
            **dict.fromkeys(_COUNTS, 0),
            is_solved=False,
        )

    def hand_over(self, tally: Tally) -> None:
        """Move the counts that compiled code has kept."""
        for name in _COUNTS:
            setattr(tally, name, getattr(tally, name) + int(self.memory[name]))
            self.memory[name] = 0

    def restart(self, rtol: float, state: Array) -> None:
        """Forget all that led to this state."""
        self.latest[:] = state
        self.memory["age"], self.memory["contraction"] = math.inf, 1.0
        self.aim_at(rtol)

    def aim_at(self, rtol: float) -> None:
        """Solve the next steps as closely as a step with this tolerance needs."""
        self.memory["left"] = min(_LEFT * rtol, _MOST_LEFT)

    @compiled
    def solve(self, time: float, gamma: float) -> None:
        """Try to solve a step from its prediction, and then from the latest solution.

        No tolerance checks the prediction of a pressure, so it can be far off.
        """
        memory = self.memory
        memory.age += 1
        for attempt in range(2):
            assign(self.equation.state, self.latest if attempt else self.predicted)
            memory.is_solved = _iterate(self.equation, memory, time, gamma, self.before, self.scale)
            if memory.is_solved:
                assign(self.latest, self.equation.state)
                return
            memory.age, memory.contraction = math.inf, 1.0


@inlined
def _iterate(
    step: StepEquation, memory: Registers, time: float, gamma: float, before: Array, scale: Array
) -> bool:
    """Correct the state until its error is small enough, and tell whether it became so."""
    run(step.guess_coupled, time, gamma)
    memory.contraction, previous = max(memory.contraction, 1e-4) ** _AGEING, math.inf
    for iteration in range(_MOST_ITERATIONS):
        _prepare(step, memory, time, gamma, iteration == 0)
        assign(before, step.state)
        if not _correct(step, memory, time, gamma, iteration == 0):
            break
        # Passive entries do not move in the iteration, so they would make a step look smaller.
        size = max(distance(before, step.state, scale, step.moving_entries), 1e-300)
        if iteration == 0:
            memory.first = size
        else:
            memory.contraction = size / previous
        contraction = min(memory.contraction, 0.9)
        memory.error = size * contraction / (1 - contraction)
        if memory.error <= memory.left:
            run(step.solve_passive, time, gamma)
            return bool(_is_finite(step.state))
        if not size < (4 if iteration <= 2 else 1) * previous:
            break
        if iteration > 0 and contraction > _SLOW:
            memory.age = math.inf
        previous = size
    return False


@inlined
def _prepare(
    step: StepEquation, memory: Registers, time: float, gamma: float, is_first: bool
) -> None:
    """Find the residual, and the matrix if that is due."""
    memory.rhs_evaluations += 1
    run(step.find_rate, time)
    for i in range(len(step.state)):
        step.change[i] = step.base[i] - step.state[i] + gamma * step.rate[i]
    is_stale = memory.age >= _JACOBIAN_LIFE
    if is_stale:
        memory.jacobian_evaluations += 1
        run(step.linearise, memory.age == math.inf)
        # Where one Jacobian has just failed, the state moves too fast for the next to last.
        memory.age = _JACOBIAN_LIFE - 1 if memory.age == math.inf else 0
    if is_stale or is_first:
        memory.factorizations += 1
        run(step.factor, gamma)


@inlined
def _correct(
    step: StepEquation, memory: Registers, time: float, gamma: float, is_first: bool
) -> bool:
    """Take one Newton step, if the linear system has a solution."""
    memory.linear_solves += 1
    run(step.solve_linear, _FIRST_TOLERANCE if is_first else _REFINING_TOLERANCE, not is_first)
    if not _is_finite(step.change):
        return False
    add_scaled(step.state, 1.0, step.change, len(step.state))
    run(step.solve_coupled, time, gamma)
    return True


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
