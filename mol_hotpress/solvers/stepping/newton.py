"""Newton's method for the equation of an implicit step, ``u = base + gamma R(t, u)``."""

import math
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import Scalars, Shared, inlined, kernel, scalars, subroutine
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
_FIRST_TOLERANCE = 0.002
_REFINING_TOLERANCE = 0.1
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

    It keeps its Jacobian from step to step and, as Hairer and Wanner's RADAU5 does, its measured
    contraction too. Unlike CVODE's own iteration, it watches the worst entry as well as the RMS.

    `solve` reads the equation's ``base`` and the `predicted` state, and writes its ``state``.

    Attributes
    ----------
    memory : scalars
        Among them are whether the last step ``is_solved``, the relative sizes of its ``first``
        correction and of the ``error`` that it left, the most that may be ``left``, and the counts
        of its work.
    """

    def __init__(self, equation: StepEquation, scale: Array) -> None:
        self.equation = equation
        self.scale = scale
        self.predicted, self.before, self.latest = np.zeros((3, len(scale)))
        self.memory = scalars(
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
        self.memory["age"] = math.inf
        self.memory["contraction"] = 1.0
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
            memory.age = math.inf
            memory.contraction = 1.0


@inlined
def _iterate(
    step: StepEquation, memory: Scalars, time: float, gamma: float, before: Array, scale: Array
) -> bool:
    """Correct the state until its error is small enough, and tell whether it became so."""
    run(step.guess_coupled, time, gamma)
    memory.contraction = max(memory.contraction, 1e-4) ** _AGEING
    previous = math.inf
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
    step: StepEquation, memory: Scalars, time: float, gamma: float, is_first: bool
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
    step: StepEquation, memory: Scalars, time: float, gamma: float, is_first: bool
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
        squares = squares + square
        worst = max(worst, square)
    size = np.sqrt(max(squares / count, worst / _OUTLIER**2))
    return size if squares < math.inf else math.inf


_MOST_DAMPED_ITERATIONS = 40
_LEAST_DAMPING = 1 / 64
#: The continuation gives up after so many stages, or at this share of the step.
_MOST_STAGES = 400
_LEAST_SHARE = 1e-30
#: What a linear solve may leave: of Newton's correction, and of the one that tests it.
_EXACT_TOLERANCE = 1e-6
_ROUGH_TOLERANCE = 0.05
#: A relative correction this small is rounding error. So is one up to the second, once it no longer
#: falls: a stiff source magnifies the rounding of its own terms.
ROUNDING = 1e-14
_MAGNIFIED_ROUNDING = 1e-9


class Aim(NamedTuple):
    """A step is solved once its correction has fallen by `reduction`, or is under `floor`."""

    reduction: float
    floor: float


class DampedNewton:
    """Solves ``u = base + gamma R(t, u)``, with a fresh Jacobian for every iteration.

    It serves where a tolerance is given for it, and where the `Corrector` fails. An adaptive method
    would cut such a step. A fixed one must solve it as it is.

    The residual is measured by the correction that it causes, relative to each unknown's size.
    Unlike the raw residual, that does not depend on how the equations are scaled.

    Attributes
    ----------
    reduction : float
        How far the residual of the latest solution fell.
    """

    def __init__(self, equation: StepEquation, scale: Array, tally: Tally) -> None:
        self._equation = equation
        self._scale = scale
        self._tally = tally
        self.reduction = 1.0

    def solve(self, time: float, base: Array, gamma: float, state: Array, aim: Aim) -> Array | None:
        """Return the solution that is reached from `state`, if one is.

        If damping is not enough, the iterate is first drawn toward the solution in stages, by
        pseudo-transient continuation (Kelley and Keyes, 1998). Unlike a gamma that only rises,
        that gets past a fold. The equation solved in the end is the same, so the step keeps its
        size.
        """
        self._weights = 1 / (np.abs(state) + self._scale)
        share = 1.0
        for _ in range(_MOST_STAGES):
            self._equation.base[:] = base if share == 1 else state + share * (base - state)
            solution = self._iterate(time, share * gamma, state, aim)
            if solution is None:
                if (share := share / 8) < _LEAST_SHARE:
                    break
            elif share == 1:
                return solution
            else:
                state = solution
                share = min(3 * share, 1.0)
        return None

    def _iterate(self, time: float, gamma: float, state: Array, aim: Aim) -> Array | None:
        equation = self._equation
        state, right = self._residual(time, gamma, state)
        first = None
        for _ in range(_MOST_DAMPED_ITERATIONS):
            self._renew((state - equation.base) / gamma, gamma)
            change, size = self._correction(right, _EXACT_TOLERANCE)
            first = first or max(size, 1e-300)
            damping = 1.0
            while np.isfinite(size) and damping >= _LEAST_DAMPING:
                trial, right = self._residual(time, gamma, state + damping * change)
                remainder, left = self._correction(right, _ROUGH_TOLERANCE)
                if left <= max((1 - damping / 4) * size, _MAGNIFIED_ROUNDING):
                    break
                damping /= 2
            else:
                return None
            state = trial
            stalled = size / 2 < left <= _MAGNIFIED_ROUNDING
            if left <= max(aim.reduction * first, aim.floor) or stalled:
                equation.state[:] = state + remainder
                equation.solve_passive(time, gamma)
                self.reduction = left / first
                return equation.state.copy() if np.isfinite(equation.state).all() else None
        return None

    def _correction(self, right: Array, tolerance: float) -> tuple[Array, float]:
        """Return the correction for a residual, and its size."""
        equation = self._equation
        self._tally.linear_solves += 1
        equation.change[:] = right
        equation.solve_linear(tolerance, False)
        size = float(np.abs(self._weights * equation.change).max())
        return equation.change.copy(), size if size < np.inf else np.inf

    def _residual(self, time: float, gamma: float, iterate: Array) -> tuple[Array, Array]:
        """Return an iterate with its coupled entries solved, and its residual."""
        equation = self._equation
        equation.state[:] = iterate
        equation.solve_coupled(time, gamma)
        self._tally.rhs_evaluations += 1
        equation.find_rate(time)
        return equation.state.copy(), equation.base + gamma * equation.rate - equation.state

    def _renew(self, rate: Array, gamma: float) -> None:
        self._tally.jacobian_evaluations += 1
        self._tally.factorizations += 1
        self._equation.linearise(True)
        self._equation.rate[:] = rate
        self._equation.add_storage_slopes()
        self._equation.factor(gamma)
