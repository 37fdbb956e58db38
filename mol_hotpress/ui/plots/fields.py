"""Figures of a field: along a line at several times, and over a plane at one."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError
from mol_hotpress.results.accessor import HotpressAccessor
from mol_hotpress.results.product import weakest_layer
from mol_hotpress.results.space import axes_of, mirror
from mol_hotpress.results.standard import field_of
from mol_hotpress.results.whole_run import has_last_frame, product_of_run, profile_of_run

from .style import (
    COLOURS,
    Axes,
    at_centre,
    at_surface,
    axes,
    colour_map,
    evenly,
    finish,
    label,
    legend_below,
    moment,
    one_frame,
    plane_axis,
    run_to_draw,
    section,
    sequence_colours,
    shown,
    some_frames,
)

_BESIDE = {"fontsize": "small", "loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def thickness_profiles(
    dataset: xr.Dataset,
    field: str | xr.DataArray = "temperature",
    at: Literal["centre", "edge"] = "centre",
    times: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a field through the thickness, at the centre or the edge, at the frames near `times`.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.thickness_profiles(ds, "moisture_content", times=[50, 200])
    """
    _check_choice(at, "centre", "edge")
    dataset = run_to_draw(dataset, "z")
    line = section(field_of(dataset, field))
    if at == "edge":
        line = at_surface(dataset, line, plane_axis(line))
    elif len(axes_of(line)) > 1:
        line = at_centre(line, plane_axis(line))
    z = (
        line.z.assign_attrs(long_name="Layer, by its height in the target board")
        if "height" in dataset
        else line.z
    )
    return _curves(some_frames(line, times), z, f"Through the thickness, at the {at}", ax)


def plane_profiles(
    dataset: xr.Dataset,
    field: str | xr.DataArray = "temperature",
    at: Literal["mid-plane", "platen"] = "mid-plane",
    times: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a field from the centre to the edge, in the mid-plane or at the top platen.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.plane_profiles(ds, "temperature", at="mid-plane")
    """
    dataset = run_to_draw(dataset, None)
    plane = section(field_of(dataset, field))
    _check_choice(at, "mid-plane", "platen")
    line = at_surface(dataset, plane, "z") if at == "platen" else at_centre(plane, "z")
    title = f"From centre to edge, at the {at}"
    return _curves(some_frames(line, times), line[plane_axis(line)], title, ax)


def edge_layer(
    dataset: xr.Dataset, depth: float = 0.02, times: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the vapor pressure in the mid-plane within `depth` m of the edge, node by node.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> ax = hp.figures.edge_layer(ds, depth=0.03)
    """
    dataset = run_to_draw(dataset, None)
    line = at_centre(section(field_of(dataset, "vapor_pressure")), "z")
    along = line[plane_axis(line)]
    edge = at_surface(dataset, along, plane_axis(line)).item()
    inward = (edge - along).assign_attrs(units="m", long_name="Distance from the edge")
    count = max(int((inward <= depth).sum()) + 1, 3)
    near = {along.name: slice(-count, None)}
    frames = some_frames(line.isel(near), times)
    return _curves(frames, inward.isel(near), "Vapor boundary layer", ax, marker=".")


def density_profile(dataset: xr.Dataset, times: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the final density against the true height or, at some `times`, how it forms.

    Examples
    --------
    >>> ds = hp.simulate("closing_cycle")
    >>> ax = hp.figures.density_profile(ds, times=[10, 20, 70])
    """
    dataset = run_to_draw(dataset, "z")
    ax = axes(ax)
    accessor = HotpressAccessor(dataset)
    chosen = [None] if times is None else list(np.atleast_1d(times))
    colours = COLOURS[:1] if times is None else sequence_colours(len(chosen))
    for time, colour in zip(chosen, colours, strict=True):
        profile = accessor.density_profile(time)
        name = moment(profile) if "time" in profile.coords else ""
        ax.plot(shown(profile.height), shown(profile), color=colour, label=name)
    if times is not None:
        ax.legend(**_BESIDE)
    title = "Final density profile" if times is None else "The density profile as it forms"
    if times is None and "time" in profile.coords and not has_last_frame(dataset):
        title = f"Density profile at {name}"
    return finish(ax, label(profile.height), label(profile), title)


def sanded_profile(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the final density profile, with what is sanded off and the layer of the least bond.

    Examples
    --------
    >>> ds = hp.simulate(hp.load_case("three_layer_mat", {"product.sanding": "0.5 mm"}))
    >>> ax = hp.figures.sanded_profile(ds)
    """
    ax = density_profile(dataset := run_to_draw(dataset, "z"), ax=ax)
    profile = profile_of_run(dataset)
    product = product_of_run(dataset)
    if profile is None or not profile.outlasts(product.sanding):
        return ax
    ax.lines[-1].set_label("Dry density")
    bottom, top = 1e3 * profile.heights[[0, -1]]
    sanding = 1e3 * product.sanding
    if sanding > 0:
        for face, inward, name in ((bottom, sanding, "Sanded off"), (top, -sanding, "")):
            ax.axvspan(face, face + inward, color="0.5", alpha=0.3, linewidth=0, label=name)
    weakest = 1e3 * weakest_layer(profile, product)
    whole = ax.get_xaxis_transform()
    ax.vlines(weakest, 0, 1, COLOURS[1], "--", label="Weakest layer", transform=whole)
    legend_below(ax)
    return ax


def forming_times(dataset: xr.Dataset, count: int = 7) -> Array:
    """Return times between which the profile at the centre changes about equally."""
    line = dataset.dry_density.isel(dict.fromkeys(axes_of(dataset)[1:], 0))
    line = line.isel(time=evenly(dataset.sizes["time"], 400))
    changed = np.append(0, np.cumsum(np.abs(np.diff(line.values**2, axis=0)).max(axis=1)))
    frames = np.searchsorted(changed, np.linspace(0, changed[-1], count)[:-1])
    return np.unique(line.time.values[[*frames, -1]])


def _check_choice(at: str, *choices: str) -> None:
    if at not in choices:
        raise InputError(f"at = {at!r} is not allowed. Choose {' or '.join(choices)}.")


def _curves(frames: xr.DataArray, along: xr.DataArray, title: str, ax: Axes, **style: str) -> Axes:
    ax = axes(ax)
    colours = sequence_colours(frames.sizes["time"])
    for frame, colour in zip(frames.compute(), colours, strict=True):
        ax.plot(shown(along), shown(frame), color=colour, label=moment(frame), **style)
    ax.legend(**_BESIDE)
    return finish(ax, label(along), label(frames), title)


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
