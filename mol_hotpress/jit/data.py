"""The data that compiled functions work on: arrays, numbers, registers and their owners."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np

#: Named numbers that both Python and compiled code can read and write as attributes.
Registers: TypeAlias = Any


def registers(**starts: float) -> Registers:
    """Return new registers, each of the type of its start."""
    kinds = tuple(zip(starts, map(type, starts.values()), strict=True))
    return np.array([tuple(starts.values())], _record(kinds))[0]


@cache
def _record(kinds: tuple[tuple[str, type], ...]) -> Any:
    return np.dtype((np.record, np.dtype(list(kinds), align=True)))


class Shared:
    """An object whose public attributes compiled functions may read.

    They keep the arrays and the numbers that they were bound to. So from then on, an attribute
    that they read cannot be given another value. Its array can still be written into.
    """

    _bound: frozenset[str] = frozenset()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._bound and value is not getattr(self, name):
            raise AttributeError(
                f"Compiled code reads {type(self).__name__}.{name}, and would not see a new value. "
                f"Write into the array, as in {name}[:] = ..., or keep the number in registers."
            )
        object.__setattr__(self, name, value)

    def _lend(self, names: tuple[str, ...]) -> None:
        vars(self)["_bound"] = self._bound.union(names)
