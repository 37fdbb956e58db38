"""Run the meshes that a search will probably want while it still waits for the one before.

A step releases Python's lock, so threads will do. A run is the same whichever thread makes it, and
one that is not wanted after all is forgotten. So no result depends on the cores.
"""

from collections.abc import Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from itertools import islice
from typing import Self

from mol_hotpress.jit.helper import usable_cores
from mol_hotpress.model.fem.mesh import Design, build_mesh
from mol_hotpress.solvers.stepping import choose_stepper

from ..interrupts import Interrupts
from ..run import Progress
from .mesh_runs import MeshRunner

#: Guesses further ahead are mostly wrong.
_MOST_AHEAD = 4
#: On a smaller mesh, the threads would mostly wait for Python's lock.
_LEAST_NODES = 150
_REPORT_EVERY = 0.05  # s


class _Errand:
    """The run on one mesh, in a thread."""

    def __init__(
        self, pool: ThreadPoolExecutor, runner: MeshRunner, design: Design, keeps_fields: bool
    ) -> None:
        self.is_wanted, self.reached = True, (0.0, float(runner.times[-1]))
        self.future = pool.submit(runner.complete, design, keeps_fields, self._note)

    def _note(self, time: float, end: float) -> None:
        if not self.is_wanted:
            raise CancelledError
        self.reached = time, end


class Lookahead:
    """No thread outlives this context. `progress` is called in the thread that waits."""

    def __init__(self, runner: MeshRunner, progress: Progress | None) -> None:
        self._runner, self._progress, case = runner, progress, runner.case
        self._errands: dict[Design, _Errand] = {}
        # A user's functions hold Python's lock, and need not be safe in a thread.
        is_compiled = choose_stepper(case.solver.method, case.solver.binding).stepper.splits_steps
        self._cores = usable_cores() if is_compiled and not case.physics.pieces else 1
        self._pool = ThreadPoolExecutor(min(self._cores, _MOST_AHEAD), "mesh")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._call_off(list(self._errands))
        self._pool.shutdown()

    def start(self, meshes: Iterable[tuple[Design, bool]]) -> None:
        """Run the first of some meshes, each with whether it keeps its fields, and no others."""
        if self._cores == 1:
            return
        wanted = dict(islice(meshes, _MOST_AHEAD))
        self._call_off([design for design in self._errands if design not in wanted])
        sizes = (build_mesh(self._runner.case, design).size for design in wanted)
        if max(sizes, default=0) < _LEAST_NODES:
            return
        for design, keeps_fields in wanted.items():
            if design not in self._errands and not self._runner.has_begun(design):
                self._errands[design] = _Errand(self._pool, self._runner, design, keeps_fields)

    def wait_for(self, design: Design) -> None:
        """Return once any thread that runs this mesh has finished, and pass on its exception."""
        if errand := self._errands.get(design):
            with Interrupts() as interrupts:
                while not wait([errand.future], _REPORT_EVERY).done:
                    interrupts.check()
                    if self._progress:
                        self._progress(*errand.reached)
            self._errands.pop(design).future.result()

    def _call_off(self, designs: list[Design]) -> None:
        for design in designs:
            self._errands[design].is_wanted = False
        for design in reversed(designs):
            if not (future := self._errands.pop(design).future).cancel():
                wait([future])
            self._runner.forget(design)
