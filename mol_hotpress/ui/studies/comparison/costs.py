"""A cost at equal error, with all that limits what can be said of it."""

from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from mol_hotpress.quantities.display import digits


class Timing(NamedTuple):
    """One method's time at a target or a goal, in s."""

    method: str
    time: float
    spread: float
    is_extrapolated: bool
    is_bound: bool

    @property
    def least(self) -> float:
        """The shortest that it may truly be."""
        return 0.0 if self.is_bound else self.time - self.spread

    @property
    def most(self) -> float:
        """The longest that it may truly be."""
        return self.time + self.spread

    def __str__(self) -> str:
        spread = f" ± {digits(self.spread, 1)}" if self.spread else ""
        mark = " (extrapolated)" if self.is_extrapolated else ""
        return f"{'at most ' if self.is_bound else ''}{self.time:.3g}{spread} s{mark}"


def timing(entry: xr.Dataset, at: str) -> Timing:
    """Return that of one integrator `at` a ``target`` or a ``goal``."""
    end = "_at_goal" if at == "goal" else ""
    return Timing(
        entry.integrator.item(),
        float(entry[f"wall_time_at_{at}"]),
        float(entry[f"wall_time_spread_at_{at}"]),
        bool(entry[f"extrapolated{end}"]),
        bool(entry[f"bound{end}"]),
    )


def contenders(timings: Sequence[Timing]) -> list[Timing]:
    """Return those that may be the quickest, the likeliest first. There is a winner if only one."""
    bar = min(each.most for each in timings)
    return sorted((each for each in timings if each.least <= bar), key=lambda each: each.time)


def listed(timings: Sequence[Timing]) -> str:
    """Return two or more methods' names, as in a sentence."""
    *others, last = (each.method for each in timings)
    return f"{', '.join(others)} and {last}"
