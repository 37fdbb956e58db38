"""Search for the best values of some keys."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Array
from ...case import Case, CaseLike, as_case
from ...errors import HotpressError, InputError, warn
from ...results.reading import saving
from ...results.variables import identity
from ...simulation import Progress
from ...simulation.interrupts import terminate_as_interrupt
from ...simulation.refinement import Recipe, choose_recipe
from ...storage.files import PathLike
from ..case_files import CaseFile
from ..parameters import Parameter, as_mapping, changed, changes_for
from ..scans import read_scan
from ..workers import Pool
from .dataset import assemble
from .goals import Goal, Values, make_goal, measure
from .search import SAFETY, Search, Trial

#: The integrator's error must stay far below the differences between neighbouring runs.
_RTOL = 1e-6
_MOST_CONFIRMATIONS = 3
#: Invalid cases are sought from this share of a range beside the best point, at so many points.
_BESIDE, _PROBES = 0.01, 20
_SIDES = {"lower": 0.0, "higher": 1.0}


def optimize(
    case: CaseLike,
    free: Mapping[str, tuple[Any, Any]],
    store: PathLike | None = None,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    limits: Mapping[str, Any] | None = None,
    profile: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Find the values of some keys that are best for an objective, within limits.

    Parameters
    ----------
    case : Case, str or path
    free : mapping
        The lowest and highest value of each key, such as ``{"platen.temperature": (150, 230)}``.
    store : str or path, optional
        A zarr store to save the result in, even if the search is interrupted. The best case goes
        beside it, ending in ``.toml``.
    minimize, maximize : str
        Give one: a value of the summary, or a free key.
    limits : mapping, optional
        The lowest and highest allowed for values of the summary. Either may be None.
    profile : str, path or pairs, optional
        A density profile to aim at. Its RMS miss is ``profile_misfit``, the default objective.
    workers : int, optional
        Processes; by default one for each core, once the runs have taken a few seconds.
    overwrite : bool
        Whether to replace an earlier result at `store`.
    progress : callable, optional
        Called with the number of runs done, and 0 for a total that is not known.

    Returns
    -------
    xarray.Dataset
        ``value`` along ``parameter``, the ``objective``, each limit's margin and every trial. If
        it is not ``feasible``, it is the point nearest to that. ``ds.hotpress.case`` is its case.
    """
    case = as_case(case)
    if not isinstance(free, Mapping) or not free:
        raise InputError(
            "No key is free. Give bounds for one, as in --free platen.temperature=150,230."
        )
    parameters = [Parameter(case, key, bounds, "optimized") for key, bounds in free.items()]
    target = None if profile is None else read_scan(profile, case.board.thickness)
    goal = make_goal(
        case, list(free), minimize, maximize, as_mapping("limits", limits), target is not None
    )
    with Pool(workers) as pool, terminate_as_interrupt():
        optimiser = _Optimiser(case, parameters, goal, target, pool, progress)
        with saving(store, overwrite) as save:
            case_file, status = CaseFile(store, overwrite, "search", "optimized"), "interrupted"
            try:
                optimiser.run()
                status = "complete"
            finally:
                if optimiser.search.ranked():
                    dataset, best = optimiser.result(status)
                    save(dataset)
                    note = "" if dataset.feasible else "It breaks a limit."
                    case_file.write(best, note, dataset.attrs["warnings"])
    for message in dataset.attrs["warnings"].splitlines():
        warn(message)
    return dataset


