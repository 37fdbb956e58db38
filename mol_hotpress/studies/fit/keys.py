"""What a fit adjusts: keys that all pressings share, keys that each has apart, and offsets."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.case.case import changed
from mol_hotpress.case.fields import value_at
from mol_hotpress.case.tables import is_of_product
from mol_hotpress.errors import InputError, suggest
from mol_hotpress.quantities.units import Quantity, as_written

from ..parameters import Adjustable, Parameter, changes_for
from .pressings import CLOCK, Pressing

#: A large offset is this share of the log's span for a clock, and this many noises for a sensor.
_CLOCK_SIZE = 0.05
_SENSOR_SIZE = 20.0
#: Unless it has bounds, an offset is sought within so many of those.
_CLOCK_REACH = 4.0
_SENSOR_REACH = 50.0


class Offset(Adjustable):
    """How far a log's clock, or one of its sensors, reads high."""

    def __init__(self, of: str, units: str, size: float, reach: float, bounds: Any) -> None:
        self.of = of
        self.key = f"{of}_offset"
        self.start = 0.0
        self.attrs = {"units": units, "long_name": self.key}
        self._size = size
        self._logarithmic = False
        self.low = -reach * size
        self.high = reach * size
        self._bound(Quantity(as_written(units), -np.inf, np.inf), bounds)
        if not self.low <= 0 <= self.high:
            raise InputError(f"{self.key} starts at 0, so its bounds must have 0 between them.")


class FreeKeys:
    """The parameters of a fit. A point of the fit has a scaled value for each.

    Attributes
    ----------
    parameters : list of Parameter and Offset
    owners : list of int
        For each parameter, the number from 1 of the one pressing that it belongs to, or 0.
    warnings : list of str
        Warnings about shared keys in which the cases differ.
    """

    def __init__(
        self,
        pressings: Sequence[Pressing],
        free: Sequence[str],
        each: Sequence[str],
        offsets: Sequence[str],
        bounds: Mapping[str, Any],
        noises: Mapping[str, float],
    ) -> None:
        if not (free or each or offsets):
            raise InputError("No key is free. Name one, such as model.permeability_factor.")
        cases = {pressing.number: pressing.case for pressing in pressings}
        fitted = [pressing.number for pressing in pressings if not pressing.is_held_out]
        apart = list(dict.fromkeys(each)) if len(cases) > 1 else []
        shared = [key for key in dict.fromkeys([*free, *each]) if key not in apart]
        pairs = [(key, 0) for key in shared] + [(key, n) for key in apart for n in fitted]
        found: list[tuple[Adjustable, int]] = [
            (Parameter(cases[n or min(cases)], key, bounds.get(key)), n) for key, n in pairs
        ]
        found += _offsets(pressings, offsets, bounds, noises)
        self.parameters = [each for each, _ in found]
        self.owners = [n for _, n in found]
        if faulty := bounds.keys() - {each.key for each in self.parameters}:
            key = min(faulty, key=str)
            raise InputError(f"{key} has bounds but is not free. Free it, or drop its bounds.")
        for number, case in cases.items():
            changed(case, self.changes(number, np.ones(len(found))))
        self._is_alone = len(cases) == 1
        self.warnings = [message for key in shared if (message := _if_unlike(key, cases.values()))]

    @property
    def names(self) -> list[str]:
        """Each parameter's key, with its pressing in brackets if it is one of several."""
        return [
            f"{each.key}[{owner}]" if owner and not self._is_alone else each.key
            for each, owner in zip(self.parameters, self.owners, strict=True)
        ]

    def _of(self, pressing: int, scaled: Iterable[float]) -> Iterator[tuple[Adjustable, float]]:
        for parameter, owner, x in zip(self.parameters, self.owners, scaled, strict=True):
            if owner in (0, pressing):
                yield parameter, parameter.value(x)

    def changes(
        self, pressing: int, scaled: Iterable[float], is_final: bool = False
    ) -> dict[str, Any]:
        """Return what a point of the fit changes in the case of the pressing with this number."""
        own = {p: value for p, value in self._of(pressing, scaled) if isinstance(p, Parameter)}
        return changes_for(list(own), (p.rounded(x) if is_final else x for p, x in own.items()))

    def offsets(self, pressing: int, scaled: Iterable[float]) -> dict[str, float]:
        """Return that pressing's offsets at a point, by the name of the clock or the sensor."""
        return {p.of: value for p, value in self._of(pressing, scaled) if isinstance(p, Offset)}

    def change_runs(self, pressing: int) -> bool:
        """Tell whether any free key changes the run of that pressing."""
        return not all(map(is_of_product, self.changes(pressing, np.ones(len(self.owners)))))

    def slack(self, pressing: int) -> float:
        """Return how far that pressing's clock may be off, in s."""
        own = (each for each, _ in self._of(pressing, np.ones(len(self.owners))))
        clocks = [each for each in own if isinstance(each, Offset) and each.of == CLOCK]
        return max((max(-each.low, each.high) for each in clocks), default=0.0)


def _offsets(
    pressings: Sequence[Pressing],
    names: Sequence[str],
    bounds: Mapping[str, Any],
    noises: Mapping[str, float],
) -> list[tuple[Adjustable, int]]:
    """Return the offsets, with their pressings. A kind, such as temperature, names all of it."""
    found: list[tuple[Adjustable, int]] = []
    known: dict[str, None] = {}
    for pressing in pressings:
        ends = pressing.times[-1:].tolist()
        sized = [(CLOCK, "time", "s", _CLOCK_SIZE * end, _CLOCK_REACH) for end in ends]
        sized += [
            (s.name, s.field, s.difference_units, _SENSOR_SIZE * noises[s.field], _SENSOR_REACH)
            for s in pressing.series
            if not s.is_test
        ]
        for name, field, units, size, reach in sized:
            known |= dict.fromkeys([name, field])
            if name in names or field in names:
                offset = Offset(name, units, size, reach, bounds.get(f"{name}_offset"))
                found.append((offset, pressing.number))
    if faulty := set(map(str, names)) - set(known):
        name = min(faulty, key=str)
        raise InputError(f"No log has a {name!r} that could have an offset. {suggest(name, known)}")
    return found


def _if_unlike(key: str, cases: Iterable[Case]) -> str | None:
    values = [value_at(case, key) for case in cases]
    values = [getattr(value, "metres", value) for value in values if isinstance(value, float)]
    if len(set(values)) == 1:
        return None
    return (
        f"The cases differ in {key} ({', '.join(f'{value:g}' for value in values)}), but the fit "
        f"gives them all one value. To fit it for each pressing apart, name it in each (--each)."
    )
