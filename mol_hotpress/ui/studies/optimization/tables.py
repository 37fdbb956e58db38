"""The study's findings in words."""

import numpy as np
import xarray as xr

from mol_hotpress.studies.limits import Limit, limits_in

from ..digest import Digest, TextTable, amount, amounts, chance_in_words, number

TITLE = "Optimisation"
#: A key within this share of its range from a bound is on it.
_ON_BOUND = 1e-3


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["parameter", "trial"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    keys = [study.sel(parameter=key) for key in study.parameter.values]
    columns = {"start": "Start", "nominal_value": "Nominal", "value": "Best"}
    columns = {
        n: v for n, v in (columns | {"low": "Lowest", "high": "Highest"}).items() if n in study
    }
    values = [
        [name, *amounts(name, key.parameter_units, *(key[n] for n in columns), significant=4)]
        for name, key in zip(study.parameter.values, keys, strict=True)
    ]
    tables = [TextTable("Free keys", ["Key", *columns.values()], values)]
    if "uncertain_key" in study:
        sources = np.transpose([study.uncertain_key.values, study.distribution.values]).tolist()
        tables.append(TextTable("Uncertain keys", ["Key", "Drawn from"], sources))
    limits = [(limit, study.isel(limit=i)) for i, limit in enumerate(limits_in(study))]
    if limits:
        header = ["Limit", "Value", *(["Chance"] if "limit_chance" in study else []), "State"]
        tables.append(TextTable("Limits", header, [_limit_row(*each) for each in limits]))
    holding = [limit.in_words for limit, own in limits if own.limit_binds]
    for key in keys:
        name = key.parameter.item()
        if name in study.attrs.get("obstructed_keys", "").split():
            holding.append(f"the values of {name} for which the case is invalid")
        elif min(key.value - key.low, key.high - key.value) < _ON_BOUND * (key.high - key.low):
            holding.append(f"the bound on {name}")
    read = [f"Read {log}." for log in study.attrs.get("logs", "").splitlines()]
    return Digest(tables, _verdict(study, holding) + read)


def _limit_row(limit: Limit, own: xr.Dataset) -> list[str]:
    has_chance = "limit_chance" in own
    is_broken = own.limit_chance < own.confidence if has_chance else own.limit_margin < 0
    return [
        limit.in_words,
        *amounts(limit.name, limit.units, own.limit_value, significant=4),
        *([number(own.limit_chance, ".1%")] if has_chance else []),
        "BROKEN" if is_broken else "binds" if own.limit_binds else "has room",
    ]


def _wanted_confidence(study: xr.Dataset) -> list[str]:
    if "chance_within_limits" not in study:
        return []
    found = [
        f"The limits were to hold together with a chance of {study.confidence.item():.1%}. In "
        f"{study.attrs['samples']} fresh runs that chance is "
        f"{chance_in_words(study, 'chance_within_limits')}."
    ]
    if study.margin_cost.notnull():
        nominal, cost = (
            amount(study[name], study.attrs["objective"], significant)
            for name, significant in (("nominal_objective", 4), ("margin_cost", 3))
        )
        found.append(
            f"With nothing uncertain the best would be {nominal}: the margin costs {cost}."
        )
    return found


def _verdict(study: xr.Dataset, holding: list[str]) -> list[str]:
    attrs, failed = study.attrs, int(np.count_nonzero(study.trial_reason.values != ""))
    work = f"The search took {attrs['runs']} runs" + (
        f"; {failed} point(s) failed." if failed else "."
    )
    of_board = [f"Its verdict: {study['verdict'].item()}"] if "verdict" in study else []
    if not study.feasible:
        return [attrs["reason"], *of_board, work]
    best = "highest" if attrs["sense"] == "maximize" else "lowest"
    value = amount(study.objective, attrs["objective"], 4)
    proof = (
        "as a run at a tighter tolerance confirms"
        if attrs["confirmed"]
        else "which is not confirmed"
    )
    held = (
        f"It is held back by {' and by '.join(holding)}."
        if holding
        else "No limit or bound holds it back."
    )
    warnings = [f"Before you rely on it: {line}" for line in attrs["warnings"].splitlines()]
    answer = f"The {best} {attrs['objective']} found is {value}, {proof}. {held}"
    return [answer, *of_board, *_wanted_confidence(study), *warnings, work]
