"""Write an extrapolated run: the finest mesh's fields, corrected histories and their errors."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from ...case import Case
from ...errors import warn
from ...results.sinks import Batch, Constants, Sink, dimensions
from ...results.variables import STEP, identity
from ..run import Progress, Run
from .extrapolation import Extrapolation
from .ladder import MOST_NODES

AnySink = TypeVar("AnySink", bound=Sink)


class _Correcting:
    """Passes the finest mesh's batches on to a sink."""

    def __init__(
        self,
        sink: Sink,
        found: Extrapolation,
        attrs: dict[str, Any],
        doubts: list[str],
        began: float,
    ) -> None:
        self._sink, self._found, self._doubts, self._began, self.attrs = (
            sink,
            found,
            doubts,
            began,
            attrs,
        )

    def commit(self, batch: Batch) -> None:
        found = self._found
        rows = found.corrected(batch.rows, found.corrections)
        rows |= {
            f"{n}_error": np.interp(rows["time"], found.times, e) for n, e in found.errors.items()
        }
        warnings = dict.fromkeys([*batch.attrs["warnings"].splitlines(), *self._doubts])
        attrs = (
            batch.attrs
            | self.attrs
            | {"warnings": "\n".join(warnings), "wall_time": perf_counter() - self._began}
        )
        self._sink.commit(replace(batch, rows=rows, attrs=attrs))

    def mark(self, attrs: dict[str, Any]) -> None:
        self._sink.mark(attrs)

    def columns(self) -> dict[str, Any]:
        return self._sink.columns()


def deliver(
    case: Case, found: Extrapolation, new_sink: Callable[[Constants], AnySink], began: float,
    progress: Progress | None, quiet: bool,
) -> AnySink:  # fmt: skip
    """Return a sink with the output of a case, whose runs `began` at that `perf_counter`.

    The finest run's frames are handed over as they are. It is run again only for what it did not
    keep, and for the last stretch before the extrapolated history meets ``stop_when``.
    """
    finest = found.finest
    errors = {name: ((), np.array(error)) for name, error in found.summary_errors().items()}
    constants = finest.run.observer.constants()
    sink = new_sink(constants | errors)  # type: ignore[operator]
    attrs, doubts = _findings(case, found)
    target = _Correcting(sink, found, attrs, doubts, began)
    earlier, start = None, None
    if finest.states is not None:
        batch = _kept_batch(found, constants)
        target.commit(batch)
        earlier, start = batch.attrs, (batch.time, batch.state)
    if earlier is None or earlier["status"] == "running":
        run = Run(found.runner.case, earlier, quiet=True, mesh=finest.run.system.mesh)
        run.offset = found.offset
        run.execute(target, progress, start)
    for message in () if quiet else sink.attrs["warnings"].splitlines():
        warn(message)
    return sink


def _kept_batch(found: Extrapolation, constants: Constants) -> Batch:
    """Return the finest run's output frames and steps, up to a frame safely before any stop."""
    finest, times, case = found.finest, found.times, found.runner.case
    last, attrs = len(times) - 1, dict(finest.attrs)
    if case.cycle.stop_when:
        before = times[-1] if found.stops_at is None else found.stops_at
        last = max(int(np.searchsorted(times, 0.99 * before)) - 1, 0)
    frames = np.isin(times, found.runner.outputs) & (times <= times[last])
    steps = finest.columns["step_time"] <= times[last]
    if case.cycle.stop_when:
        attrs |= {"status": "running", "steps": int(steps.sum())}
    rows = {
        name: values[steps if dimensions(name, values.ndim, constants) == (STEP,) else frames]
        for name, values in finest.columns.items()
        if name not in constants
    }
    return Batch(rows, float(times[last]), (finest.states or [])[last], attrs)


def _findings(case: Case, found: Extrapolation) -> tuple[dict[str, Any], list[str]]:
    """Return the attributes that tell how the result was found, and any warning."""
    meshes = [rung.run.system.mesh for rung in found.rungs]
    counts = [
        ((mesh.shape[-1] - 1) // (1 + mesh.is_whole), *[n - 1 for n in mesh.shape[:-1]][:1])
        for mesh in meshes
    ]
    attrs = identity("run", case) | {"rtol": found.runner.case.solver.rtol}
    if not found.errors:
        return attrs, []
    judged = np.isin(found.times, found.runner.outputs) & (
        found.times <= (found.stops_at or np.inf)
    )
    error = found.errors["core_temperature"]
    reached = float(max(error[judged].max(), np.interp(found.stops_at or 0, found.times, error)))
    attrs |= {
        "meshes": ", ".join(dict.fromkeys(" × ".join(map(str, each)) for each in counts)),
        "reached_tolerance": reached,
    }
    tolerance = case.mesh.tolerance or 0.0
    message = (
        f"mesh.tolerance = {tolerance:g} K was not met within the limit of {MOST_NODES} nodes and "
        f"the finest spacing: the core temperature is within about {reached:.2g} K. Ask for less, "
        "or set the numbers of elements."
    )
    return attrs, [message] * found.falls_short
