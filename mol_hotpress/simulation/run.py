"""One run, from a starting point to a sink."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from functools import cache
from importlib import metadata
from time import perf_counter
from typing import Any

import numpy as np

from ..arrays import Array
from ..case import Case
from ..case.whole import output_times
from ..errors import warn
from ..fem.system import Discretization
from ..integrators import Problem, Settings, Stepper, Tally, march, stepper_class
from ..linear.solver import BalanceSolver
from ..results.frames import Frame, Observer
from ..results.sinks import Batch, Sink
from ..results.variables import identity
from . import cautions
from .buffer import Buffer
from .events import StopCondition
from .interrupts import Interrupts

#: Called with how much is done, and how much there is in all.
Progress = Callable[[float, float], None]

#: The most computing that a hard kill can lose, in s, beyond the step in hand.
COMMIT_INTERVAL = 2.0


class Run:
    """Integrates a case, and commits its output in batches.

    Parameters
    ----------
    case : Case
    earlier : mapping, optional
        The attributes of the run that this one continues.
    quiet : bool
        Whether to record warnings without issuing them.
    """

    def __init__(
        self, case: Case, earlier: Mapping[str, Any] | None = None, quiet: bool = False
    ) -> None:
        self._warn = (lambda message: None) if quiet else warn
        self._stepper_class = stepper_class(case.solver.method, case.solver.binding)
        prepare_process()
        earlier = earlier or {}
        self._began = perf_counter() - earlier.get("wall_time", 0.0)
        self.case, self.system = case, Discretization(case, totals=True)
        self.observer = Observer(self.system)
        self._tally = Tally(*(earlier.get(field.name, 0) for field in fields(Tally)))
        self._warnings = dict.fromkeys(earlier.get("warnings", "").splitlines())
        self._attrs = {
            **identity("run", case),
            **_versions(),
            "method": case.solver.method,
            "binding": self._stepper_class.binding,
            **self.system.platens.record,
        }
        self._interrupts = Interrupts()

    def execute(
        self, sink: Sink, progress: Progress | None, start: tuple[float, Array] | None = None
    ) -> None:
        """Run to the end, from time 0 or from `start`. Whatever happens, the sink is told."""
        for message in self._new_warnings(cautions.before_run(self.system)):
            self._warn(message)
        self._late_warnings: list[str] = []
        time, state = start or (0.0, self.system.initial_state)
        self._sink, self._stepper = sink, self._new_stepper()
        self._buffer = Buffer(
            self.observer, self.system.mesh.size, self._stepper.extras, time, state
        )
        if start is None:
            self._buffer.add_frame(Frame(time, state, time, state))
        self._intact = True
        with self._interrupts:
            try:
                self._commit("running")
                self._commit(*self._integrate(progress))
            except BaseException as error:
                self._abandon(error)
                raise
            finally:
                self._stepper.close()
        for message in self._late_warnings:
            self._warn(message)

    def _new_stepper(self) -> Stepper:
        system, solver, check = self.system, self.case.solver, self._interrupts.check

        def rhs(time: float, state: Array, out: Array) -> None:
            check()  # A step on a large mesh can take longer than Ctrl-C should.
            system.rhs(time, state, out)

        problem = Problem(rhs, system.jacobian, lambda: BalanceSolver(system), system.scale)
        settings = Settings(solver.rtol, solver.step or 0.0, solver.newton_tolerance)
        return self._stepper_class(problem, settings, self._tally)

    def _integrate(self, progress: Progress | None) -> tuple[str, str]:
        """Return the final status and its reason."""
        buffer, stepper, platens = self._buffer, self._stepper, self.system.platens
        duration, times = self.case.cycle.duration, output_times(self.case)
        stop = StopCondition(self.system, self.observer, buffer.time, buffer.state)
        upcoming = int(np.searchsorted(times, buffer.time, side="right"))
        span = (buffer.time, duration)
        for _ in march(stepper, buffer.state, span, platens.corners, platens.jumps):
            event = stop.locate(stepper, buffer.time)
            end = stepper.time if event is None else event
            while times[upcoming] < end:
                buffer.add_frame(_frame(stepper, float(times[upcoming])))
                upcoming += 1
                self._commit_if_due()
            state = stepper.interpolate(end)
            buffer.add_step(stepper, end, state)
            if event is not None or times[upcoming] == end:
                buffer.add_frame(_frame(stepper, end))
                upcoming += 1
            if event is not None:
                return "stopped", stop.outcome
            if end < duration:
                self._commit_if_due()
                if progress:
                    progress(end, duration)
        return "complete", stop.outcome

    def _commit_if_due(self) -> None:
        self._interrupts.check()
        if self._buffer.is_full or perf_counter() > self._committed + COMMIT_INTERVAL:
            self._commit("running")

    def _commit(self, status: str, reason: str = "") -> None:
        self._intact = False
        rows = self._buffer.drain()
        self._late_warnings += self._new_warnings(cautions.in_frames(rows))
        attrs = {
            **self._attrs,
            "status": status,
            "reason": reason,
            "warnings": "\n".join(self._warnings),
            **asdict(self._tally),
            **self._stepper.findings,
            "wall_time": perf_counter() - self._began,
        }
        self._sink.commit(Batch(rows, self._buffer.time, self._buffer.state, attrs))
        self._intact, self._committed = True, perf_counter()

    def _abandon(self, error: BaseException) -> None:
        """Save what can be saved, without hiding `error` behind a second one."""
        status = "failed" if isinstance(error, Exception) else "interrupted"
        with suppress(Exception):
            # After a failed commit the buffer's rows are gone, so later ones would leave a gap.
            if self._intact:
                self._commit(status, str(error))
        with suppress(Exception):
            if not self._intact:
                self._sink.mark({"status": status, "reason": str(error)})

    def _new_warnings(self, messages: list[str]) -> list[str]:
        new = [message for message in messages if message not in self._warnings]
        self._warnings |= dict.fromkeys(new)
        return new


def _frame(stepper: Stepper, time: float) -> Frame:
    # Rates come from the interpolant: the right-hand side would magnify the state's small error.
    moment = 1e-3 * stepper.size
    nearby = time - moment if stepper.time - time < stepper.size / 2 else time + moment
    return Frame(time, stepper.interpolate(time), nearby, stepper.interpolate(nearby))


@cache
def prepare_process() -> None:
    """Compile or load every kernel, so that no run's wall time includes that."""
    board = {
        "shape": "slab",
        "thickness": 0.01,
        "dry_density": 600,
        "moisture": 9,
        "temperature": 20,
    }
    case = Case(
        board=board,
        platen={"temperature": 20},
        cycle={"duration": 1},
        mesh={"thickness_elements": 1},
    )
    system = Discretization(case, totals=True)
    solver, rate = BalanceSolver(system), system.initial_state.copy()
    system.rhs(0.0, system.initial_state, rate)
    solver.linearise(0.0)
    solver.factor(1.0)
    solver.solve(rate)
    _versions()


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
