"""Compare integrators on one mesh, at equal measured error."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import on_one_mesh
from mol_hotpress.case.tables import ADAPTIVE_METHODS, FIXED_METHODS
from mol_hotpress.errors import InputError, SolverError, already_warned
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.reading import saving
from mol_hotpress.results.sinks import MemorySink
from mol_hotpress.results.variables import (
    STEP,
    describe_difference,
    identity,
    outputs_of,
    users_outputs,
)
from mol_hotpress.simulation import PhysicsLike, Progress, with_physics
from mol_hotpress.simulation.api import run_on_mesh
from mol_hotpress.simulation.attachment import on_enough_halves, with_both_halves
from mol_hotpress.simulation.run import Run
from mol_hotpress.solvers.stepping import Tally
from mol_hotpress.solvers.stepping.forward_euler import stability_limit

from ..parameters import changed
from .costs import costs_at_targets, observed_orders
from .variables import describe

_DEFAULT_RTOLS = {
    "cvode": (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8),
    "scipy-bdf": (1e-3, 1e-4, 1e-5, 1e-6, 1e-7),
    "scipy-radau": (1e-3, 1e-5),
}
_DEFAULT_HALVINGS = 6
_AFFORDABLE_STEPS, _STABILITY_CHECKS = 200_000, 8
_REFERENCE_RTOL, _CHECK_RTOL = 1e-10, 1e-8
_WORK = ("wall_time", *(field.name for field in fields(Tally)))
_HISTORIES = ("step_time", "step_size", "step_order")


def compare(
    case: CaseLike,
    store: PathLike | None = None,
    *,
    method: str | Sequence[str] | None = None,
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
        Every run covers its whole duration: ``stop_when`` is left out.
    store : str or path, optional
        A zarr store to save the result in.
    method : str or sequence of str, optional
        The methods to compare; all six by default.
    rtol : float or sequence of float, optional
        Tolerances of the adaptive methods.
    step : float or sequence of float, optional
        Steps of the fixed-step methods, in s. By default forward Euler gets stable ones.
    physics : list of Field, Source and Tracer, optional
        Your own physics. See ``docs/own-physics.md``.
    overwrite : bool
        Whether to replace an earlier result at `store`.
    progress : callable, optional
        Called with the number of runs done and their total.

    Returns
    -------
    xarray.Dataset
        Errors and work along ``run``. See ``docs/comparison.md``.

    Examples
    --------
    >>> comparison = hp.compare("humphrey", method="cvode", rtol=[1e-3, 1e-4, 1e-5])
    >>> errors, steps = comparison.temperature_error, comparison.steps
    """
    case = with_physics(case, physics)
    with already_warned():
        whole = on_one_mesh(case).replace(
            {"cycle.stop_when": None, "solver.step": None, "solver.method": None}
        )
        trials = list(_trials(whole, _listed(method), _listed(rtol), _listed(step)))
        tightest = min([t.solver.rtol for t in trials if t.solver.step is None], default=1.0)
        tight = whole.replace({"solver.rtol": max(min(_REFERENCE_RTOL, tightest / 100), 1e-12)})
        check = whole.replace({"solver.method": "scipy-radau", "solver.rtol": _CHECK_RTOL})
    report = progress or (lambda done, total: None)
    with saving(store, overwrite) as save:
        reference, stable_step = on_enough_halves(_reference, tight)
        if reference.z[0] < 0:
            check, *trials = map(with_both_halves, (check, *trials))
        skipped: list[dict[str, Any]] = []
        if step is None:
            trials, skipped = _with_stable_steps(trials, stable_step)
        rows: list[dict[str, Any]] = []
        for trial in (check, *trials):
            report(len(rows) + 1, len(trials) + 2)
            rows.append(_measure(trial, reference))
        dataset = _assemble(case, rows[1:] + skipped, rows[0], reference)
        dataset.attrs = identity("comparison", case) | {
            "status": "complete",
            "binding": reference.attrs["binding"],
            "warnings": reference.attrs["warnings"],
            "reference": f"cvode at rtol {tight.solver.rtol:g}",
            "reference_check": f"scipy-radau at rtol {_CHECK_RTOL:g} {rows[0]['reason']}".strip(),
        }
        save(dataset)
    return dataset


def _reference(case: Case) -> tuple[xr.Dataset, Callable[[], float]]:
    """Return the reference, and a way to find forward Euler's lowest stability limit along it."""
    run = Run(case)
    run.kept, sink = [], MemorySink(run.observer.constants())
    run.execute(sink, None)
    reference, states = sink.dataset(), run.kept
    frames = np.unique(np.linspace(0, len(states) - 1, _STABILITY_CHECKS).astype(int))
    points = [(float(reference.time[frame]), states[frame]) for frame in frames]
    return reference, lambda: min(stability_limit(run.system.jacobian(*point)) for point in points)


