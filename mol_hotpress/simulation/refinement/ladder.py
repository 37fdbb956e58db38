"""Refine one direction at a time, until the extrapolated core temperature has settled.

The error is taken to be ``a hz² + b hp²``, for spacings through the thickness and in the plane.
Two runs that differ in one direction give its term, and so Richardson's correction. A third gives
the observed order, and by how much the extrapolation moves: that is its estimated error. Since the
terms are apart, the plane's can be measured on a mesh that is coarser through the thickness.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.model.fem.mesh import Design, build_mesh
from mol_hotpress.model.submodels.users.resolution import UNRESOLVED

from ..run import Progress
from .bars import Bars, Estimate
from .extrapolation import Extrapolation, stop_time
from .journal import Journal
from .mesh_runs import Blend, MeshRunner, blend

#: Each of the thickness's first elements is split into so many; the plane has so many.
_FIRST_ELEMENTS = 3
_COUNTS = {
    "thickness": (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192),
    "plane": (4, 6, 8, 12, 16, 24, 32, 48, 64, 96),
}
MOST_NODES = 60_000
#: The gradings to start from: to the face, to the core and to the edge.
_GRADINGS = {"thickness_grading": 6.0, "core_grading": 2.0, "plane_grading": 12.0}
#: Successive corrections may differ from second order by this factor: orders from about 1 to 3.
_ORDERLY = 1.5
#: Without a checked order, the error is taken to be this many times the correction.
_UNCHECKED = 2.0
#: A step between layers leaves an error of first order. Refining by 1.5 shows only half of that.
_LAYERED = 2.0
#: The time stepping's error in K, for each unit of rtol.
TIME_ERROR = 300.0
#: Other gradings are tried from this level, if the error is still this many times too large; and
#: one is taken if it cuts the error by this factor.
_REGRADE_LEVEL, _REGRADE_EXCESS, _REGRADE_GAIN = 3, 3.0, 1.4
_FEW_OUTPUTS = 10
#: The plane is refined on a thinner mesh once the next would have this many nodes. That mesh is so
#: many levels coarser through the thickness, but no coarser than the last of these levels.
_LARGE, _THINNER_BY, _THINNEST = 3000, 3, 3


class Recipe(NamedTuple):
    """Meshes, the finest last, and the weights that extrapolate from their runs."""

    designs: tuple[Design, ...]
    weights: tuple[float, ...]


class Refinement(NamedTuple):
    """A result and, if its meshes were searched for, how that went."""

    result: Extrapolation
    bars: Bars | None = None
    tried: tuple[Design, ...] = ()
    #: Whether the limits kept the search from the tolerance.
    falls_short: bool = False


@dataclass
class _Direction:
    name: str
    level: int = 0
    #: The latest correction, whether it may be used, and what estimates the error.
    correction: Blend = field(default_factory=dict)
    is_orderly: bool = False
    estimates: list[Blend] = field(default_factory=list)
    may_regrade: bool = True
    #: Once it is refined on meshes of its own: the first of them, and the latest.
    aside: list[Design] = field(default_factory=list)

    @property
    def gain_aside(self) -> Blend:
        """What its own meshes add to the run on the search's latest mesh."""
        return blend(*((sign, {d: 1.0}) for sign, d in zip((-1, 1), self.aside, strict=False)))

    def as_plain_data(self) -> dict[str, Any]:
        """Return what `from_plain_data` takes, even after a trip through JSON."""
        blends = [list(each.items()) for each in (self.correction, *self.estimates)]
        return vars(self) | {"correction": blends[0], "estimates": blends[1:]}

    @classmethod
    def from_plain_data(cls, data: dict[str, Any]) -> "_Direction":
        """Return the inverse of `as_plain_data`."""
        first, *others = (
            {_design(design): weight for design, weight in pairs}
            for pairs in (data["correction"], *data["estimates"])
        )
        aside = list(map(_design, data.get("aside", ())))
        return replace(cls(**data), correction=first, estimates=others, aside=aside)


def _design(values: Any) -> Design:
    design = Design(*values)
    return design._replace(plane_gradings=tuple(design.plane_gradings))


