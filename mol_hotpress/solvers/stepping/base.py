"""The interface that every integrator shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from mol_hotpress.arrays import Array
from mol_hotpress.errors import SolverError
from mol_hotpress.jit.compilation import inlined

#: A run that is stuck tries again so many times, each time with this factor on its tolerance.
_MOST_RESCUES, _TIGHTENING = 2, 0.1


#: Takes time, u, base, gamma and any expected pressure. It solves ``u = base + gamma R`` in place
#: for some entries, or makes them NaN.
Solve = Callable[[float, Array, Array, float, Array | None], None]


class LinearSolver(Protocol):
    """Solves ``(I - gamma J) x = b``, at the state of the latest call of the right-hand side."""

    #: What the latest solution expects of `pressure`.
    expected_pressure: Array

    def linearise(self, rate: Array | None = None, afresh: bool = True) -> None:
        """Evaluate J. Given the `rate` that the step implies, Newton's method is quadratic.

        Unless it is to be `afresh`, parts that only steer an iteration may stay as they are.
        """

    def factor(self, gamma: float) -> None:
        """Prepare to solve with this `gamma`."""

    def solve(self, vector: Array, tolerance: float, refining: bool = False) -> None:
        """Overwrite b with x, or with NaN if x misses a relative `tolerance`.

        If x is `refining` an earlier solution, the tolerance is relative to that one.
        """

    def pressure(self) -> Array:
        """Return the stiffest part of the latest state, which magnifies any noise in the rest."""

    def impose_pressure(self, time: float, state: Array, pressure: Array) -> None:
        """Change an iterate so that it has this `pressure`."""


@dataclass(frozen=True)
class Problem:
    """dU/dt = R(t, U). CVODE's steps are far quicker if these functions are `recordable`."""

    rhs: Callable[[float, Array, Array], None]  # time, state, out
    jacobian: Callable[[float, Array], Any]  # a sparse matrix
    linear_solver: Callable[[], LinearSolver]
    scale: Array  # the absolute tolerances are rtol times this
    #: These solve for the entries that the linear solver holds fixed, if there are any: those on
    #: which the other rates depend, and those that only follow.
    solve_coupled: Solve | None = None
    solve_passive: Solve | None = None
    #: Whether an error within the tolerance is enough to spoil a Jacobian.
    is_touchy: bool = False
    #: A cheaper `rhs`, if there is one, which is right only where the linear solver needs it.
    partial_rhs: Callable[[float, Array, Array], None] | None = None
    #: How many entries `solve_passive` solves for.
    passive_count: int = 0


class Settings(NamedTuple):
    """What a user chooses for an integrator."""

    rtol: float
    step: float
    newton_tolerance: float


@dataclass
class Tally:
    """The work that an integrator has done."""

    steps: int = 0
    rejected_steps: int = 0
    rhs_evaluations: int = 0
    jacobian_evaluations: int = 0
    factorizations: int = 0
    linear_solves: int = 0
    rescues: int = 0


@inlined
def clock(origin: float, elapsed: float, earliest: float, latest: float) -> float:
    """Return the time, never rounded onto the wrong side of a jump."""
    return min(max(origin + elapsed, earliest), latest)


class Stepper(ABC):
    """Takes one step at a time, and interpolates within the last one.

    Subclasses work in the time elapsed since `start`. That keeps the microsecond steps after a
    jump representable a day into the cycle.

    Attributes
    ----------
    time, state
        Where the last step ended.
    size, order
        Of the last step.
    """

    binding: ClassVar[str] = "none"
    #: Whether steps end at the schedule's corners. Fixed steps end only at its jumps.
    adaptive: ClassVar[bool] = True
    #: Names of further attributes that describe each step.
    extras: ClassVar[tuple[str, ...]] = ()

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        self.problem, self.settings, self.tally = problem, settings, tally
        #: Findings about the whole run, for the result's attributes.
        self.findings: dict[str, float] = {}
        self.time = self.size = self._origin = self._earliest = self._latest = self._elapsed = 0.0
        self.order, self._care = 1, 0
        self.state = problem.scale

    def start(self, time: float, state: Array, limit: float) -> None:
        """Begin afresh at `time`, after any jump there, with `limit` the first time to stop at."""
        self.time = self._origin = time
        self._earliest, self._latest = math.nextafter(time, math.inf), limit
        self.state, self._elapsed = state, 0.0
        self._start(limit - time)

    def advance(self, limit: float) -> None:
        """Take one step, which ends no later than `limit`."""
        self._latest, end = limit, limit - self._origin
        elapsed, self.state = self._advance(end)
        self.size, self._elapsed = elapsed - self._elapsed, elapsed
        self.time = limit if elapsed >= end else min(self._origin + elapsed, limit)
        self.tally.steps += 1

    def interpolate(self, time: float) -> Array:
        """Return the state at a time within the last step."""
        elapsed = time - self._origin
        return self.state if time >= self.time else self._interpolate(elapsed)

    def take_care(self) -> str | None:
        """Change to a safer setting for the next `start`, and name it; None if there is none."""
        if not self.adaptive or self._care == _MOST_RESCUES:
            return None
        rtol = max(min(self.settings.rtol * _TIGHTENING, 1e-4), 1e-12)
        self.settings, self._care = self.settings._replace(rtol=rtol), self._care + 1
        self.tally.rescues += 1
        return f"rtol {rtol:g}"

    def update_tally(self) -> None:  # noqa: B027
        """Bring the `tally` up to date. Only its steps always are."""

    def close(self) -> None:  # noqa: B027
        """Release whatever the stepper holds."""

    @abstractmethod
    def _start(self, end: float) -> None:
        """Forget the past, and begin from `state` at elapsed time 0."""

    @abstractmethod
    def _advance(self, end: float) -> tuple[float, Array]:
        """Return the elapsed time and a new array with the state, and set `order`."""

    @abstractmethod
    def _interpolate(self, elapsed: float) -> Array:
        """Return the state at an elapsed time within the last step."""

    def _clock(self, elapsed: float) -> float:
        return clock(self._origin, elapsed, self._earliest, self._latest)

    def _rhs(self, elapsed: float, state: Array, out: Array) -> Array:
        self.tally.rhs_evaluations += 1
        self.problem.rhs(self._clock(elapsed), state, out)
        return out

    def _jacobian(self, elapsed: float, state: Array) -> Any:
        self.tally.jacobian_evaluations += 1
        return self.problem.jacobian(self._clock(elapsed), state)

    def _failure(self, cause: str, remedy: str) -> SolverError:
        return SolverError(self.time, cause, remedy)
