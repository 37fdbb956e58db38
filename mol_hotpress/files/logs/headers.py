"""Find the column that a header names."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from .labels import BRACKETED, GAP, begins_like_a_unit
from .request import Cell, Column


def plain(text: object) -> str:
    """Return text without its letter case, spacing or punctuation."""
    text = f"{text:g}" if isinstance(text, float) else str(text)
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text[:300]).casefold())


def matches(row: Sequence[Cell], column: Column) -> list[int]:
    """Return the cells of a header row that name `column`: whole or, failing that, less a unit."""
    for name in column.names:
        if wanted := plain(name):
            exact = [i for i, cell in enumerate(row) if str(cell) == str(name)]
            whole = [i for i, cell in enumerate(row) if plain(cell) == wanted]
            bare = [i for i, cell in enumerate(row) if wanted in _names(str(cell)[:300], wanted)]
            if found := (exact if len(whole) > 1 else []) or whole or bare:
                return found
    return []


def _names(header: str, wanted: str) -> Iterator[str]:
    if plain(header).startswith(wanted):
        yield from (plain(header[: bracket.start()]) for bracket in BRACKETED.finditer(header))
        for text in (header, BRACKETED.sub(" ", header)):
            for gap in GAP.finditer(text := text.rstrip(" #")):
                if begins_like_a_unit(text[gap.end() :]):
                    yield plain(text[: gap.start()])
