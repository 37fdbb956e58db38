"""What the samples say together."""

import warnings

import numpy as np
import xarray as xr

from ...results.summary import SUMMARY
from ...results.variables import describe
from ...results.verdicts import FINISHED
from .ranking import variance_shares

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
BANDED = (
    "core_temperature",
    "core_gas_pressure",
    "core_moisture_content",
    "core_cure",
    "press_pressure",
)
#: A value that fewer of the runs have than this is not ranked, as those would be a biased sample.
_LEAST_KNOWN = 0.9
OWN = {
    "sample": ("1", "Sample"),
    "quantile": ("1", "Quantile"),
    "quantity": ("1", "Value of the summary"),
    "sampled_value": ("1", "Value drawn, in parameter_units"),
    "distribution": ("1", "What the key was drawn from"),
    "blow_probability": ("1", "Share of the finished runs that open over the blow limit"),
    "variance_share": ("1", "Share of the variance that the key causes alone"),
    "total_variance_share": ("1", "Share of the variance that the key causes, with interactions"),
    "variance_explained": ("1", "Share of the variance that the ranking's polynomial predicts"),
}


def analyse(study: xr.Dataset) -> xr.Dataset:
    """Return a study with quantiles, bands, the chance of a blow and the ranking of its keys."""
    if "blow_probability" in study:
        return study
    study = study.compute().assign_coords(quantile=list(QUANTILES))
    runs = study.isel(sample=np.isin(study["status"].values, FINISHED))
    for name in (*SUMMARY, *(name for name in BANDED if name in study)):
        values, suffix = runs[name], "quantiles" if name in SUMMARY else "band"
        with warnings.catch_warnings(
            action="ignore", category=RuntimeWarning
        ):  # All NaN gives NaN.
            padded = np.concatenate([values.values, np.full((1, *values.shape[1:]), np.nan)])
            found = np.nanquantile(padded, QUANTILES, axis=0)
        study[f"{name}_{suffix}"] = (("quantile", *values.dims[1:]), found, describe(name))
    blows = (runs.exit_gauge_pressure > runs.blow_limit).values
    study["blow_probability"] = blows.mean() if len(blows) else np.nan
    names = [name for name in SUMMARY if not name.startswith("largest_")]
    shares = []
    for name in names:
        known = np.isfinite(runs[name].values)
        known &= known.sum() >= _LEAST_KNOWN * len(known)
        inputs, output = runs.sampled_value.values[known], runs[name].values[known]
        shares.append(variance_shares(inputs, output, bool(study.attrs["independent"])))
    study = study.assign_coords(quantity=np.array(names, object))
    study["variance_share"] = (("quantity", "parameter"), [each.alone for each in shares])
    study["total_variance_share"] = (("quantity", "parameter"), [each.total for each in shares])
    study["variance_explained"] = ("quantity", [each.explained for each in shares])
    for name in OWN:
        study[name].attrs = describe(name, OWN)
    return study


def headline_values(study: xr.Dataset) -> list[str]:
    """Return the values of the summary that decide most about a cycle, and that the keys move."""
    names = (
        "earliest_opening", "time_to_cure", "time_to_100", "peak_core_gauge_pressure",
        "exit_gauge_pressure", "exit_cure", "final_moisture_content", "peak_press_pressure",
        "core_density", "peak_density",
    )  # fmt: skip
    return [
        name
        for name in names
        if study[name].notnull().any() and study[name].std() > 1e-9 * abs(study[name]).max()
    ]
