"""Start and resume runs."""

import os
from typing import TYPE_CHECKING

from ..case import Case, CaseLike, as_case
from ..errors import InputError, already_warned
from ..results.claims import PathLike, check_replaceable, locked, root_document
from ..results.reading import open_result, stored_case
from ..results.sinks import MemorySink
from ..results.wording import FINISHED
from .run import Progress, Run

if TYPE_CHECKING:
    import xarray as xr

    from ..results.store import StoreSink


def simulate(
    case: CaseLike,
    store: PathLike | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> "xr.Dataset":
    """Simulate a press cycle.

    Parameters
    ----------
    case : Case, str or path
        A case, a case file or the name of a bundled example.
    store : str or path, optional
        A zarr store to stream the frames to. Without it they stay in memory.
    overwrite : bool
        Whether to replace an earlier result at `store`. Nothing else is ever replaced.
    progress : callable, optional
        Called after each step with the time reached and the duration, in s.

    Returns
    -------
    xarray.Dataset
        Lazy, if it is stored. See ``docs/dataset.md``.

    Raises
    ------
    InputError
        If the case or the store cannot be used. Nothing has been written.
    SolverError
        With the time, the cause and a remedy. A store keeps the frames until then.
    """
    if store is None:
        return run_in_memory(as_case(case), progress).dataset()
    run_to_store(as_case(case), store, overwrite, progress)
    return open_result(store)


def resume(
    store: PathLike, duration: float | str | None = None, *, progress: Progress | None = None
) -> "xr.Dataset":
    """Continue an unfinished run from its store alone, or extend a finished one.

    Parameters
    ----------
    store : str or path
    duration : float or str, optional
        A new length for the whole cycle, in s or with a unit. A run that ``stop_when`` ended
        then goes on without that condition.
    progress : callable, optional
        As for `simulate`.

    Returns
    -------
    xarray.Dataset
        The whole run, lazily. A finished run with no new duration is returned as it is.
    """
    resume_store(store, duration, progress)
    return open_result(store)


def run_in_memory(case: Case, progress: Progress | None = None, quiet: bool = False) -> MemorySink:
    """Run a case, and return the sink that holds its output. `quiet` only records warnings."""
    run = Run(case, quiet=quiet)
    sink = MemorySink(run.observer.constants())
    run.execute(sink, progress)
    return sink


def run_to_store(
    case: Case, store: PathLike, overwrite: bool, progress: Progress | None
) -> "StoreSink":
    """Run a case into a store, and return its sink."""
    from ..results.store import StoreSink

    check_replaceable(store, overwrite)  # Before compiling, so that a refusal is quick.
    run = Run(case)
    with locked(store) as target:
        check_replaceable(store, overwrite)
        sink = StoreSink(target, run.observer.constants())
        run.execute(sink, progress)
    return sink


def resume_store(
    store: PathLike, duration: float | str | None, progress: Progress | None
) -> "StoreSink":
    """Continue the run in a store, and return its sink."""
    from ..results.store import CHECKPOINT, StoreSink

    attrs = root_document(os.path.expanduser(store))["attributes"]
    if "checkpoint_time" not in attrs:
        raise InputError(
            f"{store} holds a {attrs.get('kind')} with no checkpoint. Only a run's own store "
            "can be resumed; to continue a sweep, repeat its command."
        )
    with locked(store) as target:
        sink = StoreSink.reopen(target)
        case, time = _continued_case(sink, duration), sink.attrs["checkpoint_time"]
        if case is not None:
            state = sink.read(CHECKPOINT)[sink.attrs["checkpoint_slot"]]
            run = Run(case, sink.attrs)
            if state.shape != run.system.initial_state.shape or (state != state).any():
                raise InputError(f"{store} has lost its checkpoint. Run the case again.")
            run.execute(sink, progress, (time, state))
    return sink


def _continued_case(sink: "StoreSink", duration: float | str | None) -> Case | None:
    """Return the case to go on with, or None if there is nothing to do."""
    case, time, status = (
        stored_case(sink.attrs),
        sink.attrs["checkpoint_time"],
        sink.attrs["status"],
    )
    if duration is None:
        return None if status in FINISHED else case
    changes = {
        "cycle.duration": duration,
        "cycle.stop_when": None if status == "stopped" else case.cycle.stop_when,
    }
    with already_warned():
        case = case.replace(changes)
    if case.cycle.duration == time and status in FINISHED:
        return None
    if case.cycle.duration <= time:
        raise InputError(
            f"duration = {case.cycle.duration:g} s is not beyond the {time:g} s already simulated. "
            "Give the new length of the whole cycle."
        )
    return case
