"""What to read from a log, and the keys that settle an ambiguous one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypeAlias
from zoneinfo import ZoneInfo

from mol_hotpress.errors import InputError
from mol_hotpress.quantities.units import Quantity

#: Text, or a number that a spreadsheet has already read.
Cell: TypeAlias = str | float


class Percent(float):
    """A number that a spreadsheet shows with a percent sign, as it shows it."""


TIME = Quantity("s", -math.inf, math.inf)
DISTANCE = Quantity("m", -math.inf, math.inf)
#: A column takes each of these as ``KEY_unit`` and so on.
COLUMN_OPTIONS = ("unit", "scale", "offset")


@dataclass(frozen=True)
class Column:
    """A wanted column, and the key that names it."""

    key: str
    #: Headers that it may have, the likeliest first; or its number, from 1.
    names: tuple[Any, ...]
    quantity: Quantity
    unit: str | None = field(default=None, compare=False)
    required: bool = True
    #: What the keys of its options begin with, if that is not its own key.
    option_prefix: str | None = None
    #: Whether, as the first column, it is what the others run along, and so must not decrease.
    is_axis: bool = True
    #: Whether a time may be a distance instead, if its header says so.
    may_be_distance: bool = False
    #: Whether its name is a header, even if that is a number.
    is_header: bool = False
    #: The readings are divided by the area if they are forces, and then scaled and offset.
    area: Any = field(default=None, compare=False)
    scale: Any = field(default=None, compare=False)
    offset: Any = field(default=0.0, compare=False)

    @property
    def prefix(self) -> str:
        """What the keys of this column's options begin with."""
        return self.option_prefix or self.key

    @property
    def unit_key(self) -> str:
        """The key that settles this column's unit."""
        return f"{self.prefix}_unit"

    @property
    def is_rescaled(self) -> bool:
        """Whether the user has given an area, a scale or an offset."""
        return self.area is not None or self.scale not in (None, 1) or self.offset != 0

    @property
    def is_load(self) -> bool:
        """Whether it is the press's pressure: the only one that is a force over an area."""
        return self.quantity.unit == "Pa" and self.quantity.datum == "gauge"

    def with_options(self, options: Mapping[str, Any], *aliases: str) -> Self:
        """Return the column with its own among some options, by an alias, its prefix or its key."""
        found = {
            option: options[f"{prefix}_{option}"]
            for prefix in (*aliases, self.prefix, self.key)
            for option in COLUMN_OPTIONS
            if f"{prefix}_{option}" in options
        }
        return replace(self, **found, area=options.get("area") if self.is_load else None)

    @property
    def number(self) -> int | None:
        """The number that was given for a name, if any."""
        text = str(self.names[0])
        is_number = text.isascii() and text.isdecimal() and len(text) < 5 and not self.is_header
        return int(text) if is_number else None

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
    #: A reading or a text that marks a dropout, beyond the usual ones.
    missing: float | str | None = None
    #: Time or distance after the log's own zero at which the cycle starts.
    start: float | str = 0.0
    #: The values, by column, that a row must have to be read.
    where: Mapping[Any, Any] | None = None
    #: Time between rows, in place of the file's own times.
    interval: float | str | None = None
    #: What rows with the same time are: a "jump", or readings to "spread" over a coarse clock.
    repeats: str | None = None
    #: Where timestamps were written, such as "Europe/Berlin", if the clocks changed meanwhile.
    time_zone: str | None = None
    #: The numbers of rows to leave out, and of rows that are boards though they look like none.
    skip_rows: Sequence[int] = ()
    keep_rows: Sequence[int] = ()

    def __post_init__(self) -> None:
        checks = {
            "encoding": (isinstance(self.encoding, str | None), 'a name such as "cp1250"'),
            "decimal": (self.decimal in (None, ".", ","), '"." or ","'),
            "day_first": (isinstance(self.day_first, bool | None), "true or false"),
            "date_order": (self.date_order in (None, "dmy", "mdy", "ymd"), '"dmy", "mdy" or "ymd"'),
            "missing": (isinstance(self.missing, int | float | str | None), "a number or a text"),
            "where": (isinstance(self.where, Mapping | None), '{ COLUMN = "VALUE" }'),
            "repeats": (self.repeats in (None, "jump", "spread"), '"jump" or "spread"'),
            "time_zone": (_is_zone(self.time_zone), 'a name such as "Europe/Berlin" or "UTC"'),
            "skip_rows": (_are_rows(self.skip_rows), "a list of rows, such as [9, 10]"),
            "keep_rows": (_are_rows(self.keep_rows), "a list of rows, such as [9, 10]"),
        }
        for key, (valid, wanted) in checks.items():
            if not valid:
                raise InputError(f"{key} = {getattr(self, key)!r} is not allowed. Give {wanted}.")

    def keys_for(self, *lines: int) -> str:
        """Return the advice that settles some rows, as a sentence."""
        return (
            f"To use it, set keep_rows = {sorted([*self.keep_rows, lines[0]])}; to leave it out, "
            f"with any like it, set skip_rows = {sorted([*self.skip_rows, *lines])}."
        )


def _are_rows(rows: Any) -> bool:
    return isinstance(rows, list | tuple | range) and all(type(row) is int for row in rows)


def _is_zone(name: Any) -> bool:
    try:
        return name is None or bool(ZoneInfo(name))
    except (KeyError, ValueError, TypeError, OSError):
        return False


FORMAT_KEYS = tuple(each.name for each in fields(LogFormat))


def option_keys(prefixes: Iterable[str]) -> list[str]:
    """Return the keys of the file's format, and of the options of columns with these prefixes."""
    return [*FORMAT_KEYS, *(f"{prefix}_{each}" for prefix in prefixes for each in COLUMN_OPTIONS)]


def layout_of(options: Mapping[str, Any]) -> LogFormat:
    """Return the format that some options give."""
    return LogFormat(**{key: options[key] for key in FORMAT_KEYS if key in options})
