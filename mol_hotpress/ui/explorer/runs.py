"""Run a case in the background: roughly, and then as it is given. A newer case takes over."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from mol_hotpress import simulate
from mol_hotpress.case import Case
from mol_hotpress.errors import HotpressError, already_warned
from mol_hotpress.quantities.display import with_unit
from mol_hotpress.results.accessor import HotpressAccessor
from mol_hotpress.results.standard import built_in
from mol_hotpress.results.summary import AWAITED, lacking
from mol_hotpress.results.variables import catalogue_of
from mol_hotpress.results.verdict import Answer, answer
from mol_hotpress.results.whole_run import summary_of_run

from ..plots import diagrams
from ..plots.diagrams import Diagram
from ..studies import NEVER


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
    summary = summary_of_run(run)
    values = {}
    for name, output in catalogue_of(run.attrs).leading.items():
        if name in AWAITED and math.isnan(summary[name]) and not lacking(case, name):
            values[output.label] = NEVER
        elif not math.isnan(summary[name]):
            values[output.label] = with_unit(summary[name], output.units)
    first = diagrams.press if case.press else diagrams.cycle
    plain = built_in(run)
    drawn = [each(plain) for each in (first, diagrams.density, diagrams.opening)]
    verdict = answer(summary, plain, run.attrs["status"], case)
    case = case.carrying(HotpressAccessor(run).case.physics)  # So that its file names the physics.
    return Findings(case, run, is_rough, verdict, values, drawn)


_ROUGH_MESH = {
    "thickness_elements": 10,
    "plane_elements": 3,
    "thickness_grading": 6,
    "core_grading": 2,
    "plane_grading": 12,
}
_ROUGH_RTOL = 1e-3


class _Replaced(Exception):
    pass


class Runner:
    """From another thread, gives `deliver` a request's number with its findings or its error."""

    def __init__(self, deliver: Callable[[int, Findings | str], None], physics: Any) -> None:
        self._deliver = deliver
        self._physics = physics
        self.latest = 0
        self._thread = ThreadPoolExecutor(1, "explorer")

    def request(self, make_case: Callable[[], Case]) -> Future[None]:
        """Run a new case, and give up any earlier one at its next step."""
        self.cancel()
        return self._thread.submit(self._work, self.latest, make_case)

    def cancel(self) -> None:
        """Give up the run in hand."""
        self.latest += 1

    def _work(self, number: int, make_case: Callable[[], Case]) -> None:
        def check(*_: float) -> None:
            if number != self.latest:
                raise _Replaced

        try:
            with already_warned():  # The page shows the warnings that a run records.
                check()
                case = make_case()
                run = partial(simulate, physics=self._physics, progress=check)
                with suppress(HotpressError):  # The case's own mesh may yet succeed.
                    if quick := rough(case):
                        self._deliver(number, findings_of(case, run(quick), is_rough=True))
                self._deliver(number, findings_of(case, run(case), is_rough=False))
        except _Replaced:
            pass
        except HotpressError as error:
            self._deliver(number, str(error))
        except Exception as error:  # In a thread, it would otherwise pass unseen.
            logging.getLogger(__package__).exception("A run of the explorer failed.")
            self._deliver(number, f"The run failed with {error!r}.")


def rough(case: Case) -> Case | None:
    """Return a case that answers at once, or None if this one does."""
    if (
        not case.mesh.tolerance
        and case.mesh.thickness_elements <= _ROUGH_MESH["thickness_elements"]
    ):
        return None
    solver = {"binding": case.solver.binding, "rtol": _ROUGH_RTOL}
    return case.replace({"mesh": _ROUGH_MESH, "solver": solver, "output.times": []})
