"""Choose the meshes of a search, and run in advance those that it will probably want.

The error is taken to be the sum of a term for the thickness and one for the plane. So each can be
measured on meshes that are coarse in the other direction.
"""

import copy
import math
from collections.abc import Container, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.jit.helper import usable_cores
from mol_hotpress.model.fem.mesh import Design, build_mesh
from mol_hotpress.solvers.stepping import choose_stepper

from ..pool import Pool
from ..run import Progress
from ..stopping import Interrupts
from .mesh_runs import Blend, MeshRunner, blend

#: Each of the thickness's first elements is split into so many; the plane has so many.
_FIRST_ELEMENTS = 3
_COUNTS = {
    "thickness": (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192),
    "plane": (4, 6, 8, 12, 16, 24, 32, 48, 64, 96),
}
#: The refinements without which no error is known. Through the thickness, two meshes can agree by
#: chance.
_LEAST_LEVELS = {"thickness": 2, "plane": 1}
MOST_NODES = 60_000
#: The gradings to the face, to the core and to the edge, unless the case has its own.
_GRADINGS = {"thickness_grading": 6.0, "core_grading": 2.0, "plane_grading": 2.0}
#: The plane is refined on a thinner mesh once the next would have this many nodes. That mesh is so
#: many levels coarser through the thickness, as far as there are any.
_LARGE = 500
_THINNER_BY = 5
#: Only to guess the meshes ahead: what a refinement leaves of an error, and the first error that
#: is known, in tolerances.
_USUAL_FALL = 0.4
_USUAL_FIRST = 0.6


def first_design(case: Case) -> Design:
    """Return the coarsest mesh of a search."""
    own = case.mesh.model_fields_set
    face, core, edge = (getattr(case.mesh, n) if n in own else v for n, v in _GRADINGS.items())
    edges = (edge,) * case.board.plane_axes
    split, plane = (c[0] for c in _COUNTS.values())
    return Design(_FIRST_ELEMENTS, plane, face, core, edges, split, "plane_grading" not in own)


def _at_level(design: Design, direction: str, level: int) -> Design:
    key = "split" if direction == "thickness" else "plane_elements"
    return design._replace(**{key: _COUNTS[direction][level]})  # type: ignore[arg-type]


@dataclass
class Direction:
    """The refinements of the thickness or of the plane, each as a mesh and the next finer one."""

    name: str
    pairs: list[tuple[Design, Design]] = field(default_factory=list)
    #: So many of the last pairs lie aside, on a thinner mesh than the one that gives the fields.
    aside: int = 0

    @property
    def level(self) -> int:
        """How often it has been refined."""
        return len(self.pairs)

    @property
    def is_measured(self) -> bool:
        """Whether its error can be told."""
        return self.level >= _LEAST_LEVELS[self.name]

    @property
    def gain(self) -> float:
        """By how much the latest refinement should have cut the error."""
        return (_COUNTS[self.name][self.level] / _COUNTS[self.name][self.level - 1]) ** 2

    def change(self, start: int, end: int) -> Blend:
        """Return what refining from one level to another adds to a result."""
        return blend(*((1, {fine: 1.0, coarse: -1.0}) for coarse, fine in self.pairs[start:end]))

    def correction(self, level: int, is_slow: bool = False) -> Blend:
        """Return what Richardson's extrapolation adds to the result of a level.

        It removes an error of second order and, if convergence `is_slow`, one of first order too.
        That takes meshes which are further apart, or it would magnify their noise.
        """
        if not level:
            return {}
        others = [max(level - 4, 0), max(level - 2, 1)] if is_slow else [level - 1]
        counts = np.array(_COUNTS[self.name])
        errors = (counts[level] / counts[others]) ** np.array([2, 1])[: len(others), None]
        weights = np.linalg.solve(errors - 1, np.ones(len(others))).tolist()
        return blend(*zip(weights, (self.change(each, level) for each in others), strict=True))

    def movement(self, is_slow: bool = False) -> Blend:
        """Return how far the latest refinement has moved the extrapolated result."""
        before, now = (self.correction(level, is_slow) for level in (self.level - 1, self.level))
        return blend((1, self.change(self.level - 1, self.level)), (1, now), (-1, before))


