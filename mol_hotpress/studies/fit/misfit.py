"""How far the model is from the logs at each point of a fit, and the search for the least."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from mol_hotpress.arrays import Array
from mol_hotpress.case.tables import is_of_product
from mol_hotpress.errors import InputError
from mol_hotpress.quantities.display import with_unit
from mol_hotpress.simulation import Progress
from mol_hotpress.simulation.pool import Pool

from .keys import FreeKeys
from .pressings import ERROR_PER_DIFFERENCE, SCAN, Measured, Pressing

#: A reading is a spike if it is so many deviations out. Normal noise is that once in 150,000 times.
_SPIKE = 4.5
_WINDOW = 11
#: A sensor is dead if it stands still for so many readings, while the model moves so many noises.
_FEWEST_STILL = 8
_MOVEMENT = 20.0
#: The mean of a sensor's first readings is suspect beyond so many noises, or so many of its errors.
_LEAST_BIAS = 2.0
_SIGNIFICANCE = 3.3
_MOST_FIRST = 30


def _deviation(values: Array) -> float:
    """Return the standard deviation of normal noise about zero, which outliers do not upset."""
    return 1.4826 * float(np.median(np.abs(values))) if len(values) else 0.0


def _scatter(values: Array) -> float:
    """Return the deviation of the white noise on a smooth series."""
    return _deviation(np.diff(values, 2)) / 6**0.5


def spikes(misses: Array, is_fitted: bool) -> Array:
    """Return where the misses stand far out from the others.

    Misses are the model's readings less the measured ones, over the stated noise. NaN is no
    reading.

    Until the model `is_fitted` it misses every reading, so only their neighbours can judge them.
    """
    known = np.isfinite(misses)
    found = np.zeros(len(misses), bool)
    if known.sum() > 2:
        own = misses[known]
        excess = own - (np.median(own) if is_fitted else median_filter(own, _WINDOW, mode="mirror"))
        found[known] = np.abs(excess) > _SPIKE * max(_deviation(excess), _scatter(own), 1.0)
    return found


def dead_readings(series: Measured, model: Array, noise: float) -> Array:
    """Return where a sensor stands still though the model moves: all along, or from some row on."""
    rows = np.flatnonzero(np.isfinite(series.readings))
    found = np.zeros(len(model), bool)
    if series.name == SCAN or len(rows) < _FEWEST_STILL:
        return found
    values = series.readings[rows]
    noise = max(noise, _scatter(values))
    if np.ptp(median_filter(values, _WINDOW, mode="mirror")) > 4 * noise:
        if series.field in ("gap", "press_pressure"):  # These rightly rest at the stops, or at 0.
            return found
        rows = rows[np.flatnonzero(values != values[-1])[-1] + 1 :]
    found[rows] = len(rows) >= _FEWEST_STILL and np.ptp(model[rows]) > _MOVEMENT * noise
    return found


def first_bias(misses: Array, model: Array) -> float:
    """Return how far a sensor reads high before the model has moved, or 0 if that could be noise.

    The mat's state at the start is given, so no free key can be to blame. All is in noises.
    """
    known = np.isfinite(misses)
    misses = misses[known]
    model = model[known]
    if len(misses) == 0:
        return 0.0
    has_moved = np.append(np.abs(model[:_MOST_FIRST] - model[0]) > 2, True)
    first = misses[: has_moved.argmax()]
    first = first[~spikes(first, is_fitted=True)]
    error = max(_scatter(misses), 1.0) * max(_LEAST_BIAS, _SIGNIFICANCE / len(first) ** 0.5)
    return -float(first.mean()) if abs(first.mean()) > error else 0.0


#: More discounted readings than this share of a series are no longer a few spikes.
_MOST_SPIKES = 0.15


class Match(NamedTuple):
    """One series, with the model's readings before and after the fit, and those left out."""

    series: Measured
    noise: float
    before: Array
    after: Array
    dead: Array
    discounted: Array


def sensor_warnings(outcome: Match, times: Array, where: str, has_offset: bool) -> list[str]:
    """Return what to say of one series. `where` names its pressing, if there are several."""
    (name, _, readings, _, is_test), noise, _, after, dead, discounted = outcome
    if is_test:
        return []
    found = []
    known = np.isfinite(readings)
    if dead.any():
        since = "" if dead[known].all() else f" from {times[dead.argmax()]:g} s on"
        found.append(
            f"The sensor {name}{where} looks dead{since}: it stands still while the model moves. "
            "Those readings were discounted."
        )
    if (count := (discounted & ~dead).sum()) > max(_MOST_SPIKES * known.sum(), 3):
        found.append(
            f"{count} of the {known.sum()} readings of {name}{where} were discounted. That is too "
            "many for spikes, so the model may not follow this sensor. Look at the report."
        )
    misses = np.where(discounted | dead, np.nan, after - readings) / noise
    if name != SCAN and not has_offset and (bias := noise * first_bias(misses, after / noise)):
        size = with_unit(abs(bias), outcome.series.difference_units)
        found.append(
            f"The sensor {name}{where} disagrees with the case from its first row: it reads "
            f"{size} {'high' if bias > 0 else 'low'}. Correct the case's start, "
            f'or fit the offset with offsets=["{name}"] (--offset {name}).'
        )
    return found


