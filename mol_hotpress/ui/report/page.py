"""Check what a report is asked to show, gather what it says, and write its page."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jinja2
import xarray as xr

from mol_hotpress.case.overview import leaves, settings
from mol_hotpress.errors import InputError
from mol_hotpress.files.storage.files import (
    PathLike,
    bears_mark,
    beside,
    check_new_file,
    local_path,
    replacing,
)
from mol_hotpress.results.reading import as_dataset, stored_case
from mol_hotpress.results.space import axes_of
from mol_hotpress.results.standard import built_in, field_of, standard
from mol_hotpress.results.variables import FINISHED
from mol_hotpress.results.whole_run import has_last_frame, summary_of_run, verdict_of_run

from ..plots import cycles
from ..plots.images import Picture, as_picture
from ..plots.style import Chart
from ..studies import KINDS, TextTable, shown_by
from ..wording import Lines, material_in_words, summary_groups
from .figures import charts, section_data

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
    results = _checked(given)
    target = local_path(path)
    check_new_file(target, overwrite or bears_mark(target, _MARK))
    if (first := results[0]).attrs["kind"] != "run":
        template = "study.html"
        content = of_a_study(first, charts(first))
    else:
        runs = dict(zip(_names(given), results, strict=True))
        template = "runs.html"
        content = of_runs(runs, overlaid(runs) if results[1:] else charts(first))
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


Content = dict[str, Any]
#: Each group's question, and whether it is folded away.
_QUESTIONS = {
    "opening": ("Can the press open?", False),
    "board": ("What board comes out?", False),
    "inside": ("What happens inside?", True),
    "trust": ("Can the numbers be trusted?", True),
}


class Group(NamedTuple):
    """A part of the page. Each of its rows has a label, and a text for each run."""

    name: str
    question: str
    is_folded: bool
    rows: list[list[str]]
    pictures: list[Picture]


def of_runs(runs: Mapping[str, xr.Dataset], charts: Iterable[Chart]) -> Content:
    """Return the content for some runs, by their names."""
    cases = [stored_case(run.attrs) for run in runs.values()]
    answers = [(name, verdict_of_run(run)) for name, run in runs.items()]
    summaries = [
        (summary_of_run(run), run.attrs, case)
        for run, case in zip(runs.values(), cases, strict=True)
    ]
    worded = [summary_groups(*each) for each in summaries]
    charts = list(charts)
    groups = [
        Group(
            name,
            *question,
            _side_by_side(each.get(name, []) for each in worded),
            [as_picture(chart) for chart in charts if chart.group == name],
        )
        for name, question in _QUESTIONS.items()
    ]
    is_alone = len(runs) == 1
    titles = {case.title for case in cases}
    kind = "Press cycle" if is_alone else f"{len(runs)} press cycles"
    inputs = _side_by_side(list(settings(case).items()) for case in cases)
    keys = list(map(leaves, cases))
    return _common(runs, kind, titles.pop() if len(titles) == 1 else "") | {
        "answers": answers,
        "facts": _side_by_side(each["about"] for each in worded),
        "differences": [r for r in inputs if len({repr(each.get(r[0])) for each in keys}) > 1],
        "groups": groups,
        "section": section_data(*runs.values()) if is_alone else None,
        "inputs": inputs,
    }


def overlaid(runs: Mapping[str, xr.Dataset]) -> list[Chart]:
    """Return the charts that several runs share."""
    runs = {name: built_in(run) for name, run in runs.items()}
    makers = {
        "opening": cycles.of_opening,
        "board": cycles.of_the_board,
        "inside": cycles.of_the_inside,
    }
    return [chart._replace(group=name) for name, make in makers.items() for chart in make(runs)]


def of_a_study(study: xr.Dataset, charts: Iterable[Chart]) -> Content:
    """Return the content for a study."""
    case = stored_case(study.attrs)
    tables = shown_by(study.attrs["kind"])
    found: list[TextTable]
    found, verdict = tables.digest(study)
    return _common({"": study}, tables.TITLE, case.title) | {
        "verdict": verdict,
        "material": material_in_words(case),
        "tables": found,
        "pictures": list(map(as_picture, charts)),
        "inputs": list(settings(case).items()),
    }


def _common(results: Mapping[str, xr.Dataset], kind: str, title: str) -> Content:
    is_alone = len(results) == 1
    attrs = {"" if is_alone else f"{name}: ": each.attrs for name, each in results.items()}
    return {
        "title": title or kind,
        "kind": kind,
        "names": [] if is_alone else list(results),
        "version": ", ".join(dict.fromkeys(a["mol_hotpress_version"] for a in attrs.values())),
        "closes": any(stored_case(each).press for each in attrs.values()),
        "extrapolated": any("meshes" in each for each in attrs.values()),
        "unfinished": [
            (name, each["status"], each.get("reason", ""))
            for name, each in attrs.items()
            if each["status"] not in FINISHED
        ],
        "warnings": [
            name + line
            for name, each in attrs.items()
            for key in ("warnings", "rescue_notes")
            for line in each.get(key, "").splitlines()
        ]
        + [
            f"{name}A selection has removed the last frames, so the figures end at "
            f"{run.time.item(-1):g} s, even those that say final."
            for name, run in zip(attrs, results.values(), strict=True)
            if run.attrs["kind"] == "run" and not has_last_frame(run)
        ],
    }


def _side_by_side(columns: Iterable[Lines]) -> list[list[str]]:
    """Return a row for each label that any column has, with a dash where one lacks it."""
    texts = list(map(dict, columns))
    labels = dict.fromkeys(label for each in texts for label in each)
    return [[label, *(each.get(label, "-") for each in texts)] for label in labels]
