"""A study of convergence, in tables, words and figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from mol_hotpress.quantities.display import scale_for
from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.studies.convergence import core_values

from ..plots.style import (
    COLOURS,
    Axes,
    Chart,
    axes,
    display_unit,
    finish,
    label,
    legend_below,
    shown,
)
from . import Digest, TextTable, number

TITLE = "Mesh convergence"


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["level", "time"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    own = study.attrs["case_level"]
    counts = [study[n].values for n in ("thickness_elements", "plane_elements") if n in study]
    meshes = [" × ".join(map(str, level)) for level in zip(*counts, strict=True)]
    rows = [_row(study, name) for name in core_values(study.attrs)]
    header = ["Largest error in", "Order", *(f"Mesh {mesh}" for mesh in meshes), "Time stepping"]
    space = study.core_temperature_error.values[own]
    time = study.core_temperature_time_error.item()
    advice = (
        "Space limits the accuracy: refine the mesh."
        if space >= time
        else "Time limits the accuracy: use a smaller solver.rtol or solver.step."
    )
    verdict = [
        f"On the case's mesh ({meshes[own]}), Richardson extrapolation puts the error of the core "
        f"temperature at {space:.2g} K. Time stepping adds {time:.2g} K. {advice}"
    ]
    if study.core_temperature_order.item() < 1:
        verdict.append("The observed order is under 1: these meshes are too coarse to trust that.")
    return Digest([TextTable("Convergence", header, rows)], verdict)


def _row(study: xr.Dataset, name: str) -> list[str]:
    errors = [*study[f"{name}_error"].values, study[f"{name}_time_error"].item()]
    scale = scale_for(study[f"{name}_error"].attrs["units"], *errors)
    return [
        scale.heading(study[name].attrs["long_name"]),
        number(study[f"{name}_order"], ".2f"),
        *(scale.number(error, 2) for error in errors),
    ]


def charts(study: xr.Dataset) -> Iterator[Chart]:
    """Yield the report's charts, the most telling first."""
    for name in core_values(study.attrs):
        yield Chart(f"Convergence of {name}", partial(mesh_convergence, study, name))


def mesh_convergence(
    study: xr.Dataset, name: str = "core_temperature", ax: Axes | None = None
) -> Axes:
    """Draw the estimated mesh error of a core value, beside second order and the time error.

    Examples
    --------
    >>> study = hp.converge("humphrey_air")
    >>> ax = hp.figures.mesh_convergence(study)
    """
    study = standard(study)
    ax = axes(ax)
    error = field_of(study, f"{name}_error")
    elements = study.thickness_elements.values
    values = np.maximum(shown(error), 1e-16)
    ax.loglog(elements, values, "o-", color=COLOURS[0], label="Mesh")
    guide = 0.4 * values[0] * (elements[0] / elements) ** 2
    ax.loglog(elements, guide, ":", color="0.4", label="Slope of order 2")
    time_error = max(float(shown(study[f"{name}_time_error"])), 1e-16)
    ax.axhline(time_error, linestyle="--", color=COLOURS[1], label="Time stepping")
    ax.set_xticks(elements, list(map(str, elements)))
    ax.set_xticks([], minor=True)
    legend_below(ax)
    unit = display_unit(error)[1]
    title = study[name].attrs["long_name"]
    return finish(ax, label(study.thickness_elements), f"Largest error ({unit})", title)
