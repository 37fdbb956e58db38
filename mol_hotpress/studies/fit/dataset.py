"""What a fit found, and how well the data determine it."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.signal import lfilter
from scipy.special import ndtri, stdtrit

from mol_hotpress.arrays import Array
from mol_hotpress.results.variables import describe

from ..parameters import VARIABLES, describe_parameters
from .keys import FreeKeys
from .misfit import Match, Solution
from .pressings import CLOCK, SCAN, Pressing

#: Noise is white plus a first-order autoregression, which has one of these shares of the variance.
_SHARES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0)
_MEMORIES = 14
#: Correlation is believed once it gains this much in the logarithm of the likelihood. White noise
#: does that about once in a hundred times.
_EVIDENCE = 4.6
#: Degrees of freedom: the fewest that tell a series' noise, and those of a rough estimate.
_FEWEST_LEFT = 1.5
_SOME_FREEDOM = 4.0


class Spread(NamedTuple):
    """A covariance, each key's degrees of freedom, and how much the intervals have widened."""

    covariance: Array
    freedom: Array
    widening: float


def spread_of(residuals: Sequence[Array], slopes: Sequence[Array]) -> Spread:
    """Return the spread of the parameters, given each series' residuals and their slopes.

    A real log drifts, and so does the model's own error. Neighbouring residuals are then alike, and
    are worth fewer independent readings than there are.
    """
    whole = np.vstack(slopes)
    _, singular, directions = np.linalg.svd(whole, full_matrices=False)
    # The floor gives a direction that the data do not see a vast variance, not an error.
    floored = np.maximum(singular, 1e-9)
    inverse = (directions.T / floored**2) @ directions
    freedom = whole.shape[0] - whole.shape[1]
    variance = sum(each @ each for each in residuals) / freedom
    seen = [each @ directions.T / floored for each in slopes]
    parts = [_noise(r, s, variance) for r, s in zip(residuals, seen, strict=True)]
    back = directions.T / floored
    shares = [back @ part @ back.T for part, _ in parts]
    covariance = sum(shares) + back @ (variance * np.diag(singular < 1e-9)) @ back.T
    # A key is known only as well as the noise of the series that determine it (Satterthwaite).
    spread_of_variance = sum(
        (np.diag(share) / np.maximum(np.diag(covariance), 1e-300)) ** 2 / worth
        for share, (_, worth) in zip(shares, parts, strict=True)
    )
    widening = np.sqrt(np.diag(covariance) / np.maximum(variance * np.diag(inverse), 1e-300))
    # Even a log with no noise leaves the correlations between the keys defined.
    covariance = covariance if variance > 0 else 1e-300 * inverse
    return Spread(
        covariance, 1 / np.maximum(spread_of_variance, 1 / freedom), float(widening.max())
    )


def _noise(residuals: Array, slopes: Array, pooled_variance: float) -> tuple[Array, float]:
    """Return ``slopes' C slopes`` for a series' noise C, and the degrees of freedom of that.

    The fit has absorbed the slowest part of the noise. So its models are weighed by restricted
    maximum likelihood, which allows for that, and averaged.
    """
    count = len(residuals)
    basis, singular, _ = np.linalg.svd(slopes, full_matrices=False)
    basis = basis[:, singular > 1e-6]
    # The fit has used up as many readings as the slopes have leverage.
    left = max(count - (slopes**2).sum(), 1e-9)
    squares = residuals @ residuals
    if not squares > 1e-20 and left >= _FEWEST_LEFT:
        return pooled_variance * slopes.T @ slopes, left
    if left < _FEWEST_LEFT:  # Its residuals say too little, so it is no quieter than was stated.
        return max(
            squares / max(left, 0.1), pooled_variance, 1.0
        ) * slopes.T @ slopes, _SOME_FREEDOM
    if count < basis.shape[1] + 10:
        return squares / left * slopes.T @ slopes, left
    memories = np.exp(-1 / np.geomspace(0.7, count / 2, _MEMORIES))
    models = [(0.0, 0.0), *product(memories, _SHARES)]
    likelihoods, variances = np.transpose(
        [_likelihood(residuals, basis, *model) for model in models]
    )
    if likelihoods.max() < likelihoods[0] + _EVIDENCE:
        return max(variances[0], squares / count) * slopes.T @ slopes, left
    weights = np.exp(likelihoods - likelihoods.max())
    weights /= weights.sum()
    total = np.zeros((slopes.shape[1],) * 2)
    worth = 0.0
    for (memory, share), weight, variance in zip(models, weights, variances, strict=True):
        earlier = slopes.T @ lfilter([0, memory], [1, -memory], slopes, axis=0)
        total += weight * variance * (slopes.T @ slopes + share * (earlier + earlier.T))
        worth += weight * count / (1 + 2 * share**2 * memory**2 / (1 - memory**2))
    return total, max(worth - (count - left), min(left, _SOME_FREEDOM))


