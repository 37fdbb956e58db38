"""The study's findings in words."""

import numpy as np
import xarray as xr

from ..digest import Digest, Table, chance_in_words, named, number, unit_of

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
        [named(key.parameter, key.parameter_units), *(number(key[n], ".5g") for n in columns)]
        for key in keys
    ]
    tables = [Table("Free keys", ["Key", *columns.values()], values)]
    if "uncertain_key" in study:
        sources = np.transpose([study.uncertain_key.values, study.distribution.values]).tolist()
        tables.append(Table("Uncertain keys", ["Key", "Drawn from"], sources))
    limits = [study.isel(limit=i) for i in range(study.sizes.get("limit", 0))]
    if limits:
        header = ["Limit", "Value", *["Chance"] * ("limit_chance" in study), "State"]
        tables.append(Table("Limits", header, list(map(_limit_row, limits))))
    holding = [each.limit.item() for each in limits if each.limit_binds]
    for key in keys:
        name = key.parameter.item()
        if name in study.attrs.get("obstructed_keys", "").split():
            holding.append(f"the values of {name} for which the case is invalid")
        elif min(key.value - key.low, key.high - key.value) < _ON_BOUND * (key.high - key.low):
            holding.append(f"the bound on {name}")
    return Digest(tables, _verdict(study, holding))


def _limit_row(own: xr.Dataset) -> list[str]:
    has_chance = "limit_chance" in own
    is_broken = own.limit_chance < own.confidence if has_chance else own.limit_margin < 0
    return [
        named(own.limit, own.limit_units),
        number(own.limit_value, ".5g"),
        *([number(own.limit_chance, ".1%")] if has_chance else []),
        "BROKEN" if is_broken else "binds" if own.limit_binds else "has room",
    ]


def _assurance(study: xr.Dataset) -> list[str]:
    if "chance_within_limits" not in study:
        return []
    found = [
        f"The limits were to hold together with a chance of {study.confidence.item():.1%}. In "
        f"{study.attrs['samples']} fresh runs that chance is "
        f"{chance_in_words(study, 'chance_within_limits')}."
    ]
    if study.margin_cost.notnull():
        nominal, cost = (
            f"{number(study[name], style)} {unit_of(study[name])}".strip()
            for name, style in (("nominal_objective", ".5g"), ("margin_cost", ".3g"))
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
    if not study.feasible:
        return [attrs["reason"], work]
    best = "highest" if attrs["sense"] == "maximize" else "lowest"
    value = f"{number(study.objective, '.5g')} {unit_of(study.objective)}".strip()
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
    return [answer, *_assurance(study), *warnings, work]
