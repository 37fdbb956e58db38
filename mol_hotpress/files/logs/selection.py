"""Pick one signal's rows from a file in which each row is one reading of one tag."""

import re
from collections.abc import Mapping
from itertools import compress, pairwise
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError

from .headers import matches, plain
from .numbers import split_number
from .request import TIME, Cell, Column
from .tables import LogTable

_MOST_TAGS = 500
TAG_HEADER = re.compile(r"(tag|var|variable|signal|sensor|channel|item|point|parameter)(name|id)?")


def rows_with(table: LogTable, where: Mapping[Any, Any]) -> dict[int, Array]:
    """Return, by the place of each column of ``where``, which rows have its value there."""
    found: dict[int, Array] = {}
    for name, value in where.items():
        column = Column("where", (name,), TIME)
        places = matches(table.header, column) or ([column.number - 1] if column.number else [])
        if len(places) != 1:
            raise InputError(
                f"{table.path} has no single column {name!r} for where. Its headers are "
                f"{table.header}. Give one of those, or a column's number."
            )
        cells = list(map(text_of, table.cells(places[0])))
        wanted = text_of(value)
        hits = [cell == wanted for cell in cells]
        hits = hits if any(hits) else [cell.casefold() == wanted.casefold() for cell in cells]
        if not any(hits) and (number := _number(wanted)) is not None:
            hits = [_number(cell) == number for cell in cells]
        left = np.all([np.ones(len(cells), bool), *found.values()], axis=0)
        if not (left & hits).any():
            reason = (
                f"no row has {value!r}. Set where to one of {_listed(list(compress(cells, left)))}"
            )
            raise table.fault(int(left.argmax()), places[0], reason)
        found[places[0]] = np.array(hits)
    return found


def text_of(cell: Any) -> str:
    """Return a cell as ``where`` would name it."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def _number(text: str) -> float | None:
    is_number = re.fullmatch(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?", text)
    return float(text.replace(",", ".")) if is_number else None


def _listed(cells: list[str]) -> list[str]:
    return list(dict.fromkeys(cells))[:_MOST_TAGS]


def refuse_mixed_tags(table: LogTable, times: list[float]) -> None:
    """Raise if another column shows that the rows belong to several signals."""
    stalls = sum(later <= earlier for earlier, later in pairwise(times))
    unused = set(range(len(table.rows[0]))) - set(table.places.values())
    headers = dict(enumerate(map(plain, table.header)))
    for place in sorted(unused, key=lambda p: (not TAG_HEADER.fullmatch(headers.get(p, "")), p)):
        is_named = TAG_HEADER.fullmatch(headers.get(place, "")) is not None
        if not (stalls or is_named):
            return
        cells = table.cells(place)
        tags = _listed(list(map(text_of, cells)))
        if 1 < len(tags) < _MOST_TAGS and all(tags) and (is_named or _are_tags(cells, times)):
            name = table.header[place] if headers.get(place) else place + 1
            raise table.fault(
                next(i for i, cell in enumerate(cells) if cell != cells[0]),
                place,
                f"the rows belong to several signals, {tags}. Pick one, as in "
                f'where = {{ "{name}" = "{tags[0]}" }}',
            )


def _are_tags(cells: list[Cell], times: list[float]) -> bool:
    """Tell whether each value is a word that has its own rising times, over a shared span."""
    series: dict[Cell, list[float]] = {}
    for cell, time in zip(cells, times, strict=True):
        series.setdefault(cell, []).append(time)
    return (
        all(isinstance(cell, str) and split_number(cell) is None for cell in series)
        and all(a < b for own in series.values() for a, b in pairwise(own))
        and max(own[0] for own in series.values()) < min(own[-1] for own in series.values())
    )