def _likelihood(residuals: Array, basis: Array, memory: float, share: float) -> tuple[float, float]:
    """Return the restricted log-likelihood of a model of the noise, and its variance.

    Taking `memory` times each value from the next makes the covariance tridiagonal.
    """
    columns = lfilter([1, -memory], [1], np.column_stack([basis, residuals]), axis=0)
    bands = np.empty((2, len(residuals)))
    bands[0] = -memory * (1 - share)
    bands[1] = share * (1 - memory**2) + (1 - share) * (1 + memory**2)
    bands[1, 0] = 1.0
    factor = cholesky_banded(bands)
    products = columns.T @ cho_solve_banded((factor, False), columns)
    normal = products[:-1, :-1]
    right = products[:-1, -1]
    free = len(residuals) - basis.shape[1]
    variance = max(products[-1, -1] - right @ np.linalg.solve(normal, right), 1e-300) / free
    volume = 2 * np.log(factor[1]).sum() + np.linalg.slogdet(normal)[1]
    return float(-0.5 * (free * np.log(variance) + volume)), float(variance)


CONFIDENCE = 0.95
#: Half an interval this wide, in scaled units, spans about a factor of 1.6 either way.
_UNDETERMINED = 0.5
_ENTANGLED = 0.995
_ON_BOUND = 2e-3
#: Residuals this many times the stated noise mean that the model does not follow the log.
_POOR_FIT = 3.0
_OWN = VARIABLES | {
    "confidence_low": ("1", "Low end of the 95 % interval, in parameter_units"),
    "confidence_high": ("1", "High end of the 95 % interval, in parameter_units"),
    "mesh_error": ("1", "What the mesh's error adds to each end of it, in parameter_units"),
    "parameter_pressing": ("1", "The pressing that the key belongs to, or 0 if all share it"),
    "correlation": ("1", "Correlation"),
    "weighted_rms_residual": ("1", "RMS residual over the stated noise"),
    "interval_widening": ("1", "Widening of the intervals for correlated or unequal noise"),
    "pressing": ("1", "Pressing"),
    "pressing_title": ("1", "Title of the pressing's case"),
    "held_out": ("1", "Whether the pressing was predicted, and not fitted"),
    "position": ("m", "Height above the bottom face"),
}


class _Estimate(NamedTuple):
    """The halves of some parameters' intervals, in scaled units, and what goes with them."""

    of_noise: Array
    of_mesh: Array
    #: The first of those, if the noise were no less than was stated.
    at_stated_noise: Array
    correlation: Array
    #: The correlation that the data alone leave.
    entanglement: Array
    scatter: float
    widening: float


def _estimate(solution: Solution) -> _Estimate:
    spread = spread_of(solution.misses, solution.slopes)
    misses = np.concatenate(solution.misses)
    scatter = float(np.sqrt(misses @ misses / (len(misses) - len(solution.places))))
    level = (1 + CONFIDENCE) / 2
    shift = np.nan_to_num(solution.mesh_shift)
    reach = stdtrit(spread.freedom, level) * np.sqrt(np.diag(spread.covariance))
    # The mesh's error moves all the keys together, so it correlates them too.
    covariance = spread.covariance + np.outer(shift, shift) / ndtri(level) ** 2
    # A log with no noise must not make every key look determined.
    quietness = np.clip(scatter * (spread.widening if scatter < 0.1 else 1), 1e-140, 1)
    return _Estimate(
        reach,
        np.abs(shift),
        reach / quietness,
        _correlation(covariance),
        _correlation(spread.covariance),
        scatter,
        spread.widening,
    )


