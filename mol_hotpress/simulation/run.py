"""One run, from a starting point to a sink."""

import gc
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields
from functools import cache
from importlib import metadata
from time import perf_counter
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import output_times
from mol_hotpress.case.checks import warnings_for
from mol_hotpress.errors import PhysicsError, SolverError, already_warned, warn
from mol_hotpress.jit.cache import before_compiling
from mol_hotpress.jit.helper import compile_together
from mol_hotpress.jit.waiting import setting_up, work_clock
from mol_hotpress.model.fem.mesh import Mesh
from mol_hotpress.model.fem.snapshot import Snapshot
from mol_hotpress.model.submodels.base import Monitor, Step, overriding
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.frames import Buffer, Frame, Observer
from mol_hotpress.results.sinks import Batch, MemorySink, Sink
from mol_hotpress.results.variables import (
    FINISHED,
    STATUSES,
    STEP,
    catalogue_of,
    identity,
    outputs_of,
)
from mol_hotpress.solvers.problem import Audit, problem_of
from mol_hotpress.solvers.stepping import Choice, Settings, Stepper, Tally, choose_stepper, march

from .stopping import Interrupts, StopCondition

#: Called with how much is done, and how much there is in all.
Progress = Callable[[float, float], None]

#: The most computing that a hard kill can lose, in s, beyond the step in hand.
COMMIT_INTERVAL = 2.0
#: The attribute with those warnings that hold only as long as the run is not extended.
PROVISIONAL = "provisional_warnings"