_MOST_ITERATIONS = 40
_MOST_SCREENINGS = 4
#: The step for a slope. A press's pressure carries some 100 Pa of the integrator's noise, which
#: is as much as the usual step in a material's factor changes it, so that gets a longer one.
_DIFFERENCE = 5e-3
_DIFFERENCE_UNDER_LOAD = 2.5e-2
#: A key that starts on its lower bound is first moved this far off it.
_OFF_BOUND = 0.05


class Predictions:
    """What each sensor would read at a point of the fit. No run is ever repeated.

    A key of one pressing needs no run of the others, and those of ``[product]`` and most
    offsets need none at all.
    """

    def __init__(
        self, pressings: list[Pressing], keys: FreeKeys, pool: Pool, progress: Progress | None
    ) -> None:
        self.pressings = {each.number: each for each in pressings}
        self.keys = keys
        self._pool = pool
        self._progress = progress
        self._outcomes: dict[str, Any] = {}

    @property
    def runs(self) -> int:
        """How many there have been."""
        return len(self._outcomes)

    def changes(self, number: int, point: Array) -> dict[str, Any]:
        """Return what a point changes in the case of the pressing with this number."""
        retimed = self.pressings[number].retimed(self.keys.offsets(number, point))
        return retimed | self.keys.changes(number, point)

    def _call(self, number: int, point: Array, is_finer: bool) -> tuple[int, dict[str, Any], bool]:
        if self.pressings[number].runs_once:
            return number, {}, False
        changes = self.changes(number, point).items()
        return number, {key: value for key, value in changes if not is_of_product(key)}, is_finer

    def outcomes(self, numbers: Sequence[int], points: Sequence[Array], is_finer: bool) -> Any:
        """Return ``[point][pressing]``: a prediction, or the error that stands in its place."""
        calls = [[self._call(n, point, is_finer) for n in numbers] for point in points]
        new = {repr(c): c for row in calls for c in row if repr(c) not in self._outcomes}
        jobs = [partial(self.pressings[n].predict, own, finer) for n, own, finer in new.values()]
        for name, outcome in zip(new, self._pool.results(jobs), strict=True):
            self._outcomes[name] = outcome
            if self._progress:
                self._progress(self.runs, 0)
        return [[self._outcomes[repr(call)] for call in row] for row in calls]

    def readings(self, numbers: Sequence[int], point: Array, is_finer: bool = False) -> list[Array]:
        """Return each series of some pressings in turn, or raise the error of a run."""
        found = []
        for number, outcome in zip(
            numbers, *self.outcomes(numbers, [point], is_finer), strict=True
        ):
            if isinstance(outcome, BaseException):
                raise outcome
            if is_finer and outcome.finer_profiles:
                outcome = outcome._replace(profiles=outcome.finer_profiles)
            product = {
                k: v for k, v in self.keys.changes(number, point).items() if is_of_product(k)
            }
            offsets = self.keys.offsets(number, point)
            found += self.pressings[number].readings(outcome, offsets, product)
        return found


class Solution(NamedTuple):
    """The least squares for the parameters in some `places` of the point."""

    point: Array
    places: list[int]
    #: For each series: the misses of its readings that count, and their slopes.
    misses: list[Array]
    slopes: list[Array]
    #: How far each of those parameters would move on an exact mesh; NaN if that is not known.
    mesh_shift: Array
    has_converged: bool


