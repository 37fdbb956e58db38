"""Quantities: a bare number in the package's unit, or a string that carries its own."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

from mol_hotpress.arrays import Real

Datum = Literal["gauge", "absolute"]

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(
    rf"(?:(?P<whole>\d+)[\s-]+(?=\d+/\d))?(?P<number>{_NUMBER})(?:/(?P<divisor>[1-9]\d*))?"
    r"\s*(?P<unit>.*)"
)
_FACTOR = re.compile(r"(?i)([a-z]*H2O|(?:[^\W\d]|[°%\"])+)\.?(?:\^?(-?\d))?[\s*·⋅-]*")
_DATUM = re.compile(r"(?i)(.*?(?:pa|bar|psi|m2))[\s_,.-]*\(?(g|gauge|ü|rel|a|abs|absolute)\.?\)?")
_SYMBOLS = (
    "hPa kPa MPa GPa bar mbar psi ksi atm mmHg inHg daN kN MN kip nm cm dm kg g mW W kW J kJ Btu "
    "kcal mV mA ohm Hz rpm"
)
#: pint would take the short ton. By this name it converts to nothing.
_ANY_TON = "some_ton"
#: Only the case of its first letter tells mega from milli, so a symbol like these keeps it.
_MEGA_OR_MILLI = re.compile(r"[mM](?:W|s|m|bar|N|V|J)")
#: How engineers spell a unit, in any letter case, by pint's name for it.
_SPELLINGS = {
    "degC": "c °c oc degc degreec degreesc degreecelsius celsius °celsius centigrade gradc grdc",
    "degF": "f °f of degf degreef degreesf degreefahrenheit fahrenheit °fahrenheit",
    "kelvin": "k °k degk kelvin",
    "degR": "°r degr rankine",
    "us": "us μs usec μsec microsecond microseconds",
    "ns": "ns nsec nanosecond nanoseconds",
    "ms": "ms msec msecs millisecond milliseconds",
    "s": "s sec secs sek second seconds sekunden",
    "min": "min mins minute minutes minuten",
    "hour": "h hr hrs hour hours std stunden",
    "day": "d day days",
    "week": "week weeks",
    "um": "um μm micron microns micrometer micrometre",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "thou": "thou mil mils",
    "inch": 'in inch inches "',
    "foot": "ft foot feet",
    "m": "m meter meters metre metres",
    "percent": "% percent pct %rh rh% %mc",
    "foot/min": "fpm",
    "darcy": "darcy",
    "millidarcy": "md mdarcy millidarcy",
    "pound/foot**3": "pcf",
    "pound": "lb lbs",
    "kgf": "kgf kp",
    "N": "n newton newtons",
    "lbf": "lbf",
    "metric_ton": "tonne tonnes",
    "force_metric_ton": "tf tonf",
    "lbf/foot**2": "psf",
    "volt": "v volt volts",
    "Pa": "pa pascal pascals",
    "torr": "torr",
    "cm**3": "cc",
    "inH2O": "inh2o inwc",
    "mmH2O": "mmh2o mmws mmwc mmaq",
    "cmH2O": "cmh2o",
    "mH2O": "mh2o mws",
    **{name: name.lower() for name in _SYMBOLS.split()},
}
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_NAMES |= dict.fromkeys(("ton", "tons"), _ANY_TON)
_DIFFERENCES = {"degC": "kelvin", "degF": "delta_degF"}
_OWN = {"K": "kelvin", "%": "percent"}
#: The size of each of the commonest units, in the one that heads its row. A case that keeps to
#: these is spared the half second that pint takes to start.
_COMMON = {
    "m": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "s": {"s": 1.0, "min": 60.0, "hour": 3600.0, "day": 86400.0},
    "Pa": {"Pa": 1.0, "kPa": 1e3, "bar": 1e5, "MPa": 1e6, "GPa": 1e9},
    "m/s": {"(m)**1*(min)**-1": 1 / 60, "(mm)**1*(s)**-1": 1e-3},
    "J/mol": {"(kJ)**1*(mol)**-1": 1e3},
    "kg/m^3": {"(kg)**1*(m)**-3": 1.0},
}


class Unit(NamedTuple):
    """A unit in pint's words, with what its spelling adds, as in ``0.1 bar(g)``."""

    name: str
    datum: Datum | None = None
    factor: float = 1.0
    #: Whether a moisture content is a share of the wet mass.
    is_wet_basis: bool = False


