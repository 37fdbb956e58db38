"""Run one case on mesh after mesh, and keep a journal of that from which `resume` can go on."""

import hashlib
import io
import json
import threading
import zipfile
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import output_times
from mol_hotpress.errors import already_warned
from mol_hotpress.files.storage.files import write_files
from mol_hotpress.model.fem.mesh import Design, build_mesh
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.product import FIELDS, centre_line
from mol_hotpress.results.sinks import Batch, MemorySink
from mol_hotpress.results.variables import catalogue_of, identity
from mol_hotpress.solvers.stepping import choose_stepper
from mol_hotpress.version import __version__

from .. import run
from ..run import Progress, Run, preparing

FOLDER = "checkpoint/meshes"
_NOTES = f"{FOLDER}/notes.json"
_FACTS = "checkpoint"


class Journal:
    """The journal of a store, whose lock the caller holds. With no store it keeps nothing.

    ``notes.json`` says where the search stands. Each mesh has a file for each commit of its run.
    None of this is part of the result: whatever is missing or damaged is simply computed again.

    Attributes
    ----------
    notes : dict
        Plain data, as it was last noted.
    """

    def __init__(self, store: Path | None = None) -> None:
        self._store = store
        self._written = perf_counter()
        self._waiting: dict[str, Any] = {}
        self._lock = threading.RLock()  # Several meshes may be running.
        self.notes: dict[str, Any] = {"version": __version__}
        self._is_usable = False
        with suppress(OSError, ValueError, KeyError):
            found = json.loads((store / _NOTES).read_bytes()) if store else {}
            # Another release may lay out its state otherwise, or come to other numbers.
            if found["notes"]["version"] == __version__ and found["sum"] == _sum(found["notes"]):
                self.notes = found["notes"]
                self._is_usable = True

    def batches(self, design: Design) -> list[Batch]:
        """Return what is kept of the run on a mesh, up to the first part that is lost."""
        found: list[Batch] = []
        for part in count() if self._store and self._is_usable else ():
            try:
                begins, batch = _decoded(self._store / _name(design, part))  # type: ignore[operator]
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                break
            if begins != (found[-1].time if found else 0.0):
                break
            found.append(batch)
        return found

    def add(self, design: Design, part: int, begins: float, batch: Batch) -> None:
        """Keep the next batch of a run. A quick search never waits for the disk."""
        if self._store:
            with self._lock:
                self._waiting[_name(design, part)] = begins, batch
                if perf_counter() > self._written + run.COMMIT_INTERVAL / 2:
                    self.flush()

    def flush(self) -> None:
        """Put the waiting batches on the disk, and then the notes."""
        if self._store:
            waiting = {name: _encoded(*each) for name, each in self._waiting.items()}
            write_files(self._store, waiting | self._encoded_notes())
            self._waiting = {}
            self._written = perf_counter()

    def hand_over(self, runs: dict[Design, Batch]) -> dict[str, bytes]:
        """Return the files of a journal with just these runs, for the store that replaces ours."""
        self._waiting = {}
        files = {_name(design, 0): _encoded(0.0, batch) for design, batch in runs.items()}
        return files | self._encoded_notes()

    def _encoded_notes(self) -> dict[str, bytes]:
        notes = dict(self.notes)  # The search may go on meanwhile.
        return {_NOTES: json.dumps({"notes": notes, "sum": _sum(notes)}).encode()}


