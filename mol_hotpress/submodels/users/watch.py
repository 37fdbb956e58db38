"""Check what was assumed of a user's functions, in the states that a run really passes through."""

from functools import cached_property, partial

import numpy as np

from ...errors import HalvesDifferError
from ...fem.mesh import Mesh
from .equations import Equations
from .functions import Function
from .probes import Stack, Turned, treats_halves_unlike
from .resolution import Between, Lattice, Resolution
from .state import OF_HEIGHT, OF_PLANE, OF_TIME, Readings

#: So many times over the cycle, and before each jump, the sources are tried between the nodes.
_LOOKS = 50
_OF_PLACE = OF_HEIGHT | OF_PLANE


def _placed(functions: list[Function]) -> list[Function]:
    return [each for each in functions if each.read & _OF_PLACE]


class Watch:
    """Looks at each accepted step. A function that cannot surprise it costs next to nothing."""

    def __init__(
        self, equations: Equations, mesh: Mesh, duration: float, missed: dict[str, float]
    ) -> None:
        self._equations, self._mesh, self._duration = equations, mesh, duration
        self._missed, self._unseen = missed, 0.0
        self._functions = [each for _, each in equations.functions]
        self._before: Readings | None = None

    @property
    def is_needed(self) -> bool:
        """Whether any function has asked for a position, or for both the time and the state."""
        return bool(_placed(self._functions) or self._timed())

    def _timed(self) -> list[Function]:
        return [f for f in self._functions if f.read & OF_TIME and f.read - OF_TIME]

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self._mesh)

    @cached_property
    def _resolution(self) -> Resolution:
        return Resolution(self._lattice, self._missed)

    @np.errstate(all="ignore")
    def check_halves(self, state: Readings | Between, only: list[Function] | None = None) -> None:
        """Raise if only the upper half is meshed, but the lower one would fare otherwise."""
        functions = self._functions if only is None else only
        if not self._mesh.is_whole and treats_halves_unlike(functions, state):
            raise HalvesDifferError(state["time"])

    @np.errstate(all="ignore")
    def finds_switch(self, since: float, time: float, state: Readings) -> bool:
        """Scan a step for switches in time that only its states bring out, and keep any."""
        switches, states = self._equations.switches, [state, self._before or state]
        if time - since <= switches.spacing:  # It cannot have passed over a whole pulse.
            return False
        found = False
        for function in self._timed():
            has_two_sides = function.read & OF_HEIGHT and not self._mesh.is_whole
            stack = Stack(*states, *map(Turned, states if has_two_sides else ()))
            found |= switches.scan(
                function, partial(self._equations.signal, function, stack), since, time
            )
        return found

    @np.errstate(all="ignore")
    def keep(self, since: float, time: float, state: Readings) -> None:
        """Take note of a step that stands."""
        self._before, self._unseen = state, self._unseen + time - since
        is_last = time == self._duration or time in self._equations.switches.jumps
        is_due = is_last or self._unseen > self._duration / _LOOKS
        if is_due and (sources := _placed(self._equations.sources)):
            between = Between(self._lattice, state)
            self.check_halves(between, sources)
            for source in sources:
                self._resolution.add(source, state, between, self._unseen)
            self._unseen = 0.0

    def warnings(self) -> list[str]:
        """Return what users should be told of the run so far."""
        return self._resolution.warnings() if self._missed else []
