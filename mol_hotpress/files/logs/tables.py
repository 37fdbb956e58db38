"""Find the table in a file: its header, its rows of units and its rows of data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from mol_hotpress.errors import InputError
from mol_hotpress.quantities.units import normalised, read_unit

from .clocks import is_clock, is_date
from .headers import matches
from .numbers import is_blank, split_number
from .request import Cell, Column, LogFormat
from .rows import MOST_ROWS, Rows, readings, too_many_rows

HEADER_ROWS = 200
#: The place of a time or position that the file lacks, since ``interval`` gives it.
ABSENT = 10**6
Row = list[Cell]
_SCALED = re.compile(r"[\[(]?(?:0[.,]0*1|1e[-+]?\d+|1/10+|[x×]\s*10+)?\s*([^\d\s.,].*?)[\])]?")


@dataclass
class LogTable:
    """Rows of cells, with the place of each wanted column among them."""

    path: Path
    delimiter: str
    preamble: list[Row]
    header: Row
    places: dict[Column, int]
    #: Rows of text between the header and the data.
    captions: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def cells(self, place: int) -> list[Cell]:
        """Return a column."""
        return [cell_at(row, place) for row in self.rows]

    def name(self, place: int) -> str:
        """Return a column's header, or its number if it has none."""
        if place == ABSENT:
            return "interval"
        return repr(name) if (name := cell_at(self.header, place)) else str(place + 1)

    def fault(self, index: int, place: int, reason: object) -> InputError:
        """Return the refusal of one cell."""
        where = f"row {self.lines[index]}, column {self.name(place)}"
        return InputError(f"{self.path}, {where}: {reason}.")


def cell_at(row: Row, place: int) -> Cell:
    """Return a cell, which is empty beyond the row's end."""
    return row[place] if place < len(row) else ""


def is_value(cell: Cell) -> bool:
    """Tell whether a cell is a number or a time."""
    return not isinstance(cell, str) or split_number(cell) is not None or is_clock(cell)


def _is_reading(cell: Cell) -> bool:
    """Tell whether a cell is a value and nothing else, as a header such as ``101 (C)`` is not."""
    if not isinstance(cell, str) or is_clock(cell) or is_date(cell):
        return True
    parts = split_number(cell)
    return parts is not None and not re.search(r"[(\[;,|\d]", parts[1])


def find_table(path: Path, columns: Sequence[Column], layout: LogFormat) -> LogTable:
    """Return the table that has `columns`, by whichever delimiter or sheet has it."""
    found: list[LogTable] = []
    widest: tuple[int, Row] = (0, [])
    has_data, given = False, {columns[0]: ABSENT} if layout.interval is not None else {}
    for delimiter, rows in readings(path, layout):
        head = list(islice(rows, HEADER_ROWS))
        if located := _by_name(path, head, columns, given) or _by_number(head, columns, given):
            start, header, places = located
            table = LogTable(path, delimiter, head[:start], header, places)
            found.append(_filled(table, chain(head[start:], rows), start + 1))
            if delimiter:
                break
        for line, row in enumerate(head, 1):
            words = [cell for cell in row if cell and not _is_reading(cell)]
            has_data |= sum(map(_is_reading, row)) > 1
            if len(words) > max(len(widest[1]), 1) and (delimiter != " " or not has_data):
                widest = line, row
    if len(found) > 1:
        raise InputError(f"Several sheets of {path} have these columns. Name one with sheet.")
    if not found:
        raise _no_table(path, columns, *widest)
    return found[0]


def _no_table(path: Path, columns: Sequence[Column], line: int, header: Row) -> InputError:
    wanted = ", ".join(f"{column.key} = {column.names[0]!r}" for column in columns)
    numbered = ", ".join(f"{column.key} = {n}" for n, column in enumerate(columns[:2], 1))
    message = f"{path} has no header row with the columns {wanted}. "
    if not header:
        return InputError(f"{message}If it has no header, give numbers, as in {numbered}.")
    is_ascii = all(str(cell).isascii() for cell in header)
    return InputError(
        f"{message}Its headers seem to be {[str(cell)[:300] for cell in header[:200]]}, in row "
        f"{line}. Name the columns with those keys, or give their numbers, as in {numbered}"
        + ("." if is_ascii else "; if the letters look wrong, set encoding.")
    )


_Located = tuple[int, Row, dict[Column, int]]


