"""Error bars of an extrapolated run.

The search checks the order of the core temperature alone. Other values converge more slowly, or
settle by chance between two meshes. So each bar counts how far its own extrapolation has moved,
and also a share of its own last correction. The factors come from a survey of random presses, in
which they make each bar hold about 95 % of the time; ``docs/accuracy.md`` has the figures.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.product import Product
from mol_hotpress.model.fem.mesh import Design, build_mesh
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.product import VALUES
from mol_hotpress.results.series import history
from mol_hotpress.results.summary import AWAITED
from mol_hotpress.results.variables import BUILT_IN, outputs_of

from ..step_errors import StepErrors
from .extrapolation import Extrapolation
from .mesh_runs import Blend

#: The time stepping's error, in rtol times a history's largest value.
_TIME_ERROR = 2.5
#: The factor on the extrapolation's movement, and the share of each direction's correction. The
#: layer at the edge is never resolved, so values converge less regularly in the plane.
_MOVEMENT, _SHARES = 1.25, {"thickness": 0.25, "plane": 0.5}
#: These come from a thin layer at the face or at the rim, and get so many times the bar.
_SLOW, _SLOWNESS = ("peak_density", "steam_supplied"), 1.5
#: An estimate can be zero by chance. So it bounds those around it too, over this share of the run.
_REACH = 0.11


class Estimate(NamedTuple):
    """What one direction's meshes leave open: blends that size its error, and its correction."""

    direction: str
    movements: list[Blend]
    correction: Blend
    #: The error in K that the search takes the core's temperature to have, at each time.
    doubt: Array


class Bars:
    """The estimated errors of a result's histories and summary."""

    def __init__(self, found: Extrapolation, estimates: list[Estimate], unresolved: float) -> None:
        """`unresolved` is an error in K that all the meshes may share, from a user's source."""
        self._unresolved = unresolved
        self._found, self._estimates, self._runner = found, estimates, found.runner

    @property
    def designs(self) -> list[Design]:
        """The meshes that the result or its errors come from."""
        blends = (
            each
            for estimate in self._estimates
            for each in (*estimate.movements, estimate.correction)
        )
        return list(dict.fromkeys(d for each in (self._found.weights, *blends) for d in each))

    def _parts(self, blended: Callable[[Blend], Any]) -> tuple[Any, Any]:
        """Return a value's movement and its share of the corrections, over all directions."""
        movement = sum(
            np.max([np.abs(blended(each)) for each in estimate.movements], axis=0)
            for estimate in self._estimates
        )
        shares = (_SHARES[d.direction] * np.abs(blended(d.correction)) for d in self._estimates)
        return movement, sum(shares)

    @cached_property
    def _of_the_step(self) -> StepErrors | None:
        """The errors of a fixed step, on the finest mesh."""
        case, design = self._runner.case, self._found.design
        if not case.solver.has_fixed_step:
            return None
        return StepErrors(case, build_mesh(case, design), self._found.columns_on(design))

    def _step_error(self, name: str) -> Array | float:
        if self._of_the_step is None:
            return 0.0
        errors = self._of_the_step.of_history(name)
        return np.pad(errors, (0, len(self._found.times)), "edge")[: len(self._found.times)]

    def _time_error(self, name: str) -> float:
        largest = np.abs(self._runner.values({self._found.design: 1.0}, name)).max()
        return float(_TIME_ERROR * self._runner.rtol * largest)

    @cached_property
    def reached_tolerance(self) -> float:
        """The core temperature's largest error in K, by the estimate that ended the search."""
        found, error = self._found, np.sum([each.doubt for each in self._estimates], axis=0)
        judged = np.isin(found.times, self._runner.outputs) & (found.times <= found.end)
        largest = max(error[judged].max(), np.interp(found.end, found.times, error))
        return float(max(largest, self._unresolved) + self._time_error("core_temperature"))

    @cached_property
    def histories(self) -> dict[str, Array]:
        """The error of each history, at the times of the search."""
        found = {n: self._of(n) for n in with_role(outputs_of(self._runner.case), "history")}
        found["core_temperature"] = np.clip(
            found["core_temperature"], self._unresolved, self.reached_tolerance
        )
        return found

    @property
    def delivered(self) -> dict[str, Array]:
        """Those, with that of any fixed step, and that of the tension where it is not corrected."""
        errors = {name: each + self._step_error(name) for name, each in self.histories.items()}
        tension, stress = self._runner.tension, self._runner.catalogue.stored_as("mat_stress")
        if tension not in errors:
            return errors
        whole = partial(self._runner.values, name=tension, whole=True)
        (movement, share), own = self._parts(whole), whole({self._found.design: 1.0})
        error = _MOVEMENT * movement + share + np.abs(whole(self._found.weights) - own)
        loaded = _spread(self._found.times, error) + self._time_error(stress)
        return errors | {tension: errors[tension] + np.where(own < 0, loaded, 0.0)}

    def _of(self, name: str) -> Array:
        movement, share = self._parts(lambda each: self._runner.values(each, name))
        error = (_MOVEMENT * movement + share) * (
            _SLOWNESS if name.removeprefix(BUILT_IN) in _SLOW else 1
        )
        return _spread(self._found.times, error) + self._time_error(name)

    def summary(self, product: Product) -> dict[str, float]:
        """Return the error of each value of the summary, unless it is the end of a history.

        It is how far the value moves as the histories move within their bars or, if that is
        more, how far it differs between the meshes themselves.
        """
        found, errors, stored_as = self._found, {}, self._runner.catalogue.stored_as
        best, own = found.summary({}, product), cache(partial(found.summary_on, product=product))
        shifts = [{name: sign * each for name, each in self.histories.items()} for sign in (1, -1)]
        shifted = [found.summary(each, product) for each in shifts]
        for name in (name for name in best if stored_as(name) not in self.histories):

            def blended(weights: Blend, name: str = name) -> float:
                return sum(weight * own(design)[name] for design, weight in weights.items())

            movement, share = self._parts(blended)
            direct = _MOVEMENT * movement + 2 * share + abs(best[name] - blended(found.weights))
            # A time that a shift puts beyond the end is at least that uncertain.
            never = best["end_time"] if name in AWAITED else np.nan
            moves = [abs(np.nan_to_num(each[name], nan=never) - best[name]) for each in shifted]
            error = np.fmax.reduce([direct, *moves])
            error += _TIME_ERROR * self._runner.rtol * abs(best[name]) if name in VALUES else 0
            errors[name] = 0.0 if error < 1e-12 * abs(best[name]) else float(error)
        errors["time_of_peak_pressure"] += self._flatness(best["time_of_peak_pressure"])
        of_step = self._of_the_step.of_summary(product) if self._of_the_step else {}
        return {f"{n}_error": e + of_step.get(f"{n}_error", 0.0) for n, e in errors.items()}

    def _flatness(self, peaks_at: float) -> float:
        """Return how far from its peak the core's pressure is as high, within the time error."""
        name = "core_gas_pressure"
        times, values = history(self._found.corrected_until_end({}), name)
        as_high = times[values >= values.max() - self._time_error(name)]
        return float(np.abs(as_high - peaks_at).max())


def _spread(times: Array, error: Array) -> Array:
    """Return the largest of the errors around each time, each fading with its distance."""
    level, fading = np.log(error + 1e-300), times / (_REACH * times[-1])
    before = np.maximum.accumulate(level + fading) - fading
    after = np.maximum.accumulate((level - fading)[::-1])[::-1] + fading
    return np.asarray(np.exp(np.maximum(before, after)))
