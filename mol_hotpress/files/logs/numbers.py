"""Read numbers with either decimal mark."""

import math
import re
from collections.abc import Iterable

from mol_hotpress.errors import InputError

from .request import Cell, Percent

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
