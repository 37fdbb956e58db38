"""Fit case keys to measured logs."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from ...arrays import Array
from ...case import Case, CaseLike, as_case
from ...errors import InputError, suggest, warn
from ...results.reading import saving
from ...results.variables import identity
from ...simulation import Progress
from ...simulation.interrupts import terminate_as_interrupt
from ...storage.files import PathLike
from ...units import Quantity
from ..case_files import CaseFile
from ..parameters import as_mapping, changed
from ..scans import read_scan
from ..workers import Pool
from .dataset import assess, measurements
from .keys import FreeKeys
from .pressings import Pressing, predict_or_fail
from .sensors import read_sensors

_MOST_ITERATIONS = 40
_DIFFERENCE = 5e-3
#: The variable that each kind of noise is of, its unit and its assumed size.
_NOISES = {
    "temperature": ("temperature", "K", 0.5),
    "pressure": ("gas_pressure", "Pa", 1e3),
    "press_pressure": ("press_pressure", "Pa", 2e4),
    "gap": ("gap", "m", 2e-5),
    "density": ("dry_density", "kg/m^3", 10.0),
}


def fit(
    case: CaseLike | Sequence[CaseLike],
    log: PathLike | Sequence[PathLike],
    free: str | Sequence[str],
    store: PathLike | None = None,
    *,
    each: str | Sequence[str] = (),
    hold_out: Sequence[Any] = (),
    profile: Any = None,
    columns: Mapping[Any, str] | Sequence[Mapping[Any, str]] | None = None,
    pressure: str | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    temperature_noise: float | str = 0.5,
    pressure_noise: float | str = 1000.0,
    noise: Mapping[str, float | str] | None = None,
    log_options: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Adjust case keys until the model follows some logs, by bounded least squares.

    Parameters
    ----------
    case : Case, str or path, or a list of them
        One for each pressing. They share the free keys, whose starting values the first gives.
    log : str or path, or a list of them
        CSV, TSV or xlsx files. Columns ``time``, ``core_temperature``, ``core_gas_pressure``,
        ``press_pressure`` and ``gap`` are found by name.
    free : str or sequence of str
        The dotted keys to adjust.
    store : str or path, optional
        A zarr store to save the result in. The fitted case goes beside it, ending in ``.toml``.
    each : str or sequence of str, optional
        Keys to adjust for each pressing apart, from its own value. The result names them as in
        ``board.moisture[2]``. A pressing that is held out keeps its own.
    hold_out : pair of case and log, or a list of pairs, optional
        Pressings to predict with the fitted keys, and not to fit.
    profile : str or path, or a list of them, optional
        A density scan of the finished board, for each pressing in turn; None skips one.
    columns : mapping, or one for each pressing, optional
        What other columns hold, by header: one of the names above, or a place such as
        ``"temperature@z=3mm,r=0.1"``.
    pressure : {"gauge", "absolute"}, optional
        Needed if the log holds a gas pressure whose header does not say which.
    bounds : mapping, optional
        Lowest and highest values by key.
    temperature_noise, pressure_noise : float or str
        The sensors' standard errors in K and Pa, which weigh one kind against the other.
    noise : mapping, optional
        The same for ``press_pressure`` (20 kPa), ``gap`` (0.02 mm) and ``density`` (10 kg/m³).
    log_options : mapping, or one for each pressing, optional
        The keys that settle an ambiguous log, such as ``decimal`` or ``pressure_unit``.
    workers : int, optional
        Processes; by default one for each core, once the runs have taken a few seconds.
    overwrite : bool
        Whether to replace an earlier result at `store`.
    progress : callable, optional
        Called with the number of runs done, and 0 for a total that is not known.

    Returns
    -------
    xarray.Dataset
        Values, intervals, correlations and residuals. ``ds.hotpress.case`` is the first case,
        fitted.
    """
    pairs = _pairs(case, log, hold_out)
    cases, fitted = [pair[0] for pair in pairs], sum(not pair[2] for pair in pairs)
    keys = FreeKeys(cases, fitted, _listed(free), _listed(each), as_mapping("bounds", bounds))
    usual = {"temperature": temperature_noise, "pressure": pressure_noise}
    noises, scans = _noises({**usual, **as_mapping("noise", noise)}), _listed(profile)
    if len(scans) > len(pairs):
        raise InputError(
            f"There are {len(scans)} profiles for {len(pairs)} pressing(s). Give fewer."
        )
    meanings = _for_each("columns", columns, len(pairs))
    options, pressings = _for_each("log_options", log_options, len(pairs)), []
    for i, ((its_case, its_log, is_held_out), scan) in enumerate(zip_longest(pairs, scans)):
        read = read_sensors(its_log, its_case, meanings[i], pressure, options[i])
        scan = None if scan is None else read_scan(scan, its_case.board.thickness)
        pressings.append(Pressing(its_case, *read, scan, is_held_out))
    with Pool(workers) as pool, terminate_as_interrupt():
        misfit = _Misfit(pressings, keys, noises, pool, progress)
        with saving(store, overwrite) as save:
            case_file = CaseFile(store, overwrite, "fit", "fitted")
            dataset, first_case = misfit.minimise()
            save(dataset)
            case_file.write(first_case, warnings=dataset.attrs["warnings"])
    for message in dataset.attrs["warnings"].splitlines():
        warn(message)
    return dataset


