"""The kinds of value that a case's keys hold."""

import numbers
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict

from .units import DENSITY, PLATEN_TEMPERATURE, TIME, Quantity

MOST_POINTS = 1_000_000

Points = tuple[tuple[float, float], ...]


class Table(BaseModel):
    """A table of the case file: immutable, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def within(unit: str, low: float, high: float, *confusions: str) -> BeforeValidator:
    """Accept a quantity in `unit` between `low` and `high`."""
    return BeforeValidator(Quantity(unit, low, high, confusions).read)


def count_up_to(limit: int) -> BeforeValidator:
    """Accept a whole number from 1 to `limit`."""

    def read(value: object) -> int:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or value not in range(1, limit + 1):
            raise ValueError(f"is not allowed. Give a whole number from 1 to the limit of {limit}")
        return int(value)  # type: ignore[call-overload]

    return BeforeValidator(read)


def as_list(value: Any, example: str) -> list[Any]:
    """Return the entries of a non-empty list, tuple, range or array."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple | range) or not value:
        raise ValueError(f"is not a list with entries. Write, for example, {example}")
    if len(value) > MOST_POINTS:
        raise ValueError(f"has more than the limit of {MOST_POINTS} entries. Give fewer")
    return list(value)


def read_entry(read: Callable[[object], float], value: object, number: int) -> float:
    """Read one entry of a list, naming it in any error."""
    try:
        return read(value)
    except ValueError as error:
        raise ValueError(f"is wrong at entry {number}: {value!r} {error}") from None


def _read_points(value: Any, along: Quantity, height: Quantity, example: str) -> Points:
    points: list[tuple[float, float]] = []
    for number, pair in enumerate(as_list(value, example), 1):
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise ValueError(f"has {pair!r} as entry {number}. Give pairs, as in {example}")
        place = read_entry(along.read, pair[0], number)
        if points and place < points[-1][0]:
            raise ValueError(
                f"is out of order: entry {number} is at {place:g} {along.unit}, after one at "
                f"{points[-1][0]:g} {along.unit}. Sort the entries in increasing order"
            )
        if len(points) > 1 and place == points[-2][0]:
            points.pop()  # The middle of three points at one place lasts for no time at all.
        points.append((place, read_entry(height.read, pair[1], number)))
    return tuple(points)


def _read_schedule(value: Any) -> float | Points:
    if isinstance(value, str | numbers.Real):
        return PLATEN_TEMPERATURE.read(value)
    return _read_points(value, TIME, PLATEN_TEMPERATURE, "[[0, 30], [72, 160]]")


def _read_profile(value: Any) -> Points:
    position = Quantity("m", 0, 0.5, ("mm",))
    return _read_points(value, position, DENSITY, '[[0, 900], ["5 mm", 600], ["10 mm", 900]]')


def _read_times(value: Any) -> tuple[float, ...]:
    entries = enumerate(as_list(value, "[10, 50, 100]"), 1)
    return tuple(sorted({read_entry(TIME.read, time, number) for number, time in entries}))


Density = Annotated[float, BeforeValidator(DENSITY.read)]
Moisture = Annotated[float, within("%", 0, 40)]
Span = Annotated[float, within("m", 0.005, 50, "mm")]
Duration = Annotated[float, within("s", 1e-9, TIME.high)]
Factor = Annotated[float, within("", 1e-12, 1e4)]
PlatenSchedule = Annotated[float | Points, BeforeValidator(_read_schedule)]
Profile = Annotated[Points, BeforeValidator(_read_profile)]
Times = Annotated[tuple[float, ...], BeforeValidator(_read_times)]
