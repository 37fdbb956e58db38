"""Refine one direction at a time, until the extrapolated core temperature has settled.

Two runs that differ in one direction give Richardson's correction. A third shows how far the
extrapolation moves, and at which times the error does not fall at second order. The factors on
those come from a survey of random presses; ``docs/accuracy.md`` has the figures of another.
"""

import math
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.model.fem.mesh import Design, build_mesh, design_of
from mol_hotpress.model.submodels.users.checks import UNRESOLVED

from ..attachment import on_enough_halves
from ..run import Progress
from .extrapolation import Bars, Estimate, Extrapolation, stop_time
from .mesh_runs import Blend, Journal, MeshRunner, blend
from .search import Direction, Lookahead, MeshSearch, first_design

#: Successive corrections may differ from second order by this factor: orders from about 1 to 3.
_ORDERLY = 1.5
#: Without a checked order, the bars take the error to be this many times the correction.
_UNCHECKED = 2.0
#: The core's error is taken to be this many times the extrapolation's movement.
_OF_MOVEMENT = 1.5
#: Until a mesh resolves the front between air and vapor, its error falls slowly or even grows, and
#: the extrapolation hardly moves. At such times the error is this many times the correction. In the
#: plane, air that a cooling board draws in gives an order as low as a half.
_DISORDERLY = {"thickness": 3.0, "plane": 4.5}
#: From this level on, the plane's slow fall can be measured. The error is then so many times the
#: movement, and at least this share of what allowing for it has changed.
_SLOW_FROM = 3
_OF_SLOW_MOVEMENT = 2.0
_OF_SLOWNESS = 0.6
#: A step between layers leaves an error of first order. Refining by 1.5 shows only half of that.
_LAYERED = 2.0
#: The time stepping's error in K, for each unit of rtol.
TIME_ERROR = 300.0
_FEW_OUTPUTS = 10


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


def refine(
    case: Case,
    progress: Progress | None = None,
    recipe: Recipe | None = None,
    journal: Journal | None = None,
) -> Refinement:
    """Return runs that meet the case's ``mesh.tolerance`` if they can, or those of a `recipe`.

    The search goes on from where its `journal` stands.
    """
    first = recipe.designs[0] if recipe else first_design(case)
    runner = MeshRunner(case, first, progress, journal or Journal())
    while True:
        if recipe:
            runner.take_in_hand(recipe.designs[-1])
            weights = dict(zip(recipe.designs, recipe.weights, strict=True))
            found = Refinement(Extrapolation(runner, recipe.designs[-1], weights))
        else:
            with Lookahead(runner, progress) as lookahead:
                found = _Ladder(runner).climb(lookahead)
        if found.result.stops_at is not None or runner.times[-1] >= case.cycle.duration:
            return found
        runner.reach(2 * runner.times[-1])


