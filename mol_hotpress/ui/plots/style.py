"""Colours, display units and selections that the figures share."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError
from mol_hotpress.quantities.display import scale_for
from mol_hotpress.results.standard import along_time, one_run, own_case

Axes: TypeAlias = Any
Data = TypeVar("Data", xr.Dataset, xr.DataArray)

#: Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
#: Puts a legend under the axes, clear of the data.
BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "frameon": False}
_COLOUR_MAPS = {"temperature": "inferno", "moisture_content": "viridis"}
_MOST_CURVES = 8


class Chart(NamedTuple):
    """A description, and the function that draws it on given axes."""

    description: str
    draw: Callable[..., Any]
    projection: str | None = None
    #: The part of a run's report that it belongs in.
    group: str = ""


def axes(ax: Axes | None, **subplot: str) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained", subplot_kw=subplot)[1]


def run_to_draw(dataset: xr.Dataset, needs: str | None = "time") -> xr.Dataset:
    """Return one run in the standard form, or raise if it lacks the dimension that it `needs`."""
    run = one_run(dataset, "This figure")
    if needs and needs not in run.dims:
        raise InputError(
            f"This figure needs the dimension {needs!r}. Keep it, as with .isel({needs}=[-1])."
        )
    return run


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def display_unit(variable: xr.DataArray) -> tuple[float, str]:
    """Return the factor to, and the name of, the unit that a variable is drawn in."""
    # A search's or a sweep's key has its dotted name as its long one.
    name = variable.name if variable.name == "distance" else variable.attrs.get("long_name", "")
    return scale_for(variable.attrs.get("units", ""), name=str(name))


def shown(variable: xr.DataArray) -> Array:
    """Return a variable's values in its display unit."""
    return np.asarray(variable.values * display_unit(variable)[0])


def label(variable: xr.DataArray) -> str:
    """Return a variable's name with its display unit."""
    name = variable.attrs.get("long_name", variable.name)
    unit = display_unit(variable)[1]
    return plain(f"{name} ({unit})" if unit else name)


def finish(ax: Axes, x: str, y: str, title: str = "") -> Axes:
    """Label and return the axes."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(plain(title), fontsize="medium")
    ax.grid(alpha=0.25)
    return ax


def colour_map(field: xr.DataArray) -> str:
    """Return the name of a field's perceptually uniform colour map."""
    return _COLOUR_MAPS.get(str(field.name), "cividis")


def sequence_colours(count: int) -> Any:
    """Return colours that run from dark to light."""
    from matplotlib import colormaps  # A study's tables are printed without matplotlib.

    return colormaps["viridis"](np.linspace(0, 0.88, count))


def evenly(count: int, most: int) -> Array:
    """Return at most `most` evenly spread indices, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def some_frames(field: xr.DataArray, times: Any) -> xr.DataArray:
    """Return the frames nearest to `times`, or a few spread over the run."""
    field = along_time(field)
    if times is None:
        return field.isel(time=evenly(field.sizes["time"], _MOST_CURVES))
    return field.sel(time=np.atleast_1d(times), method="nearest")


def one_frame(field: xr.DataArray, time: float | None) -> xr.DataArray:
    """Return the frame nearest to `time`, or to the middle of the run."""
    field = along_time(field)
    middle = float(field.time[0] + field.time[-1]) / 2
    return field.sel(time=middle if time is None else time, method="nearest")


def plane_axis(data: xr.Dataset | xr.DataArray) -> str:
    """Return the axis along which the plane is shown: the radius, the length or a strip's width."""
    for axis in ("r", "x", "y"):
        if axis in data.dims:
            return axis
    raise InputError("A slab has no edge to draw. Use thickness_profiles, or another shape.")


def section(field: xr.DataArray) -> xr.DataArray:
    """Return a field in the vertical plane through the core, along `plane_axis`."""
    return at_centre(field, "y") if "x" in field.dims and "y" in field.dims else field


def at_centre(data: Data, *axes: str) -> Data:
    """Return what lies at 0 along some axes, or raise if a selection has removed that."""
    for axis in axes:
        if axis not in data.dims or 0 not in data[axis]:
            raise InputError(
                f"This figure needs the nodes along {axis}, with the one at 0. Keep them."
            )
    return data.sel(dict.fromkeys(axes, 0))


def at_surface(run: xr.Dataset, field: xr.DataArray, axis: str) -> xr.DataArray:
    """Return a field at the top face or at the edge, or raise if a selection has removed that."""
    board = case.board if (case := own_case(run)) else None
    size = board and {"r": 2 * (board.radius or 0), "x": board.length, "y": board.width}.get(axis)
    half = float(run.get("target_thickness", 0) if axis == "z" else size or 0) / 2
    if axis not in field.dims or field[axis][-1] < half * (1 - 1e-6):
        raise InputError(f"This figure needs the nodes along {axis}, up to {half:g} m. Keep them.")
    return field.isel({axis: -1})


def progress_axis(run: xr.Dataset) -> tuple[float, str]:
    """Return the factor from time to what a run is drawn against, and its label."""
    if "distance" in run.coords and float(run.time[-1]) > 0:
        return float(run.distance[-1] / run.time[-1]), label(run.distance)
    return 1.0, "Time (s)"


def moment(frame: xr.DataArray) -> str:
    """Return when a frame is or, on a line, where."""
    if "distance" in frame.coords:
        return f"{float(frame.distance):.4g} m"
    return f"{float(frame.time):.5g} s"


def legend_below(ax: Axes, columns: int = 3) -> None:
    """Add a legend under the axes, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**BELOW, ncols=columns, fontsize="small")
