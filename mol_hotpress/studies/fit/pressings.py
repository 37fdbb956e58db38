"""A pressing: a case with its measurements, and what the model predicts for them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import changed, lasting
from mol_hotpress.case.schedule import Schedule
from mol_hotpress.model.fem.mesh import Design, design_of
from mol_hotpress.model.submodels.drive import press_schedules
from mol_hotpress.model.submodels.platens import platen_schedules
from mol_hotpress.results.histories import history
from mol_hotpress.results.product import VALUES, Profile, profile_of, worth
from mol_hotpress.results.space import interpolate
from mol_hotpress.results.variables import OUTPUTS, catalogue_of
from mol_hotpress.simulation.refinement import Recipe, RefinedSink, choose_recipe

from ..runs import StudyRun
from ..scans import scan_of
from .sensors import OF_THE_PRESS, Sensor

_MOST_FRAMES = 400
# The integrator's error must stay far below the change that a difference step makes.
_RTOL = 1e-7
#: The meshes that show the error of the usual ones have this many times the elements on each axis.
FINER = 1.5
#: The error of a mesh over its difference from a finer one: 1.8 at second order, and 3 at first.
#: The layers at the face and at the edge make the true order lie between those.
_ORDER = 1.5
ERROR_PER_DIFFERENCE = 1 / (1 - FINER**-_ORDER)
SCAN = "density"
CLOCK = "time"


class Measured(NamedTuple):
    """The readings of one sensor or of a scan, with NaN where there is none; or one test's."""

    name: str
    field: str
    readings: Array
    units: str
    is_test: bool = False

    @property
    def difference_units(self) -> str:
        """The units of an offset or a residual."""
        return self.units.replace("degC", "K")


class Prediction(NamedTuple):
    """For each mesh, its weight, each sensor's times and values, and any scan."""

    runs: list[tuple[float, list[tuple[Array, Array]], list[Array]]]
    warnings: str
    #: What the tests are compared with: the summary, and weighted layers for any ``[product]``.
    summary: dict[str, float]
    profiles: list[tuple[float, Profile | None]]
    #: For a pressing that `runs_once`, the profiles that finer meshes would give.
    finer_profiles: Sequence[tuple[float, Profile | None]] = ()


