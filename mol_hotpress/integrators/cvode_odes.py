"""CVODE through scikits.odes."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scikits_odes_sundials.cvode import CVODE

from ..arrays import Array
from .base import Problem, Settings, Tally
from .cvode import Cvode

_MOST_GROWTH = 10.1  # of CVODE's step from one to the next, after its first


class _Leg(NamedTuple):
    """Maps CVODE's clock linearly onto the elapsed time, from one stop to the next.

    The binding rounds a stop time to single precision, which a week into a cycle is 0.03 s. So
    CVODE integrates in a variable of its own, in which every stop is such a number. Its rates
    are ours times the `pace`, which `march` keeps within about 1 % of 1.
    """

    first: float
    last: float
    start: float
    end: float
    pace: float

    def until(self, end: float) -> "_Leg":
        """Return the next leg."""
        last = float(max(np.float32(end), np.nextafter(np.float32(self.last), np.float32(np.inf))))
        return _Leg(self.last, last, self.end, end, (end - self.end) / (last - self.last))

    def elapsed(self, clock: float) -> float:
        """Return the elapsed time at a reading of CVODE's clock."""
        return self.end if clock >= self.last else self.start + (clock - self.first) * self.pace

    def clock(self, elapsed: float) -> float:
        """Return the inverse of `elapsed`."""
        return self.first + (elapsed - self.start) / self.pace


_NO_LEG = _Leg(0.0, 0.0, 0.0, 0.0, 1.0)


class _Solver:
    """A binding's solver that can serve one stepper after another.

    scikits.odes never frees a linear solver, so making one for each run would leak.
    """

    def __init__(self, size: int) -> None:
        self.owner: Any = None
        self.cvode = CVODE(
            self._rhs,
            linsolver="spgmr",
            maxl=1,
            precond_type="right",
            prec_setupfn=self._setup,
            prec_solvefn=self._solve,
            jac_times_vecfn=self._product,
            err_handler=lambda code, module, function, message: None,
            old_api=False,
        )
        self._first_state = np.zeros(size)  # SUNDIALS keeps a pointer into this.
        self.cvode.init_step(0.0, self._first_state)

    def _rhs(self, t: float, y: Array, out: Array) -> Any:
        return self.owner and self.owner.guarded(self.owner.on_clock_rhs, t, y, out)

    def _setup(self, t: float, y: Array, reuse: bool, is_fresh: Any, gamma: float) -> Any:
        is_fresh.value = True
        return 0

    def _solve(
        self, t: float, y: Array, r: Array, z: Array, gamma: float, delta: float, side: int
    ) -> Any:
        owner, leg = self.owner, self.owner.leg
        return owner.guarded(owner.on_solve, leg.elapsed(t), r, z, gamma * leg.pace)

    def _product(self, v: Array, out: Array, t: float, y: Array) -> Any:
        return self.owner.guarded(self.owner.on_product, out)


_IDLE: dict[int, list[_Solver]] = defaultdict(list)


class OdesCvode(Cvode):
    """The binding that `auto` prefers."""

    binding = "scikits.odes"

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        size = len(problem.scale)
        try:
            self._solver = _IDLE[size].pop()
        except IndexError:
            self._solver = _Solver(size)
        self._solver.owner, self._cvode = self, self._solver.cvode
        self.leg = _NO_LEG
        #: On CVODE's clock: where the last step began and ended, and how long the next can be.
        self._left = self._reached = self._longest_next = 0.0
        #: Whether the options, which are slow to set, are those for a step far from the leg's end.
        self._is_set_for_far = False

    def on_clock_rhs(self, clock: float, state: Array, out: Array) -> None:
        """Evaluate the rates by CVODE's clock."""
        self.on_rhs(self.leg.elapsed(clock), state, out)
        if self.leg.pace != 1:
            out *= self.leg.pace

    def close(self) -> None:
        """Leave the solver for the next run."""
        if self._solver.owner is self:
            self._solver.owner = None
            _IDLE[len(self.problem.scale)].append(self._solver)

    def _restart(self) -> None:
        self._atol = self._rtol * self.problem.scale  # SUNDIALS may keep a pointer into this too.
        self._cvode.set_options(rtol=self._rtol, atol=self._atol)
        self._cvode.reinit_IC(0.0, np.ascontiguousarray(self.state))
        self.leg, self._left, self._reached, self._longest_next = _NO_LEG, 0.0, 0.0, 0.0

    def _step(self, end: float) -> tuple[int, float, Array]:
        if end != self.leg.end:
            self.leg, self._is_set_for_far = self.leg.until(end), False
        # The binding keeps a copy of every state returned at a stop time, and copies them all at
        # each call. So a step that might get there is taken by asking for a time just ahead.
        leg, before = self.leg, self._reached
        far = before + self._longest_next < leg.last
        if not (far and self._is_set_for_far):
            self._cvode.set_options(tstop=leg.last, one_step_compute=far)
        self._is_set_for_far = far
        result = self._cvode.step(leg.last if far else math.nextafter(before, math.inf))
        if result.flag < 0 or (far and result.values.t <= before):
            return min(result.flag, 0), self._elapsed, self.state
        self._left = before
        self._reached = result.values.t if far else self._cvode.get_info()["CurrentStep"]
        self._longest_next = _MOST_GROWTH * (self._reached - before) if before else math.inf
        elapsed = leg.elapsed(self._reached)
        return 0, elapsed, result.values.y if far else self._interpolate(elapsed)

    def _interpolate(self, elapsed: float) -> Array:
        self._cvode.set_options(one_step_compute=False)
        self._is_set_for_far = False
        inside = min(max(self.leg.clock(elapsed), self._left), self._reached * (1 - 1e-13))
        state: Array = self._cvode.step(inside).values.y
        return state
