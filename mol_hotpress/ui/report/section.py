"""The data behind the page's cross-section, small whatever the length of the run."""

import base64
from typing import Any

import matplotlib
import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.space import axes_of, mirror
from mol_hotpress.results.variables import catalogue_of

from ..plots import style

_MOST_FRAMES = 101
_COLUMNS = 121
_ROWS = 49


def section_data(run: xr.Dataset) -> dict[str, Any]:
    """Return evenly sampled frames of the vertical section, in 256 levels for each field."""
    frames = style.evenly(run.sizes["time"], _MOST_FRAMES)
    names = [
        name
        for name in with_role(catalogue_of(run.attrs).outputs, "field")
        if name in run and "time" in run[name].dims
    ]
    whole = mirror(run[names + (["height"] if "height" in run else [])].isel(time=frames))
    along = style.plane_axis(run) if run.temperature.ndim > 2 else None
    across = _sampling(whole[along].values, _COLUMNS) if along else np.ones((_COLUMNS, 1))
    heights = np.tile(whole.z.values, (len(frames), 1))
    if "height" in run:
        heights = whole.height.sel(dict.fromkeys(axes_of(run)[1:], 0)).values
    downward = np.array([_sampling(nodes, _ROWS)[::-1] for nodes in heights])
    fields = []
    for name in names:
        field = style.section(whole[name])
        values = style.shown(field).reshape(len(frames), whole.sizes["z"], -1)
        fields.append(_quantised(field, downward @ values @ across.T))
    return {
        "times": whole.time.values.tolist(),
        "distances": whole.distance.values.tolist() if "distance" in whole.coords else None,
        "heights": (1e3 * np.ptp(heights, axis=1)).tolist(),
        "columns": _COLUMNS,
        "rows": _ROWS,
        "fields": fields,
        "left": {"r": "centre", "x": "edge", "y": "edge", None: ""}[along],
        "right": f"edge, {style.shown(run[along])[-1]:g} mm from the centre" if along else "",
    }


def _sampling(nodes: Array, count: int) -> Array:
    """Return the matrix that interpolates nodal values to `count` even points."""
    place = np.interp(np.linspace(nodes[0], nodes[-1], count), nodes, np.arange(len(nodes)))
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(len(nodes))), 0))


def _quantised(field: xr.DataArray, values: Array) -> dict[str, Any]:
    low = float(values.min())
    high = float(values.max())
    levels = np.rint(
        255 * (values - low) / max(high - low, 1e-9 * max(abs(low), abs(high)), 1e-300)
    ).astype(np.uint8)
    colour_map = matplotlib.colormaps[style.colour_map(field)]
    return {
        "label": style.label(field),
        "low": low,
        "high": high,
        "core": values[:, _ROWS // 2, 0 if "r" in field.dims else _COLUMNS // 2].tolist(),
        "levels": base64.b64encode(levels.tobytes()).decode(),
        "colours": colour_map(np.arange(256), bytes=True)[:, :3].tolist(),
    }
