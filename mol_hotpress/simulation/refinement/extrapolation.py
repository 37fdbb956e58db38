"""Histories and summary values that are blended from several runs, and their error bars."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.tables import Product, StopWhen
from mol_hotpress.model.fem.mesh import Design, build_mesh
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.histories import first_reached, history
from mol_hotpress.results.product import FIELDS, VALUES
from mol_hotpress.results.summary import AWAITED, summarize
from mol_hotpress.results.variables import BUILT_IN, outputs_of

from ..step_errors import StepErrors
from .mesh_runs import Blend, MeshRunner, blend

#: These are no histories of their own, and take the correction of another.
_FOLLOWERS = {
    "highest_gas_pressure": "core_gas_pressure",
    "opening_ratio": "core_gas_pressure",
    "tension_ratio": "highest_tension",
}


def stop_time(columns: Mapping[str, Array], stop_when: StopWhen) -> float | None:
    """Return when a run that went on regardless first met its ``stop_when``, if it did."""
    return min(_met(columns, stop_when).values(), default=None)


def _met(columns: Mapping[str, Array], stop_when: StopWhen) -> dict[str, float]:
    """Return when each value that is ever reached first is."""
    found = {}
    for name, target in stop_when.targets.items():
        times, values = history(columns, name)
        later = times > stop_when.after
        first = np.interp(stop_when.after, times, values)
        times = np.append(stop_when.after, times[later])
        values = np.append(first, values[later])
        found[name] = first_reached(times, values, target, smooth=True)
    return {name: time for name, time in found.items() if not np.isnan(time)}


class Extrapolation:
    """What the runs on some meshes say together, as a correction of that on the finest.

    Attributes
    ----------
    corrections : dict
        What is to be added to the finest run's histories.
    stops_at : float or None
        When the corrected histories meet ``stop_when``.
    end : float
        That time, or the end of the cycle.
    """

    def __init__(self, runner: MeshRunner, design: Design, weights: Blend) -> None:
        self.runner = runner
        self.design = design
        self.weights = weights
        self.finest = runner.run_on(design)
        self.times = runner.times
        self._columns = self.finest.columns()
        roles = with_role(outputs_of(runner.case), "history", "total")
        names = [name for name in roles if name in self._columns]
        change = blend((1, weights), (-1, {design: 1.0}))
        self.corrections = {name: runner.values(change, name) for name in names}
        self.stops_at = self._stop_of(self.corrected(self._columns, self.corrections))
        self.end = runner.case.cycle.duration if self.stops_at is None else self.stops_at

    def _stop_of(self, columns: Mapping[str, Array]) -> float | None:
        stop_when = self.runner.case.cycle.stop_when
        return stop_time(columns, stop_when) if stop_when else None

    def offset(self, name: str, time: float) -> float:
        """Return the correction of one history at one time."""
        return float(np.interp(time, self.times, self.corrections[name]))

    def corrected(self, rows: Mapping[str, Array], shifts: Mapping[str, Array]) -> dict[str, Array]:
        """Return frames and steps of the finest mesh, with their histories shifted."""
        changed = dict(rows)
        limit = self.runner.case.cycle.blow_limit
        stored_as = self.runner.catalogue.stored_as
        followers = {stored_as(name): stored_as(source) for name, source in _FOLLOWERS.items()}
        for name, source in ({name: name for name in shifts} | followers).items():
            # A ratio takes it as a cured board would. Its bar covers what a weaker one needs more.
            factor = 1 / limit if name.endswith("_ratio") and name != source else 1
            for key, along in ((name, "time"), (f"step_{name}", "step_time")):
                if source in shifts and key in rows and rows[key].ndim == 1:
                    changed[key] = rows[key] + factor * self._shift_at(rows[along], source, shifts)
                    if name == stored_as("core_cure"):
                        changed[key] = np.clip(changed[key], 0, 1)
        return changed

    def _shift_at(self, times: Array, name: str, shifts: Mapping[str, Array]) -> Array:
        shift = np.interp(times, self.times, shifts[name])
        if name != self.runner.tension:
            return np.asarray(shift)
        # On opening it jumps to the gauge pressure, between two of the times of the shifts.
        is_open = times > self.runner.case.cycle.closed_until
        return np.where(is_open, self._shift_at(times, "core_gas_pressure", shifts), shift)

    def corrected_until_end(self, shift: Mapping[str, Array]) -> dict[str, Array]:
        """Return the corrected variables up to the end, with some histories shifted further."""
        shifts = {name: each + shift.get(name, 0.0) for name, each in self.corrections.items()}
        return self._until_end(self.corrected(self._columns, shifts))

    def summary(self, shift: Mapping[str, Array], product: Product) -> dict[str, float]:
        """Return the summary for some product, with some histories shifted further."""
        return self._summary(self.corrected_until_end(shift), product)

    def summary_on(self, design: Design, product: Product) -> dict[str, float]:
        """Return the summary of the run on one mesh."""
        return self._summary(self.columns_on(design), product)

    def columns_on(self, design: Design) -> dict[str, Array]:
        """Return the variables of the run on one mesh, up to its end."""
        return self._until_end(self.runner.columns(design))

    def _summary(self, columns: dict[str, Array], product: Product) -> dict[str, float]:
        return summarize(columns, self.runner.catalogue, product)

    def _until_end(self, columns: dict[str, Array]) -> dict[str, Array]:
        cycle = self.runner.case.cycle
        met = _met(columns, cycle.stop_when) if cycle.stop_when else {}
        end = min(met.values(), default=None) or cycle.duration
        if end >= self.times[-1]:
            return columns
        cut = _until(columns, end)
        # A chord would end just short of the value that stopped the run, and so never reach it.
        for name, target in cycle.stop_when.targets.items() if cycle.stop_when else ():
            if met.get(name) == end:
                cut[name][-1] = target
        return cut


def _until(columns: dict[str, Array], stop: float) -> dict[str, Array]:
    """Return the histories of a run as if it had stopped."""
    cut = dict(columns)
    for name, values in columns.items():
        along = columns["step_time" if name.startswith("step_") else "time"]
        if values.shape == along.shape and name not in ("z", "r", "x", "y", "dry_density"):
            finer = ("step_time", f"step_{name}") if f"step_{name}" in columns else None
            last = np.interp(stop, *((columns[key] for key in finer) if finer else (along, values)))
            cut[name] = np.append(values[along < stop], last)
        elif name in FIELDS and values.ndim > 1:
            cut[name] = values[: np.searchsorted(along, stop) + 1]
    return cut


#: The time stepping's error, in rtol times a history's largest value.
_TIME_ERROR = 2.5
#: The factor on the extrapolation's movement, and the share of each direction's correction. The
#: layer at the edge is never resolved, so values converge less regularly in the plane.
_MOVEMENT = 1.25
_SHARES = {"thickness": 0.25, "plane": 0.5}
#: These come from a thin layer at the face or at the rim, and get so many times the bar.
_SLOW = ("peak_density", "steam_supplied")
_SLOWNESS = 1.5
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
    """The estimated errors of a result's histories and summary.

    The search checks the order of the core temperature alone. Other values converge more slowly, or
    settle by chance between two meshes. So each bar counts how far its own extrapolation has moved,
    and also a share of its own last correction. The factors come from a survey of random presses,
    in which they make each bar hold about 95 % of the time; ``docs/accuracy.md`` has the figures.
    """

    def __init__(self, found: Extrapolation, estimates: list[Estimate], unresolved: float) -> None:
        """`unresolved` is an error in K that all the meshes may share, from a user's source."""
        self._unresolved = unresolved
        self._found = found
        self._estimates = estimates
        self._runner = found.runner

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
        case = self._runner.case
        design = self._found.design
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
        found = self._found
        error = np.sum([each.doubt for each in self._estimates], axis=0)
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
        tension = self._runner.tension
        stress = self._runner.catalogue.stored_as("mat_stress")
        if tension not in errors:
            return errors
        whole = partial(self._runner.values, name=tension, whole=True)
        movement, share = self._parts(whole)
        own = whole({self._found.design: 1.0})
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
        found = self._found
        errors = {}
        stored_as = self._runner.catalogue.stored_as
        best = found.summary({}, product)
        own = cache(partial(found.summary_on, product=product))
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
    level = np.log(error + 1e-300)
    fading = times / (_REACH * times[-1])
    before = np.maximum.accumulate(level + fading) - fading
    after = np.maximum.accumulate((level - fading)[::-1])[::-1] + fading
    return np.asarray(np.exp(np.maximum(before, after)))
