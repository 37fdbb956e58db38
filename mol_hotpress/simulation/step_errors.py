"""Error bars for a fixed step, from an adaptive run of the same case on the same mesh."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.tables import Product
from mol_hotpress.errors import HalvesDifferError, InputError, SolverError
from mol_hotpress.model.fem.mesh import Mesh
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.product import FIELDS, centre_line
from mol_hotpress.results.sinks import Batch, MemorySink
from mol_hotpress.results.summary import summarize
from mol_hotpress.results.variables import catalogue_of, outputs_of
from mol_hotpress.solvers.stepping import choose_stepper

from .run import Run

_RTOL = 1e-6
#: A bar is so many times the difference, plus this share of the value for the adaptive run's error.
_MARGIN = 1.1
_OWN_ERROR = 50 * _RTOL


class _Histories(MemorySink):
    """Of the fields, it keeps only the last frame's centre line."""

    def commit(self, batch: Batch) -> None:
        rows = {name: values for name, values in batch.rows.items() if values.ndim == 1}
        super().commit(replace(batch, rows=rows))
        if len(batch.rows["time"]):
            fields = (name for name in FIELDS if name in batch.rows)
            self.amend({name: centre_line(batch.rows[name], slice(-1, None)) for name in fields})


def adaptive_method(case: Case) -> str:
    """Return the method that measures a case's fixed step."""
    try:
        return choose_stepper("cvode", case.solver.binding).method
    except InputError:  # The fixed methods need no CVODE.
        return "scipy-bdf"


def reference_in_words(case: Case) -> str:
    """Return what the bars come from."""
    return f"{adaptive_method(case)} at rtol {_RTOL:g}"


def barred(case: Case) -> tuple[list[str], list[str]]:
    """Return the names of the errors of a run's histories, and of the rest of its summary."""
    histories = with_role(outputs_of(case), "history")
    catalogue = catalogue_of(case)
    others = (name for name in catalogue.stored(catalogue.summary) if name not in histories)
    return [f"{name}_error" for name in histories], [f"{name}_error" for name in others]


class StepErrors:
    """Measures a finished run with a fixed step. If no adaptive run finishes, each bar is endless.

    Parameters
    ----------
    case : Case
    mesh : Mesh
    columns : mapping
        The variables of that run, which `case` has had on that mesh.
    """

    def __init__(self, case: Case, mesh: Mesh, columns: Mapping[str, Any]) -> None:
        self._case = case.unchecked("solver", method=adaptive_method(case), rtol=_RTOL, step=None)
        self._mesh = mesh
        self._columns = dict(columns)
        self._times = np.asarray(columns["time"][...])
        self._exact = self._at_frames = self._run(
            self._case, np.union1d(self._times, [case.cycle.duration])
        )
        if self._exact and self._exact["time"][-1] < self._times[-1]:  # It has stopped sooner.
            self._at_frames = self._run(self._case.unchecked("cycle", stop_when=None), self._times)

    def _run(self, case: Case, times: Array) -> dict[str, Array]:
        run = Run(case, quiet=True, mesh=self._mesh)
        run.times = times
        try:
            run.execute(sink := _Histories(run.observer.constants()), None)
        except HalvesDifferError:
            raise
        except SolverError:
            return {}
        return sink.columns()

    def of_history(self, name: str) -> Array:
        """Return a history's error at each frame."""
        if not self._at_frames:
            return np.full(len(self._times), math.inf)
        exact = self._at_frames[name][: len(self._times)]
        difference = np.abs(self._columns[name][...] - exact)
        return np.asarray(_MARGIN * difference + _OWN_ERROR * np.abs(exact).max())

    def of_summary(self, product: Product) -> dict[str, float]:
        """Return the errors of the summary's values, for some product."""
        catalogue = catalogue_of(self._case)
        errors = barred(self._case)[1]
        names = [
            name for name in catalogue.summary if catalogue.stored_as(f"{name}_error") in errors
        ]
        if not self._exact:
            return {f"{name}_error": math.inf for name in names}
        found, exact = (
            summarize(each, catalogue, product) for each in (self._columns, self._exact)
        )
        return {f"{name}_error": _bar(found[name], exact[name]) for name in names}


def _bar(value: float, exact: float) -> float:
    if math.isnan(exact) and not math.isnan(value):  # It never comes, with accurate steps.
        return math.inf
    return _MARGIN * abs(value - exact) + _OWN_ERROR * abs(exact)
