"""What a search aims at, as numbers that change continuously with the keys."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import betainc

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import lasting
from mol_hotpress.case.tables import Product
from mol_hotpress.errors import InputError
from mol_hotpress.results.histories import Series
from mol_hotpress.results.summary import AWAITED, ratios_once_cured, ready_at
from mol_hotpress.results.variables import catalogue_of
from mol_hotpress.results.verdict import Answer
from mol_hotpress.simulation.refinement import Recipe

from ..limits import Limit, Values, checked, continued, read_limits, shortfalls
from ..runs import StudyRun
from ..scans import scan_of

#: A limit whose margin deviates by less than this is certain.
_CERTAIN = 1e-7
#: In deviations: a failed run's margin, and one so wide that it no longer matters.
_FAILED = -10.0
_WIDE = 4.0
#: The search weighs one deviation of the joint margin like this share of a limit.
_WEIGHT = 0.05
_CURES = "exit_cure", "cure_at_unloading"


def even_margins(limits: Sequence[Limit], values: Values | None) -> Array:
    """Return the margins on scales on which a key moves them alike anywhere; NaN for no run."""
    return np.array([_even_margin(each, values) if values else np.nan for each in limits])


def _even_margin(limit: Limit, values: Values) -> float:
    if limit.is_upper and math.isnan(values[limit.name]):  # It never comes, even if the end does.
        latest = min(limit.bound, values["end_time"])
        return (latest - continued(limit.name, values)) / limit.size
    if limit.name not in _CURES or not 1e-6 < limit.bound < 1 - 1e-6:
        return limit.margin(values)
    # Cure saturates, but the logarithm of the time that it has had does not.
    cures = np.clip([values[limit.name], limit.bound], 1e-9, 1 - 1e-9)
    reached, wanted = np.log(-np.log1p(-cures))
    return float(wanted - reached if limit.is_upper else reached - wanted)


@dataclass(frozen=True)
class Scatter:
    """The ``deviations[run, limit]``, and the chance with which all limits are to hold.

    A sample shows each margin's deviation from that of the nominal run. Near that point the
    deviations change far less than the margins do. So one nominal run tells the chance at any point
    nearby, and the search needs a new sample only once it has moved far.
    """

    limits: tuple[Limit, ...]
    deviations: Array
    aim: float

    def joined(self, other: Self) -> Self:
        """Return both samples as one, with the other's aim."""
        return replace(other, deviations=np.vstack([self.deviations, other.deviations]))

    @cached_property
    def _finished(self) -> Array:
        finished = self.deviations[~np.isnan(self.deviations).any(axis=1)]
        return finished if len(finished) else np.zeros((1, len(self.limits)))

    @cached_property
    def _sizes(self) -> Array:
        return np.asarray(self._finished.std(axis=0))

    @cached_property
    def _weights(self) -> Array:
        """Those of the quantile of Harrell and Davis (1982), which is smooth enough to search."""
        count = len(self.deviations)
        risk = 1 - self.aim
        shares = np.linspace(0, 1, count + 1)
        return np.diff(betainc(risk * (count + 1), (1 - risk) * (count + 1), shares))

    def _scores(self, values: Values) -> Array:
        """Return ``[run, limit]``: the margins of the uncertain limits, in their deviations."""
        uncertain = self._sizes > _CERTAIN
        margins = (even_margins(self.limits, values) + self.deviations)[:, uncertain]
        return np.nan_to_num(margins / self._sizes[uncertain], nan=_FAILED)

    def margins(self, values: Values) -> Array:
        """Return each limit's median margin, and one that is positive if the aim is reached."""
        medians = even_margins(self.limits, values) + np.median(self._finished, axis=0)
        worst = np.sort(np.arcsinh(self._scores(values).min(axis=1, initial=1e3)))
        return np.append(medians, _WEIGHT * self._weights @ worst)

    def distance(self, one: Values, other: Values) -> float:
        """Return how far two nominal runs are apart, in deviations of the limits that matter."""
        first, second = (np.median(self._scores(each), axis=0) for each in (one, other))
        change = np.minimum(first, _WIDE) - np.minimum(second, _WIDE)
        return float(np.abs(change).max(initial=0))


PROFILE_MISFIT = "profile_misfit"
#: The highest blow ratio of opening at once, from the core's cure to the opening, less 1.
BLOW_AFTER_CURE = "blow_after_cure"
#: When the press could open if nothing ever blew.
READY = "ready"


def measure(
    case: Case, products: list[Product], recipe: Recipe | None, target: Array | None
) -> tuple[list[Values], str, Answer]:
    """Return a run's summary for each product, with what the margins need; warnings and verdict."""
    run = StudyRun(case, recipe)
    summaries = list(map(run.summary, products))
    values = summaries[0]
    further = {}
    if target is not None:
        misses = scan_of(run.columns, target[:, 0]) - target[:, 1]
        mean_square = np.trapezoid(misses**2, target[:, 0]) / np.ptp(target[:, 0])
        further[PROFILE_MISFIT] = math.sqrt(mean_square)
    if case.resin:
        series = Series(run.built_in)
        times, ratios = ratios_once_cured(series)
        cured = np.fmin(values["time_to_cure"], times[-1])
        after_cure = np.interp(np.append(cured, times[times > cured]), times, ratios)
        further |= {BLOW_AFTER_CURE: after_cure.max() - 1, "cured_at": case.resin.cured_at}
        ready = ready_at(series)
        is_ready = ready <= series.exit
        further[READY] = ready if is_ready else continued("time_to_cure", values | further)
    return [each | further for each in summaries], run.attrs["warnings"], run.verdict(values)


