"""Quantities: a bare number in the package's unit, or a string that carries its own."""

import math
import numbers
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from ..arrays import Real

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(
    rf"(?:(?P<whole>\d+)\s+(?=\d+/\d))?(?P<number>{_NUMBER})(?:/(?P<divisor>[1-9]\d*))?"
    r"\s*(?P<unit>.*)"
)
# pint evaluates what it is given, so it sees only products of names with one-digit powers.
_FACTOR = r"(?:[^\W\d]|[°%])+(?:\^-?\d)?"
_UNIT = re.compile(rf"{_FACTOR}(?:\s*[/* ]\s*{_FACTOR})*")
_TEMPERATURES = {
    **dict.fromkeys(("c", "°c", "℃", "degc", "celsius", "degreesc"), "degC"),
    **dict.fromkeys(("f", "°f", "℉", "degf", "fahrenheit", "degreesf"), "degF"),
    **dict.fromkeys(("k", "°k", "degk", "kelvin"), "kelvin"),
}
_TIMES = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "hour"),
    "ms": "ms",
}
_PRESSURES = {
    name.lower(): name for name in ("Pa", "hPa", "kPa", "MPa", "bar", "mbar", "psi", "atm")
}
_LENGTHS = {name: name for name in ("m", "cm", "mm", "um", "in", "inch")}
_DENSITIES = {name: name for name in ("kg/m3", "kg/m^3", "g/cm3", "g/cm^3", "lb/ft3", "lb/ft^3")}
_SPELLINGS = {
    "degC": _TEMPERATURES,
    "s": _TIMES,
    "Pa": _PRESSURES,
    "m": _LENGTHS,
    "kg/m^3": _DENSITIES,
}


def recognise(text: str, target: str) -> str | None:
    """Return the unit that `text` commonly spells, in any letter case, if it suits `target`."""
    key = re.sub(r"[\s_]", "", text).lower().replace("º", "°").replace("˚", "°").replace("³", "3")
    return _SPELLINGS.get(target, {}).get(key)


def convert(value: Real, unit: str, target: str) -> Real:
    """Convert `value` from `unit` to `target`, or raise ValueError."""
    # mPa and MPa differ, so only a pressure keeps its letter case here.
    if target != "Pa":
        unit = recognise(unit, target) or unit
    if unit == target:
        return value
    powered = re.sub(r"(?<=[a-z])(\d)", r"^\1", unit.replace("²", "2").replace("³", "3"))
    powered = re.sub(r"/\s*\((.*)\)$", _divide_by_each, powered.replace("**", "^"))
    try:
        if len(powered) > 40 or not _UNIT.fullmatch(powered):
            raise ValueError(powered)
        return _registry().Quantity(value, powered).to(target).magnitude
    except Exception as error:  # pint raises half a dozen unrelated types.
        wanted = f"a unit that converts to {target}" if target else "no unit"
        raise ValueError(f"has the wrong unit, {unit!r}. Give {wanted}") from error


def _divide_by_each(match: re.Match[str]) -> str:
    return "".join(f"/{factor}" for factor in re.split(r"[ *]+", match[1].strip()))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def parse(value: object, unit: str) -> float:
    """Return a finite number in `unit` from a number or a string, or raise ValueError."""
    if isinstance(value, str):
        number = _parse_text(value, unit)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = math.inf if abs(value) > 1e300 else float(value)  # type: ignore[operator]
    else:
        raise ValueError("is not a number. Give a number, or a string such as '15 mm'")
    if not math.isfinite(number):
        raise ValueError("is not finite. Give an ordinary number")
    return number


def _parse_text(text: str, unit: str) -> float:
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-")[:100])
    if match is None:
        raise ValueError("is not a finite number. Give a number, or a string such as '15 mm'")
    if match["unit"].startswith(","):
        raise ValueError("has a comma. Write a decimal point, and no thousands separator")
    number = float(match["whole"] or 0) + float(match["number"]) / float(match["divisor"] or 1)
    if not match["unit"]:
        return number
    # Rounding makes "15 mm" and 0.015 the same case.
    return float(f"{convert(number, match['unit'], unit):.14g}")


@dataclass(frozen=True)
class Quantity:
    """A kind of value: its unit, its plausible range, and units that it is often confused with."""

    unit: str
    low: float
    high: float
    confusions: tuple[str, ...] = ()

    def read(self, value: object) -> float:
        """Return `value` in this unit, or raise ValueError with the reason and the fix."""
        number = parse(value, self.unit)
        if self.low <= number <= self.high:
            return number
        allowed = f"{self.low:g} to {self.high:g} {self.unit}".strip()
        for unit in () if isinstance(value, str) else self.confusions:
            if self.low <= convert(number, unit, self.unit) <= self.high:
                name = _NAMES.get(unit, unit)
                raise ValueError(
                    f'is outside {allowed}. If you meant {name}, write "{number:g} {unit}"'
                )
        raise ValueError(f"is outside {allowed}. Give a value in that range")


_NAMES = {"mm": "millimetres", "K": "kelvin", "degF": "Fahrenheit"}

LONGEST_CYCLE = 30 * 86400.0
TIME = Quantity("s", 0, LONGEST_CYCLE)
PLATEN_TEMPERATURE = Quantity("degC", -40, 280, ("K", "degF"))
DENSITY = Quantity("kg/m^3", 50, 1600, ("g/cm^3",))
