"""The interface that every integrator shares, and the loop that leads one through a cycle."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import PhysicsError, SolverError
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.routines import Routine

#: A run that is stuck tries again so many times, each time with this factor on its tolerance.
_MOST_RESCUES = 2
_TIGHTENING = 0.1
#: Once rejections have cut a step to this share of the last one, the history is of no more use.
DEEPEST_CUT = 1e-3
#: Beyond this, CVODE's steps are limited by Newton's method and not the error, and only cost more.
LOOSEST_RTOL = 3e-3


class StaleHistoryError(Exception):
    """Calls off a step that is better taken from a fresh start.

    That is so when a ramp follows a rest. CVODE cuts a step at most tenfold at a time and gives up
    after seven cuts, which does not lead from hours to milliseconds.
    """


class StepEquation(NamedTuple):
    """The parts of Newton's method for ``state = base + gamma R(t, state)``, and their vectors.

    The linear solver holds some entries fixed, which are solved for in a turn of their own. The
    other rates depend on those that are coupled, while the passive ones only follow.
    """

    state: Array
    base: Array
    rate: Array
    change: Array
    #: How many entries are not passive.
    moving_entries: int
    #: Takes the time. The `rate` is right wherever the linear solver needs it.
    find_rate: Routine
    #: These take the time and gamma, and solve in place or write NaN. The first is for a state
    #: that is only predicted.
    guess_coupled: Routine
    solve_coupled: Routine
    solve_passive: Routine
    #: Evaluates J at the latest rate's state. It takes whether all of it is to be afresh.
    linearise: Routine
    #: Adds the slopes of the capacities at `rate`. They make Newton's method quadratic.
    add_storage_slopes: Routine
    #: Takes gamma, and prepares to solve ``(I - gamma J) x = b``.
    factor: Routine
    #: Turns `change` from b into x, or into NaN. It takes a relative tolerance, and whether that is
    #: relative to the step's first solution.
    solve_linear: Routine


@dataclass(frozen=True)
class Problem:
    """dU/dt = R(t, U)."""

    rhs: Callable[[float, Array, Array], None]  # time, state, out
    jacobian: Callable[[float, Array], Any]  # a sparse matrix
    step_equation: Callable[["Tally"], StepEquation]
    scale: Array  # the absolute tolerances are rtol times this
    #: Takes the time of a jump and the state there, and returns the state just after it.
    across: Callable[[float, Array], Array]
    #: Whether earlier steps or stages have carried one past a change that cannot be undone.
    #: It takes the step's two times, and the states then.
    is_overshot: Callable[[float, float, Array, Array], bool]


class Settings(NamedTuple):
    """What a user chooses for an integrator."""

    rtol: float
    step: float
    #: None lets the step's own error decide.
    newton_tolerance: float | None
    most_order: int = 5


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
    #: Whether it uses the `StepEquation`, and with that the submodels' own solves.
    splits_steps: ClassVar[bool] = False
    #: It is stuck only if, at its present pace, it would need this many more of `march`'s windows.
    patience: ClassVar[int] = 10
    #: Names of further attributes that describe each step.
    extras: ClassVar[tuple[str, ...]] = ()

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        self.problem = problem
        self.settings = settings
        self.tally = tally
        #: Findings about the whole run, for the result's attributes.
        self.findings: dict[str, float] = {}
        self.time = self.size = self._origin = self._earliest = self._latest = self._elapsed = 0.0
        self.order = 1
        self._care = 0
        self.state = problem.scale

    def start(self, time: float, state: Array, limit: float) -> None:
        """Begin afresh at `time`, after any jump there, with `limit` the first time to stop at."""
        self.time = self._origin = time
        self._earliest = math.nextafter(time, math.inf)
        self._latest = limit
        self.state = state
        self._elapsed = 0.0
        self._start(limit - time)

    def advance(self, limit: float) -> None:
        """Take one step, which ends no later than `limit`."""
        self._latest = limit
        try:
            elapsed, self.state = self._advance(limit - self._origin)
        except StaleHistoryError:
            self.start(self.time, self.state, limit)
            elapsed, self.state = self._advance(limit - self._origin)
        end = limit - self._origin
        self.size = elapsed - self._elapsed
        self._elapsed = elapsed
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
        self.settings = self.settings._replace(rtol=rtol)
        self._care = self._care + 1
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


#: A feature this much shorter than the last step is as good as a jump.
_ABRUPT = 1e-4
#: So is one this much shorter than the time since the last restart, which sets the resolution.
_UNRESOLVED = 1e-5
#: The history is begun anew after a feature that took one step this much shorter than the last, and
#: after any step that a corner cuts far shorter. Growing back would magnify its rounding errors.
_SLIVER = 0.03
#: Progress is judged over this many steps.
_WINDOW = 300
#: An honest step changes some unknown by many tolerances. Less than this many is suspect.
_LEAST_MOVEMENT = 3.0


def march(
    stepper: Stepper,
    state: Array,
    span: tuple[float, float],
    corners: Array,
    jumps: Array,
    on_rescue: Callable[[str], None] = lambda message: None,
) -> Iterator[None]:
    """Yield after each step of `stepper`, from `state` at the start of `span` to its end.

    No adaptive step passes over a corner. Every method restarts at a jump. Output times play no
    part, so the steps do not depend on them. A stepper that fails or crawls is restarted with a
    safer setting, of which `on_rescue` is told, for as long as it has one.
    """
    time, end = span
    stops = corners if stepper.adaptive else jumps
    restarts = {time, *jumps.tolist()}
    began = time
    for stop in [*stops[(stops > time) & (stops < end)].tolist(), end]:
        abrupt = stop - time < max(_ABRUPT * stepper.size, _UNRESOLVED * (time - began))
        if time in restarts or abrupt:
            if time in jumps:
                state = stepper.problem.across(time, state)
            stepper.start(time, state, stop)
            began = time
        stall = _StallCheck(stepper, began, stop)
        usual = stepper.size
        while stepper.time < stop:
            previous = stepper.size
            try:
                stall.check()
                stepper.advance(stop)
            except SolverError as error:
                if isinstance(error, PhysicsError) or (safer := stepper.take_care()) is None:
                    raise
                on_rescue(f"At {error.time:.6g} s, {error.cause}. The run went on with {safer}.")
                stepper.start(began := stepper.time, stepper.state, stop)
                stall = _StallCheck(stepper, began, stop)
            else:
                yield
        is_sliver = (stop - time) / 2 < stepper.size < _SLIVER * usual
        if (is_sliver or stepper.size < DEEPEST_CUT * previous) and not abrupt:
            restarts.add(stop)
        time = stop
        state = stepper.state


class _StallCheck:
    """Tells crawling from a long run by what the steps achieve, and not by their number."""

    def __init__(self, stepper: Stepper, began: float, stop: float) -> None:
        self._stepper = stepper
        self._began = began
        self._stop = stop
        self._mark()

    def _mark(self) -> None:
        self._time = self._stepper.time
        self._state = self._stepper.state
        self._steps = 0

    def check(self) -> None:
        stepper = self._stepper
        self._steps += 1
        if self._steps < _WINDOW or not stepper.adaptive:
            return
        gained = stepper.time - self._time
        rtol = min(stepper.settings.rtol, 1e-3)
        tolerance = rtol * (np.abs(stepper.state) + stepper.problem.scale)
        movement = np.max(np.abs(stepper.state - self._state) / tolerance) / _WINDOW
        is_slow = stepper.patience * gained < self._stop - stepper.time
        # After a restart the steps grow geometrically, which is progress however small they are.
        is_growing = gained > self._time - self._began
        if is_slow and not is_growing and not movement > _LEAST_MOVEMENT:
            raise SolverError(
                stepper.time,
                f"the solver stopped making progress, with steps of {gained / _WINDOW:.2g} s",
                "Try another solver.rtol or a finer mesh, and check that the case is physically "
                "possible.",
            )
        self._mark()
