"""Move an optimum until its limits hold together with a given chance, and confirm that."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.errors import InputError

from ..parameters import changes_for
from ..sampling import Draws, check_sample, draw
from .goals import Goal, Scatter, even_margins
from .runs import Runs
from .search import Search, Trial

_USUAL_CONFIDENCE = 0.95
#: By default, so many runs of a sample are expected to break a limit.
_EXPECTED_MISSES = 12
#: The search aims above the confidence by this share of the risk, so that a fresh sample is likely
#: to confirm it. Each sample that does not raises the aim by half as much again.
_HEADROOM = 0.2
_MOST_ROUNDS = 6
_MOST_CONFIRMATIONS = 3
#: A sample serves for points within this many deviations of its own.
_NEAR = 0.5
_RADII = (0.1, 0.01)


class WantedConfidence:
    """What is uncertain, and how sure the limits must be. Making one checks all of that."""

    def __init__(
        self,
        case: Case,
        vary: Mapping[str, Any],
        fit: xr.Dataset | None,
        confidence: Any,
        samples: int | None,
        seed: int,
    ) -> None:
        confidence = _USUAL_CONFIDENCE if confidence is None else confidence
        if not isinstance(confidence, float | np.floating) or not 0.5 <= confidence <= 0.999:
            raise InputError(
                f"confidence = {confidence!r} is not allowed. Give a share from 0.5 to 0.999, such "
                "as 0.95."
            )
        self.confidence = float(confidence)
        risk = 1 - float(confidence)
        self.samples = (
            2 ** math.ceil(math.log2(_EXPECTED_MISSES / risk)) if samples is None else samples
        )
        check_sample(self.samples, seed)
        if self.samples * risk < 1 - 1e-9:
            raise InputError(
                f"{samples} samples cannot show a confidence of {self.confidence:g}. Give at least "
                f"{math.ceil(1 / risk - 1e-9)}, or leave samples out."
            )
        self.seed = int(seed)
        self._source = (case, vary, fit)
        self.draws = self.fresh(0)

    def fresh(self, number: int) -> Draws:
        """Return the draws with this number, which are independent of all others."""
        return draw(*self._source, self.samples, self.seed + number)

    def check(self, goal: Goal, free: list[str]) -> None:
        """Raise unless there are limits, and keys that are either chosen or uncertain."""
        if not goal.limits:
            raise InputError(
                'A confidence needs a limit to hold. Give one, as in --limit "exit_cure>=0.9".'
            )
        if faulty := {each.key for each in self.draws.parameters} & set(free):
            key = min(faulty, key=str)
            raise InputError(f"{key} is both free and uncertain. Make it one or the other.")


class Sample(NamedTuple):
    """The runs over the uncertain keys at one point."""

    #: The nominal run there, at a tighter tolerance.
    tight: Trial
    #: ``[run, limit]``: the margins, corrected by that run; NaN for a run that failed.
    margins: Array
    #: Why some runs failed.
    reasons: list[str]

    @property
    def holds(self) -> Array:
        """``[run, limit]``. A run that failed keeps no limit."""
        return self.margins >= 0

    @property
    def chance(self) -> float:
        """The share of the runs that keep every limit."""
        return float(self.holds.all(axis=1).mean())


class ConfidentSearch:
    """Takes a search on from its nominal optimum."""

    def __init__(self, runs: Runs, search: Search, wanted_confidence: WantedConfidence) -> None:
        self._runs = runs
        self._search = search
        self._wanted_confidence = wanted_confidence
        self._limits = search.goal.limits
        self._risk = 1 - wanted_confidence.confidence

    def secure(self) -> Sample:
        """Return the fresh sample that confirms the best point, or the last one that was tried."""
        search = self._search
        wanted_confidence = self._wanted_confidence
        headroom = _HEADROOM
        best = search.ranked()[0]
        count = wanted_confidence.samples // 4
        search.reserve = 0.0
        for _ in range(_MOST_ROUNDS):  # The first sample is small, since the first move is long.
            sample = self._sample(
                best,
                wanted_confidence.draws.values[: max(count, 2)],
                count < wanted_confidence.samples,
            )
            scatter = self._scatter(best, sample, headroom)
            before = best
            best = self._move(best, scatter)
            is_near = scatter.distance(before.values or {}, best.values or {}) < _NEAR
            if is_near and count == wanted_confidence.samples:
                break
            count = wanted_confidence.samples
        for attempt in range(1, _MOST_CONFIRMATIONS + 1):
            sample = self._sample(best, wanted_confidence.fresh(attempt).values, is_coarse=False)
            is_hopeless = search.violation(best) > 0
            if (
                sample.chance >= wanted_confidence.confidence
                or is_hopeless
                or attempt == _MOST_CONFIRMATIONS
            ):
                break
            headroom += _HEADROOM / 2
            scatter = scatter.joined(self._scatter(best, sample, headroom))
            best = self._move(best, scatter)
        return sample

    def _sample(self, point: Trial, values: Array, is_coarse: bool) -> Sample:
        draws = [changes_for(self._wanted_confidence.draws.parameters, row) for row in values]
        (usual,) = self._runs.of_a_sample(point.shares, [{}], is_coarse)
        tight = self._runs.tighter(point.shares)
        trials = self._runs.of_a_sample(point.shares, draws, is_coarse)
        # The mesh errs alike for every draw, so the tighter run corrects them all.
        error = even_margins(self._limits, usual.values) - even_margins(self._limits, tight.values)
        margins = [even_margins(self._limits, each.values) for each in trials] - np.nan_to_num(
            error
        )
        return Sample(tight, margins, [each.reason for each in trials if each.values is None])

    def _scatter(self, point: Trial, sample: Sample, headroom: float) -> Scatter:
        deviations = sample.margins - even_margins(self._limits, point.values)
        return Scatter(self._limits, deviations, 1 - self._risk * (1 - headroom))

    def _move(self, start: Trial, scatter: Scatter) -> Trial:
        self._search.goal = replace(self._search.goal, scatter=scatter)
        self._search.polish(start, _RADII)
        return self._search.ranked()[0]
