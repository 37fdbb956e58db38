"""Compare integrators on one mesh, at equal measured error."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import changed, on_one_mesh
from mol_hotpress.errors import already_warned
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.results.sinks import MemorySink
from mol_hotpress.results.variables import STEP, catalogue_of, describe_difference, identity
from mol_hotpress.results.writing import saving
from mol_hotpress.simulation import PhysicsLike, Progress, with_physics
from mol_hotpress.simulation.attachment import on_enough_halves, with_both_halves
from mol_hotpress.simulation.run import Run
from mol_hotpress.solvers.stepping.fixed import stability_limit

from .costs import costs_at_goals, costs_at_targets, describe, gains, observed_orders
from .measuring import (
    HISTORIES,
    WORK,
    Judge,
    Ladder,
    Row,
    fields_of,
    ladders_for,
    machine,
    with_stable_steps,
)

_STABILITY_CHECKS = 8
_REFERENCE_RTOL = 1e-10


def compare(
    case: CaseLike,
    store: PathLike | None = None,
    *,
    method: str | type | Sequence[str | type] | None = None,
    rtol: float | Sequence[float] | None = None,
    step: float | str | Sequence[float | str] | None = None,
    physics: PhysicsLike = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run ladders of tolerances and steps against a tight reference.

    Parameters
    ----------
    case : Case, str or path
        Every run covers its whole duration: ``stop_when`` is left out. Unless it sets
        ``solver.newton_tolerance``, that is ``"auto"``.
    store : str or path, optional
        A zarr store to save the result in.
    method : str, class or a sequence of them, optional
        The methods to compare; all by default. A subclass of ``scipy.integrate.OdeSolver`` runs
        at each `rtol`, under its class's name.
    rtol : float or sequence of float, optional
        Tolerances of the adaptive methods.
    step : float or sequence of float, optional
        Steps of the fixed-step methods, in s. By default forward Euler gets stable ones.
    physics, overwrite
        As for `simulate`.
    progress : callable, optional
        Called with the number of runs done and their total.

    Returns
    -------
    xarray.Dataset
        Errors and work along ``run``, and where CVODE's gain comes from. See
        ``docs/comparison.md``.

    Examples
    --------
    >>> comparison = hp.compare("humphrey", method="cvode", rtol=[1e-3, 1e-4, 1e-5])
    >>> errors, steps = comparison.temperature_error, comparison.steps
    """
    case = with_physics(case, physics)
    with already_warned():
        whole = _whole_cycle(case)
        ladders = ladders_for(whole, method, rtol, step)
        rtols = [c.solver.rtol for each in ladders for c in each.cases if c.solver.step is None]
        tight_rtol = max(min(_REFERENCE_RTOL, min(rtols, default=1.0) / 100), 1e-12)
        tight = whole.replace({"solver.rtol": tight_rtol})
    with saving(store, overwrite) as save:
        reference, stable_step = on_enough_halves(_reference, tight)
        if reference.z[0] < 0:
            tight = with_both_halves(tight)
            ladders = [
                each._replace(cases=[*map(with_both_halves, each.cases)]) for each in ladders
            ]
        judge = Judge(reference)
        ladders = [with_stable_steps(e, stable_step) for e in ladders]
        check = _check(judge, tight)
        rows = _climb_all(judge, ladders, progress or (lambda done, total: None))
        dataset = _assemble(case, rows, check, reference)
        costs = costs_at_targets(dataset).merge(costs_at_goals(dataset, judge.measures))
        dataset = dataset.merge(costs).merge(gains(costs))
        dataset.attrs = identity("comparison", case) | {
            "status": "complete",
            "binding": reference.attrs["binding"],
            "machine": machine(),
            "warnings": reference.attrs["warnings"],
            "newton_tolerance": whole.solver.newton_tolerance,
            "reference": f"cvode at rtol {tight_rtol:g}",
            "reference_check": f"{check['method']} at rtol {check['rtol']:g}",
        }
        save(dataset)
    return dataset