@dataclass(frozen=True)
class Goal:
    """An objective, which may be a free key, with its limits."""

    name: str
    is_maximum: bool
    limits: tuple[Limit, ...]
    #: How uncertain keys spread the limits' margins, if the limits must hold with a given chance.
    scatter: Scatter | None = None
    #: Whether one more margin keeps the pressure after the core's cure under the blow limit.
    keeps_to_edge: bool = False

    @property
    def has_edge(self) -> bool:
        """Whether the cost jumps up where the pressure after the cure passes the blow limit."""
        return self.name == "earliest_opening" and not self.is_maximum

    def check_applies(self, values: Values) -> None:
        """Raise if a run has no such value, and not because it ended too soon."""
        for name in (self.name, *(limit.name for limit in self.limits)):
            if name not in AWAITED and math.isnan(values[name]):
                raise InputError(f"{name} does not apply to this case. Name another value.")

    def cost(self, values: Values) -> float:
        """Return what is to be made small."""
        return continued(self.name, values) * (-1 if self.is_maximum else 1)

    def margins(self, values: Values) -> Array:
        """Return a margin for each limit, and then for each condition that a value exists."""
        if self.scatter:
            return np.append(
                self.scatter.margins(values), np.negative(shortfalls(self.name, values))
            )
        names = dict.fromkeys([self.name, *(limit.name for limit in self.limits)])
        exists = [-each for name in names for each in shortfalls(name, values)]
        edge = [-values[BLOW_AFTER_CURE]] if self.keeps_to_edge else []
        return np.array([*(limit.margin(values) for limit in self.limits), *exists, *edge])

    def errors(self, values: Values) -> Array:
        """Return the error bar of each margin."""
        errors = np.zeros(len(self.margins(values)))
        for i, limit in enumerate(self.limits):
            errors[i] = values.get(f"{limit.name}_error", 0.0) / limit.size
        if self.keeps_to_edge:
            errors[-1] = values.get("peak_core_gauge_pressure_error", 0.0) / values["blow_limit"]
        return np.nan_to_num(errors)


def make_goal(
    case: Case,
    keys: Sequence[str],
    minimize: str | None,
    maximize: str | None,
    limits: Mapping[str, Any],
    has_profile: bool,
) -> Goal:
    """Return the goal, or raise for a name or a limit that this case cannot have."""
    if has_profile and not (minimize or maximize):
        minimize = PROFILE_MISFIT
    if bool(minimize) == bool(maximize):
        raise InputError(
            "Give one objective: minimize, maximize or a profile, as in "
            "--minimize earliest_opening."
        )
    known = list(catalogue_of(case).summary)
    if has_profile:
        known.append(PROFILE_MISFIT)
    name = checked(str(minimize or maximize), [*known, *keys], case)
    return Goal(name, bool(maximize), read_limits(case, limits))


#: The values of the summary that nothing after the opening changes, beside those of the exit.
_BY_THE_OPENING = {
    "earliest_opening",
    "exit_gauge_pressure",
    "peak_press_pressure",
    "press_factor",
    "time_of_unloading",
    "cure_at_unloading",
    "blow_limit",
}
#: A run goes a little beyond the value that it awaits, so that the margin to it has a slope:
#: by this many K, or by this share of the time that curing takes.
_HOTTER = 3.0
_LONGER = 0.2


class Ending(NamedTuple):
    """What to change in a case, and which values of its summary stay true; None for all."""

    changes: dict[str, Any]
    known: Collection[str] | None = None


def earliest_ending(case: Case, names: Collection[str]) -> Ending:
    """Return the first ending that leaves these values of the summary as they are."""
    outputs = catalogue_of(case).outputs
    cycle = case.cycle
    headlines = (each.headline for each in outputs.values() if each.headline)
    known = _BY_THE_OPENING | {each.name for each in headlines if each.at == "exit"}
    if cycle.stop_when or not names:
        return Ending({})
    if set(names) <= known and cycle.closed_until < cycle.duration:
        return Ending(lasting(case, float(cycle.closed_until)), known)
    if set(names) == {"time_to_100"} and case.board.temperature < 100:
        return Ending({"cycle.stop_when": {"core_temperature": 100 + _HOTTER}}, names)
    if set(names) == {"time_to_cure"} and case.resin:
        left = max((1 - case.resin.cured_at) ** (1 + _LONGER), 2e-6)
        return Ending({"cycle.stop_when": {"core_cure": max(1 - left, case.resin.cured_at)}}, names)
    return Ending({})
