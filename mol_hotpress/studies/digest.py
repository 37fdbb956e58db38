"""A study's findings as tables and sentences, for the terminal and the report."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..results.reading import stored_case
from ..results.verdicts import material_in_words
from ..terminal.printing import progress_bar, say, say_paragraph, say_rows
from . import part_of

NEVER = "not within the cycle"
_UNITS = {
    "degC": "°C",
    "percent": "%",
    "1": "",
    "kg m-3": "kg/m³",
    "m s-1": "m/s",
    "s mm-1": "s/mm",
}


class Table(NamedTuple):
    """Text in rows."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Digest(NamedTuple):
    """Tables, and the verdict that they support."""

    tables: list[Table]
    verdict: list[str]


def number(value: object, style: str = ".3g") -> str:
    """Return a table's cell, with a dash for NaN."""
    value = np.asarray(value).item()
    if isinstance(value, str | bool):
        return str(value)
    return "-" if value != value else format(value, style)


def moment(value: object, style: str = ".3g") -> str:
    """Return the cell for a time, which is infinite if it never comes."""
    return NEVER if value == np.inf else number(value, style)


def unit_of(variable: xr.DataArray | str) -> str:
    """Return a variable's unit, or some UDUNITS, as people write it."""
    units = variable if isinstance(variable, str) else variable.attrs["units"]
    return str(_UNITS.get(units, units))


def named(name: object, units: object) -> str:
    """Return a name with its unit in brackets, if it has one."""
    name, unit = np.asarray(name).item(), unit_of(str(np.asarray(units).item()))
    return f"{name} ({unit})" if unit else str(name)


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
