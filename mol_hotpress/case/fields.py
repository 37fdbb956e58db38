"""The keys of a case: the kinds of value that they hold, and how they are found and named."""

import numbers
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)
from pydantic.fields import FieldInfo
from pydantic_core import core_schema

from mol_hotpress.errors import InputError, suggest
from mol_hotpress.files.logs.cells import MOST_ROWS
from mol_hotpress.quantities.units import (
    DENSITY,
    LONGEST_CYCLE,
    Datum,
    Quantity,
    converts,
    parse,
    read_unit,
    split_quantity,
)

Points = tuple[tuple[float, float], ...]
DERIVED: dict[str, Any] = {"is_derived": True}
_MOST = 10_000  # elements along one axis
#: The JSON schemas of a reference to a data file.
FILE_FORMS = (
    {"type": "object", "properties": {"file": {"type": "string"}}, "required": ["file"]},
    {"type": "string", "pattern": r"\.([cCtT][sS][vV]|[tT][xX][tT]|[xX][lL][sS][xX])$"},
)


class Table(BaseModel):
    """A table of the case file: immutable, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    #: The pattern of any keys that it takes beyond those that it declares.
    further_keys: ClassVar[str] = ""


def key(meaning: str, default: Any = ...) -> Any:
    """Declare a key. The schema and the manual show its `meaning`, which is Markdown."""
    return Field(default, description=meaning)


def derived_key(meaning: str) -> Any:
    """Declare a key that the case works out if it is not given. Until then it is 0."""
    return Field(0, description=meaning, json_schema_extra=DERIVED)


class Surroundings(NamedTuple):
    """What a key's value can depend on, beyond its own text."""

    speed: float | None = None  # of the line, in m/s
    pressure: float | None = None  # ambient, in Pa


#: Those of the case that is being validated.
SURROUNDINGS = ContextVar("surroundings", default=Surroundings())  # noqa: B039


class Travelled(float):
    """A time in s that was given as a distance, and is written as one: it moves with the speed."""

    metres: float

    @classmethod
    def at(cls, metres: float, speed: float) -> Self:
        """Return the time at which the board has come this far."""
        time = cls(f"{metres / speed:.14g}")
        time.metres = metres
        return time


@dataclass(frozen=True)
class _Time(Quantity):
    def read(self, value: object, ambient: float | None = None) -> float:
        spelling = split_quantity(value)[1] if isinstance(value, str) else ""
        unit = read_unit(spelling) if spelling else None
        if unit is None or unit.name == "s" or not converts(unit, "m"):
            return super().read(value)
        if (speed := SURROUNDINGS.get().speed) is None:
            raise ValueError("is a distance, which needs a [line] with a speed. Or give a time")
        time = Travelled.at(parse(value, "m"), speed)
        super().read(time)
        return time


class Shifted(float):
    """A pressure that was given from the other datum, and is written so: it follows the ambient."""

    as_given: str


@dataclass(frozen=True)
class _GasPressure(Quantity):
    def read(self, value: object, ambient: float | None = None) -> float:
        pressure = super().read(value, SURROUNDINGS.get().pressure)
        unit = read_unit(split_quantity(value)[1]) if isinstance(value, str) else None
        if unit is None or unit.datum in (None, self.datum):
            return pressure
        shifted = Shifted(pressure)
        shifted.as_given = f"{parse(value, 'Pa')!r} Pa {unit.datum}"
        return shifted


TIME = _Time("s", 0, LONGEST_CYCLE)


@dataclass(frozen=True)
class Holds:
    """Marks a key as holding a quantity or a curve, which reads its value."""

    kind: "Quantity | Curve"
    #: A word that it may hold instead.
    word: str = ""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        # Pydantic's own check of a float would strip a time of its distance.
        written = core_schema.plain_serializer_function_ser_schema(_as_given)
        return core_schema.no_info_plain_validator_function(self._read, serialization=written)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        words = [{"enum": [self.word]}] if self.word else []
        return {"anyOf": [*forms_of(self.kind), *words]}

    def _read(self, value: Any) -> Any:
        if not (self.word and isinstance(value, str)):
            return self.kind.read(value)
        try:
            return value if value == self.word else self.kind.read(value)
        except ValueError as error:
            raise ValueError(f'{error}, or "{self.word}"') from None


