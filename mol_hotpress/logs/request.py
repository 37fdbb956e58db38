"""What to read from a log, and the keys that settle an ambiguous one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

from ..errors import InputError
from ..units import Quantity

#: Text, or a number that a spreadsheet has already read.
Cell: TypeAlias = str | float

TIME = Quantity("s", -math.inf, math.inf)
DISTANCE = Quantity("m", -math.inf, math.inf)


@dataclass(frozen=True)
class Column:
    """A wanted column, and the key that names it."""

    key: str
    #: Headers that it may have, the likeliest first; or its number, from 1.
    names: tuple[Any, ...]
    quantity: Quantity
    unit: str | None = None
    required: bool = True
    #: The key by which the user can state the unit, if it is not ``KEY_unit``.
    unit_option: str | None = None
    #: Whether, as the first column, it is what the others run along, and so must not decrease.
    is_axis: bool = True
    #: Whether a time may be a distance instead, if its header says so.
    may_be_distance: bool = False

    @property
    def unit_key(self) -> str:
        """The key that settles this column's unit."""
        return self.unit_option or f"{self.key}_unit"

    @property
    def number(self) -> int | None:
        """The number that was given for a name, if any."""
        text = str(self.names[0])
        return int(text) if text.isascii() and text.isdecimal() and len(text) < 5 else None

    def or_distance(self) -> Self:
        """Return a column of time that, on a line, may hold distances instead."""
        if self.quantity is not TIME:
            return self
        names = (*self.names, "distance") if self.names == ("time",) else self.names
        return replace(self, names=names, may_be_distance=True)


@dataclass(frozen=True)
class LogFormat:
    """Facts about a file that cannot always be told from the file itself."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    date_order: str | None = None
    sheet: str | None = None
    #: A reading that marks a dropout, beyond the usual codes.
    missing: float | None = None
    #: Time or distance after the log's own zero at which the cycle starts.
    start: float | str = 0.0
    #: The values, by column, that a row must have to be read.
    where: Mapping[Any, Any] | None = None
    #: Time between rows, in place of the file's own times.
    interval: float | str | None = None
    #: What rows with the same time are: a "jump", or readings to "spread" over a coarse clock.
    repeats: str | None = None

    def __post_init__(self) -> None:
        checks = {
            "encoding": (isinstance(self.encoding, str | None), 'a name such as "cp1250"'),
            "decimal": (self.decimal in (None, ".", ","), '"." or ","'),
            "day_first": (isinstance(self.day_first, bool | None), "true or false"),
            "date_order": (self.date_order in (None, "dmy", "mdy", "ymd"), '"dmy", "mdy" or "ymd"'),
            "missing": (isinstance(self.missing, int | float | None), "a number"),
            "where": (isinstance(self.where, Mapping | None), '{ COLUMN = "VALUE" }'),
            "repeats": (self.repeats in (None, "jump", "spread"), '"jump" or "spread"'),
        }
        for key, (valid, wanted) in checks.items():
            if not valid:
                raise InputError(f"{key} = {getattr(self, key)!r} is not allowed. Give {wanted}.")


FORMAT_KEYS = tuple(field.name for field in fields(LogFormat))
