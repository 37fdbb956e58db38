"""What to read from a log, and the keys that settle an ambiguous one."""

from dataclasses import dataclass, fields
from typing import TypeAlias

from ...errors import InputError
from ..units import Quantity

#: Text, or a number that a spreadsheet has already read.
Cell: TypeAlias = str | float


@dataclass(frozen=True)
class Column:
    """A wanted column: the key that names it, its header, and its unit if the user gave one."""

    key: str
    header: str
    quantity: Quantity
    unit: str | None = None
    required: bool = True
    #: The key by which the user can state the unit, if it is not ``KEY_unit``.
    unit_option: str | None = None

    @property
    def unit_key(self) -> str:
        """The key that settles this column's unit."""
        return self.unit_option or f"{self.key}_unit"


@dataclass(frozen=True)
class LogFormat:
    """Facts about a file that cannot always be told from the file itself."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    #: A reading that marks a dropout, beyond the usual codes.
    missing: float | None = None
    #: Time in s after the log's own zero at which the cycle starts.
    start: float | str = 0.0

    def __post_init__(self) -> None:
        checks = {
            "encoding": (isinstance(self.encoding, str | None), 'a name such as "cp1250"'),
            "decimal": (self.decimal in (None, ".", ","), '"." or ","'),
            "day_first": (isinstance(self.day_first, bool | None), "true or false"),
            "missing": (isinstance(self.missing, int | float | None), "a number"),
        }
        for key, (valid, wanted) in checks.items():
            if not valid:
                raise InputError(f"{key} = {getattr(self, key)!r} is not allowed. Give {wanted}.")


FORMAT_KEYS = tuple(field.name for field in fields(LogFormat))
