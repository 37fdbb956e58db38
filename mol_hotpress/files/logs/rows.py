"""Split a file into rows of cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mol_hotpress.errors import InputError, suggest

from ..decoding import LARGEST_FILE, decode, read_bytes
from .request import Cell, LogFormat, Percent

MOST_ROWS = 1_000_000
_FORMAT_TEXT = re.compile(r'"[^"]*"|\\.')
Rows = Iterator[list[Cell]]
# East Asian keyboards type wide forms of the ASCII digits and brackets.
_FULL_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
#: Between spaces, a unit in brackets stays with its name, and a scatter with its mean.
_SPACED_CELL = re.compile(r"\S+(?:\s+(?:\([^()]{1,40}\)|\[[^\[\]]{1,40}\]|±\s*\S+)(?!\S))*")


def readings(path: Path, layout: LogFormat) -> Iterator[tuple[str, Rows]]:
    """Yield each way to split the file, by delimiter or by sheet, with its delimiter."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        yield from (("", rows) for rows in _sheets(data, path, layout.sheet))
        return
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old Excel file. Save it as xlsx or CSV.")
    text = decode(data, path, layout.encoding).translate(_FULL_WIDTH)
    if text.count("\n") > MOST_ROWS + 100:
        raise too_many_rows(path)
    for delimiter in "\t;,| ":
        yield delimiter, _split(text, delimiter)


def too_many_rows(path: Path) -> InputError:
    """Return the refusal of an overlong log."""
    return InputError(f"{path} has more than the limit of {MOST_ROWS} rows. Thin it out.")


def _split(text: str, delimiter: str) -> Rows:
    # A spreadsheet quotes a cell that has line breaks. The search for its end is kept short, so
    # that a stray quote in a note cannot swallow the rows after it.
    mark = re.escape(delimiter)
    broken_cell = rf'(?m)(?:^|(?<={mark}))"[^"\n]*(?:\n(?![-+]?\d)[^"\n]*){{1,5}}"(?={mark}|$)'
    if '"' in text:
        text = re.sub(broken_cell, lambda cell: cell[0].replace("\n", " "), text)
    for line in io.StringIO(text):
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(delimiter) if delimiter != " " else _SPACED_CELL.findall(line)
        yield [cell.strip() for cell in cells]


def _sheets(data: bytes, path: Path, wanted: str | None) -> Iterator[Rows]:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 2 * LARGEST_FILE:
            raise InputError(
                f"{path} unpacks to more than the limit of {2 * LARGEST_FILE // 10**6} MB. "
                "Save the columns that are needed as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # They concern styles, not values.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in many ways.
        raise _damaged(path, error) from None
    if wanted is not None and str(wanted) not in book.sheetnames:
        raise InputError(f"{path} has no sheet {wanted!r}. {suggest(str(wanted), book.sheetnames)}")
    for sheet in book.worksheets:
        if wanted is None or sheet.title == str(wanted):
            sheet.reset_dimensions()
            yield _sheet_rows(sheet.iter_rows(), path)


def _sheet_rows(rows: Iterator[tuple[Any, ...]], path: Path) -> Rows:
    try:
        for row in rows:
            yield [_cell(each.value, each) for each in row]
    except Exception as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"Cannot read {path} as xlsx ({error}). Save it again, or as CSV.")


def _cell(value: object, style: Any) -> Cell:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A cell that shows 8 % holds 0.08, unless its format has the sign only as text.
        is_percent = "%" in style.number_format and "%" in _FORMAT_TEXT.sub("", style.number_format)
        return Percent(100 * value) if is_percent else float(value)
    return "" if value is None else str(value).strip()
