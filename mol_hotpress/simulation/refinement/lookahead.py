"""Run the meshes that a search will probably want while it still waits for the one before.

A step releases Python's lock, so threads will do. A run is the same whichever thread makes it, and
one that is not wanted after all is forgotten. So no result depends on the cores.
"""

from collections.abc import Container, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Self

from mol_hotpress.jit.helper import usable_cores
from mol_hotpress.model.fem.mesh import Design, build_mesh
from mol_hotpress.solvers.stepping import choose_stepper

from ..interrupts import Interrupts
from ..pool import Pool
from ..run import Progress
from .mesh_runs import MeshRunner

#: Guesses further ahead are mostly wrong.
_MOST_AHEAD = 4
#: On a smaller mesh, the threads would mostly wait for Python's lock.
_LEAST_NODES = 150
_REPORT_EVERY = 0.05  # s


class Lookahead:
    """No thread outlives this context. `progress` is called in the thread that waits."""

    def __init__(self, runner: MeshRunner, progress: Progress | None) -> None:
        self._runner, self._progress, case = runner, progress, runner.case
        #: For each mesh that is wanted, the time that its run has reached, and its end.
        self._reached: dict[Design, list[float]] = {}
        # A user's functions hold Python's lock, and need not be safe in a thread.
        is_compiled = choose_stepper(case.solver.method, case.solver.binding).stepper.splits_steps
        self._cores = usable_cores() if is_compiled and not case.physics.pieces else 1
        self._pool = Pool(ThreadPoolExecutor(min(self._cores, _MOST_AHEAD), "mesh"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._pool:
            self._keep_only(())

    def start(self, meshes: Iterable[tuple[Design, bool]]) -> None:
        """Run the first of some meshes, each with whether it keeps its fields, and no others."""
        if self._cores == 1:
            return
        wanted = dict(islice(meshes, _MOST_AHEAD))
        self._keep_only(wanted)
        sizes = (build_mesh(self._runner.case, design).size for design in wanted)
        if max(sizes, default=0) < _LEAST_NODES:
            return
        for design, keeps_fields in wanted.items():
            if design not in self._pool.running and not self._runner.has_begun(design):
                self._reached[design] = [0.0, float(self._runner.times[-1])]
                note = partial(self._note, design)
                self._pool.start(design, partial(self._runner.complete, design, keeps_fields, note))

    def wait_for(self, design: Design) -> None:
        """Return once any thread that runs this mesh has finished, and pass on its exception."""
        with Interrupts() as interrupts:
            while design in self._pool.running:
                for _, outcome in self._pool.collect([design], _REPORT_EVERY):
                    if isinstance(outcome, BaseException):
                        raise outcome
                interrupts.check()
                if self._progress:
                    self._progress(*self._reached[design])

    def _note(self, design: Design, time: float, end: float) -> None:
        if (reached := self._reached.get(design)) is None:
            raise CancelledError
        reached[:] = time, end

    def _keep_only(self, wanted: Container[Design]) -> None:
        self._reached = {design: own for design, own in self._reached.items() if design in wanted}
        for design in reversed(list(self._pool.running)):
            if design not in wanted:
                self._pool.discard(design)
                self._runner.forget(design)
