"""The study's findings in words."""

import numpy as np
import xarray as xr

from ..digest import Digest, Table, number, unit_of

TITLE = "Optimisation"
#: A key within this share of its range from a bound is on it.
_ON_BOUND = 1e-3


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["parameter", "trial"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    keys = [study.sel(parameter=key) for key in study.parameter.values]
    values = [
        [
            _named(key.parameter, key.parameter_units),
            *(number(key[n], ".5g") for n in ("start", "value", "low", "high")),
        ]
        for key in keys
    ]
    tables = [Table("Free keys", ["Key", "Start", "Best", "Lowest", "Highest"], values)]
    limits = [study.isel(limit=i) for i in range(study.sizes.get("limit", 0))]
    if limits:
        states = [
            [
                _named(each.limit, each.limit_units),
                number(each.limit_value, ".5g"),
                "BROKEN" if each.limit_margin < 0 else "binds" if each.limit_binds else "has room",
            ]
            for each in limits
        ]
        tables.append(Table("Limits", ["Limit", "Value", "State"], states))
    holding = [each.limit.item() for each in limits if each.limit_binds]
    for key in keys:
        name = key.parameter.item()
        if name in study.attrs.get("obstructed_keys", "").split():
            holding.append(f"the values of {name} for which the case is invalid")
        elif min(key.value - key.low, key.high - key.value) < _ON_BOUND * (key.high - key.low):
            holding.append(f"the bound on {name}")
    return Digest(tables, _verdict(study, holding))


def _named(name: xr.DataArray, units: xr.DataArray) -> str:
    unit = unit_of(str(units.item()))
    return f"{name.item()} ({unit})" if unit else str(name.item())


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
    doubts = [f"Before you rely on it: {line}" for line in attrs["warnings"].splitlines()]
    return [f"The {best} {attrs['objective']} found is {value}, {proof}. {held}", *doubts, work]
