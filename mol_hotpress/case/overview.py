"""A case's keys and values as text, in an engineer's units."""

import html
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from pydantic import BaseModel

from mol_hotpress.quantities.display import with_unit
from mol_hotpress.quantities.units import as_udunits

from .description import Description
from .fields import Table, Travelled, quantity_of
from .laws import TabledIsotherm

_MOST_POINTS = 8
#: A case's values are typed, so they keep more digits than results do.
_SIGNIFICANT = 5
_BOOKKEEPING = ("logs", "material_values")


def settings(case: Description, own_only: bool = False) -> dict[str, str]:
    """Return each dotted key's value in words: all that apply, or only those that were given."""
    return {key: _in_words(case, key, value) for key, value in leaves(case, own_only).items()}


def leaves(case: Description, own_only: bool = False) -> dict[str, Any]:
    """Return the value of each dotted key that has one. A curve is one value."""
    unused = ["mat"] if case.press is None else []
    if case.mesh.tolerance:
        unused += ["mesh.thickness_elements", "mesh.plane_elements"]
    return dict(_walk(case, "", own_only, (*_BOOKKEEPING, *unused)))


def _walk(
    table: BaseModel, prefix: str, own_only: bool, unused: tuple[str, ...]
) -> Iterator[tuple[str, Any]]:
    for name, value in table:
        key = prefix + name
        if key in unused or value in (None, (), ""):
            continue
        if isinstance(value, Table):
            yield from _walk(value, f"{key}.", own_only, unused)
        elif isinstance(value, tuple) and isinstance(value[0], Table):
            for number, entry in enumerate(value):
                yield from _walk(entry, f"{key}.{number}.", own_only, unused)
        elif name in table.model_fields_set or not own_only:
            yield key, value


def _in_words(case: Description, key: str, value: Any) -> str:
    if isinstance(value, tuple):
        is_long = len(value) > _MOST_POINTS
        numbers = (0, len(value) - 1) if is_long else range(len(value))
        entries = [_entry(case, f"{key}.{number}", value[number]) for number in numbers]
        return (
            f"{len(value)} points, from {' to '.join(entries)}" if is_long else ", ".join(entries)
        )
    if isinstance(value, Travelled):
        return with_unit(value.metres, "m", _SIGNIFICANT, "distance")
    if isinstance(value, float):
        quantity = quantity_of(case, key)
        unit = "s" if key.startswith("output.") else quantity.unit if quantity else ""
        return with_unit(value, as_udunits(unit), _SIGNIFICANT, key)
    if isinstance(value, TabledIsotherm):
        return repr(value).strip("<>")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _entry(case: Description, key: str, entry: Any) -> str:
    if not isinstance(entry, tuple):
        return _in_words(case, key, entry)
    place, height = (_in_words(case, f"{key}.{side}", entry[side]) for side in (0, 1))
    return f"{height} at {place}"


def _rows(case: Description) -> list[tuple[str, str]]:
    """Return a row for each table that the case gives."""
    given = {key: text for key, text in settings(case, own_only=True).items() if key != "title"}
    tables = groupby(given.items(), lambda item: re.sub(r"\.\D.*", "", item[0]))
    return [
        (table, "; ".join(f"{k[len(table) + 1 :]} = {v}".removeprefix(" = ") for k, v in own))
        for table, own in tables
    ]


def as_text(case: Description) -> str:
    """Return the keys that a case gives, with a line for each table."""
    rows = _rows(case)
    width = max(len(table) for table, _ in rows)
    lines = (f"  {table:{width}}  {text}" for table, text in rows)
    return "\n".join([f"<Case> {case.title}".strip(), *lines])


def as_html(case: Description) -> str:
    """Return the same as a table for a notebook."""
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{table}</th><td {left}>{html.escape(text)}</td></tr>"
        for table, text in _rows(case)
    )
    title = html.escape(case.title or "Case")
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b><table>{rows}</table></div>'