def _correlation(covariance: Array) -> Array:
    deviations = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(deviations, deviations))


def assess(keys: FreeKeys, solutions: list[Solution]) -> tuple[xr.Dataset, list[str]]:
    """Return values, intervals and warnings. The fitted pressings' solution comes first."""
    solutions = [each for each in solutions if each.places]
    parameters = keys.parameters
    estimates = list(map(_estimate, solutions))
    point = solutions[-1].point
    of_noise, of_mesh, at_stated_noise = np.zeros((3, len(point)))
    correlation = np.eye(len(point))
    entanglement = correlation.copy()
    for solution, each in zip(solutions, estimates, strict=True):
        places = solution.places
        pairs = np.ix_(solution.places, solution.places)
        of_noise[places], of_mesh[places], at_stated_noise[places], correlation[pairs] = each[:4]
        entanglement[pairs] = each.entanglement

    def unscaled(scaled: Array) -> Array:
        return np.array([p.value(x) for p, x in zip(parameters, scaled, strict=True)])

    given = {name: [getattr(p, name) for p in parameters] for name in ("start", "low", "high")}
    values = [p.rounded(value) for p, value in zip(parameters, unscaled(point), strict=True)]
    dataset = describe_parameters(parameters, value=values, **given)
    dataset = dataset.assign_coords(parameter=np.array(keys.names, object)).assign(
        parameter_pressing=("parameter", keys.owners),
        other_parameter=lambda own: ("other_parameter", own.parameter.values),
        confidence_low=("parameter", unscaled(point - of_noise - of_mesh)),
        confidence_high=("parameter", unscaled(point + of_noise + of_mesh)),
        mesh_error=("parameter", (unscaled(point + of_mesh) - unscaled(point - of_mesh)) / 2),
        correlation=(("parameter", "other_parameter"), correlation),
        weighted_rms_residual=estimates[0].scatter,
        interval_widening=estimates[0].widening,
    )
    for name, variable in dataset.variables.items():
        variable.attrs = describe(str(name), _OWN)
    warnings = _parameter_warnings(keys, point, at_stated_noise, entanglement)
    return dataset, warnings + _solution_warnings(solutions, estimates[0].scatter)


def _solution_warnings(solutions: list[Solution], scatter: float) -> list[str]:
    warnings = []
    if not all(each.has_converged for each in solutions):
        warnings.append("The fit ran out of iterations. Start again from the fitted case.")
    if any(np.isnan(each.mesh_shift).any() for each in solutions):
        warnings.append(
            "A run on a finer mesh failed, so the intervals leave out the mesh's error."
        )
    if scatter > _POOR_FIT:
        warnings.append(
            f"The residuals are {scatter:.1f} times the stated noise, so the model does not follow "
            "the data and the intervals are too narrow. Check their units and the case. If "
            "the log has spikes or a late clock, see robust and offsets."
        )
    return warnings


def shared_keys(fit: xr.Dataset) -> xr.Dataset:
    """Return a fit without the keys that belong to one pressing, which say nothing of another."""
    if "parameter_pressing" not in fit:
        return fit
    shared = fit.parameter_pressing.values == 0
    return fit.isel(parameter=shared, other_parameter=shared)


def _parameter_warnings(
    keys: FreeKeys, scaled: Array, reach: Array, correlation: Array
) -> list[str]:
    warnings = []
    for i, (name, parameter) in enumerate(zip(keys.names, keys.parameters, strict=True)):
        partners = [
            other
            for other, strength in zip(keys.names, np.abs(correlation[i]), strict=True)
            if other != name and strength > _ENTANGLED
        ]
        if reach[i] > _UNDETERMINED and parameter.key == f"{CLOCK}_offset":
            warnings.append(
                f"The data cannot determine {name}. A log that also gives the case its gap or its "
                "platens shares their clock, and needs no such offset."
            )
        elif reach[i] > _UNDETERMINED or partners:
            apart = f" apart from {', '.join(partners)}" if partners else ""
            warnings.append(
                f"The data cannot determine {name}{apart}. Fix it, or add a sensor or tests that "
                "respond to it."
            )
        for bound in (parameter.low, parameter.high):
            if abs(scaled[i] - parameter.scaled(bound)) < _ON_BOUND:
                warnings.append(
                    f"{name} ended on its bound of {bound:g}, so its interval does not "
                    "hold. Widen the bounds, or check the case."
                )
    return warnings


