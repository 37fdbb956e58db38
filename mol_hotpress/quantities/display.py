"""Numbers as an engineer writes them: 11.7 MPa, 40 kPa and 16 mm."""

import math
import re
from typing import NamedTuple

#: For units as the dataset has them: from what size on each of these suits, and its factor.
_SUITED: dict[str, list[tuple[float, float, str]]] = {
    "Pa": [(0, 1e-3, "kPa"), (1e6, 1e-6, "MPa")],
    "m": [(0, 1e3, "mm"), (1, 1, "m")],
    "s": [(0, 1, "s"), (1e4, 1 / 3600, "h")],
    "J mol-1": [(0, 1e-3, "kJ/mol")],
    "J kg-1": [(0, 1e-3, "kJ/kg")],
    "J m-3": [(0, 1e-6, "MJ/m³")],
    "J m-3 K-1": [(0, 1e-6, "MJ/(m³ K)")],
}
#: A line's speed is the one that is not given in m/s.
_BY_NAME = {"line.speed": (60, "m/min"), "line.length": (1, "m"), "distance": (1, "m")}
_WORDS = {"degC": "°C", "percent": "%", "1": ""}
_POWERS = str.maketrans("123456789", " ²³⁴⁵⁶⁷⁸⁹")
#: Beyond these sizes a number gets an exponent.
_SMALLEST = 1e-4
_LARGEST = 1e7


class Scale(NamedTuple):
    """A unit to show values in, and the factor that takes them there."""

    factor: float
    unit: str

    def number(self, value: float, significant: int = 3) -> str:
        """Return a value's digits in this unit. Times and temperatures keep their tenths."""
        shown = self.factor * value
        has_tenths = self.unit in ("s", "°C") and 100 <= abs(shown) < 1000
        return digits(shown, max(significant, 4) if has_tenths else significant)

    def text(self, value: float, significant: int = 3) -> str:
        """Return a value with this unit, or a dash for NaN."""
        number = self.number(value, significant)
        return number if math.isnan(value) else f"{number} {self.unit}".strip()

    def heading(self, name: str) -> str:
        """Return a name with this unit in brackets, if there is one."""
        return f"{name} ({self.unit})" if self.unit else name


def scale_for(units: str, *values: float, name: str = "") -> Scale:
    """Return the scale that suits some values in UDUNITS, of a variable or key with this `name`."""
    if name in _BY_NAME:
        return Scale(*_BY_NAME[name])
    size = max((abs(each) for each in values if math.isfinite(each)), default=0.0)
    suited = [
        Scale(factor, unit) for least, factor, unit in _SUITED.get(units, ()) if size >= least
    ]
    return suited[-1] if suited else Scale(1, unit_in_words(units))


def with_unit(value: float, units: str, significant: int = 3, name: str = "") -> str:
    """Return one value in the unit that suits it."""
    return scale_for(units, value, name=name).text(value, significant)


def unit_in_words(units: str) -> str:
    """Return UDUNITS as people write them: W/(m² K) for ``W m-2 K-1``."""
    parts = [re.fullmatch(r"([A-Za-z]+)(-?)([1-9]?)", each) for each in units.split()]
    if units in _WORDS or not parts or not all(parts):
        return _WORDS.get(units, units)
    above, below = (
        [(p[1] + p[3].translate(_POWERS)).strip() for p in parts if p and p[2] == sign]
        for sign in ("", "-")
    )
    divisor = f"/({' '.join(below)})" if len(below) > 1 else "".join(f"/{each}" for each in below)
    return (" ".join(above) or "1") + divisor


def digits(value: float, significant: int = 3) -> str:
    """Return a number with its whole part in full, no trailing zeros, and a dash for NaN."""
    if math.isnan(value):
        return "-"
    if not _SMALLEST <= abs(value) < _LARGEST:
        return f"{value + 0.0:.{significant}g}"
    places = max(significant - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def to_digits(value: float, significant: int) -> float:
    """Return a value, rounded to so many significant digits."""
    return float(f"{value:.{significant}g}")


def digits_to_tell_apart(*values: float) -> int:
    """Return how many significant digits show two of the span of some values: from 3 to 7."""
    finite = [each for each in values if math.isfinite(each)]
    span = max(finite, default=0) - min(finite, default=0)
    if not 0 < span < math.inf:
        return 3
    powers = (math.floor(math.log10(each)) for each in (max(map(abs, finite)), span))
    return min(max(next(powers) - next(powers) + 2, 3), 7)
