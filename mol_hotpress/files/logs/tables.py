"""Find the table in a file: its header, its rows of units and its rows of data."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, islice
from pathlib import Path

from mol_hotpress.errors import InputError
from mol_hotpress.quantities.units import normalised, read_unit

from .cells import (
    COMMENT,
    MOST_ROWS,
    Rows,
    decimal_mark,
    filled_cells,
    is_blank,
    readings,
    split_number,
    too_many_rows,
)
from .clocks import is_clock, is_date
from .labels import matches
from .request import TIME, Cell, Column, LogFormat

HEADER_ROWS = 200
#: The place of a time or position that the file lacks, since ``interval`` gives it.
ABSENT = 10**6
Row = list[Cell]
#: What stands for a row that the user has said to skip.
SKIPPED = "# skip_rows"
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
    #: The numbers of all the file's rows that hold anything, but for the header.
    filled: list[int] = field(default_factory=list)
    #: Whether a mark such as Bad has yet to be heeded, for each column of readings.
    heeds_bad: bool = True

    def keep(self, wanted: list[bool]) -> None:
        """Drop the other rows."""
        self.rows = [*compress(self.rows, wanted)]
        self.lines = [*compress(self.lines, wanted)]

    def decimal_mark(self, layout: LogFormat) -> tuple[str, str]:
        """Return the decimal mark, and any number that leaves it in doubt."""
        cells = chain.from_iterable(map(self.cells, self.places.values()))
        try:
            return (layout.decimal, "") if layout.decimal else decimal_mark(cells, self.delimiter)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def has_reading(self, row: Row) -> bool:
        """Tell whether a row has a number or a time in any column that is read."""
        return any(is_value(cell_at(row, place)) for place in self.places.values())

    def cells(self, place: int) -> list[Cell]:
        """Return a column."""
        return [cell_at(row, place) for row in self.rows]

    def name(self, place: int) -> str:
        """Return a column's header, or its number if it has none."""
        if place == ABSENT:
            return "interval"
        return repr(name) if (name := cell_at(self.header, place)) else str(place + 1)

    def overflow(self, line: int) -> InputError:
        """Return the refusal of a row with numbers beyond the header's end."""
        return InputError(
            f"{self.path}, row {line} has more cells than the header. If commas are also its "
            "decimal mark, save it with semicolons between the cells."
        )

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


#: Where the rows under the header begin, the header, and the columns' places.
Located = tuple[int, Row, dict[Column, int]]


def find_table(
    path: Path, locate: Callable[[list[Row]], Located | None], layout: LogFormat
) -> LogTable | None:
    """Return the table whose header `locate` finds among a file's first rows, with all below it.

    The delimiter is the first that parts both that header and some data into several cells.
    """
    found = list[tuple[LogTable, Rows]]()
    skipped = set(layout.skip_rows)
    for delimiter, rows in readings(path, layout):
        rows = ([SKIPPED] if line in skipped else row for line, row in enumerate(rows, 1))
        head = list(islice(rows, HEADER_ROWS))
        if located := locate(head):
            start, header, places = located
            table = LogTable(path, delimiter, head[:start], header, places)
            found.append((table, chain(head[start:], rows)))
            has_data = any(len(row) > 1 and table.has_reading(row) for row in head[start:])
            if delimiter and len(header) != 1 and has_data:
                del found[:-1]
                break
    if len(found) > 1 and not found[0][0].delimiter:
        raise InputError(f"Several sheets of {path} have these columns. Name one with sheet.")
    if not found:
        return None
    table, rows = found[0]
    table.rows = list(islice(rows, MOST_ROWS + HEADER_ROWS + 1))
    if len(table.rows) > MOST_ROWS + HEADER_ROWS:
        raise too_many_rows(path)
    table.lines = [*range(first := len(table.preamble) + 1, first + len(table.rows))]
    above = [*table.preamble[:-1], []] if table.header else table.preamble
    table.filled = [n for n, row in enumerate(chain(above, table.rows), 1) if filled_cells(row)]
    return table


def find_log(path: Path, columns: Sequence[Column], layout: LogFormat) -> LogTable:
    """Return the table that has `columns`, with its rows of data alone."""
    given = {columns[0]: ABSENT} if layout.interval is not None else {}

    def locate(head: list[Row]) -> Located | None:
        return _by_name(path, head, columns, given) or _by_number(head, columns, given)

    if (table := find_table(path, locate, layout)) is None:
        raise _no_table(path, columns, *_likeliest_header(path, layout))
    _keep_data(table)
    if len(table.rows) > MOST_ROWS:
        raise too_many_rows(path)
    check_columns(table)
    return table


def _likeliest_header(path: Path, layout: LogFormat) -> tuple[int, Row]:
    """Return the row with the most words, and its number."""
    widest: tuple[int, Row] = (0, [])
    has_data = False
    for delimiter, rows in readings(path, layout):
        for line, row in enumerate(islice(rows, HEADER_ROWS), 1):
            words = [cell for cell in row if cell and not _is_reading(cell)]
            has_data |= sum(map(_is_reading, row)) > 1
            if len(words) > max(len(widest[1]), 1) and (delimiter != " " or not has_data):
                widest = line, row
    return widest


def check_columns(table: LogTable) -> None:
    """Refuse a table with no data, or with a header that spans several columns of numbers."""
    if not table.rows:
        raise InputError(f"{table.path} has no rows of data under its header. Check the file.")
    for column, place in table.places.items():
        is_named = (
            cell_at(table.header, place) and not column.number and column.quantity is not TIME
        )
        has_caption = any(cell_at(row, place + 1) for row in table.captions)
        is_spanned = (has_caption or not column.is_axis) and not cell_at(table.header, place + 1)
        if is_named and is_spanned and any(map(is_value, table.cells(place + 1))):
            raise InputError(
                f"{table.path}: the header {table.name(place)} spans several columns, from "
                f"number {place + 1}. Name the one to read by its number, and set "
                f"{column.unit_key}; or give each a header of its own."
            )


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


def _by_name(
    path: Path, head: list[Row], columns: Sequence[Column], given: dict[Column, int]
) -> Located | None:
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
) -> Located | None:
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
    is_comment = COMMENT.match(str(cell_at(row, 0))) is not None
    return all(map(is_blank, readings)) and not is_comment and (any(readings) or follows_data)


def _is_footer(row: Row, places: list[int]) -> bool:
    """Tell whether a last row has only text. With no column of times, nothing else shows that."""
    cells = [cell_at(row, place) for place in places[1:]]
    return ABSENT in places and not any(map(is_value, cells))


def _keep_data(table: LogTable) -> None:
    """Take the rows of units as captions, and leave out comments, repeated headers and a footer."""
    places = list(table.places.values())
    repeated = [table.header]
    last_words = None
    rows = zip(table.lines, table.rows, strict=True)
    table.rows = []
    table.lines = []
    for line, row in rows:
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
                f"{table.path}, row {last_words[0]}: {last_words[1]!r} is not a number or a time. "
                f"Correct the row, start it with #, or set skip_rows = [{last_words[0]}]."
            )
        elif (
            table.delimiter == "," and table.header and any(map(is_value, row[len(table.header) :]))
        ):
            raise table.overflow(line)
        else:
            table.lines.append(line)
            table.rows.append(row)
    while table.rows and (not any(table.rows[-1]) or _is_footer(table.rows[-1], places)):
        del table.rows[-1], table.lines[-1]
