"""Try a user's functions in states that the solver has not asked for."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import PhysicsError

from .functions import Function
from .state import OF_HEIGHT


class Stack(dict[str, Any]):
    """The nodes of several states as one, under the names of `Readings`."""

    def __init__(self, *states: Mapping[str, Any]) -> None:
        self._states = states

    def __missing__(self, name: str) -> Array:
        return self.setdefault(name, np.concatenate([each[name] for each in self._states]))  # type: ignore[no-any-return]


class Turned(dict[str, Any]):
    """A state upside down: what the lower half would see, if it mirrored the upper one."""

    def __init__(self, state: Mapping[str, Any]) -> None:
        self._state = state

    def __missing__(self, name: str) -> Any:
        return -self._state[name] if name in OF_HEIGHT else self._state[name]


def tried(function: Function, state: Mapping[str, Any]) -> Array:
    """Return a function's value at each node, or 0. Any fault is left for the run to meet."""
    try:
        values = function(state)
    except PhysicsError:
        values = np.zeros(())
    if values.ndim == 0 or values.dtype != float:
        values = np.full(len(state["z"]), values, float)
    return values if math.isfinite(values @ values) else np.where(np.isfinite(values), values, 0.0)


def treats_halves_unlike(functions: Iterable[Function], state: Mapping[str, Any]) -> bool:
    """Tell whether any function would change if a state were turned upside down."""
    for function in (each for each in functions if each.read & OF_HEIGHT):
        upright, turned = tried(function, state), tried(function, Turned(state))
        if (np.abs(upright - turned) > 1e-5 * np.abs(turned)).any():
            return True
    return False