def _listed(given: Any) -> list[Any]:
    return (
        list(given)
        if isinstance(given, list | tuple | np.ndarray)
        else []
        if given is None
        else [given]
    )


def _pairs(case: Any, log: Any, hold_out: Any) -> list[tuple[Any, Any, bool]]:
    cases, logs, held = _listed(case), _listed(log), _listed(hold_out)
    if len(cases) != len(logs) or not cases:
        raise InputError(
            f"There are {len(cases)} case(s) and {len(logs)} log(s). Give one log for each case."
        )
    held = [held] if held and not isinstance(held[0], list | tuple) else held
    if any(len(pair) != 2 for pair in held):
        raise InputError("hold_out takes a case and its log, as in hold_out=(case, log).")
    fitted = [(as_case(each), its_log, False) for each, its_log in zip(cases, logs, strict=True)]
    return fitted + [(as_case(each), its_log, True) for each, its_log in held]


def _for_each(name: str, given: Any, count: int) -> list[Mapping[Any, Any]]:
    """Return a mapping for each pressing, from one for all or from a list of them."""
    listed = list(given) if isinstance(given, list | tuple) else [given] * count
    if len(listed) != count:
        raise InputError(
            f"{name} has {len(listed)} entries for {count} pressing(s), with any that are held "
            "out. Give one dictionary for all, or one for each."
        )
    return [as_mapping(name, each) for each in listed]


def _noises(given: Mapping[str, float | str]) -> dict[str, float]:
    for name in given.keys() - _NOISES.keys():
        raise InputError(f"There is no noise of {name!r}. {suggest(name, _NOISES)}")
    noises = {}
    for name, (field, unit, usual) in _NOISES.items():
        try:
            noises[field] = Quantity(unit, 1e-9, 1e9).read(given.get(name, usual))
        except ValueError as error:
            raise InputError(f"{name}_noise = {given[name]!r} {error}.") from None
    return noises


