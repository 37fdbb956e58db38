"""Figures of a field along a line, at several times."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError
from mol_hotpress.results.accessor import HotpressAccessor
from mol_hotpress.results.product import weakest_layer
from mol_hotpress.results.space import axes_of
from mol_hotpress.results.standard import field_of
from mol_hotpress.results.whole_run import has_last_frame, product_of_run, profile_of_run

from .style import (
    COLOURS,
    Axes,
    at_centre,
    at_surface,
    axes,
    evenly,
    finish,
    label,
    legend_below,
    moment,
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
