"""Write the manual's tables of keys and variables, from their declarations.

Each stands between ``<!-- keys: TABLE -->`` or ``<!-- variables: KIND -->`` and ``<!-- end -->``.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from mol_hotpress.case import Case
from mol_hotpress.case.fields import DERIVED, Curve, all_keys, kind_of
from mol_hotpress.model.submodels.outputs import Output
from mol_hotpress.quantities.display import digits, unit_in_words
from mol_hotpress.quantities.units import as_udunits
from mol_hotpress.results.variables import OUTPUTS, SUMMARY

DOCS = Path(__file__).parents[1] / "docs"
_MARKED = re.compile(r"(?s)(<!-- (keys|variables): (\S*) -->\n).*?(<!-- end -->)")


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}" if value >= 1e6 else digits(value, 6))


def _values(field: FieldInfo) -> str:
    if kind := kind_of(field):
        quantity = kind.height if isinstance(kind, Curve) else kind
        unit = unit_in_words(as_udunits(quantity.unit))
        return f"{_number(quantity.low)} to {_number(quantity.high)} {unit}".strip()
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{each}`" for each in get_args(field.annotation))
    return ""


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.json_schema_extra == DERIVED:
        return "worked out"
    if isinstance(field.default, float):
        return _number(field.default)
    is_word = isinstance(field.default, bool | str) and field.default not in ("", "{}")
    return f"`{str(field.default).lower()}`" if is_word else ""


def _keys(table: str) -> Iterator[list[str]]:
    yield ["Key", "Values", "Default", "Meaning"]
    for key, field in all_keys(Case).items():
        if key.startswith(f"{table}.") or (table == "top" and "." not in key):
            name = f"`{key.removeprefix(f'{table}.')}`"
            yield [name, _values(field), _default(field), field.description or ""]


def _variables(kind: str) -> Iterator[list[str]]:
    yield ["Name", "Unit", "Meaning", "Needs"]
    chosen: dict[str, Output] = SUMMARY if kind == "summary" else OUTPUTS
    for name, each in chosen.items():
        if kind == "summary" or each.role in kind.split(","):
            needs = f"`{each.needs}`" if each.needs else ""
            yield [f"`{name}`", unit_in_words(each.units), each.long_name, needs]


def _table(marked: re.Match[str]) -> str:
    header, *rows = (_keys if marked[2] == "keys" else _variables)(marked[3])
    lines = (f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
    return f"{marked[1]}\n{''.join(lines)}\n{marked[4]}"


def renewed(text: str) -> str:
    """Return a page with each of its marked tables written anew."""
    return _MARKED.sub(_table, text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        if (text := renewed(before := page.read_text("utf-8"))) != before:
            page.write_text(text, "utf-8")
