"""Read the name and the unit in a header, or the unit in a cell of a row of units.

The whole text is accounted for, and before we ask what the column is for. From left to right, each
longest stretch that spells a unit is taken out, with its factor. What is left must be the column's
name or a known remark. So a unit is never found inside another, as m² is inside m²/(Pa s), and
never overlooked for being of the wrong kind.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from mol_hotpress.quantities.units import Datum, Unit, converts, normalised, read_unit

from .request import Cell, Column

BRACKETED = re.compile(r"\[([^\[\]]*)\]|\{([^{}]*)\}|\(((?:[^()]|\([^()]*\))*)\)")
GAP = re.compile(r"[\s_,;:#/-]+|(?=[°º˚℃℉%])|(?<=[^\W\d][a-z])(?=[A-Z])|(?=(?i:deg)[CFcf]\b)")
#: Where a unit can begin or end, beside the gaps.
_EDGE = re.compile(r"[()\[\]{}=&|]|(?<=\d)(?=[^\W\d_eE])")
_LONGEST_TEXT = 300
_LONGEST_UNIT = 40
_CLOCK = re.compile(
    r"(?i)(?<![a-z:])T?(h{1,2}[:-]mm?(?:[:-]ss?)?|hhmmss|m{1,2}:ss?|min:s(?:ec)?|h:min)"
    r"(?:[.,:]\w+)?(?![a-z])"
)
_DATE = re.compile(
    r"(?i)(?<![a-z])(?:(?=\S*[dt])(?=\S*[yj])(?:(?:d{1,2}|m{1,3}|y{2,4}|tt|j{2,4})[-/. ]?){3}"
    r"|(?:utc|gmt)[-+:\d ]*|local)(?![a-su-z])"
)
_THERMOCOUPLE = re.compile(r"(?i)\b(?:type?[ _-][a-z]|[a-z][ _-]type)\b")
_WET = re.compile(
    r"(?i)\bwet[ _-]?(?:bas[ie]s?|weight|wt|mass)\b|(?<![a-z])(?:w\.?b|wet)\.?(?=\W*$)"
)
_DRY = re.compile(r"(?i)\bdry[ _-]?(?:bas[ie]s?|weight|wt|mass)\b|(?<![a-z])d\.?b\.?(?![a-z])")
_DATUMS: dict[Datum, re.Pattern[str]] = {
    "gauge": re.compile(r"(?i)(?<![a-z])gau?ge(?![a-z])|\((?-i:g)\)"),
    "absolute": re.compile(r"(?i)(?<![a-z])abs(?:olute)?(?![a-z])|\((?-i:a)\)"),
}
_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?(?:/\d+)?"
_FACTOR_BEFORE = re.compile(
    rf"(?<![^\s_(\[{{/,;])(?P<times>[x×*·]\s*)?(?P<number>{_NUMBER})[\s_*·×]*\(?$"
)
_DIVISOR_AFTER = re.compile(r"\s*/\s*(10+)(?![\d.,])")
#: A factor that stands apart from the unit, or after it, could multiply either it or the values.
_STRAY_FACTOR = re.compile(
    rf"(?i)(?<![a-z])[x×*]\s*{_NUMBER}(?<![x×* ]\d)"
    r"|(?<![\w.])(?:0[.,]0*1|1e[-+]?\d+|1/10+)(?![\w.])"
    r"|(?<![a-z])(?:tenths?|hundredths?|thousand(?:th)?s?|deci|centi|milli|kilo|mega)(?![a-z])"
)
#: Words that say what or where a sensor is, and so are known not to be units.
_REMARK = re.compile(
    r"(?i)top|bottom|upper|lower|left|right|front|back|rear|core|cent(?:re|er)|middle|edge|face"
    r"|surface|oben|unten|mitte|kern|av[eg]|average|mean|m(?:ax|in)(?:imum)?|last|raw|set(?:point)?"
    r"|actual|ist|soll|pv|sp|measured|filtered|elapsed|dry|in|out|(?:ch|tc|no|[a-z])?\d*"
    r"|.*(?:temp|pla[t]+e|zeit|time|date|stamp|druck|press|dichte|densit|value|wert|humid|moist"
    r"|feucht|sorption|permeab|conductiv|position|distance|height|depth|thick|content|limit).*"
    r"|gap|gas|mat|board|zone|sensor|probe|channel|string|reading|rho|rh|mc|emc|stress|at"
)
_SIGNS = re.compile(r"(?i)[°º˚\ufffd]|\bdeg\b|\bgrad\b|^[^\x00-\x7f]{1,2}\s?[cf]$")
#: A name that is one of these, however it is spaced, has nothing beside it.
_NAMES = ("platen", "temperature", "time", "pressure", "density")
_FRACTIONS = ("fraction", "-", "1", "kg/kg", "g/g")
#: Spellings of units that are also ordinary words.
_WORDS = ("of", "oc", "in", "min", "std", "day", "days", "second", "us")


class Label(NamedTuple):
    """What a text says of its column: the unit, if any, and what was not understood."""

    unit: Unit | None = None
    doubt: str = ""


class UnusableUnitError(ValueError):
    """A text states a unit that cannot serve. `unit` is that unit, if it was understood."""

    def __init__(self, message: str, unit: Unit | None = None) -> None:
        super().__init__(message)
        self.unit = unit


class _Mention(NamedTuple):
    unit: Unit
    text: str
    start: int
    end: int
    #: Whether it could as well be a letter or a word of the name.
    is_vague: bool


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
                if _begins_like_a_unit(text[gap.end() :]):
                    yield plain(text[: gap.start()])


def _begins_like_a_unit(text: str) -> bool:
    """Tell whether the rest of a header, after a name, is a unit or the format of a time."""
    text = re.sub(r"(?i)^in\s+(?=\S)", "", normalised(text).strip())
    bare = re.sub(rf"^[x×*]?\s*{_NUMBER}(?<=[.,/e]\d)\d*[\s_]*|^10+(?=[a-z])", "", text)
    is_format = not _DATE.sub("", _CLOCK.sub("", text)).strip() and bool(text)
    return bool(is_format or _spelled(bare) or _SIGNS.search(text[:4]) or text[:1] == "%")


@lru_cache(maxsize=1024)
def read_label(text: str, target: str, is_whole: bool = False) -> Label:
    """Return what a text says of a column of `target`, or raise UnusableUnitError.

    In a row of units the text `is_whole`: it has no name beside the unit.
    """
    text = normalised(text[:_LONGEST_TEXT]).strip(" #")
    if target == "s" and (clock := _CLOCK.search(text)):
        spelled = clock[1].lower()
        return Label(
            Unit("mm:ss" if spelled[0] == "m" else "hh:mm:ss" if "s" in spelled else "hh:mm")
        )
    rest = text
    for remark in (_DATE, _THERMOCOUPLE, *((_WET, _DRY) if target == "%" else ())):
        rest = remark.sub(lambda found: " " * len(found[0]), rest)
    mentions = list(_mentions(rest, target, is_whole))
    own = _own(mentions, rest, target)
    for mention in mentions:
        rest = rest[: mention.start] + " " * (mention.end - mention.start) + rest[mention.end :]
    if stray := _STRAY_FACTOR.search(rest):
        raise UnusableUnitError(f"{stray[0]!r} could be a factor of the unit or of the values")
    is_wet = target == "%" and _WET.search(text) is not None
    if own is None and not is_wet:
        return _without_unit(mentions, rest, target, is_whole)
    unit = own.unit if own else Unit("percent")
    datum = next((name for name, words in _DATUMS.items() if words.search(text)), None)
    return Label(unit._replace(datum=unit.datum or datum, is_wet_basis=is_wet))


def _spelled(text: str) -> Unit | None:
    if text.count("(") != text.count(")") or text[:1] in "/(" or not text.strip():
        return None
    return read_unit(text.replace("_", " "), strict=True)


def _as_unit_of(text: str, target: str) -> Unit | None:
    """Return the unit of `target` that a stretch spells. In ``kg_m3`` the slash goes unsaid."""
    text = text.replace("_", " ")
    for spelling in (text, text.replace(" ", "/", 1)) if "/" not in text else (text,):
        if converts(unit := _spelled(spelling), target):
            return unit
    return None


def _mentions(text: str, target: str, is_whole: bool) -> Iterator[_Mention]:
    """Yield each longest stretch that spells a unit, of whatever kind."""
    cuts = sorted({cut.span() for edge in (GAP, _EDGE) for cut in edge.finditer(text)})
    ends = sorted(
        {len(text), *(start for start, _ in cuts), *(m.end() for m in re.finditer(r"\)", text))}
    )
    # A header begins with its name, unless it is nothing but a unit.
    is_unit = len(text) > 1 and "/" not in text[:2] and _spelled(text) is not None
    is_bare = is_whole or is_unit or text[:1] == "%" or _SIGNS.match(text) is not None
    position = 0
    for start in sorted({*([0] if is_bare else []), *(end for _, end in cuts)}):
        stretches = [text[start:end] for end in reversed(ends) if 0 < end - start <= _LONGEST_UNIT]
        spelled = [each for each in stretches if each == each.strip() and _spelled(each)]
        if start >= position and spelled and (found := _chosen(spelled, target)):
            mention = _with_factor(text, start, *found, target)
            position = mention.end
            yield mention
    for bracket in BRACKETED.finditer(text) if not is_whole else [*BRACKETED.finditer(text), None]:
        inside = (bracket[bracket.lastindex or 0] if bracket else text).strip()
        if not _spelled(inside) and (unit := _rare_unit(inside, target)):
            yield _Mention(unit, inside, *(bracket.span() if bracket else (0, len(text))), False)


def _rare_unit(text: str, target: str) -> Unit | None:
    """Return a unit that counts only in brackets of its own: a fraction, or any that pint knows."""
    if target == "%":
        return Unit("dimensionless") if text.lower() in _FRACTIONS else None
    unit = None if _REMARK.fullmatch(text) or text == "mPa" else read_unit(text)
    return unit if converts(unit, target) else None


def _chosen(spelled: list[str], target: str) -> tuple[str, Unit] | None:
    """Return the longest of some stretches with one start, less a word that only stands beside."""
    longest = spelled[0]
    first, *others = re.split(r"[\s_]+", longest)
    if unit := _as_unit_of(longest, target):
        return longest, unit
    if others and _is_vague(first) and _as_unit_of(" ".join(others), target):
        return None  # As in "Gap in mm". The next start has the unit.
    shorter = longest[: -len(others[-1])].rstrip(" _") if others else ""
    if others and others[-1].lower() in _WORDS and (unit := _as_unit_of(shorter, target)):
        return shorter, unit  # As in "°C min".
    found = _spelled(longest)
    return found and (longest, found)


def _is_vague(text: str) -> bool:
    return (len(text) == 1 and text != "%") or text.lower().rstrip(".") in _WORDS


def _with_factor(text: str, start: int, spelling: str, unit: Unit, target: str) -> _Mention:
    """Return a mention, with the number before it or the divisor after it, if that is a factor."""
    end = start + len(spelling)
    factor = 1.0
    if before := _FACTOR_BEFORE.search(text[:start]):
        above, _, below = before["number"].replace(",", ".").partition("/")
        number = float(above) / (float(below or 1) or 1)
        stands_first = text[: before.start()].rstrip()[-1:] in ("", "(", "[", "{")
        if 0 < number < 1e30 and _is_factor(before, number, stands_first, target):
            start = before.start()
            factor = number
    if after := _DIVISOR_AFTER.match(text, end):
        end = after.end()
        factor = factor / float(after[1])
    is_vague = factor == 1 and _is_vague(spelling) and (spelling, target) != ("N", "Pa")
    return _Mention(unit._replace(factor=factor), text[start:end], start, end, is_vague)


def _is_factor(found: re.Match[str], number: float, stands_first: bool, target: str) -> bool:
    """Tell a factor from a sensor's number, as in "Zone 2 °C", or a set point: "(180 °C)"."""
    is_marked = bool(found["times"] or re.search("[eE/]", found["number"])) or number < 1
    if target == "degC":
        return is_marked
    return is_marked or stands_first or (target == "s" and number in (10, 100))


