"""Start and resume runs."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import lasting
from mol_hotpress.errors import HalvesDifferError, InputError, already_warned
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.files.storage.stores import check_replaceable, locked, root_document
from mol_hotpress.model.fem.mesh import Design, build_mesh
from mol_hotpress.results.reading import open_result, stored_case
from mol_hotpress.results.sinks import MemorySink, Sink
from mol_hotpress.results.store import StoreSink
from mol_hotpress.results.wording import FINISHED

from .attachment import PhysicsLike, as_stored, on_enough_halves, with_both_halves, with_physics
from .refinement import Recipe, refine_in_memory, refine_in_store
from .run import Progress, Run

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    case: CaseLike,
    store: PathLike | None = None,
    *,
    physics: PhysicsLike = None,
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
    physics : list of Field, Source and Tracer, optional
        Your own physics. See ``docs/own-physics.md``.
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

    Examples
    --------
    >>> ds = hp.simulate("closing_cycle")
    >>> ds.temperature.dims
    ('time', 'z', 'r')
    """
    case = with_physics(case, physics, is_lasting=store is not None)
    if store is None:
        return run_in_memory(case, progress).dataset()
    run_to_store(case, store, overwrite, progress)
    return open_result(store)


def resume(
    store: PathLike,
    duration: float | str | None = None,
    *,
    physics: PhysicsLike = None,
    progress: Progress | None = None,
) -> "xr.Dataset":
    """Continue an unfinished run from its store alone, or extend a finished one.

    Parameters
    ----------
    store : str or path
    duration : float or str, optional
        A new length for the whole cycle, in s or with a unit. A run that ``stop_when`` ended
        then goes on without that condition.
    physics : list of Field, Source and Tracer, optional
        The same as the run began with. You get a warning if its functions have changed.
    progress : callable, optional
        As for `simulate`.

    Returns
    -------
    xarray.Dataset
        The whole run, lazily. A finished run with no new duration is returned as it is.

    Examples
    --------
    >>> ds = hp.simulate("sealed_slab", "slab.zarr")
    >>> hp.resume("slab.zarr", duration="1 h").time[-1].item()
    3600.0
    """
    resume_store(store, duration, progress, physics)
    return open_result(store)


def run_in_memory(
    case: Case, progress: Progress | None = None, quiet: bool = False, recipe: Recipe | None = None
) -> MemorySink:
    """Run a case, on its own meshes or on a recipe's, and return the sink that holds its output.

    `quiet` only records warnings.
    """

    def work(case: Case) -> MemorySink:
        if case.mesh.tolerance:
            return refine_in_memory(case, progress, quiet, recipe)
        return run_on_mesh(case, recipe.designs[0] if recipe else None, progress, quiet)

    return on_enough_halves(work, case)


def run_on_mesh(
    case: Case, design: Design | None, progress: Progress | None = None, quiet: bool = True
) -> MemorySink:
    """Run a case on one mesh, whatever its tolerance: that of a design, or else its own."""
    run = Run(case, quiet=quiet, mesh=build_mesh(case, design))
    run.execute(sink := MemorySink(run.observer.constants()), progress)
    return sink


def run_to_store(case: Case, store: PathLike, overwrite: bool, progress: Progress | None) -> Sink:
    """Run a case into a store, and return its sink."""
    check_replaceable(store, overwrite)  # Before compiling, so that a refusal is quick.
    run = Run(case)
    with locked(store) as target:
        check_replaceable(store, overwrite)
        return on_enough_halves(
            lambda own: _fill(run if own is case else Run(own), target, progress), case
        )


def _fill(run: Run, target: Path, progress: Progress | None) -> Sink:
    """Take a run from its start into a new store, which replaces any that is there."""
    sink = StoreSink(target, run.observer.constants())
    if not run.case.mesh.tolerance:
        run.execute(sink, progress)
        return sink
    run.announce(sink)  # So that the store can be resumed, until the meshes are found.
    return refine_in_store(run.case, sink, target, progress)


def resume_store(
    store: PathLike,
    duration: float | str | None,
    progress: Progress | None,
    physics: PhysicsLike = None,
) -> Sink:
    """Continue the run in a store, and return its sink."""
    attrs = root_document(store)["attributes"]
    if "checkpoint_time" not in attrs:
        raise InputError(
            f"{store} holds a {attrs.get('kind')} with no checkpoint. Only a run's own store "
            "can be resumed; to continue a sweep, repeat its command."
        )
    with locked(store) as target:
        sink = StoreSink.reopen(target)
        case = _continued_case(
            as_stored(stored_case(sink.attrs), sink.attrs, physics), sink, duration
        )
        if case is None:
            return sink
        if case.physics.pieces:  # The halves may differ only in the time that has been added.
            with already_warned():
                case = with_physics(case, case.physics.pieces, is_lasting=True)
        if sink.read("z")[0] < 0:
            return _go_on(with_both_halves(case), sink, target, progress)
        with suppress(HalvesDifferError):
            if not case.physics.halves_differ:
                return _go_on(case, sink, target, progress)
        check_replaceable(store, overwrite=True)
        return _fill(Run(with_both_halves(case)), target, progress)


def _go_on(case: Case, sink: StoreSink, store: Path, progress: Progress | None) -> Sink:
    if case.mesh.tolerance:  # The whole cycle decides its meshes.
        check_replaceable(store, overwrite=True)
        return refine_in_store(case, sink, store, progress)
    time, state = sink.checkpoint()
    run = Run(case, sink.attrs)
    if sink.attrs["format_version"] == 1:
        state = np.append(state, 0.0)  # It has no total of the air, nor a place for one.
    if state.shape != run.system.initial_state.shape:
        raise InputError(f"{store} has lost its checkpoint/state. Run the case again.")
    run.execute(sink, progress, (time, state))
    return sink


def _continued_case(case: Case, sink: Sink, duration: float | str | None) -> Case | None:
    """Return the case to go on with, or None if there is nothing to do."""
    time, status = sink.attrs["checkpoint_time"], sink.attrs["status"]
    if duration is None:
        return None if status in FINISHED else case
    with already_warned():
        case = case.replace(
            lasting(case, duration) | ({"cycle.stop_when": None} if status == "stopped" else {})
        )
    if case.cycle.duration == time and status in FINISHED:
        return None
    if case.cycle.duration <= time:
        raise InputError(
            f"duration = {case.cycle.duration:g} s is not beyond the {time:g} s already simulated. "
            "Give the new length of the whole cycle."
        )
    return case
