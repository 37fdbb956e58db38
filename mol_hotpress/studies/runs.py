"""A run as every study makes and reads it. A batch's workers import no more than this."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.tables import Product
from mol_hotpress.errors import HalvesDifferError
from mol_hotpress.model.fem.mesh import Design, build_mesh, design_of
from mol_hotpress.results.summary import summarize
from mol_hotpress.results.variables import SPACE, catalogue_of
from mol_hotpress.results.verdict import Answer, answer
from mol_hotpress.simulation import Progress, run_in_memory
from mol_hotpress.simulation.refinement.ladder import Recipe
from mol_hotpress.solvers.stepping import Choice


class StudyRun:
    """A finished run in memory, whose warnings are only recorded.

    It has the meshes of any `recipe`, and then no error bars. Any `choice` replaces its method.
    """

    def __init__(
        self,
        case: Case,
        recipe: Recipe | None = None,
        choice: Choice | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.case = case
        self.sink = run_in_memory(case, progress, quiet=True, recipe=recipe, choice=choice)
        self.attrs = self.sink.attrs
        self.columns = self.sink.columns()
        self.built_in = catalogue_of(case).built_in(self.columns)

    @classmethod
    def on_mesh(cls, case: Case, design: Design | None = None, **options: Any) -> Self:
        """Run a case on one mesh, whatever its tolerance: that of a design, or else its own."""
        recipe = Recipe((design or design_of(case),), (1.0,))
        return cls(case.unchecked("mesh", tolerance=None), recipe, **options)

    def summary(self, product: Product | None = None) -> dict[str, float]:
        """Return the summary, for the case's own ``[product]`` or for another."""
        values = summarize(self.columns, catalogue_of(self.case), product)
        if product not in (None, self.case.product) and self.sink.errors_for:
            values |= self.sink.errors_for(product)
        return values

    def verdict(self, summary: Mapping[str, float]) -> Answer:
        """Return the verdict, given the run's `summary`."""
        return answer(summary, self.built_in, self.attrs["status"], self.case)


def run_group(
    case: Case, products: list[Product], times: Array, names: frozenset[str], kind: str
) -> list[dict[str, Any]]:
    """Run a case once, and return its variables in a batch of some `kind`, for each product.

    Those are the summary, and the variables among `names` at the batch's `times`.
    """
    run = StudyRun(case.unchecked("output", times=tuple(times.tolist()), interval=None))
    stored = catalogue_of(case, kind).stored
    summaries = list(map(run.summary, products))
    text, _, outcome = run.verdict(summaries[0])
    first = stored(run.attrs | summaries[0] | {"verdict": text, "outcome": outcome})
    first = {name: value for name, value in first.items() if name in names}
    first |= _resampled(run, times, names - first.keys())
    return [first, *(first | stored(each | {"wall_time": 0.0}) for each in summaries[1:])]


def _resampled(run: StudyRun, times: Array, names: frozenset[str]) -> dict[str, Any]:
    """Return some of a run's variables at these times, on the case's own mesh."""
    columns = run.columns
    values = {}
    # A run that `stop_when` ended has one last frame between the batch's times.
    reached = times[times <= columns["time"][-1] * (1 + 1e-12)]
    frames = np.minimum(np.searchsorted(columns["time"], reached), len(columns["time"]) - 1)
    grid = dict(reversed(build_mesh(run.case).axes.items()))
    if "temperature" in names and columns["z"][0] < grid["z"][0]:
        raise HalvesDifferError(0.0)
    for name in names & columns.keys():
        if name in SPACE or columns[name].ndim == 0:
            values[name] = grid.get(name, columns[name])
        elif columns[name].ndim > 1:
            values[name] = _on_grid(columns[name][frames], columns, grid)
        elif name != "dry_density":  # A closed press has that along z alone.
            values[name] = columns[name][frames]
    return values


def _on_grid(field: Array, columns: dict[str, Array], grid: dict[str, Array]) -> Array:
    """Move a field to the default mesh, if the run has found a mesh of its own."""
    for axis, (name, nodes) in enumerate(grid.items(), 1):
        if not np.array_equal(columns[name], nodes):
            shapes = [np.interp(nodes, columns[name], unit) for unit in np.eye(len(columns[name]))]
            field = np.moveaxis(np.moveaxis(field, axis, -1) @ np.array(shapes), -1, axis)
    return field
