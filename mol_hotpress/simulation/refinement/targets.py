"""Search for a case's meshes, and put the result in memory or in a store."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING

from mol_hotpress.case import Case
from mol_hotpress.jit.waiting import work_clock
from mol_hotpress.results.sinks import MemorySink

from ..run import Progress, status_after
from .delivery import deliver, error_constants
from .journal import Journal
from .ladder import Recipe, Refinement, refine

if TYPE_CHECKING:
    from mol_hotpress.results.writing import StoreSink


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
    began, found = work_clock(), refine(case, progress, recipe)
    deliver(case, found, sink := RefinedSink(found), began, progress, quiet)
    return sink


def refine_in_store(case: Case, sink: "StoreSink", progress: Progress | None) -> "StoreSink":
    """Go on with the search that a store has begun, and return the sink that holds the result.

    If the store's frames come from the very meshes that the search ends on, the rest is added to
    them. Otherwise they stay until there are better ones, in a store that replaces this one.
    """
    journal, began = Journal(sink.store.root), work_clock() - sink.attrs["wall_time"]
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
    weights, start = json.dumps(sorted(found.result.weights.items())), None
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