def normalised(text: str) -> str:
    """Return text with plain letters and signs, and with any power of ten as in ``1.5e-13``.

    Unicode's own normalisation would turn 10³ into 103.
    """
    text = re.sub("Â(?=[°º²³µ±])", "", text)  # What Windows-1252 makes of UTF-8.
    text = re.sub(r"(?<=\d)(?=[⁺⁻⁰¹²³⁴-⁹])", "^", re.sub("[º˚]", "°", text).replace("″", '"'))
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("⁄", "/")
    return re.sub(
        r"(?:(?<![\w.])(\d*\.?\d+)\s*[x×*·⋅]\s*|(?<![\d.]))10(?:\^|\*\*)(?:\(([-+]?\d+)\)|([-+]?\d+))",
        lambda power: f"{power[1] or 1}e{power[2] or power[3]}",
        text,
    )


def read_unit(text: str, strict: bool = False) -> Unit | None:
    """Return the unit that `text` spells. If `strict`, only a usual spelling counts.

    Everything after a slash divides, as in ``W/m2K``. pint evaluates what it is given, so it
    sees only products of names with one-digit powers.
    """
    text = re.sub(r"(?i)\s+per\s+", "/", normalised(text.strip()[:60]))
    text = re.sub(r"(?i)\b(?:(square|sq\.?)|cubic|cu\.?)\s+(\w+)", _as_power, text)
    text = re.sub(r"(?i)(°|deg(?:rees?)?|grad)[\s._]+(?=[cfk])", r"\1", text).replace("**", "^")
    datum: Datum | None = None
    if marked := _DATUM.fullmatch(text):
        text = marked[1]
        datum = "absolute" if marked[2][0] in "aA" else "gauge"
    above, slash, below = text.partition("/")
    below = re.sub(r"(?<=[m\d])(?=K|°)", " ", re.sub(r"[()/]", " ", below))
    upper = [] if slash and above.strip() in ("", "1") else _factors(above, 1, strict)
    lower = _factors(below, -1, strict) if slash else []
    if upper is None or lower is None:
        return None
    factors = upper + lower
    if len(factors) == 1 and factors[0][1] == 1:
        return Unit(factors[0][0], datum)
    powers = (f"({_DIFFERENCES.get(name, name)})**{power}" for name, power in factors)
    return Unit("*".join(powers), datum)


def _as_power(words: re.Match[str]) -> str:
    return f"{words[2]}^{2 if words[1] else 3}"


def _factors(text: str, sign: int, strict: bool) -> list[tuple[str, int]] | None:
    text = text.strip()
    place = 0
    factors = []
    while match := _FACTOR.match(text, place):
        word = match[1]
        place = match.end()
        # A millipascal would be a billion times less than the megapascal that was meant.
        if word == "mPa" or (strict and word.lower() not in _NAMES):
            return None
        is_symbol = _MEGA_OR_MILLI.fullmatch(word) and not (strict and word.istitle())  # "TimeMs"
        name = word if is_symbol else _NAMES.get(word.lower(), word)
        factors.append((name, sign * int(match[2] or 1)))
    return factors if factors and place == len(text) else None


def hint_for(unit: Unit | None) -> str:
    """Return a further sentence for the refusal of a unit, if there is more to say."""
    if unit is None or _ANY_TON not in unit.name:
        return ""
    return ". A ton may be metric, short or long: write t for 1000 kg, or tf for its weight"


def converts(unit: Unit | None, target: str) -> bool:
    """Tell whether a unit measures the same thing as `target`."""
    try:
        return unit is not None and math.isfinite(convert(1.0, unit, target))
    except ValueError:
        return False


def convert(value: Real, unit: Unit, target: str) -> Real:
    """Convert `value` to `target`, or raise ValueError. The target ``K`` is a difference."""
    name = _DIFFERENCES.get(unit.name, unit.name) if target == "K" else unit.name
    value = value * unit.factor
    if name == _OWN.get(target, target):
        return value
    if target in _COMMON and any(name in row for row in _COMMON.values()):
        if name not in _COMMON[target]:
            raise ValueError(name)
        return value * _COMMON[target][name]
    try:
        return _registry().Quantity(value, name).to(target).magnitude
    except Exception as error:  # pint raises half a dozen unrelated types.
        raise ValueError(name) from error


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def split_quantity(text: str) -> tuple[float, str]:
    """Return the number that `text` begins with, and what follows it, or raise ValueError."""
    text = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text.strip()[:100])
    match = _QUANTITY.fullmatch(normalised(text))
    if match is None:
        raise ValueError("is not a finite number. Give a number, or a string such as '15 mm'")
    if match["unit"].startswith(","):
        raise ValueError("has a comma. Write a decimal point, and no thousands separator")
    fraction = float(match["number"]) / float(match["divisor"] or 1)
    return float(match["whole"] or 0) + fraction, match["unit"]


