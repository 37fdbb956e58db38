"""What a search aims at, as numbers that change continuously with the keys."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...case import Case
from ...errors import HotpressError, InputError, suggest
from ...results.summary import AWAITED, SUMMARY, blow_pressures, lacking, summarize
from ...results.variables import as_written, describe
from ...simulation import run_in_memory
from ...simulation.refinement import Recipe
from ...units import parse
from ..scans import scan_of

PROFILE_MISFIT = "profile_misfit"
#: The highest gauge pressure from the core's cure to the opening, over the blow limit, less 1.
BLOW_AFTER_CURE = "blow_after_cure"
#: When the press could open if nothing ever blew.
READY = "ready"
Values = dict[str, float]
#: A limit near zero is judged against these, by unit.
_LEAST_SIZES = {"Pa": 1e4, "degC": 100.0, "percent": 1.0, "s": 1.0, "1": 0.01}


def measure(
    case: Case, recipe: Recipe | None, target: Array | None
) -> tuple[Values, str] | HotpressError:
    """Return a run's summary, with what the margins need, and its warnings; or the run's error."""
    try:
        sink = run_in_memory(case, quiet=True, recipe=recipe)
    except HotpressError as error:
        return error
    values = summarize(columns := sink.columns())
    if target is not None:
        misses = scan_of(columns, target[:, 0]) - target[:, 1]
        values[PROFILE_MISFIT] = math.sqrt(
            np.trapezoid(misses**2, target[:, 0]) / np.ptp(target[:, 0])
        )
    if case.resin:
        times, pressures = blow_pressures(columns)
        cured = np.fmin(values["time_to_cure"], times[-1])
        highest = np.interp(np.append(cured, times[times > cured]), times, pressures).max()
        values[BLOW_AFTER_CURE] = highest / case.cycle.blow_limit - 1
        values["cured_at"] = case.resin.cured_at
        unlimited = summarize(columns | {"blow_limit": np.array(math.inf)})["earliest_opening"]
        values[READY] = continued("time_to_cure", values) if math.isnan(unlimited) else unlimited
    return values, sink.attrs["warnings"]


def _shortfalls(name: str, values: Values) -> list[float]:
    """Return how far a run is from having this value at all. It has one if none is positive."""
    if name == "time_to_100":
        return [1 - values["peak_core_temperature"] / 100]
    if name not in ("time_to_cure", "earliest_opening"):
        return []
    # Cure saturates, but the time that it has had does not.
    progress = math.log1p(-min(values["exit_cure"], 1 - 1e-9)) / math.log1p(-values["cured_at"])
    blow = values["exit_gauge_pressure"] / values["blow_limit"] - 1
    return [-math.log(max(progress, 1e-9)), *[blow] * (name == "earliest_opening")]


def continued(name: str, values: Values) -> float:
    """Return a value or, for a time that never comes, one that grows with the shortfall."""
    if name in AWAITED and math.isnan(values[name]):
        return values["end_time"] * (1 + sum(max(each, 0) for each in _shortfalls(name, values)))
    return values[name]


@dataclass(frozen=True)
class Limit:
    """One side of a limit on a value of the summary."""

    name: str
    bound: float
    is_upper: bool

    def __str__(self) -> str:
        return f"{self.name} {'<=' if self.is_upper else '>='} {self.bound:.6g}"

    @property
    def size(self) -> float:
        """What a margin is relative to."""
        return max(abs(self.bound), _LEAST_SIZES.get(describe(self.name)["units"], 1e-12))

    def margin(self, values: Values) -> float:
        """Return by what share the limit is kept. It is negative if the limit is broken."""
        return (
            (self.bound - continued(self.name, values)) * (1 if self.is_upper else -1) / self.size
        )


@dataclass(frozen=True)
class Goal:
    """An objective, which may be a free key, with its limits."""

    name: str
    is_maximum: bool
    limits: tuple[Limit, ...]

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
        names = dict.fromkeys([self.name, *(limit.name for limit in self.limits)])
        exists = [-each for name in names for each in _shortfalls(name, values)]
        return np.array([*(limit.margin(values) for limit in self.limits), *exists])


def make_goal(
    case: Case, keys: Sequence[str], minimize: str | None, maximize: str | None,
    limits: Mapping[str, Any], has_profile: bool,
) -> Goal:  # fmt: skip
    """Return the goal, or raise for a name or a limit that this case cannot have."""
    if has_profile and not (minimize or maximize):
        minimize = PROFILE_MISFIT
    if bool(minimize) == bool(maximize):
        raise InputError(
            "Give one objective: minimize, maximize or a profile, as in "
            "--minimize earliest_opening."
        )
    known = [*SUMMARY, *[PROFILE_MISFIT] * has_profile]
    name = _checked(str(minimize or maximize), [*known, *keys], case)
    sides = [
        each
        for key, pair in limits.items()
        for each in _limits(_checked(key, list(SUMMARY), case), pair)
    ]
    return Goal(name, bool(maximize), tuple(sides))


def _checked(name: str, known: list[str], case: Case) -> str:
    if name not in known:
        raise InputError(
            f"{name!r} is neither a value of the summary nor a free key. {suggest(name, known)}"
        )
    if needed := lacking(case, name):
        raise InputError(f"{name} does not apply to this case. It needs {needed}.")
    return name


def _limits(name: str, pair: Any) -> list[Limit]:
    if not isinstance(pair, list | tuple) or len(pair) != 2 or tuple(pair) == (None, None):
        raise InputError(
            f"The limit on {name} is {pair!r}. Give (lowest, highest), with None for either."
        )
    unit, found = as_written(describe(name)["units"]), []
    for bound, is_upper in zip(pair, (False, True), strict=True):
        try:
            found += [] if bound is None else [Limit(name, parse(bound, unit, "gauge"), is_upper)]
        except ValueError as error:
            raise InputError(f"The limit on {name}, {bound!r}, {error}.") from None
    if len(found) == 2 and not found[0].bound < found[1].bound:
        raise InputError(f"The limits {found[0]} and {found[1]} leave no room. Widen them.")
    return found


def parse_limits(texts: Sequence[str]) -> dict[str, list[str | None]]:
    """Read each ``NAME<=VALUE`` or ``NAME>=VALUE`` of the command line."""
    limits: dict[str, list[str | None]] = {}
    for text in texts:
        if not (match := re.fullmatch(r"\s*([\w.]+)\s*([<>≤≥])=?\s*(.+)", text)):
            raise InputError(f'{text!r} is not a limit. Write, in quotes, "exit_cure>=0.9".')
        pair, side = limits.setdefault(match[1], [None, None]), match[2] in "<≤"
        if pair[side] is not None:
            raise InputError(f"{match[1]} is limited twice on one side. Give each limit once.")
        pair[side] = match[3]
    return limits
