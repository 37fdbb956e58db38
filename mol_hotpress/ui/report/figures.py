"""What a report draws of a run: its figures by the question that they answer, and its section."""

import base64
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import matplotlib
import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.space import axes_of, mirror
from mol_hotpress.results.standard import built_in
from mol_hotpress.results.variables import catalogue_of

from ..plots import cycles, fields, materials, style
from ..plots.style import Chart
from ..studies import KINDS, shown_by


def charts(dataset: xr.Dataset) -> list[Chart]:
    """Return the charts of a run or a study, the most telling first."""
    if (kind := dataset.attrs["kind"]) in KINDS:
        return list(shown_by(kind).charts(dataset))
    return [chart._replace(group=name) for name, of in _GROUPS.items() for chart in of(dataset)]


def _opening(run: xr.Dataset) -> Iterator[Chart]:
    if "gap" in built_in(run):
        yield _titled("Press diagram", cycles.press_diagram, run)
    else:
        yield _titled("Platen and core over time", cycles.press_cycle, run)
    yield Chart("Gas pressure and cure", partial(cycles.blow_and_cure, run))


def _titled(title: str, draw: Callable[..., Any], run: xr.Dataset) -> Chart:
    """Return a chart under its own title, since the page has the case's already."""
    return Chart(title, partial(draw, run.assign_attrs(title=title)))


def _board(run: xr.Dataset) -> Iterator[Chart]:
    yield Chart("Final density profile", partial(fields.sanded_profile, run))
    yield _through(run, "moisture_content", "centre")
    for name in with_role(catalogue_of(run.attrs).users, "field"):
        yield Chart(f"{name} over time", partial(cycles.own_history, run, name))
        yield _through(run, name, "centre")


def _through(run: xr.Dataset, field: str, at: Any) -> Chart:
    draw = partial(fields.thickness_profiles, run, field, at)
    return Chart(f"{field} through the thickness at the {at}", draw)


def _inside(run: xr.Dataset) -> Iterator[Chart]:
    if "gap" in built_in(run):
        yield _titled("Platen and core over time", cycles.press_cycle, run)
        forming = partial(fields.density_profile, run, fields.forming_times(run))
        yield Chart("The density profile as it forms", forming)
    yield from (_through(run, each, "centre") for each in ("temperature", "cure") if each in run)
    for field in ("temperature", "gas_pressure"):
        if "x" in run.dims:
            yield Chart(f"Plan view of {field}", partial(fields.plan_view, run, field))
        elif "y" in run.dims and "distance" in run.coords and run.sizes["time"] > 1:
            yield Chart(f"Map of {field} over the press", partial(fields.line_map, run, field))
    if run.temperature.ndim > 2:
        yield from _toward_the_edge(run)


def _toward_the_edge(run: xr.Dataset) -> Iterator[Chart]:
    names = ["temperature", "moisture_content"]
    planes: list[Any] = ["mid-plane", "platen"]
    yield from (_through(run, field, "edge") for field in names)
    for at, field in product(planes, names):
        yield Chart(f"{field} along the {at}", partial(fields.plane_profiles, run, field, at))
    yield Chart("Isotherms", partial(fields.isotherms, run))
    yield Chart("Moisture surface", partial(fields.moisture_surface, run), "3d")
    yield Chart("Vapor boundary layer", partial(fields.edge_layer, run))


def _trust(run: xr.Dataset) -> Iterator[Chart]:
    yield Chart("Balance errors", partial(cycles.balances, run))
    yield Chart("Step size and order", partial(cycles.step_history, run))
    for law in materials.LAWS:
        name = law.replace("_", " ")
        yield Chart(f"The law of {name}", partial(materials.material_law, run, law))
    yield Chart("Mesh", partial(fields.mesh, run))


_GROUPS = {"opening": _opening, "board": _board, "inside": _inside, "trust": _trust}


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
    images = []
    for name in names:
        field = style.section(whole[name])
        values = style.shown(field).reshape(len(frames), whole.sizes["z"], -1)
        images.append(_quantised(field, downward @ values @ across.T))
    return {
        "times": whole.time.values.tolist(),
        "distances": whole.distance.values.tolist() if "distance" in whole.coords else None,
        "heights": (1e3 * np.ptp(heights, axis=1)).tolist(),
        "columns": _COLUMNS,
        "rows": _ROWS,
        "fields": images,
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
