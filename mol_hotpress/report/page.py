"""Fill the page's template."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from ..errors import InputError
from ..plots.images import as_data_url
from ..results.reading import as_dataset, stored_case
from ..results.space import axes_of
from ..results.summary import summarize
from ..results.variables import users_outputs
from ..results.verdicts import FINISHED, material_in_words, summary_lines
from ..storage.files import PathLike, bears_mark, check_new_file, local_path, replacing
from ..studies import KINDS, part_of
from .gallery import charts
from .section import section_data

_MARK = "<!doctype html><!-- mol-hotpress report -->"
_MOST_POINTS = 12
_BOOKKEEPING = {"logs", "material_values", "own_keys"}


def write_report(result: xr.Dataset | PathLike, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write one HTML file that shows a run or a study, and works offline.

    Parameters
    ----------
    result : xarray.Dataset, str or path
    path : str or path
        An earlier report there is replaced. Any other file is kept, unless `overwrite` is set.
    overwrite : bool

    Returns
    -------
    Path
    """
    dataset, target = as_dataset(result), local_path(path)
    kind = dataset.attrs.get("kind")
    if kind not in ("run", *KINDS) or (
        kind == "run" and dataset.temperature.dims != ("time", *axes_of(dataset))
    ):
        raise InputError("A report needs one run or one study, with its attributes. Select one.")
    check_new_file(target, overwrite or bears_mark(target, _MARK))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("page.html").render(_content(dataset))
    with replacing(target) as temporary:
        temporary.write_text(_MARK + page, encoding="utf-8")
    return target


def _content(dataset: xr.Dataset) -> dict[str, Any]:
    attrs, case = dataset.attrs, stored_case(dataset.attrs)
    is_run = attrs["kind"] == "run"
    tables: Any = None if is_run else part_of(attrs["kind"], "tables")
    name = "Press cycle" if is_run else tables.TITLE
    finished = attrs["status"] in FINISHED
    return {
        "title": case.title or name,
        "kind": name,
        "version": attrs["mol_hotpress_version"],
        "material": material_in_words(case),
        "closes": case.press is not None,
        "extrapolated": "meshes" in attrs,
        "unfinished": None if finished else attrs["status"],
        "reason": attrs.get("reason", ""),
        "warnings": [
            line for key in ("warnings", "rescue_notes") for line in attrs.get(key, "").splitlines()
        ],
        "summary": summary_lines(_summary(dataset), attrs, case) if is_run else [],
        "digest": None if is_run else tables.digest(dataset),
        "section": section_data(dataset) if is_run else None,
        "figures": [(chart.description, as_data_url(chart)) for chart in charts(dataset)],
        "inputs": list(
            _flattened(case.model_dump(mode="json", exclude_none=True, exclude=_BOOKKEEPING))
        ),
    }


def _summary(run: Any) -> dict[str, float]:
    return summarize(run, users_outputs(run.attrs))


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and len(value) > _MOST_POINTS:
            yield prefix + key, f"{len(value)} entries, from {value[0]!s:.60} to {value[-1]!s:.60}"
        elif value != []:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)
