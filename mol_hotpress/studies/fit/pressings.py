"""A pressing: a case with its measurements, and what the model predicts for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...arrays import Array
from ...case import Case
from ...case.case import lasting
from ...errors import HotpressError
from ...fem.mesh import build_mesh
from ...results.sinks import MemorySink
from ...results.space import interpolate
from ...simulation.refinement import Recipe, choose_recipe
from ...simulation.run import Run
from ..parameters import changed
from ..scans import scan_of
from .sensors import Sensor

_MOST_FRAMES = 400
# The integrator's error must stay far below the change that a difference step makes.
_RTOL = 1e-7
SCAN = "density"


@dataclass
class Pressing:
    """What is known of one pressing."""

    case: Case
    times: Array
    sensors: list[Sensor]
    description: str
    #: Rows of position and density, if the board was scanned.
    scan: Array | None
    is_held_out: bool
    recipe: Recipe | None = None

    def __post_init__(self) -> None:
        distinct = np.unique(self.times)
        frames = distinct[np.linspace(0, len(distinct) - 1, _MOST_FRAMES).round().astype(int)]
        self._fixed: dict[str, Any] = {"cycle.stop_when": None, "output.times": frames.tolist()}
        if self.scan is None:  # A scan shows the end of the whole cycle.
            self._fixed |= lasting(self.case, float(self.times[-1]))
            if (self.case.cycle.opens_at or 0) > self.times[-1]:
                self._fixed["cycle.opens_at"] = None

    @property
    def series(self) -> list[tuple[str, str, Array]]:
        """The name, the variable and the readings of each sensor, and of any scan."""
        found = [(sensor.name, sensor.field, sensor.readings) for sensor in self.sensors]
        return found + ([] if self.scan is None else [(SCAN, "dry_density", self.scan[:, 1])])

    def fix_meshes(self) -> None:
        """Choose the meshes once, so that the misfit is smooth in the free keys."""
        self.recipe = choose_recipe(changed(self.case, self._fixed))

    def predict(self, changes: dict[str, Any]) -> tuple[list[Array], str]:
        """Return the model's value for each reading of `series`, and the runs' warnings."""
        assert self.recipe is not None
        rtol = _RTOL * (10 if self.case.mesh.tolerance or self.case.press else 1)
        tighter = {"solver.rtol": min(self.case.solver.rtol, rtol)}
        case = changed(self.case, self._fixed | changes | tighter)
        totals = [np.zeros(len(readings)) for _, _, readings in self.series]
        for design, weight in zip(self.recipe.designs, self.recipe.weights, strict=True):
            run = Run(case, quiet=True, mesh=build_mesh(case, design))
            run.execute(sink := MemorySink(run.observer.constants()), None)
            for total, values in zip(totals, self._read(sink), strict=True):
                total += weight * values
        return totals, sink.attrs["warnings"]

    def _read(self, sink: MemorySink) -> list[Array]:
        run, found = sink.dataset(), []
        for sensor in self.sensors:
            probe = run[sensor.field]
            values = interpolate(probe, sensor.position).values if probe.ndim > 1 else probe.values
            times = run.time.values
            if probe.ndim == 1 and len(np.unique(self.times)) > _MOST_FRAMES:
                # The press's own values have corners, at which steps end.
                times, where = np.unique(np.append(times, run.step_time), return_index=True)
                values = np.append(values, run[f"step_{sensor.field}"])[where]
            found.append(PchipInterpolator(times, values)(self.times))
        return found + ([] if self.scan is None else [scan_of(sink.columns(), self.scan[:, 0])])


def predict_or_fail(pressing: Pressing, changes: dict[str, Any]) -> Any:
    """Return a prediction, or the error of a case that is invalid or does not run."""
    try:
        return pressing.predict(changes)
    except HotpressError as error:
        return error
