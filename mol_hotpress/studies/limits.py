"""Limits on a run's summary: by how much they are kept, and with what chance."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.errors import InputError, blaming, suggest
from mol_hotpress.quantities.display import with_unit
from mol_hotpress.quantities.units import as_written, parse
from mol_hotpress.results.summary import AWAITED, failings, lacking
from mol_hotpress.results.variables import catalogue_of, describe

#: That of the interval of a chance.
_LEVEL = 0.95
VARIABLES = {
    "limit": ("1", "Limit"),
    "limit_units": ("1", "Units of the limit"),
    "limit_bound": ("1", "Bound, in limit_units"),
} | {
    f"{name}{end}": ("1", words.format(what))
    for name, what in (
        ("chance_within_limits", "chance that every limit holds"),
        ("limit_chance", "chance that this limit holds"),
    )
    for end, words in (
        ("", "Estimated {}"),
        ("_low", "Low end of the 95 % interval of the {}"),
        ("_high", "High end of the 95 % interval of the {}"),
    )
}
Values = dict[str, float]
#: A limit near zero is judged against these, by unit.
_LEAST_SIZES = {"Pa": 1e4, "degC": 100.0, "percent": 1.0, "s": 1.0, "1": 0.01}


def shortfalls(name: str, values: Values) -> list[float]:
    """Return how far a run is from having this value at all. It has one if none is positive."""
    if name == "time_to_100":
        return [1 - values["peak_core_temperature"] / 100]
    if name not in ("time_to_cure", "earliest_opening"):
        return []
    # Cure saturates, but the time that it has had does not.
    progress = math.log1p(-min(values["exit_cure"], 1 - 1e-9)) / math.log1p(-values["cured_at"])
    others = failings(values) if name == "earliest_opening" else []
    return [-math.log(max(progress, 1e-9)), *others]


def continued(name: str, values: Values) -> float:
    """Return a value or, for a time that never comes, one that grows with the shortfall."""
    if name in AWAITED and math.isnan(values[name]):
        return values["end_time"] * (1 + sum(max(each, 0) for each in shortfalls(name, values)))
    return values[name]


@dataclass(frozen=True)
class Limit:
    """One side of a limit on a value of the summary."""

    name: str
    bound: float
    is_upper: bool
    units: str

    def __str__(self) -> str:
        return self._against(f"{self.bound:.6g}")

    @property
    def in_words(self) -> str:
        """The limit with its unit, as a user would type it."""
        return self._against(with_unit(self.bound, self.units, 6))

    def _against(self, bound: str) -> str:
        return f"{self.name} {'<=' if self.is_upper else '>='} {bound}"

    @property
    def size(self) -> float:
        """What a margin is relative to."""
        return max(abs(self.bound), _LEAST_SIZES.get(self.units, 1e-12))

    def holds(self, values: Array) -> Array:
        """Tell which values keep the limit. A time that never comes must be infinite."""
        return values <= self.bound if self.is_upper else values >= self.bound

    def margin(self, values: Values) -> float:
        """Return by what share the limit is kept. It is negative if the limit is broken."""
        return (
            (self.bound - continued(self.name, values)) * (1 if self.is_upper else -1) / self.size
        )


def read_limits(case: Case, limits: Mapping[str, Any]) -> tuple[Limit, ...]:
    """Return each side of a user's limits, or raise for one that this case cannot have."""
    known = catalogue_of(case).summary
    sides = []
    for name, pair in limits.items():
        sides += _limits(name, pair, known[checked(name, known, case)].units)
    return tuple(sides)


def checked(name: str, known: Collection[str], case: Case) -> str:
    """Return a name that is `known` and applies to the case, or raise."""
    if name not in known:
        raise InputError(
            f"{name!r} is neither a value of the summary nor a free key. {suggest(name, known)}"
        )
    if needed := lacking(case, name):
        raise InputError(f"{name} does not apply to this case. It needs {needed}.")
    return name


def _limits(name: str, pair: Any, units: str) -> list[Limit]:
    if not isinstance(pair, list | tuple) or len(pair) != 2 or tuple(pair) == (None, None):
        raise InputError(
            f"The limit on {name} is {pair!r}. Give (lowest, highest), with None for either."
        )
    unit = as_written(units)
    found = []
    for bound, is_upper in zip(pair, (False, True), strict=True):
        with blaming(f"The limit on {name}, {bound!r},"):
            found += (
                [] if bound is None else [Limit(name, parse(bound, unit, "gauge"), is_upper, units)]
            )
    if len(found) == 2 and not found[0].bound < found[1].bound:
        raise InputError(f"The limits {found[0]} and {found[1]} leave no room. Widen them.")
    return found


def describe_limits(limits: Sequence[Limit]) -> xr.Dataset:
    """Return a dataset along ``limit``, which `limits_in` reads."""
    columns = {
        "limit": np.array(list(map(str, limits)), object),
        "limit_units": np.array([each.units for each in limits], object),
        "limit_bound": np.array([each.bound for each in limits]),
    }
    return xr.Dataset(
        {n: ("limit", v, describe(n, VARIABLES)) for n, v in columns.items() if limits}
    )


def limits_in(study: xr.Dataset) -> list[Limit]:
    """Return the limits that a study holds."""
    columns = (
        study[name].values for name in ("limit", "limit_bound", "limit_units") if name in study
    )
    return [
        Limit(text.split()[0], float(bound), "<=" in text, units)
        for text, bound, units in zip(*columns, strict=True)
    ]


def chance(name: str, hits: Array, samples: int) -> dict[str, float]:
    """Return the share of some runs that are hits, with the interval of Clopper and Pearson (1934).

    Each of the other `samples` has failed. It could have gone either way, and widens the interval.
    """
    fewest = int(hits.sum())
    most = samples - int((~hits).sum())
    tail = (1 - _LEVEL) / 2
    return {
        name: hits.mean() if len(hits) else np.nan,
        f"{name}_low": betaincinv(fewest, samples - fewest + 1, tail) if fewest else 0.0,
        f"{name}_high": betaincinv(most + 1, samples - most, 1 - tail) if most < samples else 1.0,
    }


def chances_within(holds: Array, samples: int) -> xr.Dataset:
    """Return the chance of each limit and of all together, from ``holds[run, limit]``."""
    each = [chance("limit_chance", own, samples) for own in holds.T]
    found = xr.Dataset({name: ("limit", [own[name] for own in each]) for name in each[0]})
    found = found.assign(chance("chance_within_limits", np.asarray(holds.all(axis=1)), samples))
    for name, variable in found.variables.items():
        variable.attrs = describe(str(name), VARIABLES)
    return found
