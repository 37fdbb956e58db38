"""Fit case keys to a measured log."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.optimize import least_squares

from ..arrays import Array
from ..case import Case, CaseLike, as_case
from ..case.units import Quantity
from ..errors import HotpressError, InputError, already_warned, warn
from ..results.claims import PathLike, bears_mark, beside, check_new_file, replacing
from ..results.reading import saving
from ..results.space import interpolate
from ..results.variables import identity
from ..simulation import Progress, run_in_memory
from .fit_result import assess, measurements
from .parameters import Parameter
from .sensors import Sensor, read_sensors

_MARK = "# Fitted by mol-hotpress."
_MOST_FRAMES = 400
_MOST_ITERATIONS = 40
# The integrator's error must stay far below the change that a difference step makes.
_RTOL, _DIFFERENCE = 1e-7, 5e-3


def fit(
    case: CaseLike,
    log: PathLike,
    free: str | Sequence[str],
    store: PathLike | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    pressure: str | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    temperature_noise: float | str = 0.5,
    pressure_noise: float | str = 1000.0,
    log_options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Adjust case keys until the model follows a log, by bounded least squares.

    Parameters
    ----------
    case : Case, str or path
        It gives the starting values.
    log : str or path
        A CSV, TSV or xlsx file. Columns ``time``, ``core_temperature`` and ``core_gas_pressure``
        are found by name.
    free : str or sequence of str
        The dotted keys to adjust.
    store : str or path, optional
        A zarr store to save the result in. The fitted case goes beside it, ending in ``.toml``.
    columns : mapping, optional
        What other columns hold, by header: one of the names above, or a place such as
        ``"temperature@z=3mm,r=0.1"``.
    pressure : {"gauge", "absolute"}, optional
        Needed if the log holds a pressure.
    bounds : mapping, optional
        Lowest and highest values by key.
    temperature_noise, pressure_noise : float or str
        The sensors' standard errors in K and Pa, which weigh one kind against the other.
    log_options : mapping, optional
        The keys that settle an ambiguous log, such as ``decimal`` or ``pressure_unit``.
    overwrite : bool
        Whether to replace an earlier result at `store`.
    progress : callable, optional
        Called with the number of runs done, and 0 for a total that is not known.

    Returns
    -------
    xarray.Dataset
        Values, intervals, correlations and residuals. ``ds.hotpress.case`` is the fitted case.
    """
    case = as_case(case)
    parameters = _parameters(case, [free] if isinstance(free, str) else free, bounds or {})
    noise = {
        "temperature": _noise("temperature_noise", temperature_noise, "K"),
        "gas_pressure": _noise("pressure_noise", pressure_noise, "Pa"),
    }
    times, sensors = read_sensors(log, case, columns or {}, pressure, log_options or {})
    model = _Model(case, parameters, times, sensors, noise, progress)
    with saving(store, overwrite) as save:
        case_file = None if store is None else _claim_case_file(store, overwrite)
        dataset = model.optimise()
        save(dataset)
        if case_file:
            _write_case(model.fitted, case_file)
    for message in dataset.attrs["warnings"].splitlines():
        warn(message)
    return dataset


def _parameters(case: Case, free: Sequence[str], bounds: Mapping[str, Any]) -> list[Parameter]:
    if not free:
        raise InputError("No key is free. Name one, such as model.permeability_factor.")
    for key in bounds.keys() - set(free):
        raise InputError(f"{key} has bounds but is not free. Free it, or drop its bounds.")
    return [Parameter(case, key, bounds.get(key)) for key in dict.fromkeys(free)]


def _noise(name: str, value: float | str, unit: str) -> float:
    try:
        return Quantity(unit, 1e-6, 1e9).read(value)
    except ValueError as error:
        raise InputError(f"{name} = {value!r} {error}.") from None


def _claim_case_file(store: PathLike, overwrite: bool) -> Path:
    path = beside(store, ".toml")
    if path.exists() and not bears_mark(path, _MARK):
        raise InputError(
            f"The fitted case would replace {path}, which no fit wrote. Choose another output."
        )
    check_new_file(path, overwrite)
    return path


