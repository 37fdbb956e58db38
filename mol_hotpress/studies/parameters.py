"""The free keys of a fit, scaled for the optimiser."""

import math
from typing import Any

from ..case import Case
from ..case.keys import quantity_of, value_at
from ..errors import InputError

#: A positive key is sought within this factor of its start, unless bounds are given.
_DEFAULT_REACH = 100.0


class Parameter:
    """A free key. A change of 1 in its scaled value is a large change in any key.

    Keys that must stay positive are scaled by their logarithm.
    """

    def __init__(self, case: Case, key: str, bounds: tuple[Any, Any] | None) -> None:
        start, quantity = value_at(case, key), quantity_of(case, key)
        if quantity is None or not isinstance(start, float) or key.startswith(_NOT_PHYSICAL):
            raise InputError(
                f"{key} = {start!r:.40} cannot be fitted. Free a physical number that the case "
                "sets, such as model.permeability_factor."
            )
        self.key, self.start, self._logarithmic = key, start, quantity.low > 0
        self._size = max(abs(start), 1.0)
        self.low, self.high = quantity.low, quantity.high
        if bounds is not None:
            try:
                self.low, self.high = map(quantity.read, bounds)
            except (ValueError, TypeError) as error:
                raise InputError(f"A bound of {key}, in {bounds!r}, {error}.") from None
        elif self._logarithmic:
            self.low = max(self.low, start / _DEFAULT_REACH)
            self.high = min(self.high, start * _DEFAULT_REACH)
        if not (self.low <= start <= self.high and self.low < self.high):
            raise InputError(
                f"{key} starts at {start:g}, which is not between its bounds {self.low:g} and "
                f"{self.high:g}. Change the start or the bounds."
            )

    # The start is at 1, not 0, because the optimiser's first step is as long as that vector.
    def scaled(self, value: float) -> float:
        """Return the optimiser's variable for a value of the key."""
        if self._logarithmic:
            return 1 + math.log(value / self.start)
        return 1 + (value - self.start) / self._size

    def value(self, scaled: float) -> float:
        """Return the inverse of `scaled`."""
        if self._logarithmic:
            return self.start * math.exp(scaled - 1) if scaled < 700 else math.inf
        return self.start + (scaled - 1) * self._size


_NOT_PHYSICAL = ("mesh.", "solver.", "output.", "cycle.")
