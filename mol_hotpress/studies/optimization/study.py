"""Search for the best values of some keys."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.case import Case, CaseLike
from mol_hotpress.errors import HotpressError, InputError, warn_of
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.results.variables import catalogue_of, identity
from mol_hotpress.results.writing import saving
from mol_hotpress.simulation import PhysicsLike, Progress, with_physics
from mol_hotpress.simulation.stopping import terminate_as_interrupt

from ..case_files import CaseFile
from ..cluster import Machines
from ..parameters import Parameter, as_mapping
from ..sampling import as_fitted, at_centres, read_fit
from ..scans import read_scan
from .confidence import ConfidentSearch, Sample, WantedConfidence
from .dataset import assemble, with_chances
from .goals import BLOW_AFTER_CURE, Goal, make_goal
from .runs import Runs
from .search import SAFETY, Search, Trial

_MOST_CONFIRMATIONS = 3


def optimize(
    case: CaseLike,
    free: Mapping[str, tuple[Any, Any]],
    store: PathLike | None = None,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    limits: Mapping[str, Any] | None = None,
    profile: Any = None,
    vary: Mapping[str, Any] | None = None,
    fit: xr.Dataset | PathLike | None = None,
    confidence: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    physics: PhysicsLike = None,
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
    profile : str, path, mapping or pairs, optional
        A density profile to aim at. Its RMS miss is ``profile_misfit``, the default objective.
    vary, fit : optional
        Uncertain keys, as for `uncertainty`. The case takes on the fit's values.
    confidence : float, optional
        The chance with which all the limits must hold together over those keys; 0.95 by default.
    samples, seed : int, optional
        The runs in each sample, by default 256 at a confidence of 0.95; and the seed of the first.
    workers, scheduler, client, physics
        As for `sweep`. By default, processes start once the runs have taken a few seconds.
    overwrite : bool
        Whether to replace an earlier result at `store`.
    progress : callable, optional
        Called with the number of runs done, and 0 for a total that is not known.

    Returns
    -------
    xarray.Dataset
        ``value`` along ``parameter``, the ``objective``, each limit's margin and every trial. If
        it is not ``feasible``, it is the point nearest to that. ``ds.hotpress.case`` is its case,
        and ``ds.hotpress.verdict()`` its verdict.
        With a confidence it also holds ``chance_within_limits`` with its interval, from a fresh
        sample, and the ``margin_cost`` against the ``nominal_objective``.

    Examples
    --------
    >>> free = {"board.moisture": (6, 12)}
    >>> best = hp.optimize("sealed_slab", free, minimize="time_to_100")
    >>> moisture, seconds = best.value.item(), best.objective.item()
    """
    vary = as_mapping("vary", vary)
    case = with_physics(case, physics)
    case = at_centres(as_fitted(case, fitted := read_fit(fit, case)), vary)
    if not isinstance(free, Mapping) or not free:
        raise InputError(
            "No key is free. Give bounds for one, as in --free platen.temperature=150,230."
        )
    parameters = [Parameter(case, key, bounds, "optimized") for key, bounds in free.items()]
    target, logs = (None, "") if profile is None else read_scan(profile, case.board.thickness)
    goal = make_goal(
        case, list(free), minimize, maximize, as_mapping("limits", limits), target is not None
    )
    wanted_confidence = None
    if vary or any(each is not None for each in (fitted, confidence, samples)):
        wanted_confidence = WantedConfidence(case, vary, fitted, confidence, samples, seed)
        wanted_confidence.check(goal, list(free))
    with Machines(workers, scheduler, client).pool() as pool, terminate_as_interrupt():
        optimiser = _Optimiser(
            Runs(case, parameters, goal, target, pool, progress), goal, wanted_confidence
        )
        with saving(store, overwrite) as save:
            case_file = CaseFile(store, overwrite, "search", "optimized")
            status = "interrupted"
            try:
                optimiser.run()
                status = "complete"
            finally:
                if optimiser.search.ranked():
                    dataset, best = optimiser.result(status)
                    dataset.attrs["logs"] = logs
                    save(dataset)
                    note = dataset["verdict"].item() if dataset.feasible else "It breaks a limit."
                    case_file.write(best, note, dataset.attrs["warnings"])
    warn_of(dataset.attrs["warnings"])
    return dataset


