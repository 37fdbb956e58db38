"""Put an extrapolated run in memory or in a store: the finest fields, and corrected histories."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.errors import warn_of
from mol_hotpress.jit.waiting import work_clock
from mol_hotpress.model.fem.mesh import build_mesh
from mol_hotpress.quantities.display import digits_to_tell_apart
from mol_hotpress.results.sinks import Batch, Constants, MemorySink, Sink, dimensions
from mol_hotpress.results.variables import FINISHED, STEP, STEP_REFERENCE

from ..run import PROVISIONAL, Progress, Run, status_after
from ..step_errors import reference_in_words
from .extrapolation import Extrapolation
from .ladder import Recipe, Refinement, refine
from .mesh_runs import STATES, Journal
from .search import MOST_NODES

if TYPE_CHECKING:
    from mol_hotpress.results.writing import StoreSink


class _Correcting:
    """Passes the finest mesh's batches on to a sink, for runs that `began` at a `work_clock`."""

    def __init__(self, sink: Sink, case: Case, refinement: Refinement, began: float) -> None:
        self._sink = sink
        self._found = refinement.result
        self._began = began
        self._errors = refinement.bars.delivered if refinement.bars else {}
        self.attrs, self._warnings = _findings(case, refinement)

    def commit(self, batch: Batch) -> None:
        found = self._found
        rows = found.corrected(batch.rows, found.corrections)
        rows |= {
            f"{n}_error": np.interp(rows["time"], found.times, e) for n, e in self._errors.items()
        }
        attrs: dict[str, Any] = batch.attrs | self.attrs | {"wall_time": work_clock() - self._began}
        for key in ("warnings", PROVISIONAL):
            attrs[key] = "\n".join(dict.fromkeys([*attrs[key].splitlines(), *self._warnings]))
        self._sink.commit(replace(batch, rows=rows, attrs=attrs))

    def mark(self, attrs: dict[str, Any]) -> None:
        self._sink.mark(attrs)

    def amend(self, values: Mapping[str, Array]) -> None:
        self._sink.amend(values)

    def columns(self) -> dict[str, Any]:
        return self._sink.columns()


def error_constants(refinement: Refinement) -> Constants:
    """Return the errors of the summary's values, as a dataset holds them."""
    runner = refinement.result.runner
    errors = refinement.bars.summary(runner.case.product) if refinement.bars else {}
    return {name: ((), np.array(error)) for name, error in runner.catalogue.stored(errors).items()}


def deliver(
    case: Case,
    refinement: Refinement,
    sink: Sink,
    began: float,
    progress: Progress | None,
    quiet: bool = False,
    start: tuple[float, Array] | None = None,
) -> None:
    """Give a sink the output of a case, or the rest of it if the sink has it up to `start`.

    The finest run's frames are handed over as they are. It is run again only for what it did not
    keep, and for the last stretch before the extrapolated history meets ``stop_when``.
    """
    found = refinement.result
    target = _Correcting(sink, case, refinement, began)
    earlier = sink.attrs if start else None
    if start is None and found.finest.keeps_fields:
        target.commit(batch := _kept_batch(found))
        earlier = batch.attrs
        start = (batch.time, batch.state)
    if earlier is None or earlier["status"] not in FINISHED:
        mesh = build_mesh(case, found.design)
        runner = found.runner
        run = Run(runner.case, earlier, quiet=True, mesh=mesh, marks=runner.marks)
        run.offset = found.offset
        run.execute(target, progress, start)
    if not quiet:
        warn_of(sink.attrs["warnings"])


def _kept_batch(found: Extrapolation) -> Batch:
    """Return the finest run's output frames and steps, up to a frame safely before any stop."""
    finest = found.finest
    times = found.times
    cycle = found.runner.case.cycle
    columns = finest.columns()
    constants = finest.constants
    attrs = dict(finest.attrs)
    last = len(times) - 1
    is_cut = cycle.stop_when is not None or cycle.duration < times[-1]
    if is_cut:
        before = min(found.end, times[-1])
        last = max(int(np.searchsorted(times, 0.99 * before)) - 1, 0)
    frames = np.isin(times, found.runner.outputs) & (times <= times[last])
    steps = columns["step_time"] <= times[last]
    if is_cut:
        attrs |= {"status": "running", "steps": int(steps.sum())}
    rows = {
        name: values[steps if dimensions(name, values.ndim, constants) == (STEP,) else frames]
        for name, values in columns.items()
        if name not in (*constants, STATES)
    }
    return Batch(rows, float(times[last]), columns[STATES][last], attrs)