class Misfit:
    """The misses of some pressings: the model's readings less the measured, over their noise.

    Attributes
    ----------
    discounted : list of array
        For each series in turn, which of its readings are left out.
    """

    def __init__(self, model: Predictions, numbers: list[int], noises: Mapping[str, float]) -> None:
        self._model = model
        self.numbers = numbers
        self.series = [each for number in numbers for each in model.pressings[number].series]
        self.noises = [noises[each.field] for each in self.series]
        self.discounted = [np.zeros(len(each.readings), bool) for each in self.series]
        #: The series that count as one: each sensor's alone, and one test's over all the boards.
        groups: dict[Any, list[int]] = {}
        for i, each in enumerate(self.series):
            groups.setdefault(each.name if each.is_test else i, []).append(i)
        self._groups = list(groups.values())
        parameters = model.keys.parameters
        # The keys that all share are not the business of a pressing that is held out.
        own = numbers if model.pressings[numbers[0]].is_held_out else [0, *numbers]
        self._places = [place for place, owner in enumerate(model.keys.owners) if owner in own]
        bounds = [[p.scaled(p.low), p.scaled(p.high)] for p in parameters]
        self._bounds = np.array(bounds)[self._places].T
        closes = any(model.pressings[number].case.press for number in numbers)
        are_factors = [parameters[place].key.endswith("_factor") for place in self._places]
        self._steps = np.where(closes and are_factors, _DIFFERENCE_UNDER_LOAD, _DIFFERENCE)
        self._check_count()

    def _check_count(self) -> None:
        if self._places and sum(each.sum() for each in self._counted()) <= len(self._places):
            pairs = zip(self.series, self._counted(), self.discounted, strict=True)
            dead = [each.name for each, counted, out in pairs if out.any() and not counted.any()]
            raise InputError(
                ("The tests have" if self.series[-1].is_test else "The log has")
                + " no more usable readings than there are free keys"
                + (f", since {', '.join(dead)} looks dead" if dead else "")
                + ". Give more."
            )

    def _counted(self) -> list[Array]:
        pairs = zip(self.series, self.discounted, strict=True)
        return [np.isfinite(each.readings) & ~discounted for each, discounted in pairs]

    def misses(self, point: Array, is_finer: bool = False) -> list[Array]:
        """Return the misses of each series, or NaN for all if a run fails."""
        if any(map(_is_error, *self._model.outcomes(self.numbers, [point], is_finer))):
            return [np.full(len(each.readings), np.nan) for each in self.series]
        modelled = self._model.readings(self.numbers, point, is_finer)
        triples = zip(modelled, self.series, self.noises, strict=True)
        return [(values - each.readings) / noise for values, each, noise in triples]

    def _vector(self, point: Array, is_finer: bool = False) -> Array:
        return np.concatenate(self.misses(point, is_finer))[np.concatenate(self._counted())]

    def minimise(self, point: Array, dead: list[Array], is_robust: bool) -> Solution:
        """Return the least squares from a `point`.

        It leaves out the `dead` readings and, if it `is_robust`, spikes. What counts as a spike
        changes as the model comes closer, so the two take turns.
        """
        has_converged = True
        if not is_robust:
            self.discounted = dead
            self._check_count()
        for turn in range(_MOST_SCREENINGS if is_robust else 1):
            if is_robust and not self._screen(point, dead, is_fitted=turn > 0) and turn > 1:
                break
            point, has_converged = self._descend(point)
        misses = self._vector(point)
        slopes = self._slopes(point)
        shift = np.full(len(self._places), np.nan)
        if self._places and np.isfinite(change := self._vector(point, True) - misses).all():
            shift = -ERROR_PER_DIFFERENCE * np.linalg.lstsq(slopes, change, rcond=1e-9)[0]
        ends = np.cumsum([each.sum() for each in self._counted()])[:-1]
        parts = [self._grouped(np.split(each, ends)) for each in (misses, slopes)]
        parts = [[group for group in each if len(group)] for each in parts]
        return Solution(point, self._places, parts[0], parts[1], shift, has_converged)

    def _grouped(self, by_series: Sequence[Array]) -> list[Array]:
        return [np.concatenate([by_series[i] for i in group]) for group in self._groups]

    def _screen(self, point: Array, dead: list[Array], is_fitted: bool) -> bool:
        """Choose the readings to discount, and return whether that has changed any."""
        before = self.discounted
        self.discounted = list(self.discounted)
        triples = zip(self._groups, *map(self._grouped, (self.misses(point), dead)), strict=True)
        for group, misses, is_dead in triples:
            is_out = is_dead | spikes(np.where(is_dead, np.nan, misses), is_fitted)
            for i, own in zip(group, np.split(is_out, len(group)), strict=True):
                self.discounted[i] = own
        self._check_count()
        return not all(map(np.array_equal, before, self.discounted))

    def _descend(self, point: Array) -> tuple[Array, bool]:
        if not self._places:
            return point, True

        def whole(own: Array) -> Array:
            moved = point.copy()
            moved[self._places] = own
            return moved

        # A gain of a fraction of one reading's share in the squares is within the noise.
        enough = np.clip(0.5 / len(self._vector(point)), 1e-5, 1e-3)
        # SciPy would begin just off a bound, where a heat of nearly zero is refused as a slip.
        start = point[self._places]
        low, high = self._bounds
        start = np.where(start > low, start, low + np.minimum(_OFF_BOUND, (high - low) / 2))
        # A run that fails gives NaN, which makes the optimiser step back.
        result = least_squares(
            lambda own: self._vector(whole(own)),
            start,
            lambda own: self._slopes(whole(own)),
            self._bounds,
            ftol=enough,
            xtol=1e-4,
            max_nfev=_MOST_ITERATIONS,
        )
        return whole(result.x), result.status != 0

    def _slopes(self, point: Array) -> Array:
        base = self._vector(point)
        low, high = self._bounds
        own = point[self._places]
        slopes = np.full((len(base), len(own)), np.nan)
        forward = np.where(high - own >= np.minimum(self._steps, own - low), 1, -1)
        for signs in (forward, -forward):  # The other way serves where a run fails.
            steps = np.clip(own + signs * self._steps, low, high) - own
            wanted = np.flatnonzero(np.isnan(slopes).any(axis=0) & (steps != 0))
            moved = point + (np.eye(len(point))[self._places] * steps[:, None])[wanted]
            self._model.outcomes(self.numbers, list(moved), is_finer=False)  # All at once.
            for i, trial in zip(wanted, moved, strict=True):
                slopes[:, i] = (self._vector(trial) - base) / steps[i]
        return np.nan_to_num(slopes)


def _is_error(outcome: Any) -> bool:
    return isinstance(outcome, BaseException)
