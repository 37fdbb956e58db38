"""Check users' functions: in invented states before a run, and in its own states as it goes."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import HalvesDifferError, PhysicsError
from mol_hotpress.physics.energy import heat_per_dry_mass

from ...fem.mesh import Mesh
from ..base import Step
from .equations import Equations, locate_jump
from .functions import (
    OF_HEIGHT,
    OF_PLANE,
    OF_TIME,
    Fields,
    Function,
    JoinedStates,
    Mirrored,
    Readings,
    treats_halves_unlike,
    tried,
)

#: The functions are tried so many times over the cycle, and at these multiples of it.
_TRIES = 40
_BEYOND = (1.5, 2.5, 4.0, 10.0, 100.0)
#: So many of the cold mat's nodes, at most, and so many invented states.
_COUNT = 100
#: What the invented states span. The permeabilities' powers of ten are spread evenly.
_RANGES = {
    "temperature": (0, 260),
    "moisture_content": (0, 30),
    "air_density": (0, 1.5),
    "vapor_pressure": (0, 5e5),
    "gas_pressure": (5e4, 7e5),
    "relative_humidity": (0, 100),
    "dry_density": (100, 1100),
    "cure": (0, 1),
    "permeability": (-15, -9),
    "plane_permeability": (-14, -8),
}


class Preview:
    """Tries the functions before a run. Any that is not finite in the cold mat is refused.

    What it finds is only a guess, which spares most runs a second start. `Assumptions` checks that.
    """

    def __init__(
        self, equations: Equations, fields: Fields, starts: list[Function], start: Readings
    ) -> None:
        self._equations = equations
        self._fields = fields
        self._starts = starts
        self._start = start
        self._functions = [each for _, each in equations.functions]
        scales = dict(zip(equations.names, equations.scales, strict=True))
        self._invented = _invented_states(start, scales)
        self._probe = JoinedStates(_cold_nodes(start), self._invented)
        for function in self._functions:
            function.finite(start)
            with np.errstate(all="ignore"):
                equations.signal(function, self._probe, 0.0)

    @np.errstate(all="ignore")
    def find_switches(self) -> None:
        """Scan the functions that read the time, and keep clear of their jumps from now on."""
        for function in (each for each in self._functions if each.read & OF_TIME):
            signal = partial(self._equations.signal, function, self._probe)
            self._equations.switches.scan(function, signal)

    def _times(self) -> list[float]:
        """Return times over the cycle, between any two switches, and beyond the cycle."""
        switches = self._equations.switches
        even = np.linspace(0, switches.duration, _TRIES)
        ends = np.unique([*even, *switches.jumps, *switches.corners])
        return [*((ends[1:] + ends[:-1]) / 2).tolist(), *(switches.duration * n for n in _BEYOND)]

    @np.errstate(all="ignore")
    def halves_differ(self) -> bool:
        """Tell whether any function is seen to treat the two halves of the thickness unlike."""
        for time in self._times():
            self._probe.update(self._fields.at_time(time))
            if treats_halves_unlike(self._functions, self._probe):
                return True
        return treats_halves_unlike(self._starts, self._start)

    @np.errstate(all="ignore")
    def checksums(self) -> list[float]:
        """Return numbers that change with what the functions give, but not with their order."""
        states = [self._invented | self._fields.at_time(time) for time in self._times()]
        sums = sorted(_checksum(each, states) for each in (*self._starts, *self._functions))
        pieces = self._equations.pieces
        given = (getattr(each, key, 0.0) for each in pieces for key in ("start", "ambient"))
        return sums + [float(each) for each in given if not callable(each)]


def _cold_nodes(start: Readings) -> dict[str, Array]:
    """Return some nodes of the mat as it is given."""
    nodes = slice(None, None, 1 + len(start["z"]) // _COUNT)
    return {name: start[name][nodes] for name in start.names if np.ndim(start[name])}


def _invented_states(start: Readings, scales: Mapping[str, float]) -> dict[str, Array]:
    """Return states from all over the board and the usual ranges, which are always the same."""
    states = {}
    ranges = _RANGES | {name: (0, 2 * scale) for name, scale in scales.items()}
    for name in (each for each in start.names if np.ndim(start[each])):
        seed = list(("z" if name in OF_HEIGHT else name).encode())
        low, high = ranges.get(name, (0, start[name].max()))
        values = low + (high - low) * np.random.default_rng(seed).random(_COUNT)
        states[name] = 10**values if name.endswith("permeability") else values
    return states


def _checksum(function: Function, states: list[dict[str, Any]]) -> float:
    """Return a weighted sum of its values, whose roots keep the largest from hiding the others."""
    values = np.array([tried(function, side) for each in states for side in (each, Mirrored(each))])
    return float((np.cbrt(values) * (1 + np.random.default_rng(0).random(values.shape))).sum())


#: The attributes of a result that say by how many K the mean temperature is off for this reason.
UNRESOLVED = {"thickness": "unresolved_through_thickness", "plane": "unresolved_in_plane"}
_POINTS = 8192
#: Steps of a lattice that fills a cube evenly. Along the thickness it is regular.
_STRIDES = {"z": 1 / _POINTS, "r": 0.7548776662, "x": 0.7548776662, "y": 0.5698402910}
#: In J/K for each kg of dry mat, and J/kg. They only have to give the size of an error.
_HEAT_CAPACITY = float(heat_per_dry_mass(60.0, 8.0))
_LATENT_HEAT = 2.3e6


class Between(dict[str, Any]):
    """A state at many points between the nodes, interpolated as the elements do."""

    def __init__(self, lattice: "Lattice", state: Mapping[str, Any]) -> None:
        self._lattice = lattice
        self._state = state

    def __missing__(self, name: str) -> Any:
        value = self._state[name]
        return self.setdefault(name, self._lattice.sample(value) if np.ndim(value) else value)


class Lattice:
    """Points that each stand for an equal share of the board."""

    def __init__(self, mesh: Mesh) -> None:
        from scipy.sparse import csr_array

        nodes = []
        weights = []
        for name, axis in mesh.axes.items():
            share = (np.arange(_POINTS) + 0.5) * _STRIDES[name] % 1
            points = axis[0] + np.ptp(axis) * (np.sqrt(share) if name == "r" else share)
            left, part = np.divmod(np.interp(points, axis, np.arange(len(axis))), 1)
            nodes.append(mesh.strides[name] * (left.astype(int)[:, None] + [0, 1]))
            weights.append(np.column_stack([1 - part, part]))
        columns, values = (
            reduce(lambda a, b, how=how: how(a[:, :, None], b[:, None]).reshape(_POINTS, -1), own)  # type: ignore[misc]
            for how, own in ((np.add, nodes), (np.multiply, weights))
        )
        rows = np.arange(_POINTS + 1) * columns.shape[1]
        self._matrix = csr_array((values.ravel(), columns.ravel(), rows), (_POINTS, mesh.size))

    def sample(self, values: Array) -> Array:
        """Return the interpolant of the nodes' values at the points."""
        return np.asarray(self._matrix @ values)