def forms_of(kind: "Quantity | Curve") -> list[dict[str, Any]]:
    """Return the JSON schema of each way in which a file can give a quantity or a curve."""
    if isinstance(kind, Quantity):
        with_unit = {"type": "string", "pattern": r"^\s*[-+−]?\s*[0-9.¼-¾⅐-⅞]"}
        return [{"type": "number", "minimum": kind.low, "maximum": kind.high}, with_unit]
    sides = [{"anyOf": forms_of(each)} for each in (kind.along, kind.height)]
    pair = {"type": "array", "items": sides, "minItems": 2, "maxItems": 2}
    constant = forms_of(kind.height) if kind.may_be_constant else []
    return [{"type": "array", "items": pair}, *constant, *FILE_FORMS]


def within(
    unit: str, low: float, high: float, *confusions: str, datum: Datum | None = None
) -> Holds:
    """Accept a quantity in `unit` between `low` and `high`."""
    return Holds(Quantity(unit, low, high, confusions, datum))


def gas_pressure(low: float, datum: Datum, *confusions: str) -> Holds:
    """Accept a pressure of gas, converted between gauge and absolute by the ambient's."""
    return Holds(_GasPressure("Pa", low, 1e7, confusions, datum))


def _read_count(value: object) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or value not in range(1, _MOST + 1):
        raise ValueError(f"is not allowed. Give a whole number from 1 to the limit of {_MOST}")
    return int(value)  # type: ignore[call-overload]


def as_list(value: Any, example: str) -> list[Any]:
    """Return the entries of a non-empty list, tuple, range or array."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple | range) or not value:
        raise ValueError(f"is not a list with entries. Write, for example, {example}")
    if len(value) > MOST_ROWS:
        raise ValueError(f"has more than the limit of {MOST_ROWS} entries. Give fewer")
    return list(value)


def read_entry(read: Callable[[object], float], value: object, number: int) -> float:
    """Read one entry of a list, naming it in any error."""
    try:
        return read(value)
    except ValueError as error:
        raise ValueError(f"is wrong at entry {number}: {value!r} {error}") from None


@dataclass(frozen=True)
class Curve:
    """One quantity along another, as pairs in increasing order."""

    along: Quantity
    height: Quantity
    example: str
    may_jump: bool = True
    may_be_constant: bool = True

    def read(self, value: Any) -> Any:
        """Return the pairs or, for a curve that is one number, that number."""
        if self.may_be_constant and isinstance(value, str | numbers.Real):
            return self.height.read(value)
        pairs = []
        for number, pair in enumerate(as_list(value, self.example), 1):
            if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
                raise ValueError(
                    f"has {pair!r} as entry {number}. Give pairs, as in {self.example}"
                )
            place = read_entry(self.along.read, pair[0], number)
            pairs.append((place, read_entry(self.height.read, pair[1], number)))
            if number > 1:
                self._check_order(pairs[-2], pairs[-1], number)
        return self._merged(pairs)

    def _merged(self, pairs: list[tuple[float, float]]) -> Points:
        points: list[tuple[float, float]] = []
        for point in pairs:
            if len(points) > 1 and point[0] == points[-2][0]:
                points.pop()  # The middle of three points at one place lasts for no time at all.
            points.append(point)
        return tuple(points)

    def _check_order(
        self, last: tuple[float, float], new: tuple[float, float], number: int
    ) -> None:
        unit = self.along.unit
        if new[0] < last[0]:
            raise ValueError(
                f"is out of order: entry {number} is at {new[0]:g} {unit}, after one at "
                f"{last[0]:g} {unit}. Sort the entries in increasing order"
            )
        if new[0] == last[0] and new[1] != last[1] and not self.may_jump:
            raise ValueError(
                f"has a jump at {new[0]:g} {unit}, from {last[1]:g} to {new[1]:g} "
                f"{self.height.unit}. Move entry {number} on, to make it a ramp"
            )


def _read_times(value: Any) -> tuple[float, ...]:
    entries = enumerate(as_list(value, "[10, 50, 100]"), 1)
    return tuple(sorted({read_entry(TIME.read, time, number) for number, time in entries}))


def _as_given(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_given, value))
    if isinstance(value, Shifted):
        return value.as_given
    return f"{value.metres!r} m" if isinstance(value, Travelled) else value


_HEIGHT = Quantity("m", 0, 0.5, ("mm",))
_PROFILE = Curve(
    _HEIGHT, DENSITY, '[[0, 900], ["5 mm", 600], ["10 mm", 900]]', may_be_constant=False
)

Count = Annotated[int, Field(ge=1, le=_MOST), BeforeValidator(_read_count)]
Density = Annotated[float, Holds(DENSITY)]
Moisture = Annotated[float, within("%", 0, 40)]
Span = Annotated[float, within("m", 0.005, 50, "mm")]
Factor = Annotated[float, within("", 1e-12, 1e4)]
Moment = Annotated[float, Holds(TIME)]
Duration = Annotated[float, Holds(_Time("s", 1e-9, LONGEST_CYCLE))]
Times = Annotated[
    tuple[float, ...],
    PlainValidator(_read_times),
    PlainSerializer(_as_given),
    WithJsonSchema({"type": "array", "items": {"anyOf": forms_of(TIME)}}),
]
Profile = Annotated[Points, Holds(_PROFILE)]


@cache
def all_keys(table: type[BaseModel], prefix: str = "") -> dict[str, FieldInfo]:
    """Return every key of a table and of the tables in it, without list indices."""
    keys = {}
    for name, field in table.model_fields.items():
        keys[prefix + name] = field
        for inner in parts_of(field.annotation):
            if isinstance(inner, type) and issubclass(inner, Table):
                keys |= all_keys(inner, f"{prefix}{name}.")
    return keys


def parts_of(annotation: Any) -> Iterator[Any]:
    """Yield a type, and every type and mark within it."""
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)


def kind_of(field: FieldInfo) -> Quantity | Curve | None:
    """Return what a key holds, with its unit and range, if that is a quantity or a curve."""
    parts = (*field.metadata, *parts_of(field.annotation))
    return next((part.kind for part in parts if isinstance(part, Holds)), None)


def quantity_of(case: BaseModel, key: str) -> Quantity | None:
    """Return the unit and range of a key that holds a quantity, or of a point of a curve."""
    field = all_keys(type(case)).get(re.sub(r"\.\d+", "", key))
    kind = kind_of(field) if field else None
    if isinstance(kind, Curve):
        return kind.along if re.search(r"\.\d+\.0$", key) else kind.height
    return kind


def value_at(case: BaseModel, key: str) -> Any:
    """Return the value of a dotted key, or None if its table is not given."""
    value: Any = case
    for name in key.split("."):
        if isinstance(value, tuple) and name.isdecimal() and int(name) < len(value):
            value = value[int(name)]
        elif isinstance(value, BaseModel) and (
            name in vars(value) or name in (value.model_extra or ())
        ):
            value = getattr(value, name)
        elif value is not None:
            raise InputError(f"The case has no key {key}. {suggest(key, all_keys(type(case)))}")
    return value


_TYPES = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "model_type": "a table of keys",
    "tuple_type": "a list; a table that can repeat takes double brackets, as in [[vent]]",
}


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    """Return one line for each fault, unknown keys first since they often explain the rest."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    return "\n".join(dict.fromkeys(_explain_one(fault, root) for fault in faults[:10]))


