"""One run of a sweep. Workers import only this, and need no files."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..case import Case
from ..errors import SolverError
from ..results.summary import summarize
from ..results.variables import SPACE
from ..simulation import run_in_memory


def run_one(case: Case, times: Array, names: frozenset[str]) -> dict[str, Any]:
    """Return a run's summary, and its variables among `names` at the sweep's `times`."""
    output = case.output.model_copy(update={"times": tuple(times.tolist()), "interval": None})
    try:
        sink = run_in_memory(case.model_copy(update={"output": output}), quiet=True)
    except (SolverError, MemoryError) as error:
        return failure(error)
    columns = sink.columns()
    values: dict[str, Any] = summarize(columns)
    values |= {name: value for name, value in sink.attrs.items() if name in names}
    # A run that `stop_when` ended has one last frame between the sweep's times.
    reached = times[times <= columns["time"][-1]]
    frames = np.searchsorted(columns["time"], reached)
    for name in (names & columns.keys()) - values.keys():
        is_constant = name in SPACE or columns[name].ndim == 0
        values[name] = columns[name] if is_constant else columns[name][frames]
    return values


def failure(error: BaseException) -> dict[str, Any]:
    """Return the values of a run that failed."""
    return {"status": "failed", "reason": str(error) or type(error).__name__}
