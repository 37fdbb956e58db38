"""Foresee what a run will ask of a user's functions, from the cold mat and from invented states.

That is only a guess, which spares most runs a second start. `watch.py` checks it as a run goes.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array

from .equations import Equations
from .functions import (
    OF_HEIGHT,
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
    """Tries the functions before a run. Any that is not finite in the cold mat is refused."""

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
