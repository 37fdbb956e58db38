"""Check what was assumed of a user's functions, in the states that a run really passes through."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from mol_hotpress.errors import HalvesDifferError

from ...fem.mesh import Mesh
from .equations import Equations
from .functions import Function
from .probes import Stack, Turned, treats_halves_unlike
from .resolution import Between, Lattice, Resolution
from .state import OF_HEIGHT, OF_PLANE, OF_TIME, Readings

#: So many times over the cycle, and before each jump, the sources are tried between the nodes.
_LOOKS = 50
_OF_PLACE = OF_HEIGHT | OF_PLANE
#: A step is at most so many times as long as the one before.
_GROWTH = 10
#: One that is shorter than this share of the one before has been cut.
_CUT = 0.7


class Watch:
    """Looks at each accepted step. A function that cannot surprise it costs next to nothing."""

    def __init__(self, equations: Equations, mesh: Mesh, missed: dict[str, float]) -> None:
        self._equations, self._mesh = equations, mesh
        self._missed, self._unseen, self._lapse = missed, 0.0, 0.0
        self._functions = [each for _, each in equations.functions]
        self._before: Readings | None = None

    @property
    def doubts_halves(self) -> bool:
        """Whether only the upper half is meshed, and any function has asked for the height."""
        return not self._mesh.is_whole and any(each.read & OF_HEIGHT for each in self._functions)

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

    def accepts(self, since: float, time: float, state: Callable[[], Readings]) -> bool:
        """Tell whether a step stands. Its `state` is asked for only if that is of use."""
        switches, lapse = self._equations.switches, time - since
        # The integrator cuts a step that it has tried across a jump, and then creeps over that.
        tried_until = since + _GROWTH * self._lapse if lapse < _CUT * self._lapse else time
        self._lapse = 0.0 if time in switches.jumps else lapse
        # A step shorter than a sample has passed over no whole pulse, but the next one may.
        if tried_until - since > switches.spacing / _GROWTH and (timed := self._timed()):
            now, is_suspect = state(), lapse > switches.spacing or tried_until > time
            if is_suspect and self._finds_switch(timed, since, tried_until, now):
                self._lapse = 0.0
                return False
            self._before = now
        self._unseen += lapse
        is_due = self._unseen > switches.duration / _LOOKS or time == switches.duration
        if is_due or time in switches.jumps:
            if sources := [each for each in self._equations.sources if each.read & _OF_PLACE]:
                self._look_between(sources, state())
            self._unseen = 0.0
        return True

    @np.errstate(all="ignore")
    def _finds_switch(
        self, timed: list[Function], since: float, time: float, now: Readings
    ) -> bool:
        """Scan a step for switches in time that only its states bring out, and keep any."""
        equations, states, found = self._equations, [now, self._before or now], False
        for function in timed:
            has_two_sides = function.read & OF_HEIGHT and not self._mesh.is_whole
            stack = Stack(*states, *map(Turned, states if has_two_sides else ()))
            signal = partial(equations.signal, function, stack)
            found |= equations.switches.scan(function, signal, since, time)
        return found

    @np.errstate(all="ignore")
    def _look_between(self, sources: list[Function], state: Readings) -> None:
        self.check_halves(between := Between(self._lattice, state), sources)
        for source in sources:
            self._resolution.add(source, state, between, self._unseen)

    def warnings(self) -> list[str]:
        """Return what users should be told of the run so far."""
        return self._resolution.warnings() if self._missed else []
