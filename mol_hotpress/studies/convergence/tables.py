"""The study's findings in words."""

import xarray as xr

from ..digest import Digest, Table, number, unit_of
from .study import core_values

TITLE = "Mesh convergence"


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["level", "time"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    own = study.attrs["case_level"]
    counts = [study[n].values for n in ("thickness_elements", "plane_elements") if n in study]
    meshes = [" × ".join(map(str, level)) for level in zip(*counts, strict=True)]
    rows = [
        [
            f"{study[name].attrs['long_name']} ({unit_of(study[f'{name}_error'])})",
            number(study[f"{name}_order"], ".2f"),
            *(number(error, ".2g") for error in study[f"{name}_error"].values),
            number(study[f"{name}_time_error"], ".2g"),
        ]
        for name in core_values(study.attrs)
    ]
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
    return Digest([Table("Convergence", header, rows)], verdict)
