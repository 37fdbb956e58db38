"""What the page shows of one run."""

import math
from typing import NamedTuple

import xarray as xr

from mol_hotpress.case import Case
from mol_hotpress.quantities.display import with_unit
from mol_hotpress.results.accessor import HotpressAccessor
from mol_hotpress.results.standard import built_in
from mol_hotpress.results.summary import AWAITED, lacking
from mol_hotpress.results.variables import catalogue_of
from mol_hotpress.results.verdict import Answer, answer
from mol_hotpress.results.whole_run import summary_of_run

from ..plots import diagrams
from ..plots.diagrams import Diagram
from ..studies.digest import NEVER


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
    summary, values = summary_of_run(run), {}
    for name, output in catalogue_of(run.attrs).leading.items():
        if name in AWAITED and math.isnan(summary[name]) and not lacking(case, name):
            values[output.label] = NEVER
        elif not math.isnan(summary[name]):
            values[output.label] = with_unit(summary[name], output.units)
    first = diagrams.press if case.press else diagrams.cycle
    drawn = [each(built_in(run)) for each in (first, diagrams.density, diagrams.opening)]
    verdict = answer(summary, built_in(run), run.attrs["status"], case)
    case = case.carrying(HotpressAccessor(run).case.physics)  # So that its file names the physics.
    return Findings(case, run, is_rough, verdict, values, drawn)
