"""Read a table that has a row for each board, and no time that its rows run along."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from mol_hotpress.errors import InputError
from mol_hotpress.quantities.units import read_unit

from . import selection
from .cells import COMMENT, filled_cells, is_blank
from .labels import BRACKETED
from .log import Log
from .reader import read_columns
from .request import Cell, Column, LogFormat
from .selection import MOST_BOARDS, form_of, labels_of, leave_out_statistics
from .tables import SKIPPED, Located, LogTable, Row, cell_at, check_columns, find_table, is_value

#: Finds the columns that a row names, as a header.
Meaning = Callable[[Row], dict[Column, list[int]]]
#: What follows a mean in ``0.62 ± 0.05`` or ``26.4 (1.9)``.
_SCATTER = re.compile(r"(?<=\d)\s*(?:(?:±|\+/?-)\s*[\d.,]+|\(\s*±?\s*[\d.,]+\s*%?\s*\))")


def read_records(
    path: Path, meaning: Meaning, layout: LogFormat, wanted: str, count: int | None
) -> Log:
    """Read each column whose header has a `meaning`. `wanted` says in words what that takes.

    If the rows belong in turn to some `count` of things, none of them may lose its place.
    """
    if (table := find_table(path, partial(_located, meaning=meaning), layout)) is None:
        raise InputError(f"{path} has no header row with {wanted}. Name its columns so.")
    if any(len(places) > 1 for places in meaning(table.header).values()):
        raise InputError(
            f"Two columns of {path} mean the same. Keep one, or name it by its number in columns."
        )
    gaps = _keep_boards(table, meaning, layout)
    check_columns(table)
    leave_out_statistics(table, layout, count)
    if count and len(table.rows) < count and gaps:
        raise InputError(
            f"{path}, row {gaps[0]} has no test, and may or may not stand for a pressing. "
            + layout.keys_for(gaps[0])
        )
    selection.empty_bad_rows(table, layout)
    hits = selection.rows_with(table, layout.where or {})
    is_wanted = np.all([np.ones(len(table.rows), bool), *hits.values()], axis=0).tolist()
    if len(table.rows) == count:  # Each pressing has a row, so the others are as if not tested.
        table.rows = [
            row if is_so else [] for row, is_so in zip(table.rows, is_wanted, strict=True)
        ]
    else:
        table.keep(is_wanted)
    return read_columns(table, layout, table, {})


def _located(head: list[Row], meaning: Meaning) -> Located | None:
    """Return the row above the first data that has the most headers, and so is no title."""
    best: Located = (0, [], {})
    for line, row in enumerate(head, 1):
        if any(is_value(cell_at(row, place)) for place in best[2].values()):
            break
        places = {column: found[0] for column, found in meaning(row).items()}
        is_fuller = (len(places), filled_cells(row)) >= (len(best[2]), filled_cells(best[1]))
        if places and is_fuller and not _is_remark(row):
            best = line, row, places
    return best if best[2] else None


def _is_remark(row: Row) -> bool:
    return re.match(r"#\s*[^\W\d]{2}.*\s", str(cell_at(row, 0))) is not None


def _keep_boards(table: LogTable, meaning: Meaning, layout: LogFormat) -> list[int]:
    """Keep the rows with a number, and the boards with none. Return those that may be boards."""
    places = list(table.places.values())
    table.rows = [[_mean_in(c) if p in places else c for p, c in enumerate(r)] for r in table.rows]
    tested = [index for index, row in enumerate(table.rows) if table.has_reading(row)] or [-1]
    if len(tested) > MOST_BOARDS:
        raise InputError(f"{table.path} has more than the limit of {MOST_BOARDS} boards. Split it.")
    forms = [form_of(labels_of(table, row), len(table.rows)) for row in table.rows]
    usual = {forms[index] for index in tested if index >= 0 and any(forms[index])}
    kept = []
    gaps = []
    for index, (line, row) in enumerate(zip(table.lines, table.rows, strict=True)):
        cells = [cell_at(row, place) for place in places]
        is_board = line in layout.keep_rows or (forms[index] in usual and not _has_unit(cells))
        if table.has_reading(row):
            _check_row(table, line, row, layout)
            is_board = True
        elif is_board or row in (table.header, *table.captions, [SKIPPED]) or _is_remark(row):
            pass
        elif index < tested[0] and not all(map(is_blank, cells)):
            table.captions.append(row)
            gaps += [line] if any(forms[index]) and not _has_unit(cells) else []
        elif index < tested[-1] and _is_a_header(table, index, meaning):
            raise InputError(
                f"{table.path}, row {line} seems to be a second header, unlike the first. Make "
                f"one table of the two, or skip the rows of one. {layout.keys_for(line)}"
            )
        elif not all(map(is_blank, cells)) or (any(cells) and not usual):  # As "broken" or "n/a".
            is_board = True
        elif index < tested[-1] and (any(row) or not usual):
            gaps.append(line)
        kept.append(is_board)
    table.keep(kept)
    return gaps


def _has_unit(cells: Row) -> bool:
    return any(BRACKETED.search(text) or read_unit(text, strict=True) for text in map(str, cells))


def _is_a_header(table: LogTable, index: int, meaning: Meaning) -> bool:
    """Tell whether a row of text may give the numbers below it another meaning."""
    row = table.rows[index]
    words = [cell_at(row, p) for p in table.places.values() if not is_blank(cell_at(row, p))]
    is_like_the_first = any(a == b != "" for a, b in zip(row, table.header, strict=False))
    stands_apart = not any(table.rows[index - 1]) or is_like_the_first or _has_unit(words)
    return bool(meaning(row) or (words and stands_apart))


def _mean_in(cell: Cell) -> Cell:
    return _SCATTER.sub("", cell, 1) if isinstance(cell, str) else cell


def _check_row(table: LogTable, line: int, row: Row, layout: LogFormat) -> None:
    """Raise if a row's numbers may stand in other columns than they seem to, or be struck out."""
    last = max(table.places.values())
    about = f"{table.path}, row {line}"
    width = max(map(len, [table.header, *table.captions]))
    if any(map(is_value, row[width:])) and table.delimiter.strip(" "):
        raise table.overflow(line)
    may_have_moved = len(row) <= last or any(map(is_value, row[last + 1 :]))
    if table.delimiter == " " and len(row) != width and may_have_moved:
        raise InputError(
            f"{about} has {len(row)} cells between its spaces, and the header has {width}. Save "
            "it with tabs or semicolons between the cells."
        )
    mark = COMMENT if 0 in table.places.values() else r"#\s+\S"
    if re.match(mark, str(row[0])) and line not in layout.keep_rows:
        raise InputError(f"{about} may be a board or a comment. {layout.keys_for(line)}")
