"""Figures of a field over a plane, at one time."""

from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.errors import InputError
from mol_hotpress.results.space import axes_of, mirror
from mol_hotpress.results.standard import field_of

from .style import (
    COLOURS,
    Axes,
    at_centre,
    axes,
    colour_map,
    evenly,
    finish,
    label,
    moment,
    one_frame,
    plane_axis,
    run_to_draw,
    section,
    shown,
)


def mesh(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the elements of the vertical section that was computed.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.mesh(ds)
    """
    dataset = run_to_draw(dataset, "z")
    ax = axes(ax)
    z = shown(dataset.z)
    along = dataset[plane_axis(dataset)] if len(axes_of(dataset)) > 1 else None
    x = np.array([0, 1]) if along is None else shown(along)
    ax.hlines(z, x[0], x[-1], color=COLOURS[0], linewidth=0.5)
    ax.vlines(x, z[0], z[-1], color=COLOURS[0], linewidth=0.5)
    finish(ax, "" if along is None else label(along), label(dataset.z), "Mesh (not to scale)")
    ax.grid(False)
    if along is None:
        ax.set_xticks([])
    return ax


def cross_section(
    dataset: xr.Dataset,
    field: str | xr.DataArray = "temperature",
    time: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw contours of a field in the vertical section, near `time` (by default, mid-run).

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.cross_section(ds, "gas_pressure", time=200)
    """
    dataset = run_to_draw(dataset, "z")
    frame = one_frame(section(field_of(dataset, field)), time)
    if "height" in dataset:
        frame = frame.assign_coords(
            height=one_frame(section(field_of(dataset, "height")), frame.time.item())
        )
    upward = "height" if "height" in dataset else "z"
    return _contours(
        frame, plane_axis(frame), upward, f"Section (not to scale) at {moment(frame)}", ax
    )


def isotherms(dataset: xr.Dataset, time: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the isotherms in the vertical section.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.isotherms(ds, time=200)
    """
    return cross_section(dataset, "temperature", time, ax)


def plan_view(
    dataset: xr.Dataset,
    field: str | xr.DataArray = "temperature",
    time: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a field over the whole mid-plane of a rectangular board.

    Examples
    --------
    >>> ds = hp.simulate("laboratory_panel")
    >>> ax = hp.figures.plan_view(ds, "gas_pressure", time=200)
    """
    dataset = run_to_draw(dataset, None)
    if "x" not in dataset.dims:
        raise InputError("Only a rectangle has a plan view. Use plane_profiles for this shape.")
    frame = at_centre(one_frame(field_of(dataset, field), time), "z")
    ax = _contours(
        mirror(frame.to_dataset())[frame.name], "x", "y", f"Mid-plane at {moment(frame)}", ax
    )
    ax.set(aspect="equal", xlabel="Along the length (mm)", ylabel="Along the width (mm)")
    return ax


def line_map(
    dataset: xr.Dataset, field: str | xr.DataArray = "temperature", ax: Axes | None = None
) -> Axes:
    """Draw a field in the mid-plane of a strip, over the length and the width of the press.

    Examples
    --------
    >>> ds = hp.simulate("continuous_line")
    >>> ax = hp.figures.line_map(ds, "gas_pressure")
    """
    dataset = run_to_draw(dataset)
    if "distance" not in dataset.coords or "y" not in dataset.dims or dataset.sizes["time"] < 2:
        raise InputError("Only a strip on a [line] has a map of the press. Use plane_profiles.")
    core = at_centre(field_of(dataset, field), "z").isel(time=evenly(dataset.sizes["time"], 400))
    whole = mirror(core.to_dataset(name=core.name or "field"))[core.name or "field"]
    ax = _contours(whole, "distance", "y", "The core, along and across the press", ax)
    ax.set_ylabel("Across the width (mm)")
    return ax


def moisture_surface(
    dataset: xr.Dataset, time: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the moisture content as a surface over the section. `ax` must be 3D.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.moisture_surface(ds, time=200)
    """
    frame = one_frame(section(field_of(run_to_draw(dataset, "z"), "moisture_content")), time)
    along = frame[plane_axis(frame)]
    ax = axes(ax, projection="3d")
    x, z = np.meshgrid(shown(along), shown(frame.z))
    ax.plot_surface(x, z, shown(frame), cmap=colour_map(frame), linewidth=0.2, edgecolor="0.3")
    ax.view_init(25, 55)
    ax.set_box_aspect(None, zoom=0.9)
    ax.set(xlabel=f"{along.name} (mm)", ylabel="z (mm)", zlabel=label(frame))
    ax.locator_params(nbins=5)
    ax.set_title(f"Moisture at {moment(frame)}", fontsize="medium")
    return ax


def _contours(frame: xr.DataArray, x: str, y: str, title: str, ax: Axes | None) -> Axes:
    if frame.ndim != 2 or min(frame.shape) < 2:
        raise InputError(
            f"Contours need a plane of nodes, but {frame.name} has {dict(frame.sizes)}. Keep more."
        )
    ax = axes(ax)
    values = shown(frame)
    grid = (
        *(shown(frame[name].broadcast_like(frame).transpose(*frame.dims)) for name in (x, y)),
        values,
    )
    is_flat = np.ptp(values) < 1e-6 * (1 + np.abs(values).max())
    levels: Any = values.mean() + np.array([-0.5, 0.5]) if is_flat else 12
    filled = ax.contourf(*grid, levels=levels, cmap=colour_map(frame))
    if not is_flat:
        ax.contour(*grid, levels=filled.levels, colors="white", linewidths=0.4, linestyles="solid")
    ax.figure.colorbar(filled, ax=ax, label=label(frame))
    finish(ax, label(frame[x]), label(frame[y]), title)
    ax.grid(False)
    return ax
