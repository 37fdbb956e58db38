"""Read a header: the name that it gives a column, and the unit.

Text that looks like a unit is understood or refused, and never dropped.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from ..units import Unit, converts, read_unit
from .request import Cell, Column

_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\{([^{}]*)\}|\(((?:[^()]|\([^()]*\))*)\)")
_GAP = re.compile(r"[\s_,;:#/-]+|(?=[°º˚℃℉])|(?<=[a-z])(?=[A-Z])|(?=(?i:deg)[CFcf]\b)")
_CLOCK = re.compile(
    r"(?i)(?:.*[\sT])?(h{1,2}:mm?(?::ss?)?|m{1,2}:ss?|min:s(?:ec)?|h:min)(?:[.,:]\w+)?"
)
_DATE = re.compile(
    r"(?i)(?:(?:d{1,2}|m{1,3}|y{2,4}|tt|j{2,4})[-/. ]?){3}|(?:utc|gmt)[-+:\d ]*|local"
)
# In round brackets, these say where or what a sensor is. Any other short word could be a unit.
_REMARK = re.compile(
    r"(?i)top|bottom|upper|lower|left|right|front|back|rear|core|cent(?:re|er)|middle|edge|face"
    r"|surface|oben|unten|mitte|av[eg]\.?|average|mean|max\.?|last|raw|set(?:point)?|actual|ist"
    r"|soll|pv|sp|measured|filtered|elapsed|dry|platen"
    r"|(?:ch|tc|no|t|p|#)?\.? ?\d+|.*\w{3}[ :]+.*\w.*"
)
_SIGNS = re.compile(r"(?i)[°º˚\ufffd]|\bdeg\b|\bgrad\b|^[^\x00-\x7f]{1,2}\s?[cf]$")
_DATUM_WORDS = {"gauge": "gauge", "gage": "gauge", "abs": "absolute", "absolute": "absolute"}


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
        yield from (plain(header[: bracket.start()]) for bracket in _BRACKETED.finditer(header))
        outside = _BRACKETED.sub(" ", header).rstrip(" #")
        for gap in _GAP.finditer(outside):
            rest = outside[gap.end() :]
            if _spelled(rest) or _DATE.fullmatch(rest) or _SIGNS.search(rest[:4]):
                yield plain(outside[: gap.start()])


def _spelled(text: str) -> Unit | None:
    text = re.sub(r"(?i)^in\s+(?=\S)", "", text.strip())
    if clock := _CLOCK.fullmatch(text):
        return Unit("hh:mm" if clock[1][0] in "hH" else "mm:ss")
    return read_unit(text, strict=True)


def suited(text: str, target: str) -> Unit | None:
    """Return the unit that all of `text` spells, if it is one for `target`."""
    if target == "%" and text.strip().lower() in ("fraction", "-", "1", "kg/kg", "g/g"):
        return Unit("dimensionless")
    unit = _spelled(text)
    if unit and ":" in unit.name:
        return unit if target == "s" else None
    return unit if converts(unit, target) else None


def stated_unit(text: str, target: str, is_whole: bool = False) -> Unit | None:
    """Return the unit that a header states, or raise ValueError with text that is not understood.

    In a row of units the text `is_whole`: it has no name beside the unit.
    """
    text = text[:300].strip(" #")
    found, doubtful = set(), []
    for match in _BRACKETED.finditer(text):
        inside = match[match.lastindex or 0].strip()
        if unit := _within(inside, target, is_whole=True):
            found.add(unit)
        elif not (_DATE.fullmatch(inside) or plain(inside) in ("", "g", "a", *_DATUM_WORDS)):
            is_remark = _REMARK.fullmatch(inside) and not _SIGNS.search(inside)
            doubtful += [] if is_remark else [inside]
    outside = text if suited(text, target) else _BRACKETED.sub(" ", text).strip()
    if unit := _within(outside, target, is_whole, beside_unit=bool(found)):
        found.add(unit)
    elif _SIGNS.search(outside) or (is_whole and plain(outside) and target != "s"):
        doubtful.append(outside)
    if len({unit.name for unit in found}) > 1 or (doubtful and not found):
        raise ValueError(doubtful[0] if doubtful else text)
    return _with_datum(found.pop(), text) if found else None


def _within(text: str, target: str, is_whole: bool, beside_unit: bool = False) -> Unit | None:
    """Return the unit that the longest run of words spells. A lone letter must end the text."""
    gaps = [gap.span() for gap in _GAP.finditer(text)][:30]
    starts = [0] * (is_whole or bool(_SIGNS.match(text))) + [end for _, end in gaps]
    for start in starts:
        for end in (len(text), *(begin for begin, _ in reversed(gaps))):
            words = text[start:end]
            is_vague = len(words) < 2 or words.lower() in ("of", "oc", "in", "std", "day", "days")
            stands_out = end == len(text) or (is_whole and start == 0 and text[end] in ",;")
            allowed = not is_vague or (stands_out and not beside_unit)
            if words and allowed and (unit := suited(words, target)):
                return unit
    return None


def _with_datum(unit: Unit, text: str) -> Unit:
    words = [*re.findall(r"[a-z]+", text.lower()), *re.findall(r"\((g)\)", text)]
    stated = {"g": "gauge" if "(g)" in text else None, **_DATUM_WORDS}
    datum = next(filter(None, map(stated.get, words)), None)
    return unit._replace(datum=unit.datum or datum)  # type: ignore[arg-type]
