"""Check what a report is asked to show, and write its page."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import jinja2
import xarray as xr

from mol_hotpress.errors import InputError
from mol_hotpress.files.storage.files import (
    PathLike,
    bears_mark,
    beside,
    check_new_file,
    local_path,
    replacing,
)
from mol_hotpress.results.reading import as_dataset
from mol_hotpress.results.space import axes_of
from mol_hotpress.results.standard import field_of, standard

from ..studies import KINDS
from .content import of_a_study, of_runs, overlaid
from .gallery import charts

Result: TypeAlias = xr.Dataset | PathLike

_MARK = "<!doctype html><!-- mol-hotpress report -->"
_MOST_RUNS = 12


def write_report(
    result: Result | Sequence[Result], path: PathLike, *, overwrite: bool = False
) -> Path:
    """Write one HTML file that shows a run, several runs or a study, and works offline.

    Parameters
    ----------
    result : xarray.Dataset, str or path, or a list of them
        The runs of a list are laid over each other, with the keys in which they differ.
    path : str or path
        An earlier report there is replaced. Any other file is kept, unless `overwrite` is set.
    overwrite : bool

    Returns
    -------
    Path

    Examples
    --------
    >>> case = hp.load_case("sealed_slab")
    >>> runs = [hp.simulate(case.replace({"board.moisture": each})) for each in (6, 10)]
    >>> hp.write_report(runs, "both.html").name
    'both.html'
    """
    given = list(result) if isinstance(result, list | tuple) else [result]
    results, target = _checked(given), local_path(path)
    check_new_file(target, overwrite or bears_mark(target, _MARK))
    if (first := results[0]).attrs["kind"] != "run":
        template, content = "study.html", of_a_study(first, charts(first))
    else:
        runs = dict(zip(_names(given), results, strict=True))
        template, content = (
            "runs.html",
            of_runs(runs, overlaid(runs) if results[1:] else charts(first)),
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template(template).render(content)
    with replacing(target) as temporary:
        temporary.write_text(_MARK + page, encoding="utf-8")
    return target


def _checked(given: list[Any]) -> list[xr.Dataset]:
    if not 0 < len(given) <= _MOST_RUNS:
        raise InputError(
            f"A report cannot show {len(given)} results. Give from 1 to {_MOST_RUNS} runs; for "
            "more, use a sweep."
        )
    results = [
        standard(each) if isinstance(each, xr.Dataset) else each for each in map(as_dataset, given)
    ]
    for number, each in enumerate(results, 1):
        kind = each.attrs.get("kind") if isinstance(each, xr.Dataset) else None
        if kind not in ("run", *KINDS) or (
            kind == "run"
            and field_of(each, "temperature").dims != ("time", "z", *axes_of(each)[1:])
        ):
            raise InputError(
                "A report needs one run or one study, with its attributes. Select one, or give "
                "several runs as a list."
            )
        if kind != "run" and len(results) > 1:
            raise InputError(
                f"Only runs can share a report, but result {number} is of the kind {kind!r}. Give "
                "it a report of its own."
            )
    return results


def _names(given: list[Any]) -> list[str]:
    """Return the stores' names if they tell the runs apart, and numbers otherwise."""
    stores = [each for each in given if isinstance(each, str | os.PathLike)]
    # Matplotlib leaves out of a legend any name that begins with an underscore.
    names = [beside(each, "").name.lstrip("_") for each in stores]
    if len(set(names) - {""}) == len(given):
        return names
    return [f"Run {number}" for number, _ in enumerate(given, 1)]
