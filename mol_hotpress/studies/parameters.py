"""Case keys that a study moves, scaled for its algorithms."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.case import Case
from mol_hotpress.case.fields import Travelled, quantity_of, value_at
from mol_hotpress.errors import InputError, blaming
from mol_hotpress.quantities.display import to_digits, with_unit
from mol_hotpress.quantities.units import Quantity, as_udunits, converts, read_unit, split_quantity
from mol_hotpress.results.variables import describe

#: A positive key is sought within this factor of its start, unless bounds are given.
_DEFAULT_REACH = 100.0
#: A range that spans this factor is covered evenly in its logarithm.
_WIDE = 10.0
#: An answer keeps so many digits, unless that moves it by more than this share of its range.
_SIGNIFICANT = 6
_NEGLIGIBLE = 1e-4
#: In place of bounds: all that the key can be.
WHOLE_RANGE = object()
_NOT_PHYSICAL = ("mesh.", "solver.", "output.")
VARIABLES = {
    "parameter": ("1", "Key"),
    "other_parameter": ("1", "Key"),
    "parameter_units": ("1", "Units of the key"),
    "value": ("1", "Value found, in parameter_units"),
    "start": ("1", "Starting value, in parameter_units"),
    "low": ("1", "Lower bound, in parameter_units"),
    "high": ("1", "Upper bound, in parameter_units"),
}


def key_attributes(case: Case, key: str, in_metres: bool = False) -> dict[str, str]:
    """Return the ``units`` and ``long_name`` for the values of a case key."""
    quantity = quantity_of(case, key)
    return {
        "units": "m" if in_metres else as_udunits(quantity.unit if quantity else ""),
        "long_name": key,
    }


class Adjustable:
    """A number between bounds. A fit works on `scaled` values, in which 1 is a large change."""

    key: str
    start: float
    low: float
    high: float
    attrs: dict[str, str]
    _size: float
    _logarithmic: bool

    def _bound(self, quantity: Quantity, bounds: Any) -> None:
        """Narrow `low` and `high` to the given bounds, or to a factor either way of the start."""
        if bounds is not None:
            bounds = _pair(self.key, bounds)
            with blaming(f"A bound of {self.key}, in {bounds!r},"):
                self.low, self.high = map(quantity.read, bounds)
        elif self._logarithmic:
            self.low = max(self.low, self.start / _DEFAULT_REACH)
            self.high = min(self.high, self.start * _DEFAULT_REACH)
        if not self.low < self.high:
            raise InputError(
                f"The bounds of {self.key}, {self.low:g} and {self.high:g}, leave no range. Give "
                "the lower one first."
            )

    def rounded(self, value: float) -> float:
        """Return an answer without the digits that mean nothing, so that a case file reads well."""
        short = to_digits(value, _SIGNIFICANT)
        is_harmless = self.low <= short <= self.high and abs(short - value) < _NEGLIGIBLE * (
            self.high - self.low
        )
        return short if is_harmless else float(value)

    # The start is at 1, not 0, because the optimiser's first step is as long as that vector.
    def scaled(self, value: float) -> float:
        """Return a fit's variable for a value of the key."""
        if self._logarithmic:
            return 1 + math.log(max(value, 1e-300) / self.start)
        return 1 + (value - self.start) / self._size

    def value(self, scaled: float) -> float:
        """Return the inverse of `scaled`."""
        if self._logarithmic:
            return self.start * math.exp(scaled - 1) if scaled < 700 else math.inf
        return self.start + (scaled - 1) * self._size