class _Misfit:
    """The weighted residuals of all fitted pressings, as a function of the scaled parameters."""

    def __init__(
        self, pressings: list[Pressing], keys: FreeKeys, noises: dict[str, float],
        pool: Pool, progress: Progress | None,
    ) -> None:  # fmt: skip
        self._pressings, self._keys, parameters = pressings, keys, keys.parameters
        self._fitted = [each for each in pressings if not each.is_held_out]
        self._pool, self._progress, self._runs = pool, progress, 0
        series = [each for pressing in self._fitted for each in pressing.series]
        self._measured = np.concatenate([readings for _, _, readings in series])
        self._noise = np.concatenate(
            [np.full(len(values), noises[field]) for _, field, values in series]
        )
        self._lengths = [int(np.isfinite(readings).sum()) for _, _, readings in series]
        if sum(self._lengths) <= len(parameters):
            raise InputError("The log has no more readings than there are free keys. Give more.")
        self._bounds = np.array([[p.scaled(p.low), p.scaled(p.high)] for p in parameters]).T
        self._latest: tuple[bytes, Array] = (b"", np.empty(0))

    def minimise(self) -> tuple[xr.Dataset, Case]:
        """Return the result of the fit, and the first case as it was fitted."""
        for pressing in self._pressings:
            pressing.fix_meshes()
        start = np.ones(len(self._keys.parameters))
        before = self._predicted(start)  # A case that fails as given is the user's to see.
        self._latest = start.tobytes(), self._weighed(before[: len(self._fitted)])
        result = least_squares(
            self._residuals, start, self._slopes, self._bounds,
            ftol=1e-5, xtol=1e-4, max_nfev=_MOST_ITERATIONS,
        )  # fmt: skip
        after = self._predicted(result.x)
        dataset, doubts = assess(self._keys, result, self._lengths)
        values = ([each for each, _ in predictions] for predictions in (before, after))
        dataset = dataset.merge(measurements(self._pressings, *values))
        doubts += [line for _, warnings in after for line in warnings.splitlines()]
        first_case = changed(self._pressings[0].case, self._keys.changes(1, result.x))
        dataset.attrs = identity("fit", first_case) | {
            "status": "complete",
            "runs": self._runs,
            "warnings": "\n".join(dict.fromkeys([*self._keys.doubts, *doubts])),
            "logs": "\n".join(pressing.description for pressing in self._pressings),
        }
        return dataset, first_case

    def _run(self, pressings: list[Pressing], points: list[Array]) -> list[list[Any]]:
        """Return each pressing's prediction, or its error, for each point."""
        calls = [
            (pressing, self._keys.changes(number, point))
            for point in points
            for number, pressing in enumerate(pressings, 1)
        ]
        outcomes = []
        for outcome in self._pool.results(predict_or_fail, calls):
            outcomes.append(outcome)
            self._runs += 1
            if self._progress:
                self._progress(self._runs, 0)
        return [
            outcomes[first : first + len(pressings)]
            for first in range(0, len(calls), len(pressings))
        ]

    def _predicted(self, scaled: Array) -> list[Any]:
        (outcomes,) = self._run(self._pressings, [scaled])
        for outcome in outcomes:
            if isinstance(outcome, BaseException):
                raise outcome
        return outcomes

    def _weighed(self, outcomes: list[Any]) -> Array:
        known = np.isfinite(self._measured)
        if any(isinstance(outcome, BaseException) for outcome in outcomes):
            return np.full(known.sum(), np.nan)  # This makes the optimiser step back.
        predicted = np.concatenate([values for series, _ in outcomes for values in series])
        return np.asarray(((predicted - self._measured) / self._noise)[known])

    def _residuals(self, scaled: Array) -> Array:
        if scaled.tobytes() != self._latest[0]:
            self._latest = scaled.tobytes(), self._weighed(self._run(self._fitted, [scaled])[0])
        return self._latest[1]

    def _slopes(self, scaled: Array) -> Array:
        base, (low, high) = self._residuals(scaled), self._bounds
        slopes = np.full((len(base), len(scaled)), np.nan)
        forward = np.where(high - scaled >= np.minimum(_DIFFERENCE, scaled - low), 1, -1)
        for signs in (forward, -forward):  # The other way serves where a run fails.
            steps = np.clip(scaled + signs * _DIFFERENCE, low, high) - scaled
            wanted = np.flatnonzero(np.isnan(slopes[0]) & (steps != 0))
            outcomes = self._run(self._fitted, list((scaled + np.diag(steps))[wanted]))
            for i, outcome in zip(wanted, outcomes, strict=True):
                slopes[:, i] = (self._weighed(outcome) - base) / steps[i]
        return np.nan_to_num(slopes)