def refine(
    case: Case,
    progress: Progress | None = None,
    recipe: Recipe | None = None,
    journal: Journal | None = None,
) -> Refinement:
    """Return runs that meet the case's ``mesh.tolerance`` if they can, or those of a `recipe`.

    The search goes on from where its `journal` stands.
    """
    first = recipe.designs[0] if recipe else _first_design(case)
    runner = MeshRunner(case, first, progress, journal or Journal())
    while True:
        if recipe:
            runner.take_in_hand(recipe.designs[-1])
            weights = dict(zip(recipe.designs, recipe.weights, strict=True))
            found = Refinement(Extrapolation(runner, recipe.designs[-1], weights))
        else:
            found = _Ladder(runner, first).climb()
        if found.result.stops_at is not None or runner.times[-1] >= case.cycle.duration:
            return found
        runner.reach(2 * runner.times[-1])


def _first_design(case: Case) -> Design:
    given = {
        n: getattr(case.mesh, n) if n in case.mesh.model_fields_set else v
        for n, v in _GRADINGS.items()
    }
    edge = (given.pop("plane_grading"),) * case.board.plane_axes
    face, core = given.values()
    return Design(_FIRST_ELEMENTS, _COUNTS["plane"][0], face, core, edge, _COUNTS["thickness"][0])


def _at_level(design: Design, direction: str, level: int) -> Design:
    count = _COUNTS[direction][level]
    return (
        design._replace(split=count)
        if direction == "thickness"
        else design._replace(plane_elements=count)
    )


def _regraded(design: Design, direction: str) -> list[Design]:
    """Return designs with more elements at the edge; or at the face, the core or between."""
    if direction == "plane":
        return [
            design._replace(plane_gradings=tuple(max(f * g, 1) for g in design.plane_gradings))
            for f in (10, 0.2)
        ]
    face, core = design.thickness_grading, design.core_grading
    pairs = (3 * face, core), (face, 5 * core), (max(face / 3, 1), core)
    return [design._replace(thickness_grading=f, core_grading=c) for f, c in pairs]