class Resolution:
    """Adds up by how many K some sources warm the mat on average: truly, and as the nodes see it.

    Refining cannot show a miss: a thin source may fall between the nodes of every mesh tried.

    Attributes
    ----------
    missed : dict
        The difference, under the names in `UNRESOLVED`.
    """

    def __init__(self, lattice: Lattice, missed: dict[str, float]) -> None:
        self._lattice = lattice
        self.missed = missed
        self._true = self._seen = 0.0

    def add(
        self, source: Function, state: Mapping[str, Any], between: Between, lapse: float
    ) -> None:
        """Count a source as it is in one state, for a `lapse` in s."""
        heat = 1.0 if source.unit.startswith("W") else _LATENT_HEAT
        per_watt = heat * lapse / (_HEAT_CAPACITY * between["dry_density"] * _POINTS)
        true = tried(source, between)
        seen = self._lattice.sample(tried(source, state))
        self._true += np.abs(true) @ per_watt
        self._seen += np.abs(seen) @ per_watt
        axes = {"thickness": OF_HEIGHT, "plane": OF_PLANE}
        keys = [UNRESOLVED[direction] for direction, names in axes.items() if source.read & names]
        for key in keys:
            missed = float((true - seen) @ per_watt) / len(keys)
            self.missed[key] = self.missed.get(key, 0.0) + missed

    def warnings(self) -> list[str]:
        """Return a warning if the nodes miss a good part of the sources, and that matters."""
        missed = abs(sum(self.missed.values()))
        if missed < max(0.5, 0.25 * max(self._true, self._seen)):
            return []
        share = self._seen / max(self._true, 1e-9)
        return [
            f"The mesh does not resolve a Source: its nodes see {share:.0%} of it, which puts the "
            f"mean temperature off by about {missed:.2g} K. Use more elements, or spread the "
            "source over a wider layer."
        ]


