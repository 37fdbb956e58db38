"""The study's findings in words."""

import numpy as np
import xarray as xr

from mol_hotpress.quantities.display import digits

from ..digest import Digest, TextTable, number
from .costs import Timing, contenders, listed, timing
from .gains import gain_tables, gain_verdict

TITLE = "Comparison of integrators"


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["run"]


_RUN_COLUMNS = {
    "temperature_error": ("T error (K)", ".2g"),
    "observed_order": ("Order", ".2f"),
    "steps": ("Steps", ".0f"),
    "rejected_steps": ("Rejected", ".0f"),
    "rhs_evaluations": ("RHS", ".0f"),
    "jacobian_evaluations": ("Jac.", ".0f"),
    "factorizations": ("LU", ".0f"),
    "wall_time": ("Time (s)", ".3g"),
    "wall_time_spread": ("± (s)", ".1g"),
}


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    runs, failures = [], {}
    for run in (study.isel(run=i) for i in range(study.sizes["run"])):
        method, step = run["method"].item(), run["step"].item()
        setting = f"rtol {run.rtol.item():.0e}" if np.isnan(step) else f"{step:g} s"
        cells = [number(run.get(name, np.nan), style) for name, (_, style) in _RUN_COLUMNS.items()]
        if (status := run["status"].item()) != "complete":
            cells[0], failures[method] = status, f"{method}, {setting}: {run.reason.item()}"
        runs.append([method, setting, *cells])
    header = ["Method", "Setting", *(title for title, _ in _RUN_COLUMNS.values())]
    reference = (
        f"The reference is {study.attrs['reference']}. It differs by "
        f"{number(study.reference_temperature_error, '.1e')} K from "
        f"{study.attrs['reference_check']}; errors near that are not resolved."
    )
    if machine := study.attrs.get("machine"):
        reference += f" The times are from this machine: {machine}."
    verdict = [*(_cheapest(study.sel(target=t)) for t in study.target.values), *gain_verdict(study)]
    tables = [TextTable("Runs", header, runs), _costs(study), *gain_tables(study)]
    return Digest(tables, [*verdict, reference, *failures.values()])


def _cost(entry: xr.Dataset) -> str:
    own = timing(entry, "target")
    return "-" if np.isnan(own.time) else str(own)


def _costs(study: xr.Dataset) -> TextTable:
    rows = [
        [name, *(_cost(study.sel(integrator=name, target=t)) for t in study.target.values)]
        for name in study.integrator.values
    ]
    return TextTable(
        "Cost at equal error", ["Method", *(f"{t:g} K" for t in study.target.values)], rows
    )


def _cheapest(at_target: xr.Dataset) -> str:
    target = at_target.target.item()
    timings = [timing(at_target.sel(integrator=n), "target") for n in at_target.integrator.values]
    if not (known := [each for each in timings if np.isfinite(each.time)]):
        return f"No method reached {target:g} K. Add tighter tolerances or smaller steps."
    # Any bound might undercut all the rest, so the race is between the runs that were made.
    names = [each.method for each in contenders([each._replace(is_bound=False) for each in known])]
    known.sort(key=lambda each: each.time)
    best, *rivals = near = [each for each in known if each.method in names]
    has_bounds = any(each.is_bound for each in known[1:])
    if rivals:
        times = ", ".join(f"{each.method} takes {each}" for each in near)
        text = f"At {target:g} K, the times cannot tell {listed(near)} apart: {times}."
    else:
        among = ", of the runs that were made" if has_bounds else ""
        text = f"At {target:g} K, {best.method} is cheapest{among}: it takes {best}."
    if ratios := ", ".join(_ratio(each, best) for each in known if each not in near):
        text += f" Others take, in times that of {best.method}: {ratios}."
    if has_bounds:
        text += " A cost that is only a bound may be far lower: add looser tolerances or steps."
    return text


def _ratio(own: Timing, best: Timing) -> str:
    ratio = f"{digits(own.time / best.time, 2)}×{' (extrapolated)' if own.is_extrapolated else ''}"
    if own.is_bound and best.is_bound:
        return f"{own.method} {ratio} (a ratio of two bounds)"
    side = "at most " if own.is_bound else "at least " if best.is_bound else ""
    return f"{own.method} {side}{ratio}"
