"""The study's findings in words."""

import numpy as np
import xarray as xr

from mol_hotpress.quantities.display import digits_to_tell_apart
from mol_hotpress.results.variables import FINISHED
from mol_hotpress.studies.limits import limits_in
from mol_hotpress.studies.uncertainty.dataset import analyse, headline_values

from ..digest import Digest, TextTable, amounts, chance_in_words

TITLE = "Uncertainty"
#: A ranking whose polynomial predicts less of the variance than this is called rough.
_ROUGH = 0.9


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["sample"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    study = analyse(study)
    names, keys = headline_values(study), list(study.parameter.values)
    finished = np.isin(study["status"].values, FINISHED)
    spreads = [
        [
            name,
            *amounts(
                name, study[name].attrs["units"], *ends, significant=digits_to_tell_apart(*ends)
            ),
            str(int(study[name].isnull().values[finished].sum()) or "-"),
        ]
        for name in names
        for ends in [study[f"{name}_quantiles"].values[::2]]
    ]
    ranked = [name for name in names if study.variance_share.sel(quantity=name).notnull().all()]
    shares = [
        [name, *(f"{share:.0%}" for share in study.variance_share.sel(quantity=name).values)]
        for name in ranked
    ]
    tables = [
        TextTable(
            "Keys",
            ["Key", "Drawn from"],
            [list(pair) for pair in zip(keys, study.distribution.values, strict=True)],
        ),
        TextTable(
            "Spread", ["Value", "2.5 %", "Median", "97.5 %", "Runs that never reach it"], spreads
        ),
        TextTable("Share of the variance that each key causes alone", ["Value", *keys], shares),
    ]
    verdict = []
    unjudged = int(study["time_out_of_range"].count()) if "time_out_of_range" in study else 0
    if judged := finished.sum() - unjudged:
        count = round(study.blow_probability.item() * judged)
        verdict.append(
            f"The chance of a blow is {chance_in_words(study, 'blow_probability')}: {count} of "
            "the runs blow."
        )
    if unjudged:
        verdict.append(f"{unjudged} of the runs left the model's range, and have no verdict.")
    if "limit" in study and finished.any():
        ends = np.transpose([study[f"limit_chance{end}"] for end in ("", "_low", "_high")])
        chances = [
            [limit.in_words, f"{chance:.1%}", f"{low:.1%} to {high:.1%}"]
            for limit, (chance, low, high) in zip(limits_in(study), ends, strict=True)
        ]
        tables.append(TextTable("Limits", ["Limit", "Chance", "95 % interval"], chances))
        verdict.append(
            f"The chance that all limits hold is {chance_in_words(study, 'chance_within_limits')}."
        )
    verdict += [_advice(study, name) for name in ranked[:1]]
    verdict += study.attrs.get("warnings", "").splitlines()
    verdict.append(
        f"{finished.sum()} of {len(finished)} runs finished, with seed {study.attrs['seed']}."
    )
    if not finished.all():
        verdict.append("The spread is that of the finished runs alone, and may be too narrow.")
    if study.core_temperature_band.isnull().any() and finished.any():
        verdict.append(
            "The bands end with the shortest run, since the rest would be a biased sample."
        )
    reasons = dict.fromkeys(study.reason.values[study["status"].values == "failed"])
    return Digest(tables, verdict + [f"A run failed: {reason}" for reason in list(reasons)[:3]])


def _advice(study: xr.Dataset, name: str) -> str:
    own = study.sel(quantity=name)
    first = own.isel(parameter=int(np.argmax(own.variance_share.values)))
    advice = (
        f"For {name}, {first.parameter.item()} is most worth measuring: it causes "
        f"{first.variance_share.item():.0%} of the variance."
    )
    if not study.attrs["independent"]:
        advice += " The fit's keys are correlated, so their shares overlap."
    if own.variance_explained < _ROUGH:
        advice += " The ranking is rough: take more samples."
    return advice
