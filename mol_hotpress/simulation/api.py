"""Start and resume runs."""

import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import changed, lasting
from mol_hotpress.errors import HalvesDifferError, InputError, already_warned, warn
from mol_hotpress.files.storage.files import PathLike, locked
from mol_hotpress.model.fem.mesh import build_mesh
from mol_hotpress.results.reading import open_result, open_store, stored_case
from mol_hotpress.results.sinks import Constants, MemorySink, Sink
from mol_hotpress.results.variables import FINISHED, STEP_REFERENCE, catalogue_of
from mol_hotpress.solvers.stepping import Choice
from mol_hotpress.version import __version__

from .attachment import PhysicsLike, as_stored, on_enough_halves, with_both_halves, with_physics
from .refinement import Recipe, refine_in_memory, refine_in_store
from .run import Progress, Run
from .step_errors import StepErrors, barred, reference_in_words

if TYPE_CHECKING:
    import xarray as xr

    from mol_hotpress.results.writing import StoreSink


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
        Whether to replace an earlier result at `store`. Nothing else is ever replaced, and the
        earlier result stays if this run fails at its start.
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
        then goes on without that condition. Beyond the exit of a line, the board cools.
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
    case: Case,
    progress: Progress | None = None,
    quiet: bool = False,
    recipe: Recipe | None = None,
    choice: Choice | None = None,
) -> MemorySink:
    """Run a case, on its own meshes or on a recipe's, and return the sink that holds its output.

    `quiet` only records warnings. A run on a recipe's meshes has no error bars. On a single mesh,
    a `choice` replaces the case's method.
    """

    def work(case: Case) -> MemorySink:
        if case.mesh.tolerance:
            return refine_in_memory(case, progress, quiet, recipe)
        mesh = build_mesh(case, recipe.designs[0] if recipe else None)
        run = Run(case, quiet=quiet, mesh=mesh, choice=choice)
        if recipe:
            run.execute(sink := MemorySink(run.observer.constants()), progress)
        elif errors := _execute(run, sink := MemorySink(_constants_of(run)), progress):
            sink.errors_for = errors.of_summary
        return sink

    return on_enough_halves(work, case)


def _constants_of(run: Run) -> Constants:
    """Return a run's constants. The errors of a fixed step are endless until they are measured."""
    errors = barred(run.case)[1] if run.case.solver.has_fixed_step else []
    return run.observer.constants() | {name: ((), np.array(np.inf)) for name in errors}


def _execute(
    run: Run, sink: Sink, progress: Progress | None, start: tuple[float, Array] | None = None
) -> StepErrors | None:
    """Take a run to its end, and then measure the error of any fixed step."""
    if not run.case.solver.has_fixed_step:
        run.execute(sink, progress, start)
        return None
    run.unmeasured, of_summary = barred(run.case)
    if start:
        sink.amend(dict.fromkeys(of_summary, np.array(np.inf)))
    run.execute(sink, progress, start)
    return _measure_step(run, sink)


def _measure_step(run: Run, sink: Sink) -> StepErrors:
    case = run.case
    errors = StepErrors(run.case, run.system.mesh, sink.columns())
    bars = {name: errors.of_history(name.removesuffix("_error")) for name in barred(case)[0]}
    of_summary = catalogue_of(case).stored(errors.of_summary(case.product))
    bars |= {name: np.array(error) for name, error in of_summary.items()}
    last = {"end_time_error": bars.pop("end_time_error")}  # It vouches for the others.
    sink.amend(bars)
    sink.mark({STEP_REFERENCE: reference_in_words(case)})
    sink.amend(last)
    return errors


def run_to_store(case: Case, store: PathLike, overwrite: bool, progress: Progress | None) -> Sink:
    """Run a case into a store, and return its sink."""
    from mol_hotpress.results.writing import check_replaceable, keeping_a_note

    check_replaceable(store, overwrite)  # Before compiling, so that a refusal is quick.
    run = Run(case)
    with locked(store) as target:
        check_replaceable(store, overwrite)
        frames = 2 if target.exists() else 0
        with keeping_a_note(target):
            return on_enough_halves(
                lambda own: _fill(run if own is case else Run(own), target, progress, frames), case
            )


def _fill(run: Run, target: Path, progress: Progress | None, frames_needed: float) -> Sink:
    """Take a run from its start into a new store, which replaces any once it has some frames."""
    from mol_hotpress.results.writing import StoreSink

    sink = StoreSink(target, _constants_of(run), frames_needed)
    if not run.case.mesh.tolerance:
        _execute(run, sink, progress)
        return sink
    run.announce(sink)  # So that the store can be resumed, until the meshes are found.
    return refine_in_store(run.case, sink, progress)


