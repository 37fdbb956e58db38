"""What a page says: of one run, of several side by side, or of a study."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from mol_hotpress.case.overview import leaves, settings
from mol_hotpress.results.reading import stored_case
from mol_hotpress.results.standard import built_in
from mol_hotpress.results.variables import FINISHED
from mol_hotpress.results.whole_run import has_last_frame, summary_of_run, verdict_of_run
from mol_hotpress.ui.wording import Lines, material_in_words, summary_groups

from ..plots import overlays
from ..plots.images import Picture, as_picture
from ..plots.style import Chart
from ..studies import part_of
from ..studies.digest import TextTable
from .section import section_data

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
    worded, charts = [summary_groups(*each) for each in summaries], list(charts)
    groups = [
        Group(
            name,
            *question,
            _side_by_side(each.get(name, []) for each in worded),
            [as_picture(chart) for chart in charts if chart.group == name],
        )
        for name, question in _QUESTIONS.items()
    ]
    is_alone, titles = len(runs) == 1, {case.title for case in cases}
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
        "opening": overlays.of_opening,
        "board": overlays.of_the_board,
        "inside": overlays.of_the_inside,
    }
    return [chart._replace(group=name) for name, make in makers.items() for chart in make(runs)]


def of_a_study(study: xr.Dataset, charts: Iterable[Chart]) -> Content:
    """Return the content for a study."""
    case, tables = stored_case(study.attrs), part_of(study.attrs["kind"], "tables")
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