def measurements(pressings: list[Pressing], outcomes: list[list[Match]]) -> xr.Dataset:
    """Return each sensor's readings, the model before and after, and the residuals.

    One pressing runs along ``time``. Several run along ``pressing`` and ``reading``, and their
    tests along ``pressing`` alone.
    """
    parts = [_of_pressing(*each) for each in zip(pressings, outcomes, strict=True)]
    if len(parts) == 1 and not pressings[0].tests:
        return (
            xr.Dataset(parts[0])
            .swap_dims(reading="time")
            .set_coords([n for n in ["position"] if n in parts[0]])
        )
    dataset = xr.Dataset(coords={"pressing": [each.number for each in pressings]})
    for name, sample in {n: v for part in parts for n, v in part.items()}.items():
        dims, first, attrs = sample
        own = [np.atleast_1d(part[name][1]) if name in part else np.empty(0) for part in parts]
        longest = max(len(v) for part in parts for along, v, _ in part.values() if along == dims)
        table = np.array(
            [np.pad(1.0 * v, (0, longest - len(v)), constant_values=np.nan) for v in own]
        )
        table = table == 1 if first.dtype == bool else table
        dataset[name] = (("pressing", *dims), table if dims else table[:, 0], attrs)
    dataset["held_out"] = ("pressing", [each.is_held_out for each in pressings])
    dataset["pressing_title"] = (
        "pressing",
        np.array([each.case.title for each in pressings], object),
    )
    for name in ("pressing", "held_out", "pressing_title"):
        dataset[name].attrs = describe(name, _OWN)
    return dataset.set_coords([name for name in ("time", "position") if name in dataset])


def _of_pressing(pressing: Pressing, outcomes: list[Match]) -> dict[str, Any]:
    """Return each variable's dimensions, values and attributes. A test has one value, and none."""
    found: dict[str, Any] = {}
    if pressing.sensors:
        found["time"] = (("reading",), pressing.times, describe("time"))
    if pressing.scan is not None:
        found["position"] = (("scan_point",), pressing.scan[:, 0], describe("position", _OWN))
    for series, _, first, last, _, discounted in outcomes:
        sensor, _, readings, units, is_test = series
        name = sensor.replace("/", "_")  # zarr would take a slash for a folder.
        along = () if is_test else ("scan_point",) if sensor == SCAN else ("reading",)
        for prefix, values in (("measured", readings), ("initial", first), ("fitted", last)):
            attrs = {"units": units, "long_name": f"{prefix.capitalize()} {sensor}"}
            found[f"{prefix}_{name}"] = (along, values, attrs)
        attrs = {"units": series.difference_units, "long_name": f"Measured less fitted {sensor}"}
        found[f"residual_{name}"] = (along, readings - last, attrs)
        attrs = {"units": "1", "long_name": f"Whether the reading of {sensor} was discounted"}
        found[f"discounted_{name}"] = (along, discounted, attrs)
    return found


def _measured(fit: xr.Dataset) -> list[str]:
    names = (str(name) for name in fit.data_vars)
    return sorted(name.removeprefix("measured_") for name in names if name.startswith("measured_"))


def tests_of(fit: xr.Dataset) -> list[str]:
    """Return the values of the summary that were measured on the boards."""
    return [name for name in _measured(fit) if fit[f"measured_{name}"].dims == ("pressing",)]


def series_of(fit: xr.Dataset) -> list[tuple[int | None, str]]:
    """Return the pressing, if there are several, and the sensor of each measured series."""
    names = sorted(set(_measured(fit)) - set(tests_of(fit)))
    if "pressing" not in fit.dims:
        return [(None, name) for name in names]
    pairs = [(int(number), name) for number in fit.pressing.values for name in names]
    return [
        (n, name) for n, name in pairs if fit[f"measured_{name}"].sel(pressing=n).notnull().any()
    ]


def name_of(fit: xr.Dataset, pressing: int | None, sensor: str) -> str:
    """Return a series in words."""
    if pressing is None:
        return sensor
    return f"{sensor}, pressing {pressing}" + (
        " (held out)" if fit.held_out.sel(pressing=pressing) else ""
    )