def resume_store(
    store: PathLike,
    duration: float | str | None,
    progress: Progress | None,
    physics: PhysicsLike = None,
) -> Sink:
    """Continue the run in a store, and return its sink."""
    from mol_hotpress.results.writing import CHECKPOINT, StoreSink

    if CHECKPOINT not in (found := open_store(store)).members:
        raise InputError(
            f"{store} holds a {found.attrs.get('kind')} with no checkpoint. Only a run's own store "
            "can be resumed, and not a copy that xarray saved. To continue a sweep, repeat its "
            "command."
        )
    with locked(store) as target:
        sink = StoreSink(target)
        stored = as_stored(stored_case(sink.attrs), sink.attrs, physics)
        has_both_halves = sink.columns()["z"][0] < 0
        if (case := _continued_case(stored, sink, duration)) is None:
            if not _lacks_step_errors(stored, sink):
                return sink
            case = with_both_halves(stored) if has_both_halves else stored
            if "end_time" not in sink.columns():
                return _run_again(case, target, progress)
            _measure_step(Run(case), sink)
            return sink
        if case.physics.pieces:  # The halves may differ only in the time that has been added.
            with already_warned():
                case = with_physics(case, case.physics.pieces, is_lasting=True)
        if has_both_halves:
            return _go_on(with_both_halves(case), sink, progress)
        with suppress(HalvesDifferError):
            if not case.physics.halves_differ:
                return _go_on(case, sink, progress)
        return _run_again(with_both_halves(case), target, progress)


def _lacks_step_errors(case: Case, sink: Sink) -> bool:
    """Tell whether a finished run was cut short while its fixed step was being measured."""
    is_measured = case.mesh.tolerance or "end_time_error" not in sink.columns()
    return not is_measured and bool(np.isinf(sink.columns()["end_time_error"][...]))


def _go_on(case: Case, sink: "StoreSink", progress: Progress | None) -> Sink:
    from mol_hotpress.results.writing import check_replaceable

    run = Run(case, sink.attrs)
    store = sink.target
    outputs = {"end_time", *run.observer.constants(), *run.observer.frames([])}
    has_outputs = outputs <= sink.columns().keys()
    has_state = case.mesh.tolerance or sink.attrs.get("unknowns") == run.system.unknowns.names
    if not (has_outputs and has_state):
        if (version := sink.attrs["mol_hotpress_version"]) != __version__:
            warn(
                f"{store} was written by release {version}, whose checkpoint no longer fits. So "
                "its case is run again from the start.",
                always=True,
            )
        return on_enough_halves(lambda own: _run_again(own, store, progress), case)
    if case.mesh.tolerance:  # The whole cycle decides its meshes.
        check_replaceable(store, overwrite=True)
        return refine_in_store(case, sink, progress)
    sink.check_can_grow()
    time, state = sink.checkpoint()
    if state.shape != run.system.initial_state.shape or np.isnan(state).any():
        raise InputError(f"{store} has lost its checkpoint/state. Run the case again.")
    _execute(run, sink, progress, (time, state))
    return sink


def _run_again(case: Case, store: Path, progress: Progress | None) -> Sink:
    """Run a case from its start. The store stays as it is until that has finished."""
    from mol_hotpress.results.writing import check_replaceable

    check_replaceable(store, overwrite=True)
    return _fill(Run(case), store, progress, frames_needed=math.inf)


def _continued_case(case: Case, sink: Sink, duration: float | str | None) -> Case | None:
    """Return the case to go on with, or None if there is nothing to do."""
    time = sink.attrs["checkpoint_time"]
    status = sink.attrs["status"]
    if duration is None:
        return None if status in FINISHED else case
    longer = changed(
        case, lasting(case, duration) | ({"cycle.stop_when": None} if status == "stopped" else {})
    )
    if longer.cycle.duration == time and status in FINISHED:
        return None
    if longer.cycle.duration <= time:
        raise InputError(
            f"duration = {longer.cycle.duration:g} s is not beyond the {time:g} s already "
            "simulated. Give the new length of the whole cycle."
        )
    if case.line and longer.cycle.duration < case.line.exits_at:
        raise InputError(
            f"duration = {longer.cycle.duration:g} s ends within the line. Give at least the "
            f"{case.line.exits_at:.14g} s at which the board leaves it."
        )
    return longer
