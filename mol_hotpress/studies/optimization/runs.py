"""The runs of a search: at its points, at a tighter tolerance, and over uncertain keys."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import changed
from mol_hotpress.errors import InputError
from mol_hotpress.simulation import Progress
from mol_hotpress.simulation.pool import Pool
from mol_hotpress.simulation.refinement import Recipe, choose_recipe, coarse_recipe

from ..parameters import Parameter, changes_for
from .goals import Ending, Goal, earliest_ending, measure
from .search import Trial

#: The integrator's error must stay far below the differences between neighbouring runs.
_RTOL = 1e-6
#: Invalid cases are sought from this share of a range beside the best point, at so many points.
_BESIDE = 0.01
_PROBES = 20
_SIDES = {"lower": 0.0, "higher": 1.0}


class Runs:
    """Runs a case at points of the unit cube, which are shares of the free keys' ranges.

    Attributes
    ----------
    start : array or None
        The case's own point, if that is within the bounds.
    count : int
        The runs so far.
    """

    def __init__(
        self,
        case: Case,
        parameters: list[Parameter],
        goal: Goal,
        target: Array | None,
        pool: Pool,
        progress: Progress | None,
    ) -> None:
        self._case = case
        self.parameters = parameters
        self._goal = goal
        self._target = target
        self._pool = pool
        self._progress = progress
        self.count = 0
        own = np.array([each.share(each.start) for each in parameters])
        self.start = own if ((own >= 0) & (own <= 1)).all() else None
        self._typical = self._first_valid()
        self._recipe: Recipe | None = None
        self._coarse: Recipe | None = None
        self._names = {goal.name, *(each.name for each in goal.limits)} - {
            p.key for p in parameters
        }

    def fix_meshes(self) -> bool:
        """Choose the meshes once, so that the runs differ smoothly. Tell if one is coarse."""
        self._recipe = choose_recipe(self._typical)
        self._coarse = coarse_recipe(self._typical, self._recipe)
        return self._coarse is not None

    def values_at(self, shares: Array) -> list[float]:
        """Return the free keys' values at a point."""
        return [
            float(f"{p.at_share(s):.12g}") for p, s in zip(self.parameters, shares, strict=True)
        ]

    def case_at(self, shares: Array, changes: dict[str, Any] | None = None) -> Case:
        """Return the case at a point, with any further changes."""
        own = changes_for(self.parameters, self.values_at(shares))
        return changed(self._case, own | (changes or {}))

    def _first_valid(self) -> Case:
        """Return a case within the bounds, or raise before anything is written if none is found."""
        middle = np.full(len(self.parameters), 0.5)
        others = np.random.default_rng(0).random((30, len(middle)))
        tries = [middle if self.start is None else self.start, *others]
        for shares in tries:
            if not self._fault_at(shares):
                return self.case_at(shares)
        raise InputError(f"No case within the bounds is valid: {self._fault_at(tries[0])}")

    def of_the_search(self, points: list[Array], is_coarse: bool) -> Iterator[Trial]:
        """Yield the trial at each point."""
        smooth = {"solver.rtol": min(self._case.solver.rtol, _RTOL)}
        trials = self._trials([(shares, smooth) for shares in points], self._meshes(is_coarse))
        return (each._replace(is_coarse=is_coarse) for each in trials)

    def of_a_sample(
        self, shares: Array, draws: Sequence[dict[str, Any]], is_coarse: bool
    ) -> list[Trial]:
        """Return the trials at one point, with each draw of the uncertain keys."""
        return list(self._trials([(shares, each) for each in draws], self._meshes(is_coarse)))

    def _meshes(self, is_coarse: bool) -> Recipe | None:
        return (self._coarse if is_coarse else None) or self._recipe

    def tighter(self, shares: Array) -> Trial:
        """Return the whole run at a point, with tighter tolerances and meshes of its own.

        This run confirms an answer, so it has the rounded values that will be written.
        """
        values = zip(self.parameters, self.values_at(shares), strict=True)
        shares = np.array([each.share(each.rounded(value)) for each, value in values])
        changes = {"solver.rtol": max(min(self._case.solver.rtol, _RTOL) / 30, 1e-12)}
        if tolerance := self._case.mesh.tolerance:
            changes = {"mesh.tolerance": max(tolerance / 2, 1e-3)}
        (trial,) = self._trials([(shares, changes)], None)
        return trial

    def _trials(
        self, wanted: list[tuple[Array, dict[str, Any]]], recipe: Recipe | None
    ) -> Iterator[Trial]:
        """Yield those that are no valid case, and then the others as they finish."""
        # Cases that differ only in their product share one run.
        groups: dict[Case, list[tuple[Case, Array, Ending]]] = {}
        for shares, changes in wanted:
            try:
                case = self.case_at(shares, changes)
            except InputError as error:
                yield Trial(shares, None, str(error))
                continue
            ending = earliest_ending(case, self._names) if recipe else Ending({})
            few_frames = {"output.interval": case.cycle.duration / 50}
            shorter = changed(case, few_frames | ending.changes) if recipe else case
            run = shorter.model_copy(update={"product": self._case.product})
            groups.setdefault(run, []).append((shorter, shares, ending))
        calls = [
            partial(measure, own[0][0], [case.product for case, *_ in own], recipe, self._target)
            for own in groups.values()
        ]
        for own, found in zip(groups.values(), self._pool.results(calls), strict=True):
            self.count += 1
            for number, (_, shares, ending) in enumerate(own):
                yield self._trial(found, number, shares, ending, is_whole=recipe is None)
            if self._progress:
                self._progress(self.count, 0)

    def _trial(
        self, found: Any, number: int, shares: Array, ending: Ending, is_whole: bool
    ) -> Trial:
        if isinstance(found, BaseException):
            return Trial(shares, None, str(found))
        keys = zip(self.parameters, self.values_at(shares), strict=True)
        verdict = found[2] if is_whole else None
        values = found[0][number] | {parameter.key: value for parameter, value in keys}
        self._goal.check_applies(values)
        return Trial(shares, values, warnings=found[1], known=ending.known, verdict=verdict)

    def _fault_at(self, shares: Array) -> str:
        """Return why a point is no valid case, or nothing if it is one."""
        try:
            self.case_at(shares)
        except InputError as error:
            return str(error)
        return ""

    def obstacles(self, best: Array) -> dict[str, str]:
        """Return, by key, what to say where the case itself turns invalid just beside a point."""
        found = {}
        for (i, parameter), (side, end) in product(enumerate(self.parameters), _SIDES.items()):
            if abs(end - best[i]) > _BESIDE:
                points = np.tile(best, (_PROBES, 1))
                points[:, i] = np.linspace(best[i] + _BESIDE * (2 * end - 1), end, _PROBES)
                if fault := self._fault_at(points[0]):
                    how_many = "Every" if all(map(self._fault_at, points[1:])) else "A slightly"
                    found[parameter.key] = (
                        f"{how_many} {side} {parameter.key} makes the case invalid, so the search "
                        f"could not go there: {fault}"
                    )
        return found
