"""Compare a submodel's own solve of a step with the rates that it is meant to solve for.

Any state u solves the step whose base is ``u - gamma R(u)``. So the solve must lead from that base
back to u, however stiff the law is. If it does not, one of the two has a term that the other lacks.
"""

import math

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.model.submodels.base import Monitor, Step
from mol_hotpress.model.system import Discretization

from .turns import Turns

#: The two are compared after each jump, after so many steps, and so many times over the cycle.
_STEPS_BETWEEN, _TIMES = 50, 25
#: The trial step changes no unknown by more than this share of its size.
_LARGEST_CHANGE = 0.01
#: The guess is off by this share of the change. From much farther, a solve may well not converge.
_OF_GUESS = 0.01
#: The solve may miss by this share of an unknown's change, and this share of its size.
_OF_CHANGE, _OF_SIZE = 1e-3, 1e-7
#: After a miss, shorter steps are tried. They show a missing term as clearly, but are better
#: conditioned, which matters in a loose mat under next to no load.
_TRIALS = (1.0, 0.1, 0.01)


class Audit(Monitor):
    """Looks at some of a run's accepted steps."""

    def __init__(self, system: Discretization) -> None:
        self._system, self._lapse = system, system.case.cycle.duration / _TIMES
        self._steps, self._due = 0, -math.inf
        self._solvers = [each for each in system.submodels if each.solves]
        if self._solvers:
            self._state, self._base, self._rate = np.zeros((3, len(system.scale)))
            turns = Turns(system, [*self._solvers], self._state, self._base)
            self._entries, self._solve = turns.entries, turns.solving()
            self._evaluate = system.evaluating(self._state, self._rate).without(*system.slow_rates)

    def accepts(self, step: Step) -> bool:
        """Take note of a step. If it is due to be looked at, raise TypeError if the two differ."""
        time = step.time
        self._steps += 1
        if self._solvers and (self._steps >= _STEPS_BETWEEN or time >= self._due):
            jumps = self._system.jumps
            after_jump = np.nextafter(jumps[jumps >= time].min(initial=math.inf), math.inf)
            end = self._system.case.cycle.duration
            self._steps, self._due = 0, min(time + self._lapse, after_jump, end)
            self._compare(time, step.after)
        return True

    def _compare(self, time: float, state: Array) -> None:
        own = self._entries
        self._state[:] = self._base[:] = state
        self._evaluate(time)
        wanted, rate = state[own], self._rate[own]
        size = np.abs(wanted) + self._system.scale[own]
        gamma = _LARGEST_CHANGE / max((np.abs(rate) / size).max(), _LARGEST_CHANGE / self._lapse)
        allowed = _OF_CHANGE * gamma * np.abs(rate) + _OF_SIZE * size
        for share in _TRIALS:
            trial = share * gamma
            self._base[own] = wanted - trial * rate
            self._state[own] = wanted - _OF_GUESS * trial * rate
            self._solve(time, trial)
            misses = np.abs(self._state[own] - wanted) / (share * allowed)
            if not (misses > 1).any():
                return
        self._blame(time, own[np.nanargmax(misses)])

    def _blame(self, time: float, entry: int) -> None:
        for solver in self._solvers:
            for unknown in solver.solves:
                if entry in unknown.entries:
                    raise TypeError(
                        f"At {time:g} s, {type(solver).__name__}.solve_step does not agree with "
                        f"the rate of {unknown.name!r}. Add any new term to both. Or take the "
                        "unknown out of solves, and it needs only its rate."
                    )
