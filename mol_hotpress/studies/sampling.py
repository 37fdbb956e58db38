"""Draw values of uncertain keys, by their distributions, from a scrambled Sobol sequence."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import ndtri
from scipy.stats import qmc

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import changed
from mol_hotpress.case.fields import quantity_of
from mol_hotpress.case.users_physics import in_words, records_in, warn_if_unlike
from mol_hotpress.errors import InputError, already_warned, blaming, warn
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.quantities.display import to_digits
from mol_hotpress.quantities.units import parse, split_quantity
from mol_hotpress.results.reading import as_dataset

from .fit.dataset import CONFIDENCE, shared_keys
from .parameters import WHOLE_RANGE, Parameter, changes_for
from .plan import MOST_RUNS

_PLUS_MINUS = re.compile(r"\+/?-|±")
#: A distribution may have this much of its weight beyond a key's range unremarked, or at all.
_NEGLIGIBLE = 0.01
_MOST_OUTSIDE = 0.5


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
    with blaming(f"{parameter.key} = {text!r}"):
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
    if deviation <= 0:
        raise InputError(f"{parameter.key} = {text!r} has no spread. Give a positive deviation.")
    return stats.norm(mean, deviation)


_MOST_DOUBLINGS = 21


class Draws(NamedTuple):
    """Values ``[sample, parameter]``, and in words what each parameter was drawn from."""

    parameters: list[Parameter]
    values: Array
    sources: list[str]
    are_independent: bool


def check_sample(samples: Any, seed: Any) -> None:
    """Raise unless these are a number of runs and a seed."""
    for name, value, low, high in (("samples", samples, 2, MOST_RUNS), ("seed", seed, 0, 2**32)):
        if not isinstance(value, int | np.integer) or not low <= value <= high:
            raise InputError(
                f"{name} = {value!r} is not allowed. Give a whole number from {low} to {high}."
            )


def read_fit(fit: xr.Dataset | PathLike | None, case: Case) -> xr.Dataset | None:
    """Return the keys that a fit's pressings share, if a fit is given for this case."""
    if fit is None:
        return None
    fit = as_dataset(fit)
    if (kind := getattr(fit, "attrs", {}).get("kind", type(fit).__name__)) != "fit":
        raise InputError(f"fit holds a {kind}, not a fit. Give what `fit` wrote.")
    if records := records_in(fit.attrs):
        warn_if_unlike("The fit", in_words(records), case.physics.pieces)
    return shared_keys(fit)


def as_fitted(case: Case, fit: xr.Dataset | None) -> Case:
    """Return a case with the values of a fit that `read_fit` has read."""
    if fit is None:
        return case
    changes = {}
    for entry in (fit.isel(parameter=i) for i in range(fit.sizes["parameter"])):
        key = entry.parameter.item()
        value = entry.value.item()
        quantity = quantity_of(case, key)
        is_distance = entry.parameter_units == "m" and quantity and quantity.unit == "s"
        changes[key] = f"{value!r} m" if is_distance else value
    return changed(case, changes)


def at_centres(case: Case, vary: Mapping[str, Any]) -> Case:
    """Return a case with each uncertain key at the median of its distribution."""
    with already_warned():  # The draws warn of a distribution that is cut off.
        marginals = [marginal_of(case, key, given) for key, given in vary.items()]
    medians = [to_digits(each.at_shares(np.array([0.5]))[0], 6) for each in marginals]
    return changed(case, changes_for([each.parameter for each in marginals], medians))


def draw(
    case: Case, vary: Mapping[str, Any], fit: xr.Dataset | None, samples: int, seed: int
) -> Draws:
    """Return draws from the keys' own distributions, and from a fit's joint one."""
    marginals = [marginal_of(case, key, given) for key, given in vary.items()]
    ranged = [each.parameter for each in marginals]
    fitted = [] if fit is None else _fitted_parameters(case, fit)
    if faulty := {each.key for each in fitted} & set(vary):
        key = min(faulty, key=str)
        raise InputError(f"{key} has a range, and is in the fit too. Leave out its range.")
    if not ranged and not fitted:
        raise InputError(
            "Nothing is uncertain. Give a range, as in --vary board.moisture=8,12, or a fit."
        )
    sources = [each.words for each in marginals]
    sources += [f"the fit, about {each.in_words(each.start)}" for each in fitted]
    # A draw beyond a fitted key's bounds is passed over for a later one of the same sequence.
    for exponent in range(math.ceil(math.log2(samples)), _MOST_DOUBLINGS + 1):
        shares = qmc.Sobol(len(sources), seed=seed).random_base2(exponent)
        scaled = _from_fit(fit, fitted, shares[:, len(ranged) :])
        low, high = (
            [each.scaled(getattr(each, end)) for each in fitted] for end in ("low", "high")
        )
        inside = np.flatnonzero(((scaled >= low) & (scaled <= high)).all(axis=1))[:samples]
        if len(inside) == samples:
            columns = [
                each.at_shares(own) for each, own in zip(marginals, shares[inside].T, strict=False)
            ]
            columns += [
                np.array(list(map(p.value, own)))
                for p, own in zip(fitted, scaled[inside].T, strict=True)
            ]
            return Draws(ranged + fitted, np.transpose(columns), sources, len(fitted) <= 1)
    raise InputError(
        "Hardly any draw from the fit is within its bounds. Widen them, and fit again."
    )


def _fitted_parameters(case: Case, fit: xr.Dataset) -> list[Parameter]:
    """Return the fit's keys about their fitted values, with its units and its bounds."""
    entries = [fit.isel(parameter=i) for i in range(fit.sizes["parameter"])]
    centred = as_fitted(case, fit)
    parameters = [Parameter(centred, entry.parameter.item(), None) for entry in entries]
    for parameter, entry in zip(parameters, entries, strict=True):
        parameter.low = entry.low.fillna(parameter.low).item()
        parameter.high = entry.high.fillna(parameter.high).item()
    return parameters


def _from_fit(fit: xr.Dataset | None, parameters: list[Parameter], shares: Array) -> Array:
    """Return ``[sample, key]`` in the fit's own variables: normal, with its intervals."""
    if fit is None or not parameters:
        return shares
    lows = fit.confidence_low.values
    highs = fit.confidence_high.values
    widths = np.array(
        [p.scaled(b) - p.scaled(a) for p, a, b in zip(parameters, lows, highs, strict=True)]
    )
    for parameter, width in zip(parameters, widths, strict=True):
        if not width < 20:
            raise InputError(
                f"The fit did not determine {parameter.key}. Fix that key and fit again, or "
                "give it a range."
            )
    variances, directions = np.linalg.eigh(fit.correlation.values)
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    normal = ndtri(np.clip(shares, 1e-9, 1 - 1e-9)) @ root
    return np.asarray(1 + normal * widths / (2 * ndtri((1 + CONFIDENCE) / 2)))
