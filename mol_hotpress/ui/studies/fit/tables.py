"""The study's findings in words."""

import numpy as np
import xarray as xr

from mol_hotpress.quantities.display import digits_to_tell_apart
from mol_hotpress.studies.fit.dataset import name_of, series_of, tests_of

from ..digest import Digest, TextTable, amounts

TITLE = "Fit to measurements"
#: The first sentence names the fitted values, unless there are more than this.
_MOST_NAMED = 6


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return [dim for dim in ("pressing", "reading", "time") if dim in study.dims]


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
    ]
    misses = ["RMS", "Mean", "Largest", "Discounted"]
    if logged := [_row(study, *each) for each in series_of(study)]:
        tables.append(TextTable("Residuals", ["Sensor", *misses], logged))
    if tested := [row for name in tests_of(study) for row in _test_rows(study, name)]:
        tables.append(TextTable("Residuals of the tests", ["Test", "Boards", *misses], tested))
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
    verdict += filter(None, (_of_held_out_boards(study, name) for name in tests_of(study)))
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
    return [name_of(study, pressing, sensor), *_misses(own, sensor)]


def _misses(own: xr.Dataset, sensor: str) -> list[str]:
    discounted = own[f"discounted_{sensor}"]
    residual = own[f"residual_{sensor}"].where(~discounted)
    figures = np.sqrt((residual**2).mean()), residual.mean(), abs(residual).max()
    cells = amounts("", own[f"residual_{sensor}"].attrs["units"], *figures, significant=2)
    return [*cells, str(int(discounted.sum()) or "-")]


def _boards(study: xr.Dataset, name: str, are_held_out: bool) -> xr.Dataset:
    is_chosen = (study.held_out == are_held_out) & study[f"measured_{name}"].notnull()
    return study.isel(pressing=is_chosen.values)


def _test_rows(study: xr.Dataset, name: str) -> list[list[str]]:
    groups = {name: _boards(study, name, False), f"{name} (held out)": _boards(study, name, True)}
    return [
        [label, str(count), *_misses(own, name)]
        for label, own in groups.items()
        if (count := own.sizes["pressing"])
    ]


def _of_held_out_boards(study: xr.Dataset, name: str) -> str:
    own = _boards(study, name, True)
    if not (count := own.sizes["pressing"]):
        return ""
    rms, mean = np.sqrt((own[f"residual_{name}"] ** 2).mean()), own[f"measured_{name}"].mean()
    is_ratio = mean > 0 and own[f"measured_{name}"].attrs["units"] != "degC"
    share = f", which is {100 * float(rms / mean):.2g} % of their mean" if is_ratio else ""
    return (
        f"For the {count} board(s) that were held out, the prediction misses {name} by "
        f"{_misses(own, name)[0]} (RMS){share}."
    )