def _whole_cycle(case: Case) -> Case:
    changes: dict[str, Any] = {"cycle.stop_when": None, "solver.step": None, "solver.method": None}
    if "newton_tolerance" not in case.solver.model_fields_set:
        changes["solver.newton_tolerance"] = "auto"
    return on_one_mesh(case).replace(changes)


def _check(judge: Judge, tight: Case) -> Row:
    """Measure an independent method; or, where that cannot finish, the reference's own."""
    scipy = changed(tight, {"solver.method": "scipy-bdf", "solver.rtol": _REFERENCE_RTOL})
    row = judge.measure(scipy, judge.patience)
    if row["status"] == "complete":
        return row
    return judge.measure(changed(tight, {"solver.rtol": 10 * tight.solver.rtol}), np.inf)


def _climb_all(judge: Judge, ladders: list[Ladder], report: Progress) -> list[Row]:
    """Run every ladder. The reference, its check and the repeats each count as one run."""
    total = sum(len(each.cases) for each in ladders) + 3
    done = 2
    climbed: list[list[Row]] = []
    for ladder in ladders:
        report(done, total)
        climbed.append([])
        for rung, row in enumerate(judge.climb(ladder), 1):
            climbed[-1].append(row)
            report(done + min(rung, len(ladder.cases)), total)
        done += len(ladder.cases)
    judge.steady_times(climbed)
    return [row for rows in climbed for row in rows]


def _reference(case: Case) -> tuple[xr.Dataset, Callable[[], float]]:
    """Return the reference, and a way to find forward Euler's lowest stability limit along it."""
    run = Run(case)
    run.kept = []
    sink = MemorySink(run.observer.constants())
    run.execute(sink, None)
    reference = sink.dataset()
    states = run.kept
    frames = np.unique(np.linspace(0, len(states) - 1, _STABILITY_CHECKS).astype(int))
    points = [(float(reference.time[frame]), states[frame]) for frame in frames]
    return reference, lambda: min(stability_limit(run.system.jacobian(*point)) for point in points)


def _assemble(case: Case, rows: list[Row], check: Row, reference: xr.Dataset) -> xr.Dataset:
    def column(name: str) -> Array:
        values = [row.get(name, np.nan) for row in rows]
        return np.array(values, object if isinstance(values[0], str) else float)

    def padded(name: str, length: int) -> Array:
        table = np.full((len(rows), length), np.nan)
        for values, row in zip(table, rows, strict=True):
            values[: len(row.get(name, ()))] = row.get(name, ())
        return table

    runs = ("run", np.arange(len(rows)), describe("run"))
    dataset = xr.Dataset(coords={"run": runs, "time": reference.time})
    for name in (
        "method",
        "rtol",
        "step",
        "status",
        "reason",
        *WORK,
        "wall_time_spread",
        "timings",
        "newton_iterations",
    ):
        dataset[name] = ("run", column(name), describe(name))
    users = catalogue_of(case).users
    for field in fields_of(case):
        largest = describe_difference(field, "Largest error in", users)
        history = padded(f"{field}_error_history", reference.sizes["time"])
        rms = describe_difference(field, "RMS error in", users)
        dataset[f"{field}_error"] = ("run", column(f"{field}_error"), largest)
        dataset[f"{field}_rms_error"] = ("run", column(f"{field}_rms_error"), rms)
        dataset[f"{field}_error_history"] = (("run", "time"), history, largest)
        own = describe_difference(field, "Estimated error of the reference in", users)
        dataset[f"reference_{field}_error"] = ((), check.get(f"{field}_error", np.nan), own)
    for name, prefix in (("core_temperature", "Largest error in"), ("time_to_cure", "Error in")):
        dataset[f"{name}_error"] = "run", column(f"{name}_error"), describe_difference(name, prefix)
    most_steps = max(len(row.get("step_time", [0])) for row in rows)
    for name in HISTORIES:
        dataset[name] = (("run", STEP), padded(name, most_steps), describe(name))
    dataset["observed_order"] = ("run", observed_orders(dataset), describe("observed_order"))
    return dataset
