"""One run of a batch. Workers import only this, and need no files."""

from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.product import Product
from mol_hotpress.errors import HalvesDifferError, SolverError
from mol_hotpress.model.fem.mesh import build_mesh
from mol_hotpress.results.product import with_product
from mol_hotpress.results.sinks import MemorySink
from mol_hotpress.results.summary import summarize
from mol_hotpress.results.variables import SPACE, not_taken, users_outputs
from mol_hotpress.results.verdict import answer
from mol_hotpress.simulation import run_in_memory


def run_group(
    case: Case, products: list[Product], times: Array, names: frozenset[str]
) -> list[dict[str, Any]]:
    """Run a case once, and return its values for each of some products.

    Those are the summary, and the variables among `names` at the batch's `times`.
    """
    output = case.output.model_copy(update={"times": tuple(times.tolist()), "interval": None})
    try:
        sink = run_in_memory(case.model_copy(update={"output": output}), quiet=True)
    except (SolverError, MemoryError) as error:
        return [failure(error)] * len(products)
    first = _values_of(case, sink, times, names)
    if first["status"] == "failed":
        return [first] * len(products)
    return [first, *(first | _summary_for(each, case, sink) for each in products[1:])]


def _summary_for(product: Product, case: Case, sink: MemorySink) -> dict[str, Any]:
    """Return the summary of another product of the same run, which took no time of its own."""
    values = summarize(with_product(sink.columns(), product), users_outputs(case))
    if sink.errors_for:
        values |= sink.errors_for(product)
    return values | {"wall_time": 0.0}


def _values_of(case: Case, sink: MemorySink, times: Array, names: frozenset[str]) -> dict[str, Any]:
    columns, users, status = sink.columns(), users_outputs(case), sink.attrs["status"]
    values: dict[str, Any] = summarize(columns, users)
    text, _, outcome = answer(values, columns, status, case)
    values |= not_taken({"verdict": text, "outcome": outcome}, users) | {"status": status}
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
