"""How studies are shown. Each has a module, named after its results' ``kind``.

The report, the exports and the command line find these in each: ``TITLE``; ``digest(study)``;
``charts(study)``; and ``rows(study)``, the dimensions of its CSV file.
"""

import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mol_hotpress.quantities.display import scale_for
from mol_hotpress.results.reading import stored_case
from mol_hotpress.results.summary import AWAITED

from ..terminal import say, say_paragraph, say_rows
from ..wording import material_in_words

KINDS = tuple(module.name for module in pkgutil.iter_modules(__path__))
NEVER = "not within the cycle"


def shown_by(kind: str) -> Any:
    """Return the module that shows a kind of study."""
    return import_module(f".{kind}", __name__)


class TextTable(NamedTuple):
    """Text in rows."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Digest(NamedTuple):
    """Tables, and the verdict that they support."""

    tables: list[TextTable]
    verdict: list[str]


def number(value: object, style: str = ".3g") -> str:
    """Return a table's cell, with a dash for NaN."""
    value = np.asarray(value).item()
    if isinstance(value, str | bool):
        return str(value)
    return "-" if value != value else format(value, style)


def amounts(name: str, units: object, *values: object, significant: int = 3) -> list[str]:
    """Return cells for some values of a variable or a key, all in the one unit that suits them.

    A time that never comes is infinite.
    """
    numbers = [float(np.asarray(each).item()) for each in values]
    scale = scale_for(str(np.asarray(units).item()), *numbers, name=name.partition("[")[0])
    is_awaited = name in AWAITED
    return [NEVER if is_awaited and x == np.inf else scale.text(x, significant) for x in numbers]


def amount(variable: xr.DataArray, name: str = "", significant: int = 3) -> str:
    """Return a single value with its unit."""
    return amounts(name, variable.attrs["units"], variable, significant=significant)[0]


def chance_in_words(study: xr.Dataset, name: str) -> str:
    """Return a chance with its interval."""
    chance, low, high = (study[name + end].item() for end in ("", "_low", "_high"))
    return f"{chance:.1%}, and between {low:.1%} and {high:.1%} with 95 % confidence"


def say_findings(study: xr.Dataset, store: Path) -> None:
    """Print a study's digest."""
    tables, verdict = shown_by(study.attrs["kind"]).digest(study)
    for table in tables:
        say(table.title)
        say_rows([table.header, *table.rows], numbers=True)
        say()
    for sentence in verdict:
        say_paragraph(sentence)
    say_paragraph(f"Material: {material_in_words(stored_case(study.attrs))}.")
    say(f"Result: {store}")
