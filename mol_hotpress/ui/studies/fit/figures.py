"""The study's figures."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.results.variables import users_outputs
from mol_hotpress.studies.fit.dataset import discounted_in, name_of, series_of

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
    fit, pressing = standard(fit), pressing or (1 if "pressing" in fit.dims else None)
    ax, own = axes(ax), fit.sel(pressing=pressing) if pressing else fit
    measured = field_of(own, f"measured_{sensor}")
    along = own.position if "scan_point" in measured.dims else own.time
    x, y, out = shown(along), shown(measured), discounted_in(own, sensor).values
    ax.plot(x[~out], y[~out], ".", color=COLOURS[4], markersize=4, label="Measured")
    if out.any():
        ax.plot(x[out], y[out], "x", color=COLOURS[1], markersize=6, label="Discounted")
    ax.plot(x, shown(own[f"initial_{sensor}"]), ":", color="0.4", label="Model at the start")
    ax.plot(x, shown(own[f"fitted_{sensor}"]), color=COLOURS[0], label="Fitted model")
    legend_below(ax, 2 if out.any() else 3)
    unit = display_unit(measured)[1]
    quantity = "Press pressure" if sensor == "press_pressure" else _QUANTITIES.get(unit)
    if quantity is None or sensor.partition("@")[0].strip() in users_outputs(fit.attrs):
        quantity = plain(sensor)
    return finish(ax, label(along), f"{quantity} ({unit})", name_of(fit, pressing, sensor))