#: So many times over the cycle, and before each jump, the sources are tried between the nodes.
_LOOKS = 50
_OF_PLACE = OF_HEIGHT | OF_PLANE
#: A step is at most so many times as long as the one before.
_GROWTH = 10
#: One that is shorter than this share of the one before has been cut.
_CUT = 0.7


class Assumptions:
    """Looks at each accepted step. A function that cannot surprise it costs next to nothing."""

    def __init__(self, equations: Equations, mesh: Mesh, missed: dict[str, float]) -> None:
        self._equations = equations
        self._mesh = mesh
        self._missed = missed
        self._unseen = 0.0
        self._lapse = 0.0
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
        switches = self._equations.switches
        lapse = time - since
        # The integrator cuts a step that it has tried across a jump, and then creeps over that.
        tried_until = since + _GROWTH * self._lapse if lapse < _CUT * self._lapse else time
        self._lapse = 0.0 if time in switches.jumps else lapse
        # A step shorter than a sample has passed over no whole pulse, but the next one may.
        if tried_until - since > switches.spacing / _GROWTH and (timed := self._timed()):
            now = state()
            is_suspect = lapse > switches.spacing or tried_until > time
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
        states = [now, self._before or now]
        found = False
        for function in timed:
            has_two_sides = function.read & OF_HEIGHT and not self._mesh.is_whole
            stack = JoinedStates(*states, *map(Mirrored, states if has_two_sides else ()))
            signal = partial(self._equations.signal, function, stack)
            found |= self._equations.switches.scan(function, signal, since, time)
        return found

    @np.errstate(all="ignore")
    def _look_between(self, sources: list[Function], state: Readings) -> None:
        self.check_halves(between := Between(self._lattice, state), sources)
        for source in sources:
            self._resolution.add(source, state, between, self._unseen)

    def warnings(self) -> list[str]:
        """Return what users should be told of the run so far."""
        return self._resolution.warnings() if self._missed else []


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
    """Keeps the latest steps. `read` takes the time and the state of one.

    A function may switch to and fro, as a thermostat does that has no band. Each switch undoes the
    cause of the last one, so the steps shrink and never grow again.
    """

    def __init__(
        self, equations: Equations, duration: float, read: Callable[[float, Array], Readings]
    ) -> None:
        self._equations = equations
        self._duration = duration
        self._read = read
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
        self._steps = 0
        self._gained = 0.0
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
    before = steps[step]
    after = steps[step + 1]

    def between(place: float) -> Array:
        blend = {n: before[n] + (place - 1) * (after[n] - before[n]) for n in function.read}
        return _at_every_node(function, {**before, **blend})[[node]]

    return locate_jump(between, 1.0, 2.0) is not None


def _at_every_node(function: Function, readings: Mapping[str, Any]) -> Array:
    return function(readings) + np.zeros(len(readings["z"]))
