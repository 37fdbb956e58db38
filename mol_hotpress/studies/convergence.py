"""Refine the mesh, to see whether space or time limits a case's accuracy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import on_one_mesh
from mol_hotpress.errors import already_warned, warn_of
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.variables import catalogue_of, describe, describe_difference, identity
from mol_hotpress.results.writing import saving
from mol_hotpress.simulation import PhysicsLike, Progress, with_physics

from .runs import StudyRun

_CORE_VALUES = (
    "core_temperature",
    "core_moisture_content",
    "core_gas_pressure",
    "mean_moisture_content",
)
_OWN = {
    "level": ("1", "Level of refinement"),
    "thickness_elements": ("1", "Elements over the half thickness"),
    "plane_elements": ("1", "Elements from the centre to the edge"),
    "observed_order": ("1", "Observed order"),
}
_RTOL = 1e-8
_LEAST_TO_HALVE = 8


def converge(
    case: CaseLike,
    store: PathLike | None = None,
    *,
    physics: PhysicsLike = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run three nested meshes, and estimate the error of the case's own in the core values.

    Parameters
    ----------
    case : Case, str or path
        Every run covers its whole duration: ``stop_when`` is left out.
    store : str or path, optional
        A zarr store to save the result in.
    physics, overwrite
        As for `simulate`.
    progress : callable, optional
        Called with the number of runs done and their total.

    Returns
    -------
    xarray.Dataset
        Core values along ``level``, their observed orders, Richardson's extrapolation, and the
        errors from space and from time. See ``docs/verification.md``.

    Examples
    --------
    >>> study = hp.converge("humphrey_air")
    >>> round(study.core_temperature_order.item())
    2
    """
    case = with_physics(case, physics)
    factors = _factors(case)
    with already_warned():
        own = on_one_mesh(case).replace({"cycle.stop_when": None})
        cases = [_refined(own, factor) for factor in factors]
    with saving(store, overwrite) as save:
        runs: list[xr.Dataset] = []
        for each in (own, *cases):
            runs.append(
                StudyRun(each)
                .sink.dataset()[core_values(case)]
                .reset_coords(drop=True)
                .copy(deep=True)
            )
            if progress:
                progress(len(runs), len(cases) + 1)
        dataset = _assemble(runs[1:], cases)
        for name in core_values(case):
            dataset.update(_estimates(dataset[name], runs[0][name], factors.index(1)))
        dataset.attrs = identity("convergence", case) | {
            "status": "complete",
            "warnings": runs[0].attrs["warnings"],
            "case_level": factors.index(1),
        }
        save(dataset)
    warn_of(dataset.attrs["warnings"])
    return dataset


def core_values(of: Case | Mapping[str, Any]) -> list[str]:
    """Return the histories that are compared, from a case or from a study's attributes."""
    return [*_CORE_VALUES, *with_role(catalogue_of(of).users, "history")]


def _factors(case: Case) -> tuple[float, ...]:
    """Put the case's mesh in the middle if it can be halved, and otherwise first."""
    counts = [case.mesh.thickness_elements]
    if case.board.shape != "slab":
        counts.append(case.mesh.plane_elements)
    return (0.5, 1, 2) if all(n % 2 == 0 and n >= _LEAST_TO_HALVE for n in counts) else (1, 2, 4)


def _refined(case: Case, factor: float) -> Case:
    return case.replace(
        {
            "mesh.thickness_elements": int(factor * case.mesh.thickness_elements),
            "mesh.plane_elements": max(int(factor * case.mesh.plane_elements), 1),
            "solver.method": "cvode",
            "solver.step": None,
            "solver.rtol": min(_RTOL, max(case.solver.rtol / 100, 1e-12)),
        }
    )


def _assemble(runs: list[xr.Dataset], cases: list[Case]) -> xr.Dataset:
    dataset = xr.concat(
        runs, xr.DataArray(range(len(runs)), dims="level", attrs=describe("level", _OWN))
    )
    names = ["thickness_elements"]
    if cases[0].board.shape != "slab":
        names.append("plane_elements")
    for name in names:
        dataset[name] = (
            "level",
            [getattr(case.mesh, name) for case in cases],
            describe(name, _OWN),
        )
    for name in ("wall_time", "steps"):
        dataset[name] = ("level", [run.attrs[name] for run in runs], describe(name))
    return dataset


def _estimates(levels: xr.DataArray, as_run: xr.DataArray, own_level: int) -> xr.Dataset:
    name = str(levels.name)
    values = levels.values
    own = {name: (as_run.attrs["units"], as_run.attrs["long_name"])}
    changes = np.abs(np.diff(values, axis=0)).max(axis=1)
    moves = changes.min() > 1e-11 * np.abs(values).max()
    order = np.log2(changes[0] / changes[1]) if moves else np.nan
    # An order beyond what the elements can have is chance, and would flatter the estimate.
    trusted = np.clip(order, 1, 2) if moves else 2
    limit = values[-1] + (values[-1] - values[-2]) / (2**trusted - 1)
    errors = np.abs(values - limit).max(axis=1)
    time_error = np.abs(as_run.values - values[own_level]).max()
    return xr.Dataset(
        {
            f"{name}_order": ((), order, describe("observed_order", _OWN)),
            f"{name}_extrapolated": ("time", limit, describe(name, own)),
            f"{name}_error": ("level", errors, describe_difference(name, "Mesh error in", own)),
            f"{name}_time_error": ((), time_error, describe_difference(name, "Time error in", own)),
        }
    )
