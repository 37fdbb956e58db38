"""Split a file into rows of cells, and read their numbers with either decimal mark."""

import csv
import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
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


_BLANKS = {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "nan", "null", "none", "inf", "-inf"}
#: What an instrument writes in place of a reading, with any signs around it, or only signs.
_FAULT = re.compile(
    r"(?i)[-+*<>\[(\s]*(?:err(?:or)?|open|(?:over|under)[ _-]?(?:range|flow|load)?|o\.?f?l|ovf|ovr"
    r"|bad|burn[ _-]?out|invalid|inf)[-+*<>\])\s.!]*|[+*]{3,}|-{3,}"
)
#: How a comment begins, and a spreadsheet's error such as #N/A does not.
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LEADING_NUMBER = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?)\s*(.*)")
_SPELLED = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?([eE][-+]?\d+)?")
    for mark, group in (".,", ",.")
}


def is_blank(cell: Cell) -> bool:
    """Tell whether a cell says that there is no reading."""
    return isinstance(cell, str) and (
        cell.lower() in _BLANKS or cell.startswith("#") or _FAULT.fullmatch(cell) is not None
    )


def filled_cells(row: list[Cell]) -> int:
    """Count the cells that are not empty."""
    return len(row) - row.count("")


def split_number(cell: str) -> tuple[str, str] | None:
    """Split text into its leading number, without group spaces, and whatever follows."""
    match = _LEADING_NUMBER.fullmatch(_GROUPING.sub("", cell.replace("−", "-").lstrip("'")))
    return (match[1], match[2]) if match else None


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> tuple[str, str]:
    """Tell the decimal mark from the first cell that shows it.

    If none does, take the point, and also return any number in which that may part thousands.
    """
    doubtful = ""
    for cell in cells:
        parts = split_number(cell) if isinstance(cell, str) else None
        if parts is None or parts[1][:1] in (":", "/", "-") or re.search(r"\d:\d", parts[1]):
            continue
        marks = re.findall(r"[.,]", parts[0])
        if _EITHER.fullmatch(parts[0]):
            doubtful = doubtful or parts[0]
        elif len(marks) > 1 and len(set(marks)) == 1:
            return "." if marks[0] == "," else ",", ""
        elif marks:
            return str(marks[-1]), ""
    if doubtful and ("," in doubtful or delimiter == ";"):
        raise InputError(either_mark(doubtful))
    return ".", doubtful


def either_mark(number: str) -> str:
    """Return the refusal of a number that can be read in two ways."""
    return (
        f"{number!r} could hold a decimal mark or a thousands separator. "
        'Set decimal = "," or decimal = ".".'
    )


def read_number(cell: Cell, mark: str) -> tuple[float, str]:
    """Return a cell's number (NaN if blank) and any text after it, or raise ValueError."""
    if not isinstance(cell, str):
        return cell, "%" if isinstance(cell, Percent) else ""
    if is_blank(cell):
        return math.nan, ""
    parts = split_number(cell)
    if parts is None or not _SPELLED[mark].fullmatch(parts[0]):
        hint = (
            f" with the decimal mark {mark!r}. Check decimal"
            if parts
            else ". Correct it or, if it marks a lost reading, give it as missing"
        )
        raise ValueError(f"{cell!r} is not a number{hint}")
    return float(parts[0].replace("," if mark == "." else ".", "").replace(",", ".")), parts[1]
