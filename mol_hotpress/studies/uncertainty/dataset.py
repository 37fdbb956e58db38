"""What the samples say together."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.reading import stored_case
from mol_hotpress.results.summary import AWAITED, lacking
from mol_hotpress.results.variables import FINISHED, catalogue_of, describe

from ..limits import chance, chances_within, limits_in
from .ranking import too_few, variance_shares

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
        own, suffix = runs[name], "quantiles" if name in summary else "band"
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
        inputs, output = runs.sampled_value.values[known], runs[name].values[known]
        shares.append(variance_shares(inputs, output, bool(study.attrs["independent"])))
    study = study.assign_coords(quantity=np.array(names, object))
    study["variance_share"] = (("quantity", "parameter"), [each.alone for each in shares])
    study["total_variance_share"] = (("quantity", "parameter"), [each.total for each in shares])
    study["variance_explained"] = ("quantity", [each.explained for each in shares])
    for name in OWN:
        study[name].attrs = describe(name, OWN)
    keys, are_independent = study.sizes["parameter"], bool(study.attrs["independent"])
    return study.assign_attrs(warnings=too_few(runs.sizes["sample"], keys, are_independent))


def _blow_ratios(values: Mapping[str, Array]) -> Array:
    """Return them. A study from before 0.10.0 has none, and judged its boards by the limit."""
    if "blow_ratio" in values:
        return values["blow_ratio"]
    tension = values.get("peak_tension", np.nan)
    load = np.where(np.isnan(tension), values["exit_gauge_pressure"], tension)
    return np.asarray(load / values["blow_limit"])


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