@dataclass
class Pressing:
    """What is known of one pressing."""

    #: From 1, in the order in which they were given, even if some of those are left out.
    number: int
    case: Case
    times: Array
    sensors: list[Sensor]
    description: str
    #: Rows of position and density, if the board was scanned.
    scan: Array | None
    is_held_out: bool
    #: The values of the summary that were measured on its board.
    tests: dict[str, float]
    #: Whether one run serves for the whole fit, since it has only tests and no free key changes it.
    runs_once: bool = False
    recipe: Recipe | None = None

    @cached_property
    def series(self) -> list[Measured]:
        """Those of the sensors, that of any scan, and then those of the tests."""
        found = [(sensor.name, sensor.field, sensor.readings) for sensor in self.sensors]
        found += [] if self.scan is None else [(SCAN, "dry_density", self.scan[:, 1])]
        catalogue = catalogue_of(self.case, "fit")
        known = OUTPUTS | catalogue.users | {name: OUTPUTS[name] for name in OF_THE_PRESS}
        logged = [Measured(name, field, own, known[field].units) for name, field, own in found]
        return logged + [
            Measured(name, name, np.array([value]), catalogue.summary[name].units, is_test=True)
            for name, value in self.tests.items()
        ]

    def prepare(self, slack: float, keys_change_runs: bool) -> None:
        """Choose the frames and the meshes once, so that the misfit is smooth in the free keys.

        The log's clock may read low by up to `slack`, in s.
        """
        self.runs_once = not (self.sensors or keys_change_runs) and self.scan is None
        self._fixed: dict[str, Any] = self._for_its_log(slack) if len(self.times) else {}
        self._on_its_clock = self._schedules_from_this_log() if slack else {}
        if not self.runs_once:
            self.recipe = choose_recipe(changed(self.case, self._fixed))

    def _for_its_log(self, slack: float) -> dict[str, Any]:
        """Return the changes that give a run the log's frames, and end it no later than need be."""
        distinct = np.unique(self.times)
        end = max(min(distinct[-1] + slack, self.case.cycle.duration), distinct[-1] + slack / 4)
        frames = distinct[np.linspace(0, len(distinct) - 1, _MOST_FRAMES).round().astype(int)]
        self._needs_steps = bool(slack) or len(distinct) > _MOST_FRAMES
        frames = np.linspace(0, end, _MOST_FRAMES) if slack else frames
        fixed: dict[str, Any] = {"output.times": frames.tolist()}
        if self.tests:  # The board is the one that the whole cycle makes.
            return fixed
        # A scan shows the end of the whole cycle, and so may a value at the exit.
        if self.scan is None and not any(each.field.startswith("exit_") for each in self.sensors):
            fixed |= lasting(self.case, float(end))
            if (self.case.cycle.opens_at or 0) > end:
                fixed["cycle.opens_at"] = None
        return fixed | {"cycle.stop_when": None}

    def _schedules_from_this_log(self) -> dict[str, Schedule]:
        """Return the case's schedules that share this log's times, as a run applies them.

        They are simplified once and for all, since their knots must not change as they shift.
        """
        clock = self.description.partition(";")[0]  # The file, its rows and its column of times.
        keys = [key for key, log in self.case.logs if log.partition(";")[0] == clock]
        bottom, top, _ = platen_schedules(self.case.platen)
        gap, limit, _ = press_schedules(self.case.press) if self.case.press else (None,) * 3
        applied = {
            "platen.temperature": top,
            "platen.top": top,
            "platen.bottom": bottom,
            "press.gap": gap,
            "press.pressure_limit": limit,
        }
        return {key: schedule for key in keys if (schedule := applied.get(key))}

    def retimed(self, offsets: Mapping[str, float]) -> dict[str, Any]:
        """Return the changes that take the clock's offset out of the schedules from this log."""
        return {key: own.earlier_by(offsets[CLOCK]) for key, own in self._on_its_clock.items()}

    def predict(self, changes: dict[str, Any], is_finer: bool) -> Prediction:
        """Run the changed case, on its meshes or on finer ones."""
        if self.recipe is None:
            return self._predict_once()
        rtol = _RTOL * (10 if self.case.mesh.tolerance or self.case.press else 1)
        tighter = {"solver.rtol": min(self.case.solver.rtol, rtol)}
        case = changed(self.case, self._fixed | changes | tighter)
        runs = []
        summary: dict[str, float] = defaultdict(float)
        for design, weight in zip(self.recipe.designs, self.recipe.weights, strict=True):
            own = _refined(design, FINER) if is_finer else design
            run = StudyRun.on_mesh(case, own)
            scans = [] if self.scan is None else [scan_of(run.columns, self.scan[:, 0])]
            runs.append((weight, self._histories(run), scans))
            for name, value in (run.summary() if self.tests else {}).items():
                summary[name] += weight * value
        return Prediction(runs, run.attrs["warnings"], summary, [(1.0, profile_of(run.built_in))])

    def _predict_once(self) -> Prediction:
        """Run the case as it is. Coarser meshes tell cheaply what finer ones would give."""
        run = StudyRun(self.case)
        own = profile_of(run.built_in)
        finer = []
        if isinstance(run.sink, RefinedSink):
            found = run.sink.refinement.result
            share = 1 / ERROR_PER_DIFFERENCE
            finer = [(share * w, profile_of(found.columns_on(d))) for d, w in found.weights.items()]
        elif not self.is_held_out:
            coarser = StudyRun.on_mesh(self.case, _refined(design_of(self.case), 1 / FINER))
            finer = [(-(FINER**-_ORDER), profile_of(coarser.built_in))]
        finer.append((1 - sum(weight for weight, _ in finer), own))
        return Prediction([], run.attrs["warnings"], run.summary(), [(1.0, own)], finer)

    def _histories(self, run: StudyRun) -> list[tuple[Array, Array]]:
        if not self.sensors:
            return []
        dataset = run.sink.dataset()
        found = []
        times = dataset.time.values
        for sensor in self.sensors:
            is_built_in = sensor.field in OF_THE_PRESS
            name = catalogue_of(run.case).stored_as(sensor.field) if is_built_in else sensor.field
            probe = dataset[name]
            if not probe.ndim:  # It is a value of the summary, whatever a row's time.
                found.append((times[[0, -1]], np.full(2, probe)))
            elif probe.ndim == 1 and self._needs_steps:
                # The press's own values have corners, at which steps end.
                found.append(history(run.columns, name, with_frames=True))
            else:
                found.append((times, interpolate(probe, sensor.position).values))
        return found

    def readings(
        self, prediction: Prediction, offsets: Mapping[str, float], product: Mapping[str, float]
    ) -> list[Array]:
        """Return what each of `series` would read.

        It and the clock read high by `offsets`, and `product` has changes to that table's keys.
        """
        true_times = self.times - offsets.get(CLOCK, 0.0)
        logged = self.series[: -len(self.tests) or None]
        totals = [np.full(len(each.readings), offsets.get(each.name, 0.0)) for each in logged]
        for weight, histories, scans in prediction.runs:
            read = [PchipInterpolator(t, v)(np.clip(true_times, 0, t[-1])) for t, v in histories]
            for total, values in zip(totals, read + scans, strict=True):
                total += weight * values
        values = dict(prediction.summary)
        if self.tests.keys() & VALUES:
            changes = {key.removeprefix("product."): value for key, value in product.items()}
            table = self.case.product.model_copy(update=changes)
            parts = [(weight, worth(profile, table)) for weight, profile in prediction.profiles]
            values |= {name: sum(weight * each[name] for weight, each in parts) for name in VALUES}
        return totals + [np.array([values[name]]) for name in self.tests]


def _refined(design: Design, factor: float) -> Design:
    return design._replace(
        thickness_elements=math.ceil(factor * design.thickness_elements),
        plane_elements=math.ceil(factor * design.plane_elements),
    )