class Parameter(Adjustable):
    """A numeric key between bounds. A time that is given as a distance is handled in m.

    Searches and samples work on the `share` of the way between the bounds.
    """

    def __init__(self, case: Case, key: str, bounds: Any, verb: str = "fitted") -> None:
        """Check a key and its bounds. One that is to be ``fitted`` needs a start between them."""
        start = value_at(case, key)
        quantity = quantity_of(case, key)
        is_fit = verb == "fitted"
        is_barred = key.startswith(_NOT_PHYSICAL + (("cycle.",) if is_fit else ()))
        if quantity is None or is_barred or (is_fit and not isinstance(start, float)):
            raise InputError(
                f"{key} = {start!r:.40} cannot be {verb}. Name a physical number that the case "
                "sets, such as model.permeability_factor, or a point such as "
                "platen.temperature.1.1."
            )
        is_whole = bounds is WHOLE_RANGE
        bounds = None if bounds is WHOLE_RANGE else bounds
        if bounds is not None or not (is_fit or is_whole):
            bounds = _pair(key, bounds)
        self.key = key
        self.in_metres = isinstance(start, Travelled)
        if quantity.unit == "s" and (units := _spellings(bounds or ())):
            self.in_metres = all(converts(read_unit(unit), "m") for unit in units) and bool(
                case.line
            )
        if self.in_metres and case.line:
            quantity = Quantity("m", 0, 1e4)
            start = start * case.line.speed if isinstance(start, float) else start
        self.start = float(f"{start:.14g}") if isinstance(start, float) else math.nan
        self.attrs = key_attributes(case, key, self.in_metres)
        self._logarithmic = quantity.low > 0
        # A start of zero says nothing of the key's size, so its range must.
        self._size = max(abs(self.start) or quantity.high / 20, min(quantity.high, 1.0))
        # Ratios of temperatures in °C, of moments in the cycle or of percentages mean nothing.
        is_place = quantity.unit == "s" and quantity.low == 0
        self._has_ratios = not (quantity.unit in ("degC", "%") or is_place or self.in_metres)
        self.low = quantity.low
        self.high = quantity.high
        self.unit = quantity.unit
        if not is_whole:
            self._bound(quantity, bounds)
        if is_fit and not self.low <= self.start <= self.high:
            raise InputError(
                f"{key} starts at {self.start:g}, which is not between its bounds {self.low:g} and "
                f"{self.high:g}. Change the start or the bounds."
            )

    def in_words(self, value: float, significant: int = 4) -> str:
        """Return a value of the key with its unit."""
        name = "distance" if self.in_metres else self.key
        return with_unit(value, self.attrs["units"], significant, name)

    @property
    def is_wide(self) -> bool:
        """Whether shares of its range are even in the logarithm."""
        return self._has_ratios and self.low > 0 and self.high >= _WIDE * self.low

    def at_share(self, share: float) -> float:
        """Return the value that lies this share of the way between the bounds."""
        if self.is_wide:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + share * (self.high - self.low)

    def share(self, value: float) -> float:
        """Return the inverse of `at_share`."""
        if self.is_wide:
            return math.log(max(value, 1e-300) / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def as_mapping(name: str, given: Any) -> Mapping[Any, Any]:
    """Return an argument that must be a mapping, if it is given at all."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} = {given!r:.60} is not allowed. Give a dictionary.")
    return given or {}


def _pair(key: str, bounds: Any) -> tuple[Any, Any]:
    if (
        isinstance(bounds, str | Mapping)
        or not np.iterable(bounds)
        or len(pair := tuple(bounds)) != 2
    ):
        raise InputError(
            f"{key} has the bounds {bounds!r}. Give two values, the lowest and the highest."
        )
    return pair


def _spellings(bounds: Iterable[Any]) -> list[str]:
    try:
        return [
            unit for each in bounds if isinstance(each, str) and (unit := split_quantity(each)[1])
        ]
    except ValueError:  # Reading the bound itself gives a better message.
        return []


def changes_for(parameters: Sequence[Parameter], values: Iterable[float]) -> dict[str, Any]:
    """Return the changes to a case that give the parameters these values, within their bounds."""
    changes: dict[str, Any] = {}
    for parameter, value in zip(parameters, values, strict=True):
        inside = float(np.clip(value, parameter.low, parameter.high))
        changes[parameter.key] = f"{inside!r} m" if parameter.in_metres else inside
    return changes


def describe_parameters(parameters: Sequence[Adjustable], **columns: Any) -> xr.Dataset:
    """Return a dataset along ``parameter``, with the keys' units and some of `VARIABLES`."""
    columns["parameter_units"] = np.array([each.attrs["units"] for each in parameters], object)
    columns["parameter"] = np.array([each.key for each in parameters], object)
    return xr.Dataset({n: ("parameter", v, describe(n, VARIABLES)) for n, v in columns.items()})