def parse(
    value: object, unit: str, datum: Datum | None = None, ambient: float | None = None
) -> float:
    """Return a finite number in `unit` from a number or a string, or raise ValueError.

    A pressure that states another datum than `datum` is shifted by `ambient` (Pa), or refused.
    """
    if isinstance(value, str):
        number = _parse_text(value, unit, datum, ambient)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = math.inf if abs(value) > 1e300 else float(value)  # type: ignore[operator]
    else:
        raise ValueError("is not a number. Give a number, or a string such as '15 mm'")
    if not math.isfinite(number):
        raise ValueError("is not finite. Give an ordinary number")
    return number


def _parse_text(text: str, target: str, datum: Datum | None, ambient: float | None) -> float:
    number, spelling = split_quantity(text)
    if not spelling:
        return number
    unit = read_unit(spelling)
    if unit is None or not converts(unit, target):
        wanted = f"a unit that converts to {target}" if target else "no unit"
        raise ValueError(f"has the wrong unit, {spelling!r}. Give {wanted}{hint_for(unit)}")
    number = convert(number, unit, target)
    if datum and unit.datum and unit.datum != datum:
        if ambient is None:
            raise ValueError(f"is {unit.datum}, but this pressure is {datum}. Give it as {datum}")
        number += ambient if datum == "absolute" else -ambient
    # Rounding makes "15 mm" and 0.015 the same case.
    return float(f"{number:.14g}")


def respelled(value: float, example: str, read: Callable[[str], float]) -> str:
    """Return the shortest text in the unit of `example` that `read` takes for `value`.

    Raise ValueError if there is none.
    """
    if read(example) == value:
        return example
    unit = split_quantity(example)[1]
    zero = read(f"0 {unit}")
    far = read(f"1e9 {unit}")  # °F and gauge pressures have an offset.
    for significant in range(1, 18):
        number = float(f"{1e9 * (value - zero) / (far - zero):.{significant}g}")
        if read(text := f"{repr(number).removesuffix('.0')} {unit}".strip()) == value:
            return text
    raise ValueError(example)


def as_written(units: str) -> str:
    """Return UDUNITS as a case file would have them."""
    powers = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", units).replace(" ", "*")
    return {"1": "", "percent": "%"}.get(units, powers)


def as_udunits(unit: str) -> str:
    """Return the inverse of `as_written`."""
    powers = re.sub(r"/(\w+)(?:\^(\d))?", lambda part: f" {part[1]}-{part[2] or 1}", unit)
    return {"": "1", "%": "percent"}.get(unit, powers.replace("^", "").removeprefix("1 "))


@dataclass(frozen=True)
class Quantity:
    """A kind of value: its unit, its plausible range, and units that it is often confused with."""

    unit: str
    low: float
    high: float
    confusions: tuple[str, ...] = ()
    #: For a pressure. With none, it is a difference of pressures.
    datum: Datum | None = None

    def read(self, value: object, ambient: float | None = None) -> float:
        """Return `value` in this unit, or raise ValueError with the reason and the fix."""
        number = parse(value, self.unit, self.datum, ambient)
        if self.low <= number <= self.high:
            return number
        allowed = f"{self.low:g} to {self.high:g} {self.unit}".strip()
        for unit in () if isinstance(value, str) else self.confusions:
            if self.low <= parse(f"{number} {unit}", self.unit) <= self.high:
                name = _IN_WORDS.get(unit, unit)
                raise ValueError(
                    f'is outside {allowed}. If you meant {name}, write "{number:g} {unit}"'
                )
        raise ValueError(f"is outside {allowed}. Give a value in that range")


_IN_WORDS = {"mm": "millimetres", "K": "kelvin", "degF": "Fahrenheit"}

LONGEST_CYCLE = 30 * 86400.0
PLATEN_TEMPERATURE = Quantity("degC", -40, 280, ("K", "degF"))
#: In kg/m³. A formed mat can have as little as 15, but no board is lighter than this.
LIGHTEST_BOARD = 50.0
DENSITY = Quantity("kg/m^3", 10, 1600, ("g/cm^3",))
GAP = Quantity("m", 2e-4, 2, ("mm",))
PRESSURE_LIMIT = Quantity("Pa", 0, 1e8, datum="gauge")
PERMEABILITY = Quantity("m^2", 1e-22, 1e-6, ("darcy",))
VAPOR_RESISTANCE = Quantity("", 0.1, 1e5)
CONDUCTIVITY = Quantity("W/m/K", 1e-4, 10)
