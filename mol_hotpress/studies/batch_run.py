"""One run of a batch. Workers import only this, and need no files."""

from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.errors import HalvesDifferError, SolverError
from mol_hotpress.model.fem.mesh import build_mesh
from mol_hotpress.results.summary import summarize
from mol_hotpress.results.variables import SPACE, users_outputs
from mol_hotpress.simulation import run_in_memory


def run_one(case: Case, times: Array, names: frozenset[str]) -> dict[str, Any]:
    """Return a run's summary, and its variables among `names` at the batch's `times`."""
    output = case.output.model_copy(update={"times": tuple(times.tolist()), "interval": None})
    try:
        sink = run_in_memory(case.model_copy(update={"output": output}), quiet=True)
    except (SolverError, MemoryError) as error:
        return failure(error)
    columns = sink.columns()
    values: dict[str, Any] = summarize(columns, users_outputs(case))
    values |= {name: value for name, value in sink.attrs.items() if name in names}
    # A run that `stop_when` ended has one last frame between the batch's times.
    reached = times[times <= columns["time"][-1] * (1 + 1e-12)]
    frames = np.minimum(np.searchsorted(columns["time"], reached), len(columns["time"]) - 1)
    grid = dict(reversed(build_mesh(case).axes.items()))
    if "temperature" in names and columns["z"][0] < grid["z"][0]:
        return failure(HalvesDifferError(0.0))
    for name in (names & columns.keys()) - values.keys():
        if name in SPACE or columns[name].ndim == 0:
            values[name] = grid.get(name, columns[name])
        elif columns[name].ndim > 1:
            values[name] = _on_grid(columns[name][frames], columns, grid)
        elif name != "dry_density":  # A closed press has that along z alone.
            values[name] = columns[name][frames]
    return values


def _on_grid(field: Array, columns: dict[str, Array], grid: dict[str, Array]) -> Array:
    """Move a field to the default mesh, if the run has found a mesh of its own."""
    for axis, (name, nodes) in enumerate(grid.items(), 1):
        if not np.array_equal(columns[name], nodes):
            shapes = [np.interp(nodes, columns[name], unit) for unit in np.eye(len(columns[name]))]
            field = np.moveaxis(np.moveaxis(field, axis, -1) @ np.array(shapes), -1, axis)
    return field


def failure(error: BaseException) -> dict[str, Any]:
    """Return the values of a run that failed."""
    return {"status": "failed", "reason": str(error) or type(error).__name__}
