"""Find how far uncertain keys spread the results, and which key matters most."""

import math
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import changed, lasting, output_times
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.reading import stored_case
from mol_hotpress.results.summary import AWAITED, lacking
from mol_hotpress.results.variables import FINISHED, catalogue_of, describe, identity
from mol_hotpress.results.verdict import ratio_by_the_limit
from mol_hotpress.simulation import PhysicsLike, Progress, with_physics

from .batch import run_batch
from .cluster import Machines
from .limits import chance, chances_within, describe_limits, limits_in, read_limits
from .parameters import as_mapping, changes_for, describe_parameters
from .plan import Plan
from .sampling import check_sample, draw, read_fit


def uncertainty(
    case: CaseLike,
    vary: Mapping[str, Any] | None = None,
    store: PathLike | None = None,
    *,
    fit: xr.Dataset | PathLike | None = None,
    limits: Mapping[str, Any] | None = None,
    samples: int = 256,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    physics: PhysicsLike = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run a quasi-random sample of uncertain keys, and rank them by their effect.

    Parameters
    ----------
    case : Case, str or path
    vary : mapping, optional
        The lowest and highest value of each key. It is drawn evenly between them or, if they are
        a factor of ten apart or more, evenly in its logarithm. Temperatures, percentages and
        moments of the cycle are always drawn evenly. In place of that pair, give any distribution
        of ``scipy.stats``, or a normal one as in ``"60+-5"``.
    store : str or path, optional
        A zarr store to fill in. If it holds this same study, unfinished, the study goes on.
    fit : xarray.Dataset, str or path, optional
        A fit, whose keys are drawn from its covariance, within its bounds.
    limits : mapping, optional
        The lowest and highest allowed for values of the summary. Either may be None.
    samples : int
        The number of runs. A power of two covers the ranges most evenly.
    seed : int
        Of the sequence's scrambling. It is kept in the result's attributes.
    workers, scheduler, client, physics, overwrite, progress
        As for `sweep`.

    Returns
    -------
    xarray.Dataset
        Each run's summary and core histories along ``sample``; their quantiles and bands; the
        ``blow_probability`` with its interval; and each key's ``variance_share``. A quantile that
        falls among runs in which a time never comes is infinite. With `limits` it also holds
        ``chance_within_limits``, with its interval.

    Examples
    --------
    >>> study = hp.uncertainty("humphrey_air", {"board.moisture": "11+-1"}, samples=8)
    >>> median = study.time_to_100_quantiles.sel(quantile=0.5)
    """
    case = with_physics(case, physics, is_lasting=store is not None)
    fitted = read_fit(fit, case)
    check_sample(samples, seed)
    sides = read_limits(case, as_mapping("limits", limits))
    draws = draw(case, as_mapping("vary", vary), fitted, int(samples), int(seed))
    longest = [0.0]

    def inspect(index: tuple[int, ...], each: Case) -> None:
        longest[0] = max(longest[0], each.cycle.duration)

    plan = Plan(
        "uncertainty",
        case,
        {"sample": int(samples)},
        lambda i: changes_for(draws.parameters, draws.values[i]),
        False,
        inspect,
        may_fail=True,
    )
    whole = case if longest[0] == case.cycle.duration else changed(case, lasting(case, longest[0]))
    labels = describe_parameters(draws.parameters).assign(
        sample=("sample", np.arange(samples), describe("sample", OWN)),
        time=("time", output_times(whole), describe("time")),
        sampled_value=(("sample", "parameter"), draws.values, describe("sampled_value", OWN)),
        distribution=("parameter", np.array(draws.sources, object), describe("distribution", OWN)),
    )
    for parameter, values in zip(draws.parameters, draws.values.T, strict=True):
        labels[parameter.key.replace(".", "_")] = ("sample", values, parameter.attrs)
    labels = labels.merge(describe_limits(sides))
    labels.attrs = identity("uncertainty", case) | {
        "seed": int(seed),
        "independent": int(draws.are_independent),
    }
    return run_batch(
        plan, labels, store, Machines(workers, scheduler, client), overwrite, progress, analyse
    )


QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_BANDED = (
    "core_temperature",
    "core_gas_pressure",
    "core_moisture_content",
    "core_cure",
    "press_pressure",
)
OWN = {
    "sample": ("1", "Sample"),
    "quantile": ("1", "Quantile"),
    "quantity": ("1", "Value of the summary"),
    "sampled_value": ("1", "Value drawn, in parameter_units"),
    "distribution": ("1", "What the key was drawn from"),
    "blow_probability": ("1", "Share of the runs with a verdict that blow"),
    "blow_probability_low": ("1", "Low end of the 95 % interval of the chance of a blow"),
    "blow_probability_high": ("1", "High end of the 95 % interval of the chance of a blow"),
    "variance_share": ("1", "Share of the variance that the key causes alone"),
    "total_variance_share": ("1", "Share of the variance that the key causes, with interactions"),
    "variance_explained": ("1", "Share of the variance that the ranking's polynomial predicts"),
}


def analyse(study: xr.Dataset) -> xr.Dataset:
    """Return a study with quantiles, bands, the chance of a blow and the ranking of its keys."""
    if "blow_probability_high" in study:
        return study
    study = study.compute().assign_coords(quantile=list(QUANTILES))
    runs = study.isel(sample=np.isin(study["status"].values, FINISHED))
    catalogue = catalogue_of(study.attrs)
    summary = [name for name in catalogue.stored(catalogue.summary) if name in study]
    for name in (*summary, *banded(study)):
        own = runs[name]
        suffix = "quantiles" if name in summary else "band"
        found = _quantiles(with_never(runs, name))
        study[f"{name}_{suffix}"] = (("quantile", *own.dims[1:]), found, catalogue.describe(name))
    values = {name: runs[name].values for name in summary}
    has_verdict = np.isnan(values.get("time_out_of_range", np.nan * values["end_time"]))
    blows = _blow_ratios(values)[has_verdict] > 1
    study = study.assign(chance("blow_probability", blows, study.sizes["sample"]))
    if limits := limits_in(study):
        holds = np.transpose(
            [each.holds(with_never(runs, catalogue.stored_as(each.name))) for each in limits]
        )
        study = study.merge(chances_within(holds, study.sizes["sample"]), combine_attrs="override")
    names = [name for name in summary if not name.startswith("largest_")]
    shares = []
    for name in names:
        # A value that some runs never reach has no variance, and the others are a biased sample.
        known = np.full(runs.sizes["sample"], np.isfinite(runs[name].values).all())
        inputs = runs.sampled_value.values[known]
        output = runs[name].values[known]
        shares.append(variance_shares(inputs, output, bool(study.attrs["independent"])))
    study = study.assign_coords(quantity=np.array(names, object))
    study["variance_share"] = (("quantity", "parameter"), [each.alone for each in shares])
    study["total_variance_share"] = (("quantity", "parameter"), [each.total for each in shares])
    study["variance_explained"] = ("quantity", [each.explained for each in shares])
    for name in OWN:
        study[name].attrs = describe(name, OWN)
    keys = study.sizes["parameter"]
    are_independent = bool(study.attrs["independent"])
    return study.assign_attrs(warnings=too_few(runs.sizes["sample"], keys, are_independent))


def _blow_ratios(values: Mapping[str, Array]) -> Array:
    """Return them. A study from before 0.10.0 has none, and judged its boards by the limit."""
    return np.asarray(
        values["blow_ratio"] if "blow_ratio" in values else ratio_by_the_limit(values)
    )


def banded(study: xr.Dataset) -> list[str]:
    """Return the histories that get a band."""
    own = (f"core_{name}" for name in with_role(catalogue_of(study.attrs).users, "field"))
    return [name for name in (*_BANDED, *own) if name in study]


def with_never(runs: xr.Dataset, name: str) -> Array:
    """Return a variable of some finished runs, with infinity for a time that never comes."""
    values = runs[name].values
    is_awaited = name in AWAITED and lacking(stored_case(runs.attrs), name) is None
    return np.where(np.isnan(values), np.inf, values) if is_awaited else np.asarray(values)


def _quantiles(values: Array) -> Array:
    """Return quantiles over the first axis: NaN where a run has ended, and inf beside an inf."""
    if len(values) == 0:
        return np.full((len(QUANTILES), *values.shape[1:]), np.nan)
    is_never = np.quantile(1.0 * (values == np.inf), QUANTILES, axis=0, method="higher")
    # Any finite stand-in serves that sorts last.
    found = np.quantile(np.minimum(values, 1e300), QUANTILES, axis=0)
    return np.where(is_never, np.inf, found)


def headline_values(study: xr.Dataset) -> list[str]:
    """Return the values of the summary that decide most about a cycle, and that vary."""
    of_opening = ("earliest_opening", "time_to_cure", "exit_gauge_pressure", "exit_cure")
    catalogue = catalogue_of(study.attrs)
    leading = (name for name in catalogue.stored(catalogue.leading) if name in study)
    names = dict.fromkeys((*of_opening, *leading))
    runs = study.isel(sample=np.isin(study["status"].values, FINISHED))

    def is_telling(values: Array) -> bool:
        return bool(np.isinf(values).any() or np.ptp(values) > 1e-9 * np.abs(values).max())

    return [name for name in names if runs.sizes["sample"] and is_telling(with_never(runs, name))]


_HIGHEST_DEGREE = 12
#: A polynomial has at most this many terms, and this share of the samples.
_MOST_TERMS = 600
_TERMS_PER_SAMPLE = 0.7


class Shares(NamedTuple):
    """Each input's share of the variance, alone and with interactions, and the share explained."""

    alone: Array
    total: Array
    explained: float


def variance_shares(inputs: Array, output: Array, are_independent: bool = True) -> Shares:
    """Return the shares for ``inputs[sample, key]``, of any distributions.

    Legendre polynomials in the inputs' ranks are orthonormal, so each squared coefficient is a
    part of the variance. Correlated inputs have no such split. Each then gets the share that
    knowing it alone would remove, and no total. Nor is there one from too few samples to look for
    interactions.
    """
    count, keys = inputs.shape
    nothing = np.full(keys, np.nan)
    if count < _fewest_to_rank(keys) or not np.ptp(output) > 1e-9 * np.abs(output).max():
        return Shares(nothing, nothing, np.nan)
    uniform = (2 * rankdata(inputs, axis=0) - 1) / count - 1
    powers, coefficients, explained = _best_polynomial(uniform, output)
    if not are_independent:
        alone = [_best_polynomial(uniform[:, [key]], output)[2] for key in range(keys)]
        return Shares(np.clip(alone, 0, 1), nothing, explained)
    parts = coefficients[1:] ** 2
    parts *= max(explained, 0) / parts.sum()
    involved = powers[1:] > 0
    alone = parts @ (involved & (involved.sum(axis=1, keepdims=True) == 1))
    return Shares(
        alone, parts @ involved if count >= _fewest_for_pairs(keys) else nothing, explained
    )


def _fewest_to_rank(keys: int) -> int:
    return 2 * keys + 4


def _fewest_for_pairs(keys: int) -> float:
    """Return the samples that a polynomial with every pair of the keys needs."""
    terms = (keys + 1) * (keys + 2) // 2
    return math.ceil(terms / _TERMS_PER_SAMPLE) if terms <= _MOST_TERMS else math.inf


def too_few(count: int, keys: int, are_independent: bool) -> str:
    """Return what so many samples cannot tell of several keys, if anything."""
    if keys < 2:
        return ""
    if count < (needed := _fewest_to_rank(keys)):
        return (
            f"{count} finished samples are too few to rank {keys} keys, so their shares of the "
            f"variance are NaN. Take at least {needed}."
        )
    if are_independent and count < (pairs := _fewest_for_pairs(keys)):
        advice = f"Take at least {pairs} samples." if pairs < math.inf else "Vary fewer keys."
        return (
            f"{count} finished samples are too few to show how {keys} keys interact, so their "
            f"total shares are NaN. {advice}"
        )
    return ""


def _best_polynomial(uniform: Array, output: Array) -> tuple[Array, Array, float]:
    """Return the powers and coefficients that best predict samples left out, and how well."""
    count, keys = uniform.shape
    norms = np.sqrt(2 * np.arange(_HIGHEST_DEGREE + 1) + 1)
    factors = legvander(uniform, _HIGHEST_DEGREE) * norms
    most = min(_MOST_TERMS, _TERMS_PER_SAMPLE * count)
    best: tuple[Array, Array, float] = np.empty(0), np.empty(0), -np.inf
    terms = [np.zeros(keys, int)]
    for degree in range(1, _HIGHEST_DEGREE + 1):
        new = [
            np.bincount(each, minlength=keys)
            for each in combinations_with_replacement(range(keys), degree)
        ]
        if len(terms) + len(new) > most:
            break
        terms += new
        for powers in (np.array(terms), _with_pure_powers(terms, degree, most)):
            basis = factors[:, np.arange(keys), powers].prod(axis=2)
            orthonormal, triangle = np.linalg.qr(basis)
            projected = orthonormal.T @ output
            leverage = np.minimum((orthonormal**2).sum(axis=1), 1 - 1e-9)
            left_out = (output - orthonormal @ projected) / (1 - leverage)
            if (score := 1 - np.mean(left_out**2) / output.var()) > best[2]:
                best = powers, np.linalg.lstsq(triangle, projected)[0], float(score)
    return best


def _with_pure_powers(terms: list[Array], degree: int, most: float) -> Array:
    """Add higher powers of single keys, which matter far more often than mixed ones do."""
    keys = len(terms[0])
    extra = [
        power * unit
        for power in range(degree + 1, min(degree + 4, _HIGHEST_DEGREE) + 1)
        for unit in np.eye(keys, dtype=int)
    ]
    return np.array((terms + extra)[: int(most)])
