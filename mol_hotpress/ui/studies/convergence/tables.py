"""The study's findings in words."""

import xarray as xr

from mol_hotpress.quantities.display import scale_for
from mol_hotpress.studies.convergence.study import core_values

from ..digest import Digest, TextTable, number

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
    space, time = study.core_temperature_error.values[own], study.core_temperature_time_error.item()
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
