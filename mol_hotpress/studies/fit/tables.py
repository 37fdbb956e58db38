"""The study's findings in words."""

import numpy as np
import xarray as xr

from ..digest import Digest, Table, number, unit_of
from .dataset import name_of, series_of

TITLE = "Fit to measurements"


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["pressing", "reading"] if "pressing" in study.dims else ["time"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    keys = list(study.parameter.values)
    values = [
        [
            key,
            number(entry.start, ".5g"),
            number(entry.value, ".5g"),
            f"{number(entry.confidence_low, '.5g')} to {number(entry.confidence_high, '.5g')}",
        ]
        for key in keys
        for entry in [study.sel(parameter=key)]
    ]
    correlations = [
        [key, *(f"{value:.2f}" for value in row)]
        for key, row in zip(keys, study.correlation.values, strict=True)
    ]
    tables = [
        Table("Fitted values", ["Key", "Start", "Fitted", "95 % interval"], values),
        Table("Correlations", ["", *keys], correlations),
        Table(
            "Residuals",
            ["Sensor", "RMS", "Mean", "Largest"],
            [_row(study, *s) for s in series_of(study)],
        ),
    ]
    verdict = [
        f"After {study.attrs['runs']} runs, the residuals are "
        f"{study.weighted_rms_residual.item():.2f} times the stated noise."
    ]
    if (widening := float(study.get("interval_widening", 1))) > 1.2:
        verdict.append(
            f"They are correlated in time, or unlike between sensors, so the intervals are up to "
            f"{widening:.1f} times as wide as independent noise would make them."
        )
    held = [(n, name) for n, name in series_of(study) if n and study.held_out.sel(pressing=n)]
    for pressing in dict.fromkeys(n for n, _ in held):
        misses = [
            f"{name} by {_row(study, n, name)[1]} {unit_of(study[f'residual_{name}'])}"
            for n, name in held
            if n == pressing
        ]
        verdict.append(
            f"Pressing {pressing} was held out. Its prediction misses {', '.join(misses)} (RMS)."
        )
    return Digest(
        tables, verdict + [f"Read {log}." for log in study.attrs.get("logs", "").splitlines()]
    )


def _row(study: xr.Dataset, pressing: int | None, sensor: str) -> list[str]:
    residual = study[f"residual_{sensor}"].sel({} if pressing is None else {"pressing": pressing})
    figures = np.sqrt((residual**2).mean()), residual.mean(), abs(residual).max()
    return [f"{name_of(study, pressing, sensor)} ({unit_of(residual)})", *map(number, figures)]
