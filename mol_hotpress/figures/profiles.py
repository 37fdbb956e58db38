"""Figures of a field along a line, at several times."""

from typing import Any, Literal

import xarray as xr

from ..errors import InputError
from ..results.space import axes_of
from .style import (
    Axes,
    axes,
    field_of,
    finish,
    label,
    plane_axis,
    section,
    sequence_colours,
    shown,
    some_frames,
)


def thickness_profiles(
    dataset: xr.Dataset,
    field: str | xr.DataArray = "temperature",
    at: Literal["centre", "edge"] = "centre",
    times: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a field through the thickness, at the centre or the edge, at the frames near `times`."""
    line = section(field_of(dataset, field))
    _check_choice(at, "centre", "edge")
    if at == "edge" or len(axes_of(line)) > 1:
        line = (
            line.isel({plane_axis(line): -1}) if at == "edge" else line.sel({plane_axis(line): 0})
        )
    return _curves(some_frames(line, times), line.z, f"Through the thickness, at the {at}", ax)


def plane_profiles(
    dataset: xr.Dataset,
    field: str | xr.DataArray = "temperature",
    at: Literal["mid-plane", "platen"] = "mid-plane",
    times: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a field from the centre to the edge, in the mid-plane or at the top platen."""
    plane = section(field_of(dataset, field))
    _check_choice(at, "mid-plane", "platen")
    line = plane.isel(z=-1) if at == "platen" else plane.sel(z=0)
    title = f"From centre to edge, at the {at}"
    return _curves(some_frames(line, times), line[plane_axis(line)], title, ax)


def edge_layer(
    dataset: xr.Dataset, depth: float = 0.02, times: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the vapor pressure in the mid-plane within `depth` m of the edge, node by node."""
    line = section(dataset.vapor_pressure).sel(z=0)
    along = line[plane_axis(line)]
    inward = (along[-1].item() - along).assign_attrs(units="m", long_name="Distance from the edge")
    count = max(int((inward <= depth).sum()) + 1, 3)
    near = {along.name: slice(-count, None)}
    frames = some_frames(line.isel(near), times)
    return _curves(frames, inward.isel(near), "Vapor boundary layer", ax, marker=".")


def _check_choice(at: str, *choices: str) -> None:
    if at not in choices:
        raise InputError(f"at = {at!r} is not allowed. Choose {' or '.join(choices)}.")


def _curves(frames: xr.DataArray, along: xr.DataArray, title: str, ax: Axes, **style: str) -> Axes:
    ax = axes(ax)
    colours = sequence_colours(frames.sizes["time"])
    for time, values, colour in zip(frames.time.values, shown(frames), colours, strict=True):
        ax.plot(shown(along), values, color=colour, label=f"{time:.5g} s", **style)
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return finish(ax, label(along), label(frames), title)