def _findings(case: Case, refinement: Refinement) -> tuple[dict[str, Any], list[str]]:
    """Return the attributes that tell how the result was found, and any warning."""
    meshes = [build_mesh(case, design) for design in refinement.tried]
    counts = [
        ((mesh.shape[-1] - 1) // (2 if mesh.is_whole else 1), *[n - 1 for n in mesh.shape[:-1]][:1])
        for mesh in meshes
    ]
    attrs = refinement.result.runner.marks | {"rtol": refinement.result.runner.case.solver.rtol}
    if refinement.bars is None:
        return attrs, []
    reached = refinement.bars.reached_tolerance
    attrs |= {
        "meshes": ", ".join(dict.fromkeys(" × ".join(map(str, each)) for each in counts)),
        "reached_tolerance": reached,
    }
    if case.solver.has_fixed_step:
        attrs[STEP_REFERENCE] = reference_in_words(case)
    tolerance = case.mesh.tolerance or 0.0
    if not (refinement.falls_short and reached > tolerance):
        return attrs, []
    shown = f"{reached:.{digits_to_tell_apart(reached, tolerance)}g}"
    message = (
        f"mesh.tolerance = {tolerance:g} K was not met within the limit of {MOST_NODES} nodes and "
        f"the finest spacing: the core temperature is within about {shown} K. Ask for less, "
        "or set the numbers of elements."
    )
    return attrs, [message]


class RefinedSink(MemorySink):
    """A result, with the runs that it was made of."""

    def __init__(self, refinement: Refinement) -> None:
        super().__init__(refinement.result.finest.constants | error_constants(refinement))
        self.refinement = refinement
        self.errors_for = refinement.bars.summary if refinement.bars else None


def refine_in_memory(
    case: Case, progress: Progress | None, quiet: bool, recipe: Recipe | None
) -> MemorySink:
    """Return the sink that holds the result, from the case's own meshes or from a recipe's."""
    began = work_clock()
    found = refine(case, progress, recipe)
    deliver(case, found, sink := RefinedSink(found), began, progress, quiet)
    return sink


def refine_in_store(case: Case, sink: "StoreSink", progress: Progress | None) -> "StoreSink":
    """Go on with the search that a store has begun, and return the sink that holds the result.

    If the store's frames come from the very meshes that the search ends on, the rest is added to
    them. Otherwise they stay until there are better ones, in a store that replaces this one.
    """
    journal = Journal(sink.store.root)
    began = work_clock() - sink.attrs["wall_time"]
    sink.mark({"case": case.model_dump_json(), "status": "running", "reason": ""})
    try:
        found = refine(case, progress, journal=journal)
    except BaseException as error:
        with suppress(OSError):
            journal.flush()
        ending = {"status": status_after(error), "reason": str(error)}
        with suppress(OSError):
            sink.mark(ending | {"wall_time": work_clock() - began})
        raise
    weights = json.dumps(sorted(found.result.weights.items()))
    start = None
    if journal.notes.get("delivered") == weights:
        journal.flush()
        sink.amend({name: value for name, (_, value) in error_constants(found).items()})
        start = sink.checkpoint()
    else:
        journal.notes["delivered"] = weights
        designs = found.bars.designs if found.bars else []
        runs = {design: found.result.runner.run_on(design).in_one_batch() for design in designs}
        constants = found.result.finest.constants | error_constants(found)
        sink = type(sink)(sink.target, constants, sink.frames_needed)
        sink.store.stage(journal.hand_over(runs))
    deliver(case, found, sink, began, progress, start=start)
    return sink
