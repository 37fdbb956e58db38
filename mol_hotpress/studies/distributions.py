"""What one uncertain key is drawn from: a range, a mean and a deviation, or a distribution."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.errors import InputError, warn
from mol_hotpress.quantities.units import parse, split_quantity

from .parameters import WHOLE_RANGE, Parameter

_PLUS_MINUS = re.compile(r"\+/?-|±")
#: A distribution may have this much of its weight beyond a key's range unremarked, or at all.
_NEGLIGIBLE, _MOST_OUTSIDE = 0.01, 0.5


class Marginal(NamedTuple):
    """A key, its values at some shares from 0 to 1, and its distribution in words."""

    parameter: Parameter
    at_shares: Callable[[Array], Array]
    words: str


def marginal_of(case: Case, key: str, given: Any) -> Marginal:
    """Return the distribution that a user gives for a key. It ends where the key's range does."""
    is_normal = isinstance(given, str) and _PLUS_MINUS.search(given)
    if not (is_normal or hasattr(given, "cdf")):
        ranged = Parameter(case, key, given, "varied")
        span = " to ".join(ranged.in_words(end, 6) for end in (ranged.low, ranged.high))
        words = f"{'log-uniform' if ranged.is_wide else 'uniform'}, {span}"
        return Marginal(ranged, np.vectorize(ranged.at_share, [float]), words)
    parameter = Parameter(case, key, WHOLE_RANGE, "varied")
    distribution = _normal(parameter, given) if is_normal else given
    try:
        inverse = getattr(distribution, "ppf", None) or distribution.icdf
        ends = np.nextafter(parameter.low, -np.inf), parameter.high
        first, last = (float(distribution.cdf(end)) for end in ends)
        low, median, high = (float(inverse(share)) for share in (0.025, 0.5, 0.975))
    except (AttributeError, TypeError, ValueError):
        low = median = high = first = last = np.nan
    if not np.isfinite([low, high, first, last]).all():
        raise InputError(
            f"{key} cannot be drawn from {given!r:.60}. Give a distribution of one variable, with "
            "valid parameters, as in scipy.stats.norm(60, 5)."
        )
    _check_inside(parameter, 1 - (last - first))

    def at_shares(shares: Array) -> Array:
        return np.asarray(inverse(first + np.clip(shares, 1e-9, 1 - 1e-9) * (last - first)), float)

    name = getattr(getattr(distribution, "dist", None), "name", type(distribution).__name__)
    name = "normal" if name.lower() in ("norm", "normal") else name
    words = "{}, {} (95 % from {} to {})".format(
        name, *map(parameter.in_words, (median, low, high))
    )
    return Marginal(parameter, at_shares, words)


def _check_inside(parameter: Parameter, outside: float) -> None:
    message = (
        f"{outside:.0%} of the distribution of {parameter.key} lies outside {parameter.low:g} to "
        f"{parameter.high:g} {parameter.unit}".strip()
    )
    if outside > _MOST_OUTSIDE:
        raise InputError(f"{message}. Give it in the key's own unit, and within that range.")
    if outside > _NEGLIGIBLE:
        warn(f"{message}, and is cut off.")


def _normal(parameter: Parameter, text: str) -> Any:
    """Read ``MEAN+-DEVIATION``. One unit serves both, and a deviation in % may be relative."""
    try:
        (mean, unit), (deviation, its_unit) = map(split_quantity, _PLUS_MINUS.split(text, 1))
        is_relative = its_unit == "%" and parameter.unit not in ("%", "degC")
        # A deviation in K says nothing of whether the mean is in °C.
        borrowed = "" if is_relative or its_unit == "K" else its_unit
        mean = parse(f"{mean!r} {unit or borrowed}", parameter.unit)
        if is_relative:
            deviation *= abs(mean) / 100
        else:
            difference = "K" if parameter.unit == "degC" else parameter.unit
            deviation = parse(f"{deviation!r} {its_unit or unit}", difference)
    except ValueError as error:
        raise InputError(f"{parameter.key} = {text!r} {error}.") from None
    if deviation <= 0:
        raise InputError(f"{parameter.key} = {text!r} has no spread. Give a positive deviation.")
    return stats.norm(mean, deviation)
