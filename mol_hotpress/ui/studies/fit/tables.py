"""The study's findings in words."""

import numpy as np
import xarray as xr

from mol_hotpress.quantities.display import digits_to_tell_apart
from mol_hotpress.studies.fit.dataset import discounted_in, name_of, series_of

from ..digest import Digest, TextTable, amounts

TITLE = "Fit to measurements"
#: The first sentence names the fitted values, unless there are more than this.
_MOST_NAMED = 6


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["pressing", "reading"] if "pressing" in study.dims else ["time"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    keys = list(study.parameter.values)
    values = [_key_row(key, study.sel(parameter=key)) for key in keys]
    # Offsets are many, and of no interest in themselves.
    keys = [key for key in keys if "_offset" not in key]
    correlations = [
        [key, *(f"{value:.2f}" for value in row)]
        for key, row in zip(keys, study.correlation.loc[keys, keys].values, strict=True)
    ]
    tables = [
        TextTable("Fitted values", ["Key", "Start", "Fitted", "95 % interval"], values),
        TextTable("Correlations", ["", *keys], correlations),
        TextTable(
            "Residuals",
            ["Sensor", "RMS", "Mean", "Largest", "Discounted"],
            [_row(study, *s) for s in series_of(study)],
        ),
    ]
    found = [f"{key} = {value}" for key, _, value, _ in values if key in keys]
    verdict = [f"The fit gives {', '.join(found)}."] if 0 < len(found) <= _MOST_NAMED else []
    verdict += [
        f"After {study.attrs['runs']} runs, the residuals are "
        f"{study.weighted_rms_residual.item():.2f} times the stated noise."
    ]
    if (widening := float(study.get("interval_widening", 1))) > 1.2:
        verdict.append(
            f"They are correlated in time, or unlike between sensors, so the intervals are up to "
            f"{widening:.1f} times as wide as independent noise would make them."
        )
    if coarse := [key for key in keys if _is_mostly_the_mesh(study.sel(parameter=key))]:
        verdict.append(
            f"Most of the interval of {', '.join(coarse)} is the mesh's error. A finer mesh, or a "
            "smaller mesh.tolerance, would narrow it."
        )
    held = [(n, name) for n, name in series_of(study) if n and study.held_out.sel(pressing=n)]
    for pressing in dict.fromkeys(n for n, _ in held):
        misses = [f"{name} by {_row(study, n, name)[1]}" for n, name in held if n == pressing]
        verdict.append(
            f"Pressing {pressing} was held out. Its prediction misses {', '.join(misses)} (RMS)."
        )
    return Digest(
        tables, verdict + [f"Read {log}." for log in study.attrs.get("logs", "").splitlines()]
    )


def _key_row(key: str, entry: xr.Dataset) -> list[str]:
    ends = entry.confidence_low.item(), entry.confidence_high.item()
    start, value, low, high = (
        amounts(key, entry.parameter_units, each, significant=digits_to_tell_apart(*ends))[0]
        for each in (entry.start, entry.value, *ends)
    )
    return [key, start, value, f"{low} to {high}"]


def _is_mostly_the_mesh(entry: xr.Dataset) -> bool:
    return bool(4 * entry.get("mesh_error", 0) > entry.confidence_high - entry.confidence_low)


def _row(study: xr.Dataset, pressing: int | None, sensor: str) -> list[str]:
    own = study if pressing is None else study.sel(pressing=pressing)
    discounted = discounted_in(own, sensor)
    residual = own[f"residual_{sensor}"].where(~discounted)
    figures = np.sqrt((residual**2).mean()), residual.mean(), abs(residual).max()
    cells = amounts("", own[f"residual_{sensor}"].attrs["units"], *figures, significant=2)
    return [name_of(study, pressing, sensor), *cells, str(int(discounted.sum()) or "-")]