class _Ladder:
    def __init__(self, runner: MeshRunner, first: Design) -> None:
        self._runner, self._case = runner, runner.case
        self._tolerance = (self._case.mesh.tolerance or 0.0) - TIME_ERROR * runner.rtol
        names = list(_COUNTS)[: 1 + bool(first.plane_gradings)]
        self._latest, self._tried, self._directions = first, [first], list(map(_Direction, names))
        if noted := runner.journal.notes.get("ladder"):
            self._latest, self._tried = _design(noted["latest"]), list(map(_design, noted["tried"]))
            self._directions = list(map(_Direction.from_plain_data, noted["directions"]))
        runner.take_in_hand(self._latest)
        outputs = np.isin(runner.times, runner.outputs)
        self._judged = outputs | (outputs.sum() < _FEW_OUTPUTS)

    def _note(self) -> None:
        """Tell the journal where the search stands, before the next mesh is run."""
        directions = [each.as_plain_data() for each in self._directions]
        state = {"latest": self._latest, "tried": list(self._tried), "directions": directions}
        self._runner.journal.notes["ladder"] = state

    def _add(self, direction: _Direction, design: Design) -> Design:
        """Run a mesh. One that lies aside never gives the result its fields."""
        (self._runner.run_on if direction.aside else self._runner.take_in_hand)(design)
        self._tried.append(design)
        return design

    def _mesh_of(self, direction: _Direction) -> Design:
        return direction.aside[-1] if direction.aside else self._latest

    def _move(self, direction: _Direction, design: Design) -> None:
        if direction.aside:
            direction.aside[-1] = design
        else:
            self._latest = design

    def _step_aside(self, plane: _Direction) -> None:
        """Give the plane meshes of its own, if they are far cheaper than the search's next."""
        own = self._directions[0].level
        level = max(own - _THINNER_BY, _THINNEST)
        if not plane.aside and level < own - 1 and self._nodes_after(plane) > _LARGE:
            plane.aside = 2 * [_at_level(self._latest, "thickness", level)]
            self._add(plane, plane.aside[0])

    def climb(self) -> Refinement:
        """Refine whichever direction has the larger error, until their sum is small enough."""
        while True:
            self._note()
            unresolved = {each.name: self._unresolved(each.name) for each in self._directions}
            errors = {
                d.name: max(self._error(d.estimates), unresolved[d.name]) for d in self._directions
            }
            unsettled = [each for each in self._directions if self._can_refine(each)]
            worst = max(unsettled, key=lambda each: (errors[each.name], -each.level), default=None)
            # Refining another direction cannot make up for one that is at its limit.
            is_futile = worst is None or errors[worst.name] < 0.2 * sum(errors.values()) < math.inf
            if sum(errors.values()) <= self._tolerance or worst is None or is_futile:
                found = Extrapolation(self._runner, self._latest, self._weights())
                estimates = [
                    Estimate(each.name, each.estimates, each.correction)
                    for each in self._directions
                ]
                falls_short = sum(errors.values()) > self._tolerance
                bars = Bars(found, estimates, sum(unresolved.values()))
                return Refinement(found, bars, tuple(self._tried), falls_short)
            if worst.name == "plane":
                self._step_aside(worst)
            is_far = errors[worst.name] > _REGRADE_EXCESS * self._tolerance
            if not (
                is_far
                and worst.level >= _REGRADE_LEVEL
                and worst.may_regrade
                and self._regrade(worst)
            ):
                self._refine(worst)

    def _weights(self) -> Blend:
        return blend(
            (1, {self._latest: 1.0}),
            *((1, each.gain_aside) for each in self._directions),
            *((each.is_orderly, each.correction) for each in self._directions),
        )

    def _unresolved(self, direction: str) -> float:
        """Return the error in K from what the extrapolation misses of a user's sources."""
        key, weights = UNRESOLVED[direction], self._weights()
        return abs(sum(w * self._runner.run_on(d).attrs.get(key, 0.0) for d, w in weights.items()))

    def _size(self, weights: Blend) -> Array:
        """Return a blend of the core temperatures, up to where the run stops."""
        times, stop_when = self._runner.times, self._case.cycle.stop_when
        stop = stop_time(self._runner.columns(self._latest), stop_when) if stop_when else None
        wanted = self._judged
        if stop is not None:
            last = min(int(np.searchsorted(times, stop)), len(times) - 1)
            wanted = (wanted & (times < stop)) | (times == times[last])
        return np.asarray(self._runner.values(weights, "core_temperature")[wanted])

    def _error(self, estimates: list[Blend]) -> float:
        return max((float(np.abs(self._size(each)).max()) for each in estimates), default=math.inf)

    def _can_refine(self, direction: _Direction) -> bool:
        if direction.level + 1 == len(_COUNTS[direction.name]):
            return False
        return self._nodes_after(direction) <= MOST_NODES or not direction.estimates

    def _nodes_after(self, direction: _Direction) -> int:
        finer = _at_level(self._mesh_of(direction), direction.name, direction.level + 1)
        return build_mesh(self._case, finer).size

    def _refine(self, direction: _Direction) -> None:
        counts, earlier = _COUNTS[direction.name], direction.correction
        coarse = self._mesh_of(direction)
        direction.level += 1
        fine = self._add(direction, _at_level(coarse, direction.name, direction.level))
        self._move(direction, fine)
        gain = (counts[direction.level] / counts[direction.level - 1]) ** 2
        change = {fine: 1.0, coarse: -1.0}
        direction.correction = blend((1 / (gain - 1), change))
        direction.is_orderly, direction.estimates = (
            False,
            [blend((_UNCHECKED, direction.correction))],
        )
        if earlier:
            sizes = [np.linalg.norm(self._size(each)) for each in (earlier, direction.correction)]
            direction.is_orderly = bool(
                1 / _ORDERLY < sizes[0] / (gain * sizes[1] + 1e-300) < _ORDERLY
            )
            moved = blend((1, change), (1, direction.correction), (-1, earlier))
            if direction.name == "thickness" and self._case.board.layers:
                moved = blend((_LAYERED, moved))
            direction.estimates = [moved] + direction.estimates * (not direction.is_orderly)
        elif direction.name == "thickness":  # Two coarse meshes can agree there by chance.
            direction.estimates = []

    def _regrade(self, direction: _Direction) -> bool:
        """Measure other gradings against the best estimate, and take a clearly better one."""
        direction.may_regrade, level = False, direction.level - 2
        finest = self._mesh_of(direction)
        best = blend((1, {finest: 1.0}), (direction.is_orderly, direction.correction))
        own = _at_level(finest, direction.name, level)
        tried = [self._add(direction, each) for each in (own, *_regraded(own, direction.name))]
        errors = [self._error([blend((1, {design: 1.0}), (-1, best))]) for design in tried]
        if _REGRADE_GAIN * min(errors) > errors[0]:
            return False
        self._move(direction, tried[int(np.argmin(errors))])
        direction.level, direction.correction, direction.estimates = level, {}, []
        return True
