"""Figures of the material laws that a case runs with."""

from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from mol_hotpress.case.tables import Model
from mol_hotpress.errors import InputError
from mol_hotpress.model.fem.laws import Laws
from mol_hotpress.physics import mat
from mol_hotpress.results.accessor import HotpressAccessor

from .style import COLOURS, Axes, axes, finish, legend_below, sequence_colours

#: A law with more points than this was sampled from a function, not measured.
_MOST_POINTS = 150
_DENSITIES = np.linspace(50, 1200, 231)
_DENSITY = "Dry density (kg/m³)"
LawName = Literal["permeability", "conductivity", "vapor_resistance", "isotherm"]
LAWS: tuple[LawName, ...] = get_args(LawName)


def material_law(
    dataset: xr.Dataset, law: LawName = "permeability", ax: Axes | None = None
) -> Axes:
    """Draw a law as it ran, with its factor applied, and the points that it came from.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.material_law(ds, "isotherm")
    """
    if law not in LAWS:
        raise InputError(f"law = {law!r} is not allowed. Choose one of {', '.join(LAWS)}.")
    case = HotpressAccessor(dataset).case
    ax = axes(ax)
    laws = Laws(case)
    model = case.model
    if law == "isotherm":
        return _isotherm(ax, laws, getattr(model.isotherm, "measured", None))
    if law == "vapor_resistance":
        return _resistance(ax, laws, model)
    curves: dict[str, tuple[str, Any]] = {"Through the thickness": (law, getattr(model, law))}
    if law == "permeability":
        curves["In the plane"] = "plane_permeability", model.plane_permeability
        curves["Through the thickness"] = law, model.permeability or mat.PERMEABILITY
        ax.set_yscale("log")
    for (name, (key, points)), colour in zip(curves.items(), COLOURS, strict=False):
        has_points = bool(points) and len(points) <= _MOST_POINTS
        densities = np.union1d(_DENSITIES, [each[0] for each in points] if has_points else [])
        ax.plot(densities, laws.at_density(key, densities), color=colour, label=name)
        if has_points:
            source = "Given points" if getattr(model, key) else "The paper's points"
            ax.plot(*np.transpose(points), "o", color=colour, markerfacecolor="none", label=source)
    legend_below(ax, 2)
    quantity = "Permeability (m²)" if law == "permeability" else "At 20 °C and 12 % (W/(m K))"
    title = f"{law.capitalize()}, with its factor of {getattr(model, f'{law}_factor'):g}"
    return finish(ax, _DENSITY, quantity, title)


def _resistance(ax: Axes, laws: Laws, model: Model) -> Axes:
    points = model.vapor_resistance
    colour = COLOURS[0]
    label = "The paper's: 1 over the porosity" if points is None else "In every direction"
    ax.semilogy(_DENSITIES, 1 / laws.at_density("diffusion", _DENSITIES), color=colour, label=label)
    if isinstance(points, tuple) and len(points) <= _MOST_POINTS:
        ax.plot(*np.transpose(points), "o", color=colour, fillstyle="none", label="Given points")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    legend_below(ax, 2)
    title = f"Vapor resistance, with a diffusivity factor of {model.diffusivity_factor:g}"
    return finish(ax, _DENSITY, "Times that of still air", title)


def _isotherm(ax: Axes, laws: Laws, measured: tuple[tuple[float, ...], ...] | None) -> Axes:
    points = np.reshape(measured or [], (-1, 3))
    levels = np.unique(points[:, 0].round())
    temperatures = levels if 0 < len(levels) <= 6 else np.array([20.0, 60, 100, 140, 180])
    colours = sequence_colours(len(temperatures))
    moisture = np.linspace(0, 30, 301)
    for temperature, colour in zip(temperatures, colours, strict=True):
        humidity = laws.pore_gas(temperature, moisture, 0.0).humidity
        ax.plot(100 * humidity, moisture, color=colour, label=f"{temperature:g} °C")
    nearest = np.abs(points[:, :1] - temperatures).argmin(axis=1)
    ax.scatter(points[:, 1], points[:, 2], edgecolors=colours[nearest], facecolors="none")
    legend_below(ax, 6)
    title = "Isotherm, with the measured points" if measured else "Isotherm"
    return finish(ax, "Relative humidity (%)", "Moisture content (%)", title)