class Run:
    """Integrates a case, and commits its output in batches.

    Parameters
    ----------
    case : Case
    earlier : mapping, optional
        The attributes of the run that this one continues.
    quiet : bool
        Whether to record warnings without issuing them.
    mesh : Mesh, optional
        In place of the case's own.
    marks : mapping, optional
        The case's `identity`, if that is known. With a long log it is slow to find.
    choice : Choice, optional
        In place of the case's own method.

    Attributes
    ----------
    times : array
        Those of the frames. The run ends at the last.
    offset : callable
        What is added to a variable at a time, before ``stop_when`` judges it.
    kept : list or None
        If it is a list, it gets every frame's state.
    unmeasured : list of str
        Errors of histories, which are endless in its frames until someone has measured them.
    """

    def __init__(
        self,
        case: Case,
        earlier: Mapping[str, Any] | None = None,
        quiet: bool = False,
        mesh: Mesh | None = None,
        marks: Mapping[str, Any] | None = None,
        choice: Choice | None = None,
    ) -> None:
        # A model and its routines refer to each other. Once such a cycle has grown old, Python is
        # slow to free it, and the arrays of a dozen runs pile up. A young one is quickly found.
        if gc.isenabled():
            gc.collect(1)
        self._warn = (lambda message: None) if quiet else warn
        self._choice = choice or choose_stepper(case.solver.method, case.solver.binding)
        versions = _versions()
        earlier = self._earlier = dict(earlier or {})
        self._began = work_clock() - earlier.get("wall_time", 0.0)
        with preparing(case):
            splits_steps = self._choice.stepper.splits_steps
            self.case = case
            self.system = Discretization(case, totals=True, mesh=mesh, is_split=splits_steps)
            self.system.bind_hooks()
            self._monitors: list[Monitor] = [self.system, *self.system.submodels]
            if splits_steps:
                self._monitors.append(Audit(self.system))
            self.observer = Observer(self.system)
            self.observer.check_outputs()
        self._tally = Tally(*(earlier.get(field.name, 0) for field in fields(Tally)))
        self._given = dict.fromkeys(earlier.get("warnings", "").splitlines())
        outdated = earlier.get(PROVISIONAL, "").splitlines()
        self._lasting = dict.fromkeys(each for each in self._given if each not in outdated)
        self._provisional: list[str] = []
        self._rescues: list[str] = earlier.get("rescue_notes", "").splitlines()
        self._attrs = {
            **(marks or identity("run", case)),
            **versions,
            "unknowns": self.system.unknowns.names,
            "whole_thickness": int(self.system.mesh.is_whole),
            "method": self._choice.method,
            "binding": self._choice.stepper.binding,
            **{key: value for each in self.system.submodels for key, value in each.record.items()},
        }
        self._outputs = outputs_of(case)
        self.times = output_times(case)
        self.offset: Callable[[str, float], float] = lambda name, time: 0.0
        self.kept: list[Array] | None = None
        self.unmeasured: list[str] = []
        self._interrupts = Interrupts()
        self._stepper: Any = None
        self._late_warnings: list[str] = []
        self._findings: dict[str, float] = {}

    def execute(
        self, sink: Sink, progress: Progress | None, start: tuple[float, Array] | None = None
    ) -> None:
        """Run to the end, from time 0 or from `start`. Whatever happens, the sink is told."""
        own = [message for each in self.system.submodels for message in each.warnings]
        if self._choice.warning:
            own.append(self._choice.warning)
        self._provisional = warnings_for(self.case) + own
        for message in self._new_warnings(self._provisional):
            self._warn(message)
        self._stepper = self.new_stepper()
        self._findings = self._stepper.findings
        self._begin(sink, start)
        with self._interrupts:
            try:
                if not isinstance(sink, MemorySink):  # A store should open from the start.
                    self._commit("running")
                self._commit(*self._explained(progress))
            except BaseException as error:
                self._abandon(error)
                raise
            finally:
                self._stepper.close()
        for message in self._late_warnings:
            self._warn(message)

    def announce(self, sink: Sink) -> None:
        """Commit the first frame, and integrate nothing."""
        self._begin(sink, None)
        self._commit("running")

    def _begin(self, sink: Sink, start: tuple[float, Array] | None) -> None:
        time, state = start or (0.0, self.system.initial_state)
        nodes = self.system.mesh.size
        self._sink = sink
        self._buffer = Buffer(self.observer, nodes, self._choice.stepper.extras, time, state)
        if start is None:
            self._buffer.add_frame(Frame(time, state, time, state))
        self._intact = True
        self._committed = perf_counter()

    def new_stepper(self) -> Stepper:
        """Return an integrator for this run."""
        solver = self.case.solver
        problem = problem_of(self.system, self._interrupts.check)
        reduction = None if solver.newton_tolerance == "auto" else solver.newton_tolerance
        settings = Settings(solver.rtol, solver.step or 0.0, reduction, self._choice.most_order)
        with preparing(self.case):
            return self._choice.stepper(problem, settings, self._tally)

    def _hooks(self, name: str) -> list[Callable[..., Any]]:
        return [getattr(each, name) for each in overriding(self._monitors, name)]

    def _latest(self) -> Snapshot:
        time = np.array([self._buffer.time])
        state = self._buffer.state[None]
        return Snapshot(self.system.balances, time, state, as_given=False)

    def _explained(self, progress: Progress | None) -> tuple[str, str]:
        """Integrate, and let the monitors trace a failure to its cause."""
        try:
            return self._integrate(progress)
        except PhysicsError:
            raise
        except SolverError as error:
            last = self._latest()
            for explain in self._hooks("explain"):
                error = explain(error, last)
            raise error from None

    def _integrate(self, progress: Progress | None) -> tuple[str, str]:
        """Return the final status and its reason."""
        buffer = self._buffer
        stepper = self._stepper
        times = self.times
        duration = float(times[-1])
        start = (buffer.time, buffer.state)
        first = self.system.initial_state
        stop = StopCondition(self.case, self.observer, first, *start, self.offset)
        self._monitors.append(stop)
        endings = self._hooks("ends_at")
        ahead = [math.inf, *times[times > buffer.time][::-1].tolist()]  # The next frame is last.
        for step in self._steps(duration):
            events = [at for each in endings if (at := each(step, stepper.interpolate)) is not None]
            end = min(events, default=step.time)
            while ahead[-1] < end:
                buffer.add_frame(_frame(stepper, ahead.pop()))
                self._commit_if_due()
            buffer.add_step(stepper, end)
            if events or ahead[-1] == end:
                buffer.add_frame(_frame(stepper, end))
                ahead.pop()
            if events:
                return "stopped", stop.outcome
            if end < duration:
                self._commit_if_due()
                if progress:
                    progress(end, duration)
        return "complete", stop.outcome

    def _steps(self, end: float) -> Iterator[Step]:
        """Yield each step that stands. After one that does not, go on from the last."""
        buffer = self._buffer
        stepper = self._stepper
        system = self.system
        checks = self._hooks("accepts")
        while buffer.time < end:
            span = (buffer.time, end)
            stops = (system.corners, system.jumps)
            for _ in march(stepper, buffer.state, span, *stops, self._rescues.append):
                has_memory = stepper.adaptive and buffer.time > span[0]
                step = Step(buffer.time, stepper.time, buffer.state, stepper.state, has_memory)
                if not all(accepts(step) for accepts in checks):
                    stepper.tally.steps -= 1
                    stepper.tally.rejected_steps += 1
                    break
                yield step

    def _commit_if_due(self) -> None:
        self._interrupts.check()
        is_due = perf_counter() > self._committed + COMMIT_INTERVAL
        if is_due or self._buffer.is_full:
            self._commit("running", can_wait=not is_due)

    def _commit(self, status: str, reason: str = "", can_wait: bool = False) -> None:
        self._intact = False
        if self.kept is not None:
            self.kept += [frame.state for frame in self._buffer.frames]
        rows = self._buffer.drain()
        rows["step_status"] = np.zeros(len(rows[STEP]), np.int32)
        rows["step_status"][-1:] = STATUSES.index(status)
        rows |= {name: np.full(len(rows["time"]), math.inf) for name in self.unmeasured}
        warnings = self._warnings_after(rows, status)
        attrs = {
            **self._attrs,
            "status": status,
            "reason": reason,
            "outputs": " ".join(name for name in self._outputs if name in rows),
            "warnings": "\n".join(warnings),
            PROVISIONAL: "\n".join(each for each in warnings if each not in self._lasting),
            "rescue_notes": "\n".join(self._rescues),
            **asdict(self._work()),
            **self._findings,
            **{
                key: value + self._earlier.get(key, 0.0)
                for each in self.system.submodels
                for key, value in each.sums.items()
            },
            "wall_time": work_clock() - self._began,
        }
        self._sink.commit(Batch(rows, self._buffer.time, self._buffer.state, attrs, can_wait))
        self._intact = True
        if not can_wait:
            self._committed = perf_counter()

    def _warnings_after(self, rows: dict[str, Array], status: str) -> list[str]:
        """Return all that hold, once the run has added some rows."""
        rows = catalogue_of(self.case).built_in(rows)
        for each in self._monitors:
            self._lasting |= dict.fromkeys(each.review_rows(rows, status in FINISHED))
        if status in FINISHED:
            end = self._latest()
            for review in self._hooks("review"):
                self._provisional += review(end)
        warnings = list(dict.fromkeys([*self._provisional, *self._lasting]))
        self._late_warnings += self._new_warnings(warnings)
        return warnings

    def _work(self) -> Tally:
        if self._stepper:
            self._stepper.update_tally()
        return self._tally

    def _abandon(self, error: BaseException) -> None:
        """Save what can be saved, without hiding `error` behind a second one."""
        status = status_after(error)
        with suppress(Exception):
            # After a failed commit the buffer's rows are gone, so later ones would leave a gap.
            if self._intact:
                self._commit(status, str(error))
        with suppress(Exception):
            if not self._intact:
                self._sink.mark({"status": status, "reason": str(error)})

    def _new_warnings(self, messages: list[str]) -> list[str]:
        new = [message for message in dict.fromkeys(messages) if message not in self._given]
        self._given |= dict.fromkeys(new)
        return new


