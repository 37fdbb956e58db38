"""How uncertain keys spread the margins of some limits.

A sample shows each margin's deviation from that of the nominal run. Near that point the deviations
change far less than the margins do. So one nominal run tells the chance at any point nearby, and
the search needs a new sample only once it has moved far.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import betainc

from mol_hotpress.arrays import Array

from ..limits import Limit, Values, continued

#: A limit whose margin deviates by less than this is certain.
_CERTAIN = 1e-7
#: In deviations: a failed run's margin, and one so wide that it no longer matters.
_FAILED, _WIDE = -10.0, 4.0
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
    """The ``deviations[run, limit]``, and the chance with which all limits are to hold."""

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
        count, risk = len(self.deviations), 1 - self.aim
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
