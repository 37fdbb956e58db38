"""The study's findings in words."""

import numpy as np
import xarray as xr

from ..digest import Digest, TextTable, number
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
}


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    runs, failures = [], {}
    for run in (study.isel(run=i) for i in range(study.sizes["run"])):
        method, step = run["method"].item(), run["step"].item()
        setting = f"rtol {run.rtol.item():.0e}" if np.isnan(step) else f"{step:g} s"
        cells = [number(run[name], style) for name, (_, style) in _RUN_COLUMNS.items()]
        if (status := run["status"].item()) != "complete":
            cells[0], failures[method] = status, f"{method}, {setting}: {run.reason.item()}"
        runs.append([method, setting, *cells])
    header = ["Method", "Setting", *(title for title, _ in _RUN_COLUMNS.values())]
    reference = (
        f"The reference is {study.attrs['reference']}. It differs by "
        f"{number(study.reference_temperature_error, '.1e')} K from "
        f"{study.attrs['reference_check']}; errors near that are not resolved."
    )
    verdict = [*(_cheapest(study.sel(target=t)) for t in study.target.values), *gain_verdict(study)]
    tables = [TextTable("Runs", header, runs), _costs(study), *gain_tables(study)]
    return Digest(tables, [*verdict, reference, *failures.values()])


def _cost(entry: xr.Dataset) -> str:
    time = entry.wall_time_at_target.item()
    mark = " (extrapolated)" if entry.extrapolated.item() else ""
    return "-" if np.isnan(time) else f"{time:.3g} s{mark}"


def _costs(study: xr.Dataset) -> TextTable:
    rows = [
        [name, *(_cost(study.sel(integrator=name, target=t)) for t in study.target.values)]
        for name in study.integrator.values
    ]
    return TextTable(
        "Cost at equal error", ["Method", *(f"{t:g} K" for t in study.target.values)], rows
    )


def _cheapest(at_target: xr.Dataset) -> str:
    times, target = at_target.wall_time_at_target.values, at_target.target.item()
    ranked = [at_target.isel(integrator=i) for i in np.argsort(times) if np.isfinite(times[i])]
    if not ranked:
        return f"No method reached {target:g} K. Add tighter tolerances or smaller steps."
    best, *others = ranked
    ratios = ", ".join(
        f"{other.integrator.item()} {other.wall_time_at_target.item() / np.nanmin(times):.3g}×"
        + (" (extrapolated)" if other.extrapolated.item() else "")
        for other in others
    )
    rest = f" Others take: {ratios}." if others else ""
    return f"At {target:g} K, {best.integrator.item()} is cheapest, at {_cost(best)}.{rest}"