def status_after(error: BaseException) -> str:
    """Return the status of a run that an exception has ended."""
    return "failed" if isinstance(error, Exception) else "interrupted"


def _frame(stepper: Stepper, time: float) -> Frame:
    # Rates come from the interpolant: the right-hand side would magnify the state's small error.
    moment = 1e-3 * stepper.size
    nearby = time - moment if stepper.time - time < stepper.size / 2 else time + moment
    return Frame(time, stepper.interpolate(time), nearby, stepper.interpolate(nearby))


@cache
def _versions() -> dict[str, str]:
    versions = {}
    for package in (
        "numpy",
        "scipy",
        "numba",
        "xarray",
        "zarr",
        "scikit-sundae",
        "scikits-odes-sundials",
    ):
        with suppress(metadata.PackageNotFoundError):
            versions[f"{package.replace('-', '_')}_version"] = metadata.version(package)
    return versions


_TINY = {"thickness_elements": 2, "plane_elements": 3}


@contextmanager
def preparing(case: Case) -> Iterator[None]:
    """Set up a run in this context. If any of it must be compiled, all of it is, on every core."""

    def compile_all() -> None:
        compile_together(dry_run, case.model_dump_json(exclude={"mesh"}).encode())

    with setting_up(), before_compiling(compile_all):
        yield


def dry_run(tables: bytes) -> None:
    """Set up a run on a tiny mesh, from the JSON of its other tables."""
    with already_warned():
        case = Case(**json.loads(tables), mesh=_TINY)
    system = Discretization(case, totals=True)
    system.bind_hooks()
    Observer(system).frames([])
    stepper = choose_stepper(case.solver.method, case.solver.binding).stepper
    if stepper.splits_steps:
        stepper(problem_of(system), Settings(1e-3, 1.0, None), Tally()).close()
