"""What the page shows of one run."""

import math
from typing import NamedTuple

import xarray as xr

from mol_hotpress.case import Case
from mol_hotpress.quantities.display import with_unit
from mol_hotpress.results.accessor import HotpressAccessor
from mol_hotpress.results.summary import AWAITED, lacking, summarize
from mol_hotpress.results.variables import describe
from mol_hotpress.results.verdict import Answer, answer

from ..plots import diagrams
from ..plots.diagrams import Diagram
from ..studies.digest import NEVER

_HEADLINES = {
    "time_to_100": "Core reaches 100 °C",
    "earliest_opening": "Earliest opening",
    "peak_core_gauge_pressure": "Peak core pressure",
    "peak_press_pressure": "Peak press pressure",
    "core_density": "Core density",
    "peak_density": "Peak density",
    "final_moisture_content": "Final moisture",
}


class Findings(NamedTuple):
    """A run with its verdict, its headline values in words, and its three diagrams."""

    case: Case
    run: xr.Dataset
    is_rough: bool
    answer: Answer
    values: dict[str, str]
    diagrams: list[Diagram]

    @property
    def remarks(self) -> list[str]:
        """How far to trust it."""
        attrs = self.run.attrs
        if self.is_rough:
            accuracy = "This is a rough answer. The accurate one is on its way."
        elif "reached_tolerance" in attrs:
            error = with_unit(attrs["reached_tolerance"], "K", 2)
            accuracy = f"This is the accurate answer: the core's numerical error is about {error}."
        else:
            accuracy = "This is the accurate answer, on the case's own mesh."
        return [accuracy, *(f"Warning: {line}" for line in attrs["warnings"].splitlines())]


def findings_of(case: Case, run: xr.Dataset, is_rough: bool) -> Findings:
    """Return the findings of a run."""
    summary, values = summarize(run), {}
    for name in (name for name in _HEADLINES if not lacking(case, name)):
        never_comes = name in AWAITED and math.isnan(summary[name])
        text = with_unit(summary[name], describe(name)["units"])
        values[_HEADLINES[name]] = NEVER if never_comes else text
    first = diagrams.press if case.press else diagrams.cycle
    drawn = [each(run) for each in (first, diagrams.density, diagrams.opening)]
    verdict = answer(summary, run, run.attrs["status"], case)
    case = case.carrying(HotpressAccessor(run).case.physics)  # So that its file names the physics.
    return Findings(case, run, is_rough, verdict, values, drawn)
