"""A study's findings as tables and sentences, for the terminal and the report."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from .convergence import CORE_VALUES

_MOST_ROWS = 200
_UNITS = {"degC": "°C", "percent": "%", "1": ""}


class Table(NamedTuple):
    """Text in rows."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Digest(NamedTuple):
    """Tables, and the verdict that they support."""

    tables: list[Table]
    verdict: list[str]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings of a comparison, a convergence study, a sweep or a fit."""
    return _DIGESTS[study.attrs["kind"]](study)


def sensors_of(fit: xr.Dataset) -> list[str]:
    """Return the names of a fit's sensors."""
    names = sorted(map(str, fit.data_vars))
    return [name.removeprefix("measured_") for name in names if name.startswith("measured_")]


def _number(value: object, style: str = ".3g") -> str:
    value = np.asarray(value).item()
    if isinstance(value, str | bool):
        return str(value)
    return "-" if value != value else format(value, style)


def _unit(variable: xr.DataArray) -> str:
    return str(_UNITS.get(variable.attrs["units"], variable.attrs["units"]))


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


def _comparison(study: xr.Dataset) -> Digest:
    rows, failures = [], {}
    for run in (study.isel(run=i) for i in range(study.sizes["run"])):
        method, step = run["method"].item(), run["step"].item()
        setting = f"rtol {run.rtol.item():.0e}" if np.isnan(step) else f"{step:g} s"
        cells = [_number(run[name], style) for name, (_, style) in _RUN_COLUMNS.items()]
        if run["status"].item() == "failed":
            cells[0], failures[method] = "failed", f"{method}, {setting}: {run.reason.item()}"
        rows.append([method, setting, *cells])
    header = ["Method", "Setting", *(title for title, _ in _RUN_COLUMNS.values())]
    reference = (
        f"The reference is {study.attrs['reference']}. It differs by "
        f"{_number(study.reference_temperature_error, '.1e')} K from "
        f"{study.attrs['reference_check']}; errors near that are not resolved."
    )
    verdict = [*(_cheapest(study.sel(target=t)) for t in study.target.values), reference]
    return Digest([Table("Runs", header, rows), _costs(study)], [*verdict, *failures.values()])


def _cost(entry: xr.Dataset) -> str:
    time = entry.wall_time_at_target.item()
    mark = " (extrapolated)" if entry.extrapolated.item() else ""
    return "-" if np.isnan(time) else f"{time:.3g} s{mark}"


def _costs(study: xr.Dataset) -> Table:
    rows = [
        [name, *(_cost(study.sel(integrator=name, target=t)) for t in study.target.values)]
        for name in study.integrator.values
    ]
    return Table(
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


def _convergence(study: xr.Dataset) -> Digest:
    own = study.attrs["case_level"]
    counts = [study[n].values for n in ("thickness_elements", "plane_elements") if n in study]
    meshes = [" × ".join(map(str, level)) for level in zip(*counts, strict=True)]
    rows = [
        [
            f"{study[name].attrs['long_name']} ({_unit(study[f'{name}_error'])})",
            _number(study[f"{name}_order"], ".2f"),
            *(_number(error, ".2g") for error in study[f"{name}_error"].values),
            _number(study[f"{name}_time_error"], ".2g"),
        ]
        for name in CORE_VALUES
    ]
    header = ["Largest error in", "Order", *(f"Mesh {mesh}" for mesh in meshes), "Time stepping"]
    space, time = study.core_temperature_error.values[own], study.core_temperature_time_error.item()
    advice = (
        "Space limits the accuracy: refine the mesh."
        if space >= time
        else "Time limits the accuracy: use a smaller solver.rtol or solver.step."
    )
    verdict = [
        f"On the case's mesh ({meshes[own]}), Richardson extrapolation puts the error of the core "
        f"temperature at {space:.2g} K. Time stepping adds {time:.2g} K. {advice}"
    ]
    if study.core_temperature_order.item() < 1:
        verdict.append("The observed order is under 1: these meshes are too coarse to trust that.")
    return Digest([Table("Convergence", header, rows)], verdict)


_SWEEP_COLUMNS = {
    "time_to_100": ("Core at 100 °C (s)", 1.0),
    "peak_core_gauge_pressure": ("Peak gauge (kPa)", 1e-3),
    "final_moisture_content": ("Final moisture (%)", 1.0),
    "earliest_opening": ("Earliest opening (s)", 1.0),
}


def _sweep(study: xr.Dataset) -> Digest:
    status = study["status"].compute()
    names = [n for n in _SWEEP_COLUMNS if n != "earliest_opening" or "core_cure" in study]
    table = study[[*names, "reason", "status"]].to_dataframe(status.dims).reset_index()

    def keys(row: dict[str, object]) -> list[str]:
        return [_number(row[str(key)], "g")[:40] for key in status.dims]

    rows = [
        [*keys(row), *(_number(row[n] * _SWEEP_COLUMNS[n][1], ".4g") for n in names), row["status"]]
        for row in table.head(_MOST_ROWS).to_dict("records")  # type: ignore[arg-type]
    ]
    header = [
        *(study[key].attrs["long_name"] for key in status.dims),
        *(_SWEEP_COLUMNS[n][0] for n in names),
        "Status",
    ]
    counts = ", ".join(f"{count} {name}" for name, count in table["status"].value_counts().items())
    shown = f" The first {_MOST_ROWS} are listed." if len(table) > _MOST_ROWS else ""
    failed = table[table["status"] == "failed"].head(10).to_dict("records")
    failures = [f"{', '.join(keys(row))}: {row['reason']}" for row in failed]  # type: ignore[arg-type]
    return Digest(
        [Table("Runs", header, rows)], [f"{len(table)} runs: {counts}.{shown}", *failures]
    )


def _fit(study: xr.Dataset) -> Digest:
    keys = list(study.parameter.values)
    values = [
        [
            key,
            _number(entry.start, ".5g"),
            _number(entry.value, ".5g"),
            f"{_number(entry.confidence_low, '.5g')} to {_number(entry.confidence_high, '.5g')}",
        ]
        for key in keys
        for entry in [study.sel(parameter=key)]
    ]
    correlations = [
        [key, *(f"{value:.2f}" for value in row)]
        for key, row in zip(keys, study.correlation.values, strict=True)
    ]
    residuals = [
        [
            f"{name} ({_unit(residual)})",
            _number(np.sqrt((residual**2).mean())),
            _number(residual.mean()),
            _number(abs(residual).max()),
        ]
        for name in sensors_of(study)
        for residual in [study[f"residual_{name}"]]
    ]
    tables = [
        Table("Fitted values", ["Key", "Start", "Fitted", "95 % interval"], values),
        Table("Correlations", ["", *keys], correlations),
        Table("Residuals", ["Sensor", "RMS", "Mean", "Largest"], residuals),
    ]
    verdict = (
        f"After {study.attrs['runs']} runs, the residuals are "
        f"{study.weighted_rms_residual.item():.2f} times the stated noise."
    )
    return Digest(tables, [verdict])


_DIGESTS: dict[str, Callable[[xr.Dataset], Digest]] = {
    "comparison": _comparison,
    "convergence": _convergence,
    "sweep": _sweep,
    "fit": _fit,
}
