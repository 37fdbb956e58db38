"""A study's findings as tables and sentences, for the terminal and the report."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mol_hotpress.quantities.display import scale_for
from mol_hotpress.results.reading import stored_case
from mol_hotpress.results.summary import AWAITED
from mol_hotpress.ui.wording import material_in_words

from ..terminal.printing import progress_bar, say, say_paragraph, say_rows
from . import part_of

NEVER = "not within the cycle"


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
    tables, verdict = part_of(study.attrs["kind"], "tables").digest(study)
    for table in tables:
        say(table.title)
        say_rows([table.header, *table.rows], numbers=True)
        say()
    for sentence in verdict:
        say_paragraph(sentence)
    say_paragraph(f"Material: {material_in_words(stored_case(study.attrs))}.")
    say(f"Result: {store}")


def finish_batch(run: Callable[..., xr.Dataset], store: Path) -> None:
    """Run a batch under a progress bar and print its findings. Exit with 1 if every run failed."""
    with progress_bar("runs", "Repeat the command, without --overwrite, to continue.") as progress:
        result = run(progress=progress)
    say_findings(result, store)
    if (result["status"].values == "failed").all():
        raise SystemExit(1)
