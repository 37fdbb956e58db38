"""A fit, in tables, words and figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from mol_hotpress.errors import InputError, suggest
from mol_hotpress.quantities.display import digits, digits_to_tell_apart, scale_for
from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.results.variables import catalogue_of
from mol_hotpress.studies.fit.dataset import name_of, series_of, tests_of

from ..plots.style import (
    COLOURS,
    Axes,
    Chart,
    axes,
    display_unit,
    finish,
    label,
    legend_below,
    plain,
    shown,
)
from . import Digest, TextTable, amounts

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
    rms = np.sqrt((own[f"residual_{name}"] ** 2).mean())
    mean = own[f"measured_{name}"].mean()
    is_ratio = mean > 0 and own[f"measured_{name}"].attrs["units"] != "degC"
    share = f", which is {100 * float(rms / mean):.2g} % of their mean" if is_ratio else ""
    return (
        f"For the {count} board(s) that were held out, the prediction misses {name} by "
        f"{_misses(own, name)[0]} (RMS){share}."
    )


_QUANTITIES = {
    "°C": "Temperature",
    "kPa": "Absolute gas pressure",
    "mm": "Gap",
    "kg/m³": "Dry density",
}


def charts(study: xr.Dataset) -> Iterator[Chart]:
    """Yield the report's charts."""
    for name in tests_of(study):
        yield Chart(f"Predicted against measured {name}", partial(fit_parity, study, name))
    for pressing, sensor in series_of(study):
        draw = partial(fit_overlay, study, sensor, pressing=pressing)
        yield Chart(f"Model over {name_of(study, pressing, sensor)}", draw)


def fit_overlay(
    fit: xr.Dataset,
    sensor: str = "core_temperature",
    ax: Axes | None = None,
    pressing: int | None = None,
) -> Axes:
    """Draw one sensor's readings under the model, as it started and as it was fitted.

    Of several pressings it draws the first, or the one with this number.

    Examples
    --------
    >>> log = {"file": "configs/synthetic_core_log.csv", "pressure": "gauge"}
    >>> free = ["model.permeability_factor", "model.conductivity_factor"]
    >>> fitted = hp.fit("humphrey_air", log, free)
    >>> ax = hp.figures.fit_overlay(fitted, "core_temperature")
    """
    fit = standard(fit)
    if not pressing and "pressing" in fit.dims:
        pressing = int(fit.pressing[0])
    ax = axes(ax)
    own = fit.sel(pressing=pressing) if pressing else fit
    if sensor in tests_of(fit):
        return fit_parity(fit, sensor, ax)
    measured = field_of(own, f"measured_{sensor}")
    along = own.position if "scan_point" in measured.dims else own.time
    x = shown(along)
    y = shown(measured)
    out = own[f"discounted_{sensor}"].values
    ax.plot(x[~out], y[~out], ".", color=COLOURS[4], markersize=4, label="Measured")
    if out.any():
        ax.plot(x[out], y[out], "x", color=COLOURS[1], markersize=6, label="Discounted")
    ax.plot(x, shown(own[f"initial_{sensor}"]), ":", color="0.4", label="Model at the start")
    ax.plot(x, shown(own[f"fitted_{sensor}"]), color=COLOURS[0], label="Fitted model")
    legend_below(ax, 2 if out.any() else 3)
    unit = display_unit(measured)[1]
    quantity = "Press pressure" if sensor == "press_pressure" else _QUANTITIES.get(unit)
    if quantity is None or sensor.partition("@")[0].strip() in catalogue_of(fit.attrs).users:
        quantity = plain(sensor)
    return finish(ax, label(along), f"{quantity} ({unit})", name_of(fit, pressing, sensor))


def fit_parity(fit: xr.Dataset, name: str = "internal_bond", ax: Axes | None = None) -> Axes:
    """Draw what the fitted model predicts for each tested board against what was measured.

    Examples
    --------
    >>> bonds = {580: "0.50 MPa", 600: "0.56 MPa", 620: "0.57 MPa", 640: "0.63 MPa"}
    >>> tests = [{"board.dry_density": at, "internal_bond": bond} for at, bond in bonds.items()]
    >>> fitted = hp.fit("sealed_slab", None, "product.bond", tests=tests)
    >>> ax = hp.figures.fit_parity(fitted, "internal_bond")
    """
    fit = standard(fit)
    ax = axes(ax)
    if name not in (tested := tests_of(fit)):
        raise InputError(f"The fit has no tests of {name!r}. {suggest(name, tested)}")
    measured, predicted = (
        field_of(fit, f"{kind}_{name}").values for kind in ("measured", "fitted")
    )
    declared = catalogue_of(fit.attrs).summary[name]
    scale = declared.shown.scale or scale_for(declared.units, *measured)
    x = scale.factor * measured
    y = scale.factor * predicted
    held = fit.held_out.values
    ends = [np.nanmin([x, y]), np.nanmax([x, y])]
    ax.axline((ends[0], ends[0]), slope=1, color="0.5", linestyle=":", linewidth=1)
    ax.update_datalim([(end, end) for end in ends])
    out = fit[f"discounted_{name}"].values
    kinds = (
        (~held & ~out, "o", 0, "Fitted"),
        (held & ~out, "^", 1, "Held out"),
        (out, "x", 6, "Discounted"),
    )
    for chosen, marker, colour, words in kinds:
        if (chosen := chosen & np.isfinite(x)).any():
            rms = np.sqrt(np.mean((x - y)[chosen] ** 2))
            words += f": {chosen.sum()} boards, {digits(rms, 2)} {scale.unit} RMS"
            ax.plot(x[chosen], y[chosen], marker, color=COLOURS[colour], label=words)
    legend_below(ax, 2)
    return finish(ax, scale.heading("Measured"), scale.heading("Predicted"), plain(declared.label))
