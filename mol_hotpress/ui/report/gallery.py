"""The figures that a run gets, by the question that they answer."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import xarray as xr

from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.standard import built_in
from mol_hotpress.results.variables import catalogue_of

from ..plots import cycles, materials, profiles, sections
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
    yield Chart("Final density profile", partial(profiles.sanded_profile, run))
    yield _through(run, "moisture_content", "centre")
    for name in with_role(catalogue_of(run.attrs).users, "field"):
        yield Chart(f"{name} over time", partial(cycles.own_history, run, name))
        yield _through(run, name, "centre")


def _through(run: xr.Dataset, field: str, at: Any) -> Chart:
    draw = partial(profiles.thickness_profiles, run, field, at)
    return Chart(f"{field} through the thickness at the {at}", draw)


def _inside(run: xr.Dataset) -> Iterator[Chart]:
    if "gap" in built_in(run):
        yield _titled("Platen and core over time", cycles.press_cycle, run)
        forming = partial(profiles.density_profile, run, profiles.forming_times(run))
        yield Chart("The density profile as it forms", forming)
    yield from (_through(run, each, "centre") for each in ("temperature", "cure") if each in run)
    for field in ("temperature", "gas_pressure"):
        if "x" in run.dims:
            yield Chart(f"Plan view of {field}", partial(sections.plan_view, run, field))
        elif "y" in run.dims and "distance" in run.coords and run.sizes["time"] > 1:
            yield Chart(f"Map of {field} over the press", partial(sections.line_map, run, field))
    if run.temperature.ndim > 2:
        yield from _toward_the_edge(run)


def _toward_the_edge(run: xr.Dataset) -> Iterator[Chart]:
    fields = ["temperature", "moisture_content"]
    planes: list[Any] = ["mid-plane", "platen"]
    yield from (_through(run, field, "edge") for field in fields)
    for at, field in product(planes, fields):
        yield Chart(f"{field} along the {at}", partial(profiles.plane_profiles, run, field, at))
    yield Chart("Isotherms", partial(sections.isotherms, run))
    yield Chart("Moisture surface", partial(sections.moisture_surface, run), "3d")
    yield Chart("Vapor boundary layer", partial(profiles.edge_layer, run))


def _trust(run: xr.Dataset) -> Iterator[Chart]:
    yield Chart("Balance errors", partial(cycles.balances, run))
    yield Chart("Step size and order", partial(cycles.step_history, run))
    for law in materials.LAWS:
        name = law.replace("_", " ")
        yield Chart(f"The law of {name}", partial(materials.material_law, run, law))
    yield Chart("Mesh", partial(sections.mesh, run))


_GROUPS = {"opening": _opening, "board": _board, "inside": _inside, "trust": _trust}