class _Optimiser:
    def __init__(self, runs: Runs, goal: Goal, wanted_confidence: WantedConfidence | None) -> None:
        self._runs = runs
        self._goal = goal
        self._wanted_confidence = wanted_confidence
        self.search = Search(goal, len(runs.parameters), runs.of_the_search)
        #: The best point at a tighter tolerance, and what the search found before any sample.
        self._confirmed: Trial | None = None
        self._nominal: Trial | None = None
        self._sample: Sample | None = None

    def run(self) -> None:
        """Search, and confirm the answer."""
        self.search.explore(self._runs.start, is_coarse=self._runs.fix_meshes())
        if all(each.is_coarse for each in self.search.ranked()):
            first = next(each for each in self.search.trials.values() if not each.is_coarse)
            raise HotpressError(f"Every run of the search failed. The first: {first.reason}")
        self._confirm()
        if self._wanted_confidence:
            self._nominal = self._confirmed or self.search.ranked()[0]
            self._confirmed = None
            self._sample = ConfidentSearch(
                self._runs, self.search, self._wanted_confidence
            ).secure()
            self._confirmed = self._sample.tight if self._sample.tight.values else None

    def _confirm(self) -> None:
        """Run the best point at a tighter tolerance, and search on while that breaks a limit.

        A point just before the jump in the earliest opening must stay before it in that run too.
        """
        search = self.search
        values = self.search.ranked()[0].values or {}
        is_before_edge = self._goal.has_edge and values[BLOW_AFTER_CURE] <= 0
        search.goal = goal = replace(self._goal, keeps_to_edge=bool(is_before_edge))
        try:
            for attempts_left in reversed(range(_MOST_CONFIRMATIONS)):
                best = search.ranked()[0]
                tight = self._runs.tighter(best.shares)
                if tight.values is None:
                    return
                margins = goal.margins(tight.values) - goal.errors(tight.values)
                if (margins >= 0).all() or search.violation(best) > 0 or not attempts_left:
                    self._confirmed = tight
                    return
                lost = goal.margins(best.values or {}) - margins
                search.reserve = np.maximum(search.reserve, lost + SAFETY)
                search.polish(best)
        finally:
            count = len(self._goal.margins(values))
            search.goal = self._goal
            search.reserve = np.resize(search.reserve, count)

    def result(self, status: str) -> tuple[xr.Dataset, Case]:
        """Return the dataset, and the best case."""
        runs = self._runs
        best = self._confirmed or self.search.ranked()[0]
        case = runs.case_at(best.shares)
        trials = list(self.search.trials.values())
        places = np.array([runs.values_at(trial.shares) for trial in trials])
        catalogue = catalogue_of(case, "optimization")
        dataset = assemble(self.search.goal, runs.parameters, best, trials, places, catalogue)
        warnings: list[str] = []
        if self._wanted_confidence:
            dataset, warnings = with_chances(
                dataset, self._goal, self._wanted_confidence, self._nominal, self._sample
            )
        warnings = ([] if dataset.feasible else [dataset.attrs["reason"]]) + warnings
        if status == "complete" and self._confirmed is None:
            warnings.append("The best point failed at a tighter tolerance, so it is not confirmed.")
        if best.is_coarse:
            warnings.append("The search ended while it was still on a coarse mesh.")
        if status == "complete" and not self.search.has_settled:
            warnings.append(
                "The search ran out of evaluations before it settled, so a better point may lie "
                "nearby. Search again from the best case, within narrower bounds."
            )
        obstacles = runs.obstacles(best.shares)
        warnings += [*obstacles.values(), *best.warnings.splitlines()]
        dataset.attrs |= identity("optimization", case) | {
            "status": status,
            "runs": runs.count,
            "confirmed": int(self._confirmed is not None),
            "settled": int(self.search.has_settled),
            "obstructed_keys": " ".join(obstacles),
            "warnings": "\n".join(warnings),
        }
        return dataset, case
