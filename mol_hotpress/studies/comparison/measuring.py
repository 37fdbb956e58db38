"""Choose a comparison's runs, from loose to tight, and measure their errors and their times."""

import gc
import math
import os
import platform
import re
import statistics
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mol_hotpress.case import Case
from mol_hotpress.case.case import changed
from mol_hotpress.case.tables import ADAPTIVE_METHODS, FIXED_METHODS
from mol_hotpress.errors import InputError, SolverError
from mol_hotpress.jit.waiting import no_collections, work_clock
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.variables import outputs_of
from mol_hotpress.results.whole_run import summary_of_run
from mol_hotpress.simulation import Progress
from mol_hotpress.solvers.stepping import Choice, Tally
from mol_hotpress.solvers.stepping.scipy_ivp import stepper_for

from ..runs import StudyRun
from .costs import GOALS, rungs_read

_OWN_RTOLS = (3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
#: These are slow, so they get fewer runs. A user's own method gets those of SciPy's BDF.
_OTHER_RTOLS = {
    "cvode-stock": (1e-4, 1e-5, 1e-6, 1e-7),
    "scipy-bdf": (1e-4, 1e-5, 1e-6),
    "scipy-radau": (1e-4,),
}
#: A tolerance that suits the others can take these hours, so they count as chosen only by name.
_ONLY_IF_NAMED = ("cvode-stock", "cvode-bdf1")
#: The longest default step divides the cycle at least so often, and heads a ladder of so many.
_FEWEST_STEPS = 25
_RUNGS = 10
_AFFORDABLE_STEPS = 200_000


class Ladder(NamedTuple):
    """One method's runs. Unless it `is_chosen` by the user, the last ones may be left out."""

    method: str
    cases: list[Case]
    is_chosen: bool
    #: Why it has no runs, and the step at which they would have begun.
    obstacle: tuple[str, float] | None = None
    #: A user's own integrator, which takes the place of the cases' method.
    choice: Choice | None = None


def ladders_for(case: Case, method: Any, rtol: Any, step: Any) -> list[Ladder]:
    """Return the ladders that the arguments of `compare` ask for."""
    rtols = _listed(rtol)
    steps = _listed(step)
    longest = 2.0 ** math.floor(math.log2(case.cycle.duration / _FEWEST_STEPS))
    ladders: list[Ladder] = []
    # An unknown method is refused by the case, with the nearest name.
    for each in _listed(method) or (*ADAPTIVE_METHODS, *FIXED_METHODS):
        choice = None if isinstance(each, str) else _users_choice(each, ladders)
        name = "scipy-bdf" if choice else each
        if name in FIXED_METHODS:
            key = "step"
            chosen = steps
            usual = [longest / 2**n for n in range(_RUNGS)]
        else:
            key = "rtol"
            chosen = rtols
            usual = list(_OTHER_RTOLS.get(name, _OWN_RTOLS))
        cases = [case.replace({"solver.method": name, f"solver.{key}": v}) for v in chosen or usual]
        cases.sort(key=lambda each: -getattr(each.solver, key))
        is_chosen = chosen is not None and (method is not None or name not in _ONLY_IF_NAMED)
        ladders.append(Ladder(choice.method if choice else name, cases, is_chosen, choice=choice))
    return ladders


def _users_choice(method: Any, earlier: list[Ladder]) -> Choice:
    stepper = stepper_for(method)
    name = stepper.__name__
    if name in (*ADAPTIVE_METHODS, *FIXED_METHODS, *(each.method for each in earlier)):
        raise InputError(f"Two methods are called {name!r}. Give your class another name.")
    return Choice(stepper, name)


def with_stable_steps(ladder: Ladder, stable_step: Callable[[], float]) -> Ladder:
    """Give forward Euler steps at which it can run, or say that none is affordable."""
    if ladder.method != "forward-euler" or ladder.is_chosen:
        return ladder
    limit = stable_step()
    first = ladder.cases[0]
    duration = first.cycle.duration
    longest = min(2.0 ** math.floor(math.log2(0.7 * limit)), first.solver.step or math.inf)
    steps = [longest / 2**n for n in range(3) if duration * 2**n <= _AFFORDABLE_STEPS * longest]
    if steps:
        return Ladder(ladder.method, [changed(first, {"solver.step": s}) for s in steps], True)
    reason = (
        f"no step is affordable. It is stable only below {limit:.2g} s, which takes "
        f"{duration / limit:.2g} steps or more. Give such a step to run it all the same."
    )
    return ladder._replace(cases=[], obstacle=(reason, longest))


def _listed(values: Any) -> list[Any] | None:
    if values is None:
        return None
    listed = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not listed:
        raise InputError("A list of methods, tolerances or steps is empty. Give at least one.")
    return list(dict.fromkeys(listed))


Row = dict[str, Any]

WORK = ("wall_time", *(field.name for field in fields(Tally)))
HISTORIES = ("step_time", "step_size", "step_order")
#: A run that the user did not choose gets so many times the reference's time, or so many s.
_PATIENCE = 50
_LEAST_PATIENCE = 60.0
#: A default ladder ends beyond the first number of steps if it has met every goal, and beyond the
#: second in any case.
_ENOUGH_STEPS = 500
_MOST_STEPS = 10_000
#: A run's repeats are at most so many, and take at most so many s: more if a cost is read from it.
_MOST_REPEATS = 10
_SECONDS = 0.1
_SECONDS_IF_READ = 0.6
#: Such a run is repeated at least twice all the same, unless it takes longer than this, in s.
_TOO_LONG_TO_REPEAT = 3.0
#: The share by which a time is taken to vary, if no run was timed often enough to show that.
_USUAL_SPREAD = 0.25


class Judge:
    """Measures runs against a `reference`."""

    def __init__(self, reference: xr.Dataset) -> None:
        self._reference = reference
        self._cured = summary_of_run(reference)["time_to_cure"]
        self.patience = max(_PATIENCE * reference.attrs["wall_time"], _LEAST_PATIENCE)
        #: Those of the `GOALS` that apply to this case.
        self.measures = [n for n in GOALS if n != "time_to_cure" or np.isfinite(self._cured)]

    def climb(self, ladder: Ladder) -> Iterator[Row]:
        """Yield a row for each run that is worth making."""
        if ladder.obstacle:
            reason, step = ladder.obstacle
            yield {"method": ladder.method, "step": step, "status": "skipped", "reason": reason}
        for case in ladder.cases:
            patience = np.inf if ladder.is_chosen else self.patience
            yield (row := self.measure(case, patience, ladder.choice))
            if not ladder.is_chosen and self._ends_ladder(row):
                return

    def _ends_ladder(self, row: Row) -> bool:
        if row["status"] != "complete":
            return bool(row["status"] == "skipped")
        is_met = all(row[f"{name}_error"] <= min(GOALS[name]) for name in self.measures)
        return bool(row["steps"] > (_ENOUGH_STEPS if is_met else _MOST_STEPS))

    def measure(self, case: Case, patience: float, choice: Choice | None = None) -> Row:
        """Return one run's row. It is given up after `patience`, in s."""
        solver = case.solver
        row: Row = {
            "method": choice.method if choice else solver.method,
            "rtol": np.nan if solver.step else solver.rtol,
            "step": solver.step or np.nan,
        }
        try:
            run = _timed_run(case, choice, _alarm(patience))
        except SolverError as error:
            return row | {"status": "failed", "reason": str(error)}
        except _TooSlowError as error:
            return row | {"status": "skipped", "reason": str(error)}
        columns = run.columns
        row |= {"status": "complete", "reason": "", "case": case, "choice": choice}
        row |= {name: run.attrs[name] for name in WORK} | self._errors(run)
        if "step_newton_iterations" in columns:
            row["newton_iterations"] = columns["step_newton_iterations"].mean()
        return row | ({} if solver.step else {name: columns[name] for name in HISTORIES})

    def _errors(self, run: StudyRun) -> Row:
        reference = self._reference
        errors = {}
        for name in fields_of(run.case):
            difference = (run.columns[name] - reference[name].values).reshape(
                reference.time.size, -1
            )
            errors[f"{name}_error_history"] = np.abs(difference).max(axis=1)
            errors[f"{name}_error"] = np.abs(difference).max()
            errors[f"{name}_rms_error"] = np.sqrt(np.mean(difference[1:] ** 2))
        core = run.columns["core_temperature"] - reference.core_temperature.values
        return errors | {
            "core_temperature_error": np.abs(core).max(),
            "time_to_cure_error": abs(run.summary()["time_to_cure"] - self._cured),
        }

    def steady_times(self, ladders: list[list[Row]]) -> None:
        """Time the quick runs again, and keep their means: a long run is a mean in itself.

        Each one's repeats are spread evenly among the others', so that drift hits all alike.
        """
        turns = list[tuple[float, Row]]()
        timed = list[Row]()
        for rows in ladders:
            read = self._rungs_read(rows)
            for rung, row in enumerate(rows):
                if row["status"] == "complete":
                    seconds = _SECONDS_IF_READ if rung in read else _SECONDS
                    repeats = min(int(seconds / row["wall_time"]), _MOST_REPEATS)
                    if rung in read and row["wall_time"] < _TOO_LONG_TO_REPEAT:
                        repeats = max(repeats, 2)
                    turns += [((turn + 0.5) / repeats, row) for turn in range(repeats)]
                    row["times"] = [row["wall_time"]]
                    timed.append(row)
        for _, row in sorted(turns, key=lambda turn: turn[0]):
            row["times"].append(_timed_run(row["case"], row["choice"]).attrs["wall_time"])
        for row in timed:
            row |= {"wall_time": statistics.mean(row["times"]), "timings": len(row["times"])}
        _add_spreads(timed)

    def _rungs_read(self, rows: list[Row]) -> set[int]:
        read: set[int] = set()
        for name in self.measures:
            read |= rungs_read(name, np.array([row.get(f"{name}_error", np.nan) for row in rows]))
        return read


def _timed_run(case: Case, choice: Choice | None, alarm: Progress | None = None) -> StudyRun:
    """Run with the garbage collector at rest, since one full pass can outlast a quick run."""
    gc.collect(1)  # A run frees the one before it only while the collector is on.
    with no_collections():
        return StudyRun.on_mesh(case, choice=choice, progress=alarm)


def _add_spreads(rows: list[Row]) -> None:
    """Give each run its timings' farthest miss of their mean, or the usual one if that is more.

    A few timings can agree by chance, and a single one shows nothing.
    """
    shares = [max(abs(time / row["wall_time"] - 1) for time in row["times"]) for row in rows]
    telling = [share for share, row in zip(shares, rows, strict=True) if row["timings"] > 2]
    usual = statistics.median(telling) if telling else _USUAL_SPREAD
    for row, share in zip(rows, shares, strict=True):
        row["wall_time_spread"] = max(share, usual) * row["wall_time"]


def machine() -> str:
    """Return what the times were taken on, without the machine's name."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):  # Only Linux has this file, and names the model only there.
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{processor}, {os.cpu_count()} core(s), {system}"


def fields_of(case: Case) -> tuple[str, ...]:
    """Return the names of the fields whose errors are measured."""
    return with_role(outputs_of(case), "field", "detail")


class _TooSlowError(Exception):
    pass


def _alarm(patience: float) -> Callable[[float, float], None]:
    deadline = work_clock() + patience

    def check(time: float, duration: float) -> None:
        if work_clock() > deadline:
            raise _TooSlowError(
                f"it was stopped after {patience:.0f} s, at {time:.3g} s of the cycle. Name the "
                "method, and give its rtol or step, to run it all the same."
            )

    return check
