"""Find a log's header, its row of units and its rows of data."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ...errors import InputError
from ..fields import MOST_POINTS
from .headers import locate, unit_in
from .numbers import is_blank, split_number
from .request import Cell, Column, LogFormat
from .rows import Rows, readings, too_many_rows

HEADER_ROWS = 200


@dataclass
class Found:
    """The cells under each header that was found, with the row numbers and stated units."""

    delimiter: str
    lines: list[int]
    cells: dict[Column, list[Cell]]
    units: dict[Column, str | None]


def find_columns(path: Path, columns: Sequence[Column], layout: LogFormat) -> Found:
    """Return the raw cells of `columns`; the first is the one that the others run along."""
    found: list[Found] = []
    widest: list[Cell] = []
    for delimiter, rows in readings(path, layout):
        for line, row in enumerate(islice(rows, HEADER_ROWS), 1):
            words = [cell for cell in row if cell and not _is_number(cell)]
            if len(words) > len(widest) and (delimiter != " " or len(widest) < 2):
                widest = words
            places = {c: place for c in columns if words and (place := locate(row, c))}
            complete = all(column in places for column in columns if column.required)
            if complete and len({index for index, _ in places.values()}) > 1:
                found.append(_collect(path, delimiter, rows, line, row, places))
                break
        if found and delimiter:
            break
    if len(found) > 1:
        raise InputError(f"Several sheets of {path} have these columns. Name one with sheet.")
    if found:
        return found[0]
    wanted = ", ".join(f"{column.key} = {column.header!r}" for column in columns)
    raise InputError(
        f"{path} has no header row with the columns {wanted}. Its headers seem to be "
        f"{[str(cell)[:40] for cell in widest[:20]]}. Name the columns with those keys; "
        "if the letters look wrong, set encoding."
    )


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or split_number(cell) is not None


def _collect(
    path: Path,
    delimiter: str,
    rows: Rows,
    header_line: int,
    header: list[Cell],
    places: dict[Column, tuple[int, str | None]],
) -> Found:
    units = {column: unit for column, (_, unit) in places.items()}
    found = Found(delimiter, [], {column: [] for column in places}, units)
    names = [header[index] for index, _ in places.values()]
    last_words = None
    for line, row in enumerate(rows, header_line + 1):
        cells = [row[index] if index < len(row) else "" for index, _ in places.values()]
        if not found.lines and not any(map(_is_number, cells)):
            _take_units(found, cells)
        elif is_blank(cells[0]) or cells == names or unit_in(cells[0], next(iter(places))):
            continue
        elif not _is_number(cells[0]):
            last_words = last_words or (line, cells[0])  # A footer, unless data follows it.
        elif last_words:
            raise InputError(
                f"{path}, row {last_words[0]}: {last_words[1]!r} is not a number or a time. "
                "Correct the row, or start it with # to make it a comment."
            )
        elif delimiter == "," and any(map(_is_number, row[len(header) :])):
            raise InputError(
                f"{path}, row {line} has more cells than the header. If commas are also its "
                "decimal mark, save it with semicolons between the cells."
            )
        else:
            found.lines.append(line)
            for column, cell in zip(places, cells, strict=True):
                found.cells[column].append(cell)
            if len(found.lines) > MOST_POINTS:
                raise too_many_rows(path)
    if not found.lines:
        raise InputError(f"{path} has no rows of data under its header. Check the file.")
    return found


def _take_units(found: Found, cells: list[Cell]) -> None:
    pairs = list(zip(found.units, cells, strict=True))
    if any(unit_in(cell, column) for column, cell in pairs):
        for column, cell in pairs:
            if not is_blank(cell):
                found.units[column] = str(cell)
