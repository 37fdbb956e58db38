"""Run one case on mesh after mesh, with histories at times that all the runs share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...case import Case
from ...case.case import output_times
from ...errors import already_warned
from ...fem.mesh import Design, build_mesh
from ...results.sinks import MemorySink
from ..run import Progress, Run

#: The time tolerance for each K of the mesh's, and its loosest. Extrapolation magnifies its noise.
_RTOL_PER_KELVIN, _LOOSEST_RTOL = 2.5e-4, 1e-4
#: Histories are compared at no fewer times than this, and at the output times if there are few.
_LEAST_TIMES, _MOST_TIMES = 40, 2000
#: A run that may stop is followed this much longer than its first mesh takes to stop.
_OVERRUN = 1.25
#: A run keeps its fields if they have no more values than this. Otherwise the last is repeated.
_MOST_VALUES = 3e6


@dataclass
class Rung:
    """One finished run. It has the frames' `states` only if it also has all the output's fields."""

    design: Design
    run: Run
    columns: dict[str, Array]
    attrs: dict[str, Any]
    states: list[Array] | None


class _Histories(MemorySink):
    def commit(self, batch: Any) -> None:
        rows = {name: values for name, values in batch.rows.items() if values.ndim == 1}
        super().commit(type(batch)(rows, batch.time, batch.state, batch.attrs))


class Runner:
    """Runs a case without its ``stop_when``, up to a horizon.

    Attributes
    ----------
    case : Case
        With the time tolerance that suits its ``mesh.tolerance``.
    times : array
        Those of the histories.
    """

    def __init__(self, case: Case, first: Design, progress: Progress | None) -> None:
        rtol = min(_RTOL_PER_KELVIN * (case.mesh.tolerance or 1), _LOOSEST_RTOL)
        if "rtol" in case.solver.model_fields_set:
            rtol = min(rtol, case.solver.rtol)
        self.case = case.model_copy(
            update={"solver": case.solver.model_copy(update={"rtol": rtol})}
        )
        self._endless = self.case.model_copy(
            update={"cycle": case.cycle.model_copy(update={"stop_when": None})}
        )
        self._progress, self.outputs = progress, output_times(case)
        horizon = case.cycle.duration
        if case.cycle.stop_when:
            pilot = Run(self.case, quiet=True, mesh=build_mesh(case, first))
            pilot.times = self.outputs[[0, -1]]
            pilot.execute(sink := _Histories({}), progress)
            horizon = _OVERRUN * sink.columns()["time"][-1]
        self.reach(horizon)

    def reach(self, horizon: float) -> None:
        """Let the runs from now on last this long, or the whole cycle."""
        horizon = min(horizon, self.case.cycle.duration)
        times = np.append(self.outputs[self.outputs < horizon], horizon)
        self._has_all_outputs = len(times) <= _MOST_TIMES
        times = times if self._has_all_outputs else np.linspace(0, horizon, _MOST_TIMES)
        even = np.linspace(0, horizon, _LEAST_TIMES + 1)
        nearest = np.abs(times[:, None] - even).min(axis=0)
        self.times = np.union1d(times, even[nearest > 0.51 * horizon / _LEAST_TIMES])

    def run(self, design: Design) -> Rung:
        """Return the run on one mesh."""
        with already_warned():
            run = Run(self._endless, quiet=True, mesh=build_mesh(self.case, design))
        run.times = self.times
        keeps_fields = (
            self._has_all_outputs and len(self.times) * run.system.mesh.size <= _MOST_VALUES
        )
        run.kept = [] if keeps_fields else None
        run.execute(
            sink := (MemorySink if keeps_fields else _Histories)(run.observer.constants()),
            self._progress,
        )
        return Rung(design, run, sink.columns(), sink.attrs, run.kept)