def _explain_one(fault: Mapping[str, Any], root: type[BaseModel]) -> str:
    key = ".".join(map(str, fault["loc"]))
    given = f"{key} = {reprlib.repr(fault['input'])}"
    match fault["type"]:
        case "extra_forbidden":
            return f"{given}: unknown key. {_suggest_key(key, root)}"
        case "missing":
            needs = [name for name in all_keys(root) if name.startswith(f"{key}.")]
            hint = f", with keys such as {needs[0]}" if needs else ""
            return f"{key} is missing. Add it to the case{hint}."
        case "value_error":
            # A check of a whole table names its keys itself.
            reason = str(fault["ctx"]["error"])
            return f"{given} {reason}." if reason.startswith(("is ", "has ")) else f"{reason}."
        case "literal_error":
            choices = re.findall(r"'([^']+)'", fault["ctx"]["expected"])
            return f"{given} is not allowed. {suggest(str(fault['input']), choices)}"
        case kind if kind in _TYPES:
            return f"{given} is not allowed. Give {_TYPES[kind]}."
    return f"{given} is not allowed. {fault['msg']}."


def _suggest_key(key: str, root: type[BaseModel]) -> str:
    table, _, name = re.sub(r"\.\d+", "", key).rpartition(".")
    known = [known.rpartition(".") for known in all_keys(root)]
    elsewhere = [f"{home}.{leaf}".lstrip(".") for home, _, leaf in known if leaf == name]
    if elsewhere:
        return f"Did you mean {' or '.join(elsewhere)}?"
    return suggest(name, [leaf for home, _, leaf in known if home == table])