def _is_bracketed(mention: _Mention, text: str) -> bool:
    spans = (bracket.span() for bracket in BRACKETED.finditer(text))
    return any(start <= mention.start and mention.end <= end for start, end in spans)


def _own(mentions: list[_Mention], text: str, target: str) -> _Mention | None:
    """Return the mention that gives the column's unit. A vague one must end a part of the text."""

    def stands_out(mention: _Mention) -> bool:
        after = text[mention.end :].lstrip(" .")
        is_first = not text[: mention.start].strip() or text[mention.start - 1] in "([{"
        return after[:1] in ("", *"()[]{}") or (is_first and after[0] in ",;")

    suited = [each for each in mentions if converts(each.unit, target)]
    vague = [each for each in suited if each.is_vague and stands_out(each)]
    certain = [each for each in suited if not each.is_vague]
    certain += [each for each in vague if _is_bracketed(each, text)]
    found = certain or vague[-1:]
    if len({(each.unit.name, each.unit.factor) for each in found}) > 1:
        raise UnusableUnitError(f"{' and '.join(repr(each.text) for each in found)} disagree")
    return found[0] if found else None


def _without_unit(mentions: list[_Mention], rest: str, target: str, is_whole: bool) -> Label:
    """Raise if a text has another kind of unit, or an unknown one; else return what is in doubt."""
    doubts = []
    for each in mentions:
        is_set_apart = _is_bracketed(each, rest) or is_whole
        if not is_set_apart and _is_a_depth(each, rest):
            continue
        if not converts(each.unit, target) and not (each.is_vague and not is_set_apart):
            if is_set_apart or not _unknown_words(BRACKETED.sub(" ", rest[each.end :])):
                raise UnusableUnitError(f"{each.text!r} is not a unit like {target}", each.unit)
        elif each.text.lower() not in _WORDS or converts(each.unit, target):
            doubts.append(each.text)
    outside = BRACKETED.sub(" ", rest).strip()
    for inside in (each[each.lastindex or 0].strip() for each in BRACKETED.finditer(rest)):
        unknown = _unknown_words(inside)
        if _SIGNS.search(inside) or (unknown and not re.search(r"\w{3}[ :]+.*\w", inside)):
            raise UnusableUnitError(f"{inside!r} is not a unit like {target}")
        if unknown:
            doubts.append(inside)
    if _SIGNS.search(outside):
        raise UnusableUnitError(f"{outside!r} is not a unit like {target}")
    name, *words = [word for word in GAP.split(outside) if word] or [""]
    if "".join([name, *words]).lower() not in _NAMES:
        doubts += _unknown_words(" ".join([name, *words] if is_whole else words[-1:]))
    return Label(doubt=doubts[0] if doubts else "")


def _is_a_depth(mention: _Mention, text: str) -> bool:
    """Tell whether a mention only says where a sensor is, as in "T_3mm" or "Core 50 %"."""
    has_number = text[: mention.start].rstrip(" _")[-1:].isdigit()
    return has_number and (mention.unit.name == "percent" or converts(mention.unit, "m"))


def _unknown_words(text: str) -> list[str]:
    for words in _DATUMS.values():
        text = words.sub(" ", f"({text})")
    return [word for word in re.findall(r"[^\W_]+", text) if not _REMARK.fullmatch(word)]
