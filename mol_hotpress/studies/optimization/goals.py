"""What a search aims at, as numbers that change continuously with the keys."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.product import Product
from mol_hotpress.errors import InputError
from mol_hotpress.results.opening import ratios_once_cured, ready_at
from mol_hotpress.results.series import Series
from mol_hotpress.results.summary import AWAITED
from mol_hotpress.results.variables import catalogue_of
from mol_hotpress.results.verdict import Answer
from mol_hotpress.simulation.refinement import Recipe

from ..limits import Limit, Values, checked, continued, read_limits, shortfalls
from ..runs import StudyRun
from ..scans import scan_of
from .scatter import Scatter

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
    values, further = summaries[0], {}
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