class _Optimiser:
    def __init__(
        self, case: Case, parameters: list[Parameter], goal: Goal, target: Array | None,
        pool: Pool, progress: Progress | None,
    ) -> None:  # fmt: skip
        self._case, self._parameters, self._goal, self._target = case, parameters, goal, target
        self._pool, self._progress, self._runs = pool, progress, 0
        self.search = Search(goal, len(parameters), self._try)
        self._recipe: Recipe | None = None
        self._confirmed: Trial | None = None
        own = np.array([each.share(each.start) for each in parameters])
        self._start = own if ((own >= 0) & (own <= 1)).all() else None
        self._typical = self._first_valid()

    def _values_at(self, shares: Array) -> list[float]:
        return [
            float(f"{p.at_share(s):.12g}") for p, s in zip(self._parameters, shares, strict=True)
        ]

    def _case_at(self, shares: Array) -> Case:
        return changed(self._case, changes_for(self._parameters, self._values_at(shares)))

    def _first_valid(self) -> Case:
        """Return a case within the bounds, or raise before anything is written if none is found."""
        middle = np.full(len(self._parameters), 0.5)
        tries = [
            middle if self._start is None else self._start,
            *np.random.default_rng(0).random((30, len(middle))),
        ]
        errors = []
        for shares in tries:
            try:
                return self._case_at(shares)
            except InputError as error:
                errors.append(error)
        raise InputError(f"No case within the bounds is valid: {errors[0]}")

    def run(self) -> None:
        """Search, and confirm the answer."""
        self._recipe = choose_recipe(self._typical)
        self.search.explore(self._start)
        if not self.search.ranked():
            first = next(iter(self.search.trials.values()))
            raise HotpressError(f"Every run of the search failed. The first: {first.reason}")
        for attempts_left in reversed(range(_MOST_CONFIRMATIONS)):
            best = self.search.ranked()[0]
            self._confirmed, errors = self._confirm(best)
            if self._confirmed is None or self.search.violation(best) > 0 or not attempts_left:
                return
            margins = self._goal.margins(self._confirmed.values or {}) - errors
            if (margins >= 0).all():
                return
            # The tighter run breaks a limit, so the search must keep the difference in reserve.
            lost = self._goal.margins(best.values or {}) - margins
            self.search.reserve = np.maximum(self.search.reserve, lost + SAFETY)
            self._confirmed = None
            self.search.polish()

    def _confirm(self, best: Trial) -> tuple[Trial | None, Array | float]:
        """Run a point at tighter tolerances, and return it with the error of each margin."""
        case = self._case_at(best.shares)
        tighter = {"solver.rtol": max(min(case.solver.rtol, _RTOL) / 30, 1e-12)}
        if case.mesh.tolerance:
            tighter = {"mesh.tolerance": max(case.mesh.tolerance / 2, 1e-3)}
        trial = self._trial(best.shares, measure(changed(case, tighter), None, self._target))
        self._count()
        if (values := trial.values) is None:
            return None, 0.0
        errors = np.zeros(len(self._goal.margins(values)))
        for i, limit in enumerate(self._goal.limits):
            errors[i] = np.nan_to_num(values.get(f"{limit.name}_error", 0.0)) / limit.size
        return trial, errors

    def _trial(self, shares: Array, found: tuple[Values, str] | BaseException) -> Trial:
        if isinstance(found, BaseException):
            return Trial(shares, None, str(found))
        keys = zip(self._parameters, self._values_at(shares), strict=True)
        values = found[0] | {parameter.key: value for parameter, value in keys}
        self._goal.check_applies(values)
        return Trial(shares, values, warnings=found[1])

    def _fault_at(self, shares: Array) -> str:
        """Return why a point is no valid case, or nothing if it is one."""
        try:
            self._case_at(shares)
        except InputError as error:
            return str(error)
        return ""

    def _obstacles(self, best: Array) -> dict[str, str]:
        """Return, by key, what to say where the case itself turns invalid just beside a point."""
        found = {}
        for (i, parameter), (side, end) in product(enumerate(self._parameters), _SIDES.items()):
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

    def _try(self, points: list[Array]) -> None:
        valid, calls = [], []
        for shares in points:
            try:
                case = self._case_at(shares)
            except InputError as error:
                self.search.add(Trial(shares, None, str(error)))
                continue
            fixed = {
                "solver.rtol": min(case.solver.rtol, _RTOL),
                "output.interval": case.cycle.duration / 50,
            }
            valid.append(shares)
            calls.append((changed(case, fixed), self._recipe, self._target))
        for shares, found in zip(valid, self._pool.results(measure, calls), strict=True):
            self.search.add(self._trial(shares, found))
            self._count()

    def _count(self) -> None:
        self._runs += 1
        if self._progress:
            self._progress(self._runs, 0)

    def result(self, status: str) -> tuple[xr.Dataset, Case]:
        """Return the dataset, and the best case."""
        best = self._confirmed or self.search.ranked()[0]
        case, trials = self._case_at(best.shares), list(self.search.trials.values())
        places = np.array([self._values_at(trial.shares) for trial in trials])
        dataset = assemble(self._goal, self._parameters, best, trials, places)
        doubts = [] if dataset.feasible else [dataset.attrs["reason"]]
        if status == "complete" and self._confirmed is None:
            doubts.append("The best point failed at a tighter tolerance, so it is not confirmed.")
        if status == "complete" and not self.search.has_settled:
            doubts.append(
                "The search ran out of evaluations before it settled, so a better point may lie "
                "nearby. Search again from the best case, within narrower bounds."
            )
        obstacles = self._obstacles(best.shares)
        doubts += [*obstacles.values(), *best.warnings.splitlines()]
        dataset.attrs |= identity("optimization", case) | {
            "status": status,
            "runs": self._runs,
            "confirmed": int(self._confirmed is not None),
            "settled": int(self.search.has_settled),
            "obstructed_keys": " ".join(obstacles),
            "warnings": "\n".join(doubts),
        }
        return dataset, case
