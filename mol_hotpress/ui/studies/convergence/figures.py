"""The study's figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.studies.convergence.study import core_values

from ...plots.style import (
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
    ax, error = axes(ax), field_of(study, f"{name}_error")
    elements, values = study.thickness_elements.values, np.maximum(shown(error), 1e-16)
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
