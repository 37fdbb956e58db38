"""Find the wanted columns among a row's cells, with the units that the cells state."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from ...errors import InputError
from ..units import recognise
from .request import Cell, Column

_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]\s*")
_CLOCKS = ("mm:ss", "hh:mm", "hh:mm:ss", "h:mm:ss", "m:ss", "min:s", "h:mm")
# Gauge or absolute is the user's to state, so these marks say nothing more than the unit.
_PRESSURE_MARKS = re.compile(r"(?i)(?<=psi|bar|kpa)\s*(g|a|abs|gauge)$")


def unit_in(text: Cell, column: Column) -> str | None:
    """Return the unit that `text` spells, if it is one that suits `column`."""
    bare = re.sub(r"(?i)^in\s+", "", str(text).strip(" ()[]{}"))
    if column.quantity.unit == "s" and bare.lower() in _CLOCKS:
        return bare.lower()
    return recognise(_PRESSURE_MARKS.sub("", bare), column.quantity.unit)


def locate(row: Sequence[Cell], column: Column) -> tuple[int, str | None] | None:
    """Return the index of `column` in a header row and the unit text there, if it is present."""
    wanted = _plain(column.header)
    exact, by_name = [], []
    for index, cell in enumerate(str(cell)[:200] for cell in row):
        splits = list(_name_and_unit(cell, column))
        if wanted and _plain(cell) == wanted:
            exact.append((index, next((u for _, u in splits if _claims_unit(u, column)), None)))
        elif units := [unit for name, unit in splits if wanted and _plain(name) == wanted]:
            by_name.append((index, units[0]))
    found = exact or by_name
    if len(found) > 1:
        raise InputError(
            f"Several columns match {column.key} = {column.header!r}: "
            f"{[row[index] for index, _ in found]}. Give the whole header, or rename one."
        )
    return found[0] if found else None


def _claims_unit(text: str, column: Column) -> bool:
    # "(°F)" read in the wrong code page must not pass for a remark, as "(top)" does.
    garbled = re.fullmatch(r"[^\x00-\x7f]{1,2}\s?[CFcf]", text) is not None
    return garbled or unit_in(text, column) is not None


def _name_and_unit(cell: str, column: Column) -> Iterator[tuple[str, str]]:
    if bracketed := _BRACKETED.fullmatch(cell):
        yield bracketed[1], bracketed[2]
        return
    for gap in re.finditer(r"[\s_/,-]+|(?=[°º])", cell):
        if unit_in(cell[gap.end() :], column):
            yield cell[: gap.start()], cell[gap.end() :]


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())