def _write_case(case: Case, path: Path) -> None:
    text = tomli_w.dumps(case.model_dump(exclude_unset=True, exclude_none=True))
    with replacing(path) as temporary:
        temporary.write_text(f"{_MARK}\n{text}", encoding="utf-8")


class _Model:
    """The weighted misfit as a function of the scaled parameters."""

    def __init__(
        self,
        case: Case,
        parameters: list[Parameter],
        times: Array,
        sensors: list[Sensor],
        noise: dict[str, float],
        progress: Progress | None,
    ) -> None:
        self._case, self._parameters, self._progress = case, parameters, progress
        self._times, self._sensors = times, sensors
        self._measured = np.array([sensor.readings for sensor in sensors])
        self._noise = np.array([[noise[sensor.field]] for sensor in sensors])
        self._known = np.isfinite(self._measured)
        if self._known.sum() <= len(parameters):
            raise InputError("The log has no more readings than there are free keys. Give more.")
        distinct = np.unique(times)
        frames = distinct[np.linspace(0, len(distinct) - 1, _MOST_FRAMES).round().astype(int)]
        self._fixed = {
            "cycle.duration": float(times[-1]),
            "cycle.stop_when": None,
            "output.times": frames.tolist(),
            "mesh": case.mesh.model_dump(),  # The default mesh must not change with a free key.
            "solver.rtol": min(case.solver.rtol, _RTOL),
        }
        self._bounds = np.array([[p.scaled(p.low), p.scaled(p.high)] for p in parameters]).T
        self._runs, self._run_warnings = 0, ""
        self._latest: tuple[bytes, Array] = (b"", np.empty(0))
        self.fitted = case

    def optimise(self) -> xr.Dataset:
        """Return the result of the fit."""
        start = np.ones(len(self._parameters))
        before = self._predict(start)  # A case that fails as given is the user's to see.
        result = least_squares(
            self._misfit, start, self._slopes, self._bounds,
            ftol=1e-5, xtol=1e-4, max_nfev=_MOST_ITERATIONS,
        )  # fmt: skip
        after = self._predict(result.x)
        with already_warned():
            self.fitted = self._case.replace(self._values(result.x))
        dataset, doubts = assess(self._case, self._parameters, result)
        dataset = dataset.merge(measurements(self._times, self._sensors, before, after))
        dataset.attrs = identity("fit", self.fitted) | {
            "status": "complete",
            "runs": self._runs,
            "warnings": "\n".join([*doubts, *self._run_warnings.splitlines()]),
        }
        return dataset

    def _values(self, scaled: Array) -> dict[str, float]:
        pairs = zip(self._parameters, scaled, strict=True)
        return {p.key: float(np.clip(p.value(x), p.low, p.high)) for p, x in pairs}

    def _predict(self, scaled: Array) -> Array:
        if scaled.tobytes() != self._latest[0]:
            with already_warned():
                case = self._case.replace(self._fixed | self._values(scaled))
            run = run_in_memory(case, quiet=True).dataset()
            probes = [interpolate(run[s.field], s.position).values for s in self._sensors]
            self._latest = (
                scaled.tobytes(),
                PchipInterpolator(run.time, probes, axis=1)(self._times),
            )
            self._runs, self._run_warnings = self._runs + 1, run.attrs["warnings"]
            if self._progress:
                self._progress(self._runs, 0)
        return self._latest[1]

    def _misfit(self, scaled: Array) -> Array:
        try:
            predicted = self._predict(scaled)
        except HotpressError:  # NaN makes the optimiser step back.
            predicted = np.full_like(self._measured, np.nan)
        return np.asarray(((predicted - self._measured) / self._noise)[self._known])

    def _slopes(self, scaled: Array) -> Array:
        base = self._misfit(scaled)
        slopes = np.zeros((len(base), len(scaled)))
        for i, (low, high) in enumerate(self._bounds.T):
            for step in (_DIFFERENCE, -_DIFFERENCE):
                trial = scaled.copy()
                trial[i] = np.clip(scaled[i] + step, low, high)
                room = abs(trial[i] - scaled[i]) >= min(_DIFFERENCE, high - low) / 4
                if room and np.isfinite(change := self._misfit(trial) - base).all():
                    slopes[:, i] = change / (trial[i] - scaled[i])
                    break
        return slopes
