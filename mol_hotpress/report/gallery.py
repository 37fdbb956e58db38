"""The figures that a result gets."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import xarray as xr

from ..plots import cycles, materials, profiles, sections
from ..plots.style import Chart
from ..results.variables import users_outputs
from ..studies import KINDS, part_of
from ..submodels.outputs import with_role


def charts(dataset: xr.Dataset) -> list[Chart]:
    """Return the charts of a run or a study, the most telling first."""
    if (kind := dataset.attrs["kind"]) in KINDS:
        return list(part_of(kind, "figures").charts(dataset))
    return [*_overview(dataset), *_own_physics(dataset), *_fields(dataset), *_method(dataset)]


def _overview(run: xr.Dataset) -> Iterator[Chart]:
    if "gap" in run:
        yield Chart("Press diagram", partial(cycles.press_diagram, run))
        yield Chart("Final density profile", partial(profiles.density_profile, run))
    yield Chart("Platen and core over time", partial(cycles.press_cycle, run))
    if "gap" in run:
        forming = partial(profiles.density_profile, run, profiles.forming_times(run))
        yield Chart("The density profile as it forms", forming)
    for field in ("temperature", "gas_pressure"):
        if "x" in run.dims:
            yield Chart(f"Plan view of {field}", partial(sections.plan_view, run, field))
        elif "y" in run.dims and "distance" in run.coords and run.sizes["time"] > 1:
            yield Chart(f"Map of {field} over the press", partial(sections.line_map, run, field))


def _own_physics(run: xr.Dataset) -> Iterator[Chart]:
    for name in with_role(users_outputs(run.attrs), "field"):
        yield Chart(f"{name} over time", partial(cycles.own_history, run, name))
        draw = partial(profiles.thickness_profiles, run, name, "centre")
        yield Chart(f"{name} through the thickness at the centre", draw)


def _fields(run: xr.Dataset) -> Iterator[Chart]:
    has_edge, fields = run.temperature.ndim > 2, ["temperature", "moisture_content"]
    places: list[Any] = ["centre", "edge"] if has_edge else ["centre"]
    for at in places:
        for field in fields + ["cure"] * ("cure" in run and at == "centre"):
            draw = partial(profiles.thickness_profiles, run, field, at)
            yield Chart(f"{field} through the thickness at the {at}", draw)
    if has_edge:
        planes: list[Any] = ["mid-plane", "platen"]
        for at, field in product(planes, fields):
            yield Chart(f"{field} along the {at}", partial(profiles.plane_profiles, run, field, at))
        yield Chart("Isotherms", partial(sections.isotherms, run))
        yield Chart("Moisture surface", partial(sections.moisture_surface, run), "3d")
        yield Chart("Vapor boundary layer", partial(profiles.edge_layer, run))


def _method(run: xr.Dataset) -> Iterator[Chart]:
    for law in materials.LAWS:
        name = law.replace("_", " ")
        yield Chart(f"The law of {name}", partial(materials.material_law, run, law))
    yield Chart("Mesh", partial(sections.mesh, run))
    yield Chart("Balance errors", partial(cycles.balances, run))
    yield Chart("Step size and order", partial(cycles.step_history, run))