def _by_name(
    path: Path, head: list[Row], columns: Sequence[Column], given: dict[Column, int]
) -> _Located | None:
    """Return where the rows under the header begin, the header, and the columns' places."""
    for line, row in enumerate(head, 1):
        if all(not cell or _is_reading(cell) for cell in row):
            continue
        named = {column: found for column in columns if (found := matches(row, column))}
        numbered = {c: [c.number - 1] for c in columns if c.number and c.number <= len(row) + 1}
        places = {column: [place] for column, place in given.items()} | numbered | named
        complete = all(column in places for column in columns if column.required)
        by_word = any(column.number is None for column in named)
        if by_word and complete and len({found[0] for found in places.values()}) > 1:
            for column, found in places.items():
                if len(found) > 1:
                    raise InputError(
                        f"{path}, row {line}: several columns match {column.key} = "
                        f"{column.names[0]!r}: {[row[place] for place in found]}. Give the whole "
                        f"header, or the column's number, as in {column.key} = {found[0] + 1}."
                    )
            return line, row, {c: places[c][0] for c in columns if c in places}
    return None


def _by_number(
    head: list[Row], columns: Sequence[Column], given: dict[Column, int]
) -> _Located | None:
    """Return the same for columns that all have numbers. The header is what text stands above."""
    places = given | {column: column.number - 1 for column in columns if column.number}
    if any(column.required and column not in places for column in columns) or len(places) < 2:
        return None
    width = max(place for place in places.values() if place != ABSENT) + 1

    def is_data(row: Row) -> bool:
        along, *others = (cell_at(row, place) for place in places.values())
        return (_is_reading(along) or ABSENT in places.values()) and any(map(_is_reading, others))

    def is_text(row: Row) -> bool:
        return len(row) >= width and any(cell_at(row, p) for p in places.values())

    first = next((line for line, row in enumerate(head) if is_data(row)), None)
    if first is None:
        return None
    above = [line for line in range(first) if any(head[line])][-2:]
    headers = [line for line in above if is_text(head[line]) and is_text(head[above[-1]])]
    return (headers[0] + 1, head[headers[0]], places) if headers else (first, [], places)


def _has_scaled_units(cells: Row) -> bool:
    """Tell whether cells are units with factors, such as ``0.1 s``, or with none, and no data."""
    units = [_SCALED.fullmatch(normalised(str(cell))) for cell in cells if cell != ""]
    return any(units) and all(each and read_unit(each[1], strict=True) for each in units)


def _is_gap(row: Row, readings: Row, follows_data: bool) -> bool:
    """Tell whether a row stands for a missing reading, and is no comment or spacing."""
    is_comment = re.match(r"#(?![A-Z/0]+[!?]?$)", str(cell_at(row, 0))) is not None
    return all(map(is_blank, readings)) and not is_comment and (any(readings) or follows_data)


def _is_footer(row: Row, places: list[int]) -> bool:
    """Tell whether a last row has only text. With no column of times, nothing else shows that."""
    cells = [cell_at(row, place) for place in places[1:]]
    return ABSENT in places and not any(map(is_value, cells))


def _filled(table: LogTable, rows: Rows, first_line: int) -> LogTable:
    places, path = list(table.places.values()), table.path
    repeated, last_words = [table.header], None
    for line, row in enumerate(rows, first_line):
        along, *others = (cell_at(row, place) for place in places)
        is_text = not is_value(along) and not any(map(_is_reading, others))
        if ABSENT in places and _is_gap(row, others, bool(table.rows)):
            table.lines.append(line)  # Rows are counted, so one with no reading keeps its place.
            table.rows.append(row)
        elif not table.rows and (is_text or _has_scaled_units([along, *others])):
            table.captions.append(row)
            repeated.append(row)
            # A row such as "Input 1" is no mistyped time if the header goes on after it.
            last_words = None if len(row) > max(set(places) - {ABSENT}) else last_words
        elif row in repeated or str(cell_at(row, 0)).startswith("#") or not any(row):
            continue
        elif not (is_value(along) or is_blank(along)):
            # A footer, unless data follows it. Above the data it may be a row such as "Max".
            if table.rows or re.search(r"(?<![\w^/-])\d", str(along)):
                last_words = last_words or (line, along)
        elif last_words and is_value(along):
            raise InputError(
                f"{path}, row {last_words[0]}: {last_words[1]!r} is not a number or a time. "
                "Correct the row, or start it with # to make it a comment."
            )
        elif (
            table.delimiter == "," and table.header and any(map(is_value, row[len(table.header) :]))
        ):
            raise InputError(
                f"{path}, row {line} has more cells than the header. If commas are also its "
                "decimal mark, save it with semicolons between the cells."
            )
        else:
            table.lines.append(line)
            table.rows.append(row)
            if len(table.rows) > MOST_ROWS:
                raise too_many_rows(path)
    while table.rows and (not any(table.rows[-1]) or _is_footer(table.rows[-1], places)):
        del table.rows[-1], table.lines[-1]
    if not table.rows:
        raise InputError(f"{path} has no rows of data under its header. Check the file.")
    return table
