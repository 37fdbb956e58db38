"""The study's figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from mol_hotpress.errors import InputError, suggest
from mol_hotpress.quantities.display import digits, scale_for
from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.results.variables import catalogue_of
from mol_hotpress.studies.fit.dataset import name_of, series_of, tests_of

from ...plots.style import (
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
    fit, pressing = (
        standard(fit),
        pressing or (int(fit.pressing[0]) if "pressing" in fit.dims else None),
    )
    ax, own = axes(ax), fit.sel(pressing=pressing) if pressing else fit
    if sensor in tests_of(fit):
        return fit_parity(fit, sensor, ax)
    measured = field_of(own, f"measured_{sensor}")
    along = own.position if "scan_point" in measured.dims else own.time
    x, y, out = shown(along), shown(measured), own[f"discounted_{sensor}"].values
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
    fit, ax = standard(fit), axes(ax)
    if name not in (tested := tests_of(fit)):
        raise InputError(f"The fit has no tests of {name!r}. {suggest(name, tested)}")
    measured, predicted = (
        field_of(fit, f"{kind}_{name}").values for kind in ("measured", "fitted")
    )
    declared = catalogue_of(fit.attrs).summary[name]
    scale = declared.shown.scale or scale_for(declared.units, *measured)
    x, y, held = scale.factor * measured, scale.factor * predicted, fit.held_out.values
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
