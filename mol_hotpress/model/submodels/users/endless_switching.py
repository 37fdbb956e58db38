"""Notice a function that switches to and fro, as a thermostat does that has no band.

Each switch undoes the cause of the last one, so the steps shrink and never grow again.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array

from .functions import Function
from .switches import locate_jump

SMOOTH_IT = (
    "let it switch over a band, as with np.clip((120 - s.temperature) / 2, 0, 1) in place of "
    "s.temperature < 120."
)
#: A change in one step of this share of a function's largest value may be a jump.
_JUMP = 0.1
#: So many at one node are suspect.
_FEWEST_JUMPS = 6


def endless_switching(function: Function, steps: Sequence[Mapping[str, Any]]) -> Exception | None:
    """Return the fault of a function that does so. All `steps` must give it the same time."""
    if not _switches_to_and_fro(function, steps):
        return None
    names = ", ".join(function.arrays_read)
    cause = f"keeps switching to and fro with {names}, so the steps stay far too short"
    return function.fault(steps[-1], cause, f"To mend that, {SMOOTH_IT}")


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