class MeshSearch:
    """The meshes of a case, for a `tolerance` in K.

    Attributes
    ----------
    latest : Design
        The finest through the thickness, which gives the result its fields.
    tried : list of Design
        All that have been chosen, in order.
    """

    def __init__(self, case: Case, tolerance: float) -> None:
        self._case = case
        self.tolerance = tolerance
        self.latest = first_design(case)
        names = list(_COUNTS) if case.board.plane_axes else ["thickness"]
        self.tried = [self.latest]
        self.directions = list(map(Direction, names))

    def choose(self, errors: dict[str, float]) -> Direction | None:
        """Return the direction to refine, unless the errors are small enough or that is futile."""
        total = sum(errors.values())
        open_ones = list(filter(self._can_refine, self.directions))
        if total <= self.tolerance or not open_ones:
            return None
        # The thickness goes first for as long as it must, since each further line costs it dearly.
        if not self.directions[-1].level and errors[open_ones[0].name] > self.tolerance:
            return open_ones[0]
        worst = max(open_ones, key=lambda each: errors[each.name])
        # Refining another direction cannot make up for one that is at its limit.
        return None if errors[worst.name] < 0.2 * total < math.inf else worst

    def _can_refine(self, direction: Direction) -> bool:
        if direction.level + 1 == len(_COUNTS[direction.name]):
            return False
        return not direction.is_measured or self._nodes(self._pair(direction)[1]) <= MOST_NODES

    def _nodes(self, design: Design) -> int:
        return build_mesh(self._case, design).size

    def _pair(self, direction: Direction) -> tuple[Design, Design]:
        """Return the two meshes of a direction's next refinement."""
        name = direction.name
        level = direction.level + 1
        coarse = direction.pairs[-1][1] if direction.aside else self.latest
        may_step_aside = name == "plane" and direction.level and not direction.aside
        if may_step_aside and self._nodes(_at_level(coarse, name, level)) > _LARGE:
            coarse = _at_level(coarse, "thickness", max(self.directions[0].level - _THINNER_BY, 0))
        return coarse, _at_level(coarse, name, level)

    def refine(self, direction: Direction) -> list[Design]:
        """Take a direction one level further, and return the meshes that this adds."""
        direction.pairs.append(pair := self._pair(direction))
        if direction.aside or pair[0] != self.latest:
            direction.aside += 1
        else:
            self.latest = pair[1]
        self.tried += (added := [each for each in pair if each not in self.tried])
        return added

    def ahead(self, errors: dict[str, float]) -> Iterator[tuple[Design, bool]]:
        """Yield the meshes that are likely to follow, and whether each may give the fields."""
        future = copy.copy(self)
        errors = dict(errors)
        future.tried = list(self.tried)
        future.directions = copy.deepcopy(self.directions)
        while direction := future.choose(errors):
            for design in future.refine(direction):
                yield design, design == future.latest
            if direction.is_measured:
                error = errors[direction.name]
                first = _USUAL_FIRST * self.tolerance
                errors[direction.name] = _USUAL_FALL * error if error < math.inf else first

    def as_plain_data(self) -> dict[str, Any]:
        """Return what `restore` takes, even after a trip through JSON."""
        directions = [[each.name, list(each.pairs), each.aside] for each in self.directions]
        return {"latest": self.latest, "tried": list(self.tried), "directions": directions}

    def restore(self, data: dict[str, Any]) -> None:
        """Go back to where `as_plain_data` was called."""
        self.latest = _design(data["latest"])
        self.tried = list(map(_design, data["tried"]))
        self.directions = [
            Direction(name, [(_design(coarse), _design(fine)) for coarse, fine in pairs], aside)
            for name, pairs, aside in data["directions"]
        ]


def _design(values: Any) -> Design:
    design = Design(*values)
    return design._replace(plane_gradings=tuple(design.plane_gradings))


#: Guesses further ahead are mostly wrong.
_MOST_AHEAD = 4
#: On a smaller mesh, the threads would mostly wait for Python's lock.
_LEAST_NODES = 150
_REPORT_EVERY = 0.05  # s


class Lookahead:
    """No thread outlives this context. `progress` is called in the thread that waits.

    A step releases Python's lock, so threads will do. A run is the same whichever thread makes it,
    and one that is not wanted after all is forgotten. So no result depends on the cores.
    """

    def __init__(self, runner: MeshRunner, progress: Progress | None) -> None:
        self._runner = runner
        self._progress = progress
        case = runner.case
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