def _with_stable_steps(
    trials: list[Case], stable_step: Callable[[], float]
) -> tuple[list[Case], list[dict[str, Any]]]:
    """Give forward Euler steps at which it can run, or a row that says that none is affordable."""
    explicit = [trial for trial in trials if trial.solver.method == "forward-euler"]
    if not explicit:
        return trials, []
    limit, duration = stable_step(), explicit[0].cycle.duration
    longest = min(2.0 ** math.floor(math.log2(0.7 * limit)), explicit[0].solver.step or math.inf)
    steps = [longest / 2**n for n in range(3) if duration * 2**n <= _AFFORDABLE_STEPS * longest]
    stable = [changed(explicit[0], {"solver.step": step}) for step in steps]
    reason = (
        f"no step is affordable. It is stable only below {limit:.2g} s, which takes "
        f"{duration / limit:.2g} steps or more. Give such a step to run it all the same."
    )
    skipped = {"method": "forward-euler", "step": longest, "status": "skipped", "reason": reason}
    return [trial for trial in trials if trial not in explicit] + stable, [] if stable else [
        skipped
    ]


def _listed(values: Any) -> list[Any] | None:
    if values is None:
        return None
    listed = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not listed:
        raise InputError("A list of methods, tolerances or steps is empty. Give at least one.")
    return list(dict.fromkeys(listed))


def _trials(
    case: Case, methods: list[str] | None, rtols: list[Any] | None, steps: list[Any] | None
) -> Iterable[Case]:
    longest = 2.0 ** math.floor(math.log2(case.cycle.duration / 50))
    steps = steps or [longest / 2**halving for halving in range(_DEFAULT_HALVINGS)]
    for method in methods or (*ADAPTIVE_METHODS, *FIXED_METHODS):
        if method in FIXED_METHODS:
            key, ladder = "step", steps
        else:  # An unknown method is refused by the case, with the nearest name.
            key, ladder = "rtol", rtols or list(_DEFAULT_RTOLS.get(method, [1e-3]))
        cases = [case.replace({"solver.method": method, f"solver.{key}": v}) for v in ladder]
        yield from sorted(cases, key=lambda each: -getattr(each.solver, key))


def _measure(case: Case, reference: xr.Dataset) -> dict[str, Any]:
    solver = case.solver
    row: dict[str, Any] = {
        "method": solver.method,
        "rtol": np.nan if solver.step else solver.rtol,
        "step": solver.step or np.nan,
    }
    try:
        sink = run_on_mesh(case, None)
    except SolverError as error:
        return row | {"status": "failed", "reason": str(error)}
    run = sink.columns()
    row |= {"status": "complete", "reason": ""} | {name: sink.attrs[name] for name in _WORK}
    for name in _fields(case):
        difference = (run[name] - reference[name].values).reshape(len(run["time"]), -1)
        row[f"{name}_error_history"] = np.abs(difference).max(axis=1)
        row[f"{name}_error"] = np.abs(difference).max()
        row[f"{name}_rms_error"] = np.sqrt(np.mean(difference[1:] ** 2))
    if "step_newton_iterations" in run:
        row["newton_iterations"] = run["step_newton_iterations"].mean()
    return row | ({} if solver.step else {name: run[name] for name in _HISTORIES})


def _fields(case: Case) -> tuple[str, ...]:
    return with_role(outputs_of(case), "field", "detail")


def _assemble(
    case: Case, rows: list[dict[str, Any]], check: dict[str, Any], reference: xr.Dataset
) -> xr.Dataset:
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
    for name in ("method", "rtol", "step", "status", "reason", *_WORK, "newton_iterations"):
        dataset[name] = ("run", column(name), describe(name))
    users = users_outputs(case)
    for field in _fields(case):
        largest = describe_difference(field, "Largest error in", users)
        history = padded(f"{field}_error_history", reference.sizes["time"])
        rms = describe_difference(field, "RMS error in", users)
        dataset[f"{field}_error"] = ("run", column(f"{field}_error"), largest)
        dataset[f"{field}_rms_error"] = ("run", column(f"{field}_rms_error"), rms)
        dataset[f"{field}_error_history"] = (("run", "time"), history, largest)
        own = describe_difference(field, "Estimated error of the reference in", users)
        dataset[f"reference_{field}_error"] = ((), check.get(f"{field}_error", np.nan), own)
    most_steps = max(len(row.get("step_time", [0])) for row in rows)
    for name in _HISTORIES:
        dataset[name] = (("run", STEP), padded(name, most_steps), describe(name))
    dataset["observed_order"] = ("run", observed_orders(dataset), describe("observed_order"))
    return dataset.merge(costs_at_targets(dataset))
