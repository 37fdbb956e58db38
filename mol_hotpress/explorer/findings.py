"""The explorer's text, as HTML in which a user's own words stay text."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

from ..display import with_unit
from ..plots import diagrams
from ..plots.diagrams import Diagram
from ..results.answer import Answer, answer
from ..results.summary import AWAITED, lacking, summarize
from ..results.variables import describe
from .runs import Outcome

CAUTION = (
    "The model is verified against independent solutions of its equations. It is not validated "
    "against experiment, and its constants of compression and cure are illustrative."
)
_COLOURS = {"good": "#009e73", "bad": "#d55e00", "unsure": "#8793a3"}
_HEADLINES = {
    "time_to_100": "Core reaches 100 °C",
    "earliest_opening": "Earliest opening",
    "peak_core_gauge_pressure": "Peak core pressure, gauge",
    "peak_press_pressure": "Peak press pressure",
    "core_density": "Core density",
    "peak_density": "Peak density",
    "final_moisture_content": "Final moisture",
}


class Findings(NamedTuple):
    """What the page shows of one run."""

    outcome: Outcome
    answer: Answer
    values: dict[str, str]
    diagrams: list[Diagram]


def findings_of(outcome: Outcome) -> Findings:
    """Return the findings of an outcome that has a run."""
    case, run = outcome.case, outcome.run
    assert case is not None and run is not None
    summary, values = summarize(run), {}
    for name in (name for name in _HEADLINES if not lacking(case, name)):
        never = name in AWAITED and summary[name] != summary[name]
        text = with_unit(summary[name], describe(name)["units"])
        values[_HEADLINES[name]] = "not within the cycle" if never else text
    first = diagrams.press if case.press else diagrams.cycle
    drawn = [each(run) for each in (first, diagrams.density, diagrams.opening)]
    return Findings(outcome, answer(summary, run.attrs, case), values, drawn)


def accuracy(outcome: Outcome) -> str:
    """Return how far to trust the run that is shown."""
    attrs = outcome.run.attrs if outcome.run is not None else {}
    if outcome.is_rough:
        return "This is a rough answer. The accurate one is on its way."
    if "reached_tolerance" not in attrs:
        return "This is the accurate answer, on the case's own mesh."
    error = with_unit(attrs["reached_tolerance"], "K", 2)
    return f"This is the accurate answer: the core's numerical error is about {error}."


def box(text: str, tone: str) -> str:
    """Return some sentences with a stripe in the colour of their tone."""
    style = (
        f"border-left: 5px solid {_COLOURS[tone]}; background: {_COLOURS[tone]}1c; padding: 0.6em "
        "1em; font-size: 1.15em; min-height: 2.9em; overflow-wrap: anywhere"
    )
    return f'<div role="status" style="{style}">{escape(text)}</div>'


def note(*lines: str) -> str:
    """Return some lines of small print."""
    return "".join(f'<div style="overflow-wrap: anywhere">{escape(line)}</div>' for line in lines)


def table(columns: Mapping[str, Mapping[str, str]], labels: Sequence[str]) -> str:
    """Return a row for each label, with a column for each run."""
    cell = 'style="text-align: right; padding-left: 1em"'
    heads = "".join(f"<th {cell}>{name}</th>" for name in columns)
    rows = "".join(
        f"<tr><td>{escape(label)}</td>"
        + "".join(f"<td {cell}>{escape(own.get(label, '-'))}</td>" for own in columns.values())
        + "</tr>"
        for label in labels
    )
    return f'<table style="width: 100%"><tr><td></td>{heads}</tr>{rows}</table>'