class _Ladder:
    def __init__(self, runner: MeshRunner) -> None:
        self._runner = runner
        self._case = runner.case
        tolerance = (self._case.mesh.tolerance or 0.0) - TIME_ERROR * runner.rtol
        self._search = MeshSearch(self._case, tolerance)
        if noted := runner.journal.notes.get("search"):
            self._search.restore(noted)
        outputs = np.isin(runner.times, runner.outputs)
        self._judged = outputs | (outputs.sum() < _FEW_OUTPUTS)

    def climb(self, lookahead: Lookahead) -> Refinement:
        """Refine one direction after another, until the sum of their errors is small enough."""
        runner = self._runner
        search = self._search
        while True:
            runner.journal.notes["search"] = search.as_plain_data()
            runner.take_in_hand(search.latest)
            estimates = list(map(self._estimate, search.directions))
            weights = self._weights(estimates)
            unresolved = {e.direction: self._unresolved(e.direction, weights) for e in estimates}
            errors = {
                e.direction: max(self._size(e.doubt), unresolved[e.direction]) for e in estimates
            }
            if (direction := search.choose(errors)) is None:
                break
            lookahead.start(search.ahead(errors))
            for design in search.refine(direction):
                lookahead.wait_for(design)
        found = Extrapolation(runner, search.latest, weights)
        bars = Bars(found, estimates, sum(unresolved.values()))
        return Refinement(found, bars, tuple(search.tried), sum(errors.values()) > search.tolerance)

    def _weights(self, estimates: list[Estimate]) -> Blend:
        aside = (d.change(d.level - d.aside, d.level) for d in self._search.directions)
        terms = {self._search.latest: 1.0}, *aside, *(each.correction for each in estimates)
        return blend(*((1, each) for each in terms))

    def _unresolved(self, direction: str, weights: Blend) -> float:
        """Return the error in K from what the extrapolation misses of a user's sources."""
        key = UNRESOLVED[direction]
        return abs(sum(w * self._runner.run_on(d).attrs.get(key, 0.0) for d, w in weights.items()))

    def _core(self, weights: Blend) -> Array:
        return self._runner.values(weights, "core_temperature")

    def _where_judged(self, history: Array) -> Array:
        """Return the values that are held to the tolerance, up to where the run stops."""
        times = self._runner.times
        stop_when = self._case.cycle.stop_when
        columns = self._runner.columns(self._search.latest)
        wanted = self._judged
        if stop_when and (stop := stop_time(columns, stop_when)) is not None:
            last = min(int(np.searchsorted(times, stop)), len(times) - 1)
            wanted = (wanted & (times < stop)) | (times == times[last])
        return np.asarray(history[wanted])

    def _size(self, doubt: Array) -> float:
        return float(self._where_judged(doubt).max())

    def _estimate(self, direction: Direction) -> Estimate:
        """Return that of the extrapolation which leaves the least doubt."""
        found = [self._of_second_order(direction)]
        if direction.name == "plane" and direction.level >= _SLOW_FROM:
            correction = direction.correction(direction.level, is_slow=True)
            movement = direction.movement(is_slow=True)
            slowness = self._core(correction) - self._core(found[0].correction)
            doubt = np.maximum(
                _OF_SLOW_MOVEMENT * np.abs(self._core(movement)), _OF_SLOWNESS * np.abs(slowness)
            )
            found.append(Estimate(direction.name, [movement], correction, doubt))
        return min(found, key=lambda each: self._size(each.doubt))

    def _of_second_order(self, direction: Direction) -> Estimate:
        name = direction.name
        correction = direction.correction(direction.level)
        unchecked = blend((_UNCHECKED, correction))
        now = self._core(correction)
        if direction.level < 2:
            doubt = _DISORDERLY[name] * np.abs(now) + (0 if direction.is_measured else math.inf)
            return Estimate(name, [unchecked], correction, doubt)
        movement = direction.movement()
        before = self._core(direction.correction(direction.level - 1)) / direction.gain
        doubt = np.maximum(
            _OF_MOVEMENT * np.abs(self._core(movement)),
            np.where(_are_alike(before, now), 0.0, _DISORDERLY[name] * np.abs(now)),
        )
        is_layered = name == "thickness" and self._case.board.layers
        movements = [blend((_LAYERED if is_layered else 1, movement))]
        if not _are_alike(*(np.linalg.norm(self._where_judged(each)) for each in (before, now))):
            movements.append(unchecked)
        return Estimate(name, movements, correction, doubt)


def _are_alike(one: Real, other: Real) -> Real:
    ratio = one / (other + 1e-300)
    return (ratio > 1 / _ORDERLY) & (ratio < _ORDERLY)


#: A coarse mesh has a third of the elements on each axis, but no fewer than these.
_FEWEST_THROUGH = 8
_FEWEST_IN_PLANE = 4
#: It is of use only if a run on it costs at most this share. A step's fixed cost counts as nodes.
_MOST_SHARE = 0.5
_FIXED_COST = 40


def choose_recipe(case: Case) -> Recipe:
    """Return the case's own mesh, or those that its tolerance calls for."""
    if case.mesh.tolerance is None:
        return Recipe((design_of(case),), (1.0,))
    found = on_enough_halves(refine, case).result
    designs = sorted(found.weights, key=lambda design: design == found.design)
    return Recipe(tuple(designs), tuple(found.weights[design] for design in designs))


def coarse_recipe(case: Case, recipe: Recipe) -> Recipe | None:
    """Return one mesh that shows the way far more cheaply than a recipe, if there is one."""
    finest = recipe.designs[-1]
    through = finest.thickness_elements * finest.split
    in_plane = finest.plane_elements
    coarse = finest._replace(
        thickness_elements=min(max(through // 3, _FEWEST_THROUGH), through),
        plane_elements=min(max(in_plane // 3, _FEWEST_IN_PLANE), in_plane),
        split=1,
    )
    own, *others = (build_mesh(case, each).size + _FIXED_COST for each in (coarse, *recipe.designs))
    return Recipe((coarse,), (1.0,)) if own <= _MOST_SHARE * sum(others) else None