def _sum(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


def _name(design: Design, part: int) -> str:
    counts = design.thickness_elements * design.split, design.plane_elements
    return f"{FOLDER}/{counts[0]}x{counts[1]}-{_sum([__version__, design])}-{part}.npz"


def _encoded(begins: float, batch: Batch) -> bytes:
    facts = json.dumps({"begins": begins, "time": batch.time, "attrs": batch.attrs}).encode()
    arrays: Any = batch.rows | {_FACTS: np.frombuffer(facts, np.uint8), "last state": batch.state}
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def _decoded(path: Path) -> tuple[float, Batch]:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
        rows = dict(archive)
    facts = json.loads(rows.pop(_FACTS).tobytes())
    state = rows.pop("last state")
    return facts["begins"], Batch(rows, facts["time"], state, facts["attrs"])


#: A weight for the run on each of some meshes.
Blend = dict[Design, float]
#: The column that holds each frame's whole state, in a run that keeps its fields.
STATES = "whole state"
#: The time tolerance for each K of the mesh's, and its loosest. Extrapolation magnifies its noise.
_RTOL_PER_KELVIN = 2.5e-4
_LOOSEST_RTOL = 1e-4
#: At this rtol, CVODE's error is much the same whatever its highest order.
_ALIKE_AT = 0.01
#: CVODE's own iteration can leave errors this many times as large as ours does.
_STOCK_NOISE = 100
#: Histories are compared at no fewer times than this, and at the output times if there are few.
_LEAST_TIMES = 40
_MOST_TIMES = 2000
#: They are also compared at the schedules' corners, where pressures peak, if there are few.
_MOST_CORNERS = 200
#: A run that may stop is followed this much longer than its first mesh takes to stop.
_OVERRUN = 1.25
#: A run keeps its fields if they have no more values than this. Otherwise the last is repeated.
_MOST_VALUES = 3e6


def blend(*terms: tuple[float, Blend]) -> Blend:
    """Return a sum of multiples of blends."""
    total: Blend = {}
    for factor, weights in terms:
        for design, weight in weights.items():
            total[design] = total.get(design, 0.0) + factor * weight
    return {design: weight for design, weight in total.items() if abs(weight) > 1e-12}


class MeshRun(MemorySink):
    """The run on one mesh, as far as it has come. Its commits go to the journal too."""

    def __init__(self, run: Run, design: Design, journal: Journal, keeps_fields: bool) -> None:
        self.constants = run.observer.constants()
        super().__init__(self.constants)
        self._design = design
        self._journal = journal
        self._parts = 0
        self.keeps_fields = keeps_fields
        self._kept = list[Array]()
        self.time = 0.0
        self.state = run.system.initial_state
        for batch in journal.batches(design):
            ahead = run.times[(run.times > self.time) | (self._parts == 0)]
            frames = ahead[ahead <= batch.time]
            if batch.time > run.times[-1] or not np.array_equal(batch.rows["time"], frames):
                break  # It was written for other times, whose note never reached the disk.
            if STATES not in batch.rows:
                self.drop_fields()
            self._take(batch)

    def continue_with(self, run: Run, progress: Progress | None) -> None:
        """Go on to the last of a run's times."""
        run.kept = self._kept if self.keeps_fields else None
        run.execute(self, progress, (self.time, self.state) if self._parts else None)

    def commit(self, batch: Batch) -> None:
        """Keep a batch."""
        states = np.reshape(self._kept, (-1, len(batch.state)))
        self._kept.clear()
        part = self._parts
        begins = self.time
        batch = self._take(replace(batch, rows=batch.rows | {STATES: states}))
        self._journal.add(self._design, part, begins, batch)

    def _take(self, batch: Batch) -> Batch:
        batch = batch if self.keeps_fields else replace(batch, rows=_histories(batch.rows))
        super().commit(batch)
        self.time = batch.time
        self.state = batch.state
        self._parts = self._parts + 1
        return batch

    def drop_fields(self) -> None:
        """Keep only the histories from now on."""
        self.keeps_fields = False
        kept = (name for name, own in self._pieces.items() if own[0].ndim == 1 or name in FIELDS)
        self._pieces = {n: [_histories({n: each})[n] for each in self._pieces[n]] for n in kept}

    def in_one_batch(self) -> Batch:
        """Return all the histories, and the point from which to go on."""
        rows = {name: each for name, each in self.columns().items() if name not in self.constants}
        return Batch(_histories(rows), self.time, self.state, self.attrs)


def _histories(rows: dict[str, Array]) -> dict[str, Array]:
    """Return those, and the centre lines that tell what the board is worth."""
    lines = {name: centre_line(rows[name]) for name in FIELDS if name in rows}
    return {name: values for name, values in rows.items() if values.ndim == 1} | lines


def _as_accurate(case: Case, rtol: float) -> float:
    """Return the tolerance at which a case's method is as accurate as `cvode` is at `rtol`."""
    choice = choose_stepper(case.solver.method, case.solver.binding)
    if (order := choice.most_order) <= 2:  # The errors of its many steps add up.
        rtol = _ALIKE_AT * (rtol / _ALIKE_AT) ** (1 + 1 / order)
    return float(max(rtol / (_STOCK_NOISE if choice.method == "cvode-stock" else 1), 1e-12))


class MeshRunner:
    """Runs a case without its ``stop_when``, up to a horizon. No stretch of a run is repeated.

    Attributes
    ----------
    case : Case
        With the time tolerance that suits its ``mesh.tolerance``.
    rtol : float
        The tolerance at which `cvode` would have that case's error.
    times, outputs : array
        Those of the histories, and those of the case's frames.
    marks : dict
        The `identity` of the case as it was given, which all its runs share.
    """

    def __init__(
        self, case: Case, first: Design, progress: Progress | None, journal: Journal
    ) -> None:
        rtol = min(_RTOL_PER_KELVIN * (case.mesh.tolerance or 1), _LOOSEST_RTOL)
        if "rtol" in case.solver.model_fields_set:
            rtol = min(rtol, case.solver.rtol)
        self.rtol = rtol
        self.case = case.unchecked("solver", rtol=_as_accurate(case, rtol))
        self._endless = self.case.unchecked("cycle", stop_when=None)
        self.catalogue = catalogue_of(case)
        self.tension = self.catalogue.stored_as("highest_tension")
        self._progress = progress
        self.journal = journal
        self.outputs = output_times(case)
        self.marks = identity("run", case)
        self._mesh_runs: dict[Design, MeshRun] = {}
        self._in_hand: Design | None = None
        with preparing(case):
            system = Discretization(case, mesh=build_mesh(case, first))
        self._corners = system.corners if len(system.corners) <= _MOST_CORNERS else np.empty(0)
        self.times = np.array(journal.notes.get("times", [0.0]))
        if not case.cycle.stop_when:
            self.reach(case.cycle.duration)
        elif len(self.times) == 1:
            pilot = Run(self.case, quiet=True, mesh=system.mesh, marks=self.marks)
            pilot.times = self.outputs[[0, -1]]
            pilot.execute(sink := MemorySink({}), progress)
            self.reach(_OVERRUN * sink.columns()["time"][-1])

    def reach(self, horizon: float) -> None:
        """Let the runs last at least this long, or the whole cycle."""
        start = self.times[-1]
        horizon = min(horizon, self.case.cycle.duration)
        if horizon <= start:
            return
        times = np.append(self.outputs[(self.outputs > start) & (self.outputs < horizon)], horizon)
        if len(times) >= _MOST_TIMES:
            times = np.linspace(start, horizon, _MOST_TIMES)
        even = np.linspace(0, horizon, _LEAST_TIMES + 1)
        nearest = np.abs(np.append(start, times)[:, None] - even).min(axis=0)
        added = np.append(even[nearest > 0.51 * horizon / _LEAST_TIMES], self._corners)
        added = added[(added > start) & (added < horizon)]
        self.times = np.union1d(self.times, np.append(times, added))
        self.journal.notes["times"] = self.times.tolist()

    def take_in_hand(self, design: Design) -> MeshRun:
        """Return the run on a mesh, as the only one that may keep its fields."""
        if self._in_hand != design and self._in_hand in self._mesh_runs:
            self._mesh_runs[self._in_hand].drop_fields()
        self._in_hand = design
        return self.run_on(design)

    def run_on(self, design: Design) -> MeshRun:
        """Return the run on a mesh, after taking it to the horizon."""
        return self.complete(design, design == self._in_hand, self._progress)

    def has_begun(self, design: Design) -> bool:
        """Tell whether there is a run on a mesh."""
        return design in self._mesh_runs

    def forget(self, design: Design) -> None:
        """Drop any run on a mesh. The journal still has what it committed."""
        self._mesh_runs.pop(design, None)

    def complete(self, design: Design, keeps_fields: bool, progress: Progress | None) -> MeshRun:
        """Do as `run_on` does. Several threads may call this, each for a mesh of its own."""
        mesh_run = self._mesh_runs.get(design)
        if mesh_run is not None and mesh_run.time >= self.times[-1]:
            return mesh_run
        run = self._new_run(design, mesh_run.attrs if mesh_run else None)
        if mesh_run is None:
            mesh_run = self._mesh_runs[design] = MeshRun(run, design, self.journal, keeps_fields)
            if 0 < mesh_run.time < self.times[-1]:
                run = self._new_run(design, mesh_run.attrs)
        wanted = self.outputs[self.outputs <= self.times[-1]]
        is_small = len(self.times) * run.system.mesh.size <= _MOST_VALUES
        if not (is_small and np.isin(wanted, self.times).all()):
            mesh_run.drop_fields()
        if mesh_run.time < self.times[-1]:
            mesh_run.continue_with(run, progress)
        return mesh_run

    def _new_run(self, design: Design, earlier: dict[str, Any] | None) -> Run:
        with already_warned():
            mesh = build_mesh(self.case, design)
            run = Run(self._endless, earlier, quiet=True, mesh=mesh, marks=self.marks)
        run.times = self.times
        return run

    def columns(self, design: Design) -> dict[str, Array]:
        """Return the variables of the run on a mesh."""
        return self.run_on(design).columns()

    def values(self, weights: Blend, name: str, whole: bool = False) -> Array:
        """Return a blend of one history. Of the tension that is its positive part, unless `whole`.

        Under load it is far below zero, and the errors of that would swamp those of its peak.
        """
        least = 0.0 if name == self.tension and not whole else -np.inf
        terms = (w * np.maximum(self.columns(design)[name], least) for design, w in weights.items())
        return np.asarray(sum(terms, np.zeros(len(self.times))))
