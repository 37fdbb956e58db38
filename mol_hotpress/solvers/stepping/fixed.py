"""What the fixed-step methods share: their grid of times, and interpolation."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Collection
from typing import ClassVar, TypeAlias

import numpy as np

from mol_hotpress.arrays import Array

from .base import Stepper

#: Elapsed times with their states.
Points: TypeAlias = Collection[tuple[float, Array]]


def polynomial(points: Points, elapsed: float) -> Array:
    """Evaluate the polynomial through some points."""
    times, states = zip(*points, strict=True)
    weights = [
        math.prod((elapsed - other) / (time - other) for other in times if other != time)
        for time in times
    ]
    return np.asarray(np.dot(weights, states))


class FixedStepper(Stepper):
    """Steps of one size, counted from the start or the last jump.

    Only a step that would cross a jump or the end of the cycle is cut short, to end there.
    """

    adaptive = False
    #: The order that the steps have once there are enough of them.
    full_order: ClassVar[int] = 1

    def _start(self, end: float) -> None:
        self._taken = 0
        self._forget()

    def _forget(self) -> None:
        #: The latest elapsed times and states, oldest first.
        self._past = deque([(self._elapsed, self.state)], maxlen=self.full_order + 1)

    def _advance(self, end: float) -> tuple[float, Array]:
        step = self.settings.step
        elapsed = (self._taken + 1) * step
        if elapsed > end - 1e-6 * step:  # Rounding must not leave a sliver of a step.
            elapsed = end
        state = self._step_to(elapsed)
        self._taken += 1
        self._past.append((elapsed, state))
        return elapsed, state

    @abstractmethod
    def _step_to(self, elapsed: float) -> Array:
        """Return the state at the end of the step, and set `order`."""

    def _interpolate(self, elapsed: float) -> Array:
        """Evaluate the polynomial of the step's order through the latest states."""
        return polynomial(self._past, elapsed)
