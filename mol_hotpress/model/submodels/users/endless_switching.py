"""Notice a function that switches to and fro, as a thermostat does that has no band.

Each switch undoes the cause of the last one, so the steps shrink and never grow again.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import PhysicsError

from ..base import Step
from .equations import Equations
from .functions import Function
from .state import OF_TIME, Readings
from .switches import locate_jump

SMOOTH_IT = (
    "let it switch over a band, as with np.clip((120 - s.temperature) / 2, 0, 1) in place of "
    "s.temperature < 120."
)
#: A change in one step of this share of a function's largest value may be a jump.
_JUMP = 0.1
#: So many at one node are suspect.
_FEWEST_JUMPS = 6
#: The pace is judged over so many steps, and the last few of them are looked at.
_WINDOW = 250
_SHOWN = 40
#: A run crawls if, at that pace, it needs more steps than this. That may only be a sharp front.
_MOST_STEPS = 50_000
#: A fault may pass, so a run that still moves ends only once one was seen so often.
_PATIENCE = 8


class Crawl:
    """Keeps the latest steps. `read` takes the time and the state of one."""

    def __init__(
        self, equations: Equations, duration: float, read: Callable[[float, Array], Readings]
    ) -> None:
        self._equations, self._duration, self._read = equations, duration, read
        self._latest: deque[tuple[float, Array]] = deque(maxlen=_SHOWN)
        self._steps = self._faults = 0
        self._gained = 0.0

    def note(self, step: Step) -> None:
        """Raise if the run crawls, and the cause is found."""
        self._latest.append((step.time, step.after))
        self._steps += 1
        self._gained += step.time - step.since
        if self._steps < _WINDOW:
            return
        is_slow = self._gained / _WINDOW * _MOST_STEPS < self._duration - step.time
        self._steps, self._gained = 0, 0.0
        if is_slow and (fault := self.fault()):
            self._faults += 1
            if self._faults >= _PATIENCE:
                raise fault

    def fault(self) -> PhysicsError | None:
        """Return that of any function which switches to and fro in the latest steps."""
        if len(self._latest) < _SHOWN:
            return None
        steps = [self._read(*each) for each in self._latest]
        for each in steps:  # A switch with the time is no such fault.
            each.update({name: steps[-1][name] for name in OF_TIME & each.keys()})
        for _, function in self._equations.functions:
            if _switches_to_and_fro(function, steps):
                names = ", ".join(function.arrays_read)
                cause = f"keeps switching to and fro with {names}, so the steps stay far too short"
                return function.fault(steps[-1], cause, f"To mend that, {SMOOTH_IT}")
        return None


@np.errstate(all="ignore")
def _switches_to_and_fro(function: Function, steps: Sequence[Mapping[str, Any]]) -> bool:
    values = np.array([_at_every_node(function, each) for each in steps])
    is_large = np.abs(np.diff(values, axis=0)) > _JUMP * np.abs(values).max()
    node = int(is_large.sum(axis=0).argmax())
    if is_large[:, node].sum() < _FEWEST_JUMPS:
        return False
    # A stiff rate is noisy too, but it changes smoothly between one state and the next.
    step = int(is_large[:, node].argmax())
    before, after = steps[step], steps[step + 1]

    def between(place: float) -> Array:
        blend = {n: before[n] + (place - 1) * (after[n] - before[n]) for n in function.read}
        return _at_every_node(function, {**before, **blend})[[node]]

    return locate_jump(between, 1.0, 2.0) is not None


def _at_every_node(function: Function, readings: Mapping[str, Any]) -> Array:
    return function(readings) + np.zeros(len(readings["z"]))
