"""Fit case keys to measured logs."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import changed
from mol_hotpress.errors import InputError, blaming, suggest, warn_of
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.model.submodels.outputs import headlines_of
from mol_hotpress.model.submodels.users import outputs_for
from mol_hotpress.quantities.units import Quantity, as_written
from mol_hotpress.results.product import CONSTANT_OF
from mol_hotpress.results.variables import identity
from mol_hotpress.results.writing import saving
from mol_hotpress.simulation import PhysicsLike, Progress
from mol_hotpress.simulation.stopping import terminate_as_interrupt

from ..case_files import CaseFile
from ..cluster import Machines
from ..parameters import as_mapping
from .dataset import assess, measurements, shared_keys
from .keys import FreeKeys
from .misfit import Match, Misfit, Predictions, dead_readings, sensor_warnings
from .pressings import Pressing
from .requests import CommonOptions, listed, read_pressings, with_starts

Log = PathLike | Mapping[str, Any]
#: The variable that each kind of noise is of, its unit and its assumed size.
_NOISES = {
    "temperature": ("temperature", "K", 0.5),
    "pressure": ("gas_pressure", "Pa", 1e3),
    "press_pressure": ("press_pressure", "Pa", 2e4),
    "gap": ("gap", "m", 2e-5),
    "density": ("dry_density", "kg/m^3", 10.0),
}


#: That of a user's own field or tracer, as a share of its scale.
_OWN_NOISE = 0.01
#: Those of some tests, in their own units. That of any other is a share of its mean.
_TEST_NOISES = {"final_thickness": 1e-4, "trim_needed": 5e-3, "final_moisture_content": 0.3}
_OF_STRENGTH = 0.08
_OF_OTHERS = 0.02


def fit(
    case: CaseLike | Sequence[CaseLike],
    log: Log | Sequence[Log | None] | None = None,
    free: str | Sequence[str] = (),
    store: PathLike | None = None,
    *,
    tests: Any = None,
    each: str | Sequence[str] = (),
    offsets: str | Sequence[str] = (),
    robust: bool = False,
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
    scheduler: str | None = None,
    client: Any = None,
    physics: PhysicsLike = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Adjust case keys until the model follows some logs or tests, by bounded least squares.

    Parameters
    ----------
    case : Case, str or path, or a list of them
        One for each pressing. They share the free keys, whose starting values the first gives.
    log : str, path or mapping, or a list of them
        CSV, TSV or xlsx files. Columns ``time``, ``core_temperature``, ``core_gas_pressure``,
        ``press_pressure`` and ``gap`` are found by name. A mapping has the ``file`` with its own
        columns and options, as in ``{"file": "a.csv", "press_pressure": "Force", "area": 0.25}``.
        With `tests`, it may be None, for one pressing or for all.
    free : str or sequence of str
        The dotted keys to adjust.
    store : str or path, optional
        A zarr store to save the result in. Beside it go the fitted case, ending in ``.toml``,
        and the fitted material, ending in ``.material.toml``.
    tests : list of mapping, pandas.DataFrame, str or path, optional
        What was measured on each pressing's board, by the names of the summary, as in
        ``{"internal_bond": "0.62 MPa"}``. Dotted keys there change that pressing's case, and
        ``"hold_out": True`` keeps it out of the fit. One case with no log serves for all the rows.
        A file has such names as its headers, with their units.
    each : str or sequence of str, optional
        Keys to adjust for each pressing apart, from its own value. The result names them as in
        ``board.moisture[2]``. A pressing that is held out keeps its own.
    offsets : str or sequence of str, optional
        ``"time"`` and sensors, for each of which to fit how far it reads high, in every pressing.
        The result names them as in ``time_offset[2]``.
    robust : bool
        Whether to discount spikes. The readings of a dead sensor always are.
    hold_out : pair of case and log, or a list of pairs, optional
        Pressings to predict with the fitted keys, and not to fit.
    profile : str, path or mapping, or a list of them, optional
        A density scan of the finished board, for each pressing in turn; None skips one. A mapping
        has the ``file`` and the specimen's ``moisture`` in %.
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
        The same for ``press_pressure`` (20 kPa), ``gap`` (0.02 mm) and ``density`` (10 kg/m³),
        and for each value that is tested.
    log_options : mapping, or one for each pressing, optional
        The keys that settle an ambiguous log, such as ``decimal`` or ``pressure_unit``.
    workers, scheduler, client, physics
        As for `sweep`. By default, processes start once the runs have taken a few seconds.
    overwrite : bool
        Whether to replace an earlier result at `store`.
    progress : callable, optional
        Called with the number of runs done, and 0 for a total that is not known.

    Returns
    -------
    xarray.Dataset
        Values, intervals, correlations and residuals. ``ds.hotpress.case`` is the first case,
        fitted.

    Examples
    --------
    >>> log = {"file": "configs/synthetic_core_log.csv", "pressure": "gauge"}
    >>> free = ["model.permeability_factor", "model.conductivity_factor"]
    >>> fitted = hp.fit("humphrey_air", log, free)
    >>> fitted.value.values.round(1).tolist()
    [3.0, 1.2]
    """
    usual = {"temperature": temperature_noise, "pressure": pressure_noise}
    options = CommonOptions(columns, log_options, pressure, physics)
    pressings, table = read_pressings(case, log, tests, hold_out, profile, options)
    with_starts(pressings, [*listed(free), *listed(each)])
    noises = _noises({**usual, **as_mapping("noise", noise)}, pressings)
    keys = FreeKeys(
        pressings, listed(free), listed(each), listed(offsets), as_mapping("bounds", bounds), noises
    )
    with Machines(workers, scheduler, client).pool() as pool, terminate_as_interrupt():
        model = Predictions(pressings, keys, pool, progress)
        misfits = _misfits(model, noises)
        with saving(store, overwrite) as save:
            case_file = CaseFile(store, overwrite, "fit", "fitted")
            material_file = CaseFile(store, overwrite, "fit", "fitted", "material")
            dataset, first_case = _minimise(model, misfits, robust)
            dataset.attrs["logs"] = f"{table}\n{dataset.attrs['logs']}".strip()
            save(dataset)
            warnings = dataset.attrs["warnings"]
            shared = shared_keys(dataset).parameter.values
            # The material goes first, since the case may name the file that it replaces.
            material_file.write(first_case, warnings=warnings, keys=shared)
            case_file.write(first_case, warnings=warnings)
    warn_of(warnings)
    return dataset


def _noises(given: Mapping[str, float | str], pressings: list[Pressing]) -> dict[str, float]:
    """Return the noise of each variable that a sensor can read, and of each that is tested."""
    kinds = {name: ([field], unit, usual) for name, (field, unit, usual) in _NOISES.items()}
    case = pressings[0].case
    tests = [s for each in pressings for s in each.series if s.is_test]
    for record in (each for each in case.physics.records if "name" in each):
        own = outputs_for([record])
        unit = as_written(record["units"].replace("degC", "K"))
        kinds[record["name"]] = ([*own, *headlines_of(own)], unit, _OWN_NOISE * record["scale"])
    for name, unit in {each.name: each.difference_units for each in tests}.items():
        size = np.mean([abs(each.readings[0]) for each in tests if each.name == name])
        usual = _TEST_NOISES.get(name) or size * (
            _OF_STRENGTH if name in CONSTANT_OF else _OF_OTHERS
        )
        kinds[name] = ([name], as_written(unit), usual or 1.0)
    if faulty := given.keys() - kinds.keys():
        name = min(faulty, key=str)
        raise InputError(f"There is no noise of {name!r}. {suggest(name, kinds)}")
    noises: dict[str, float] = {}
    for name, (fields, unit, usual) in kinds.items():
        with blaming(f"{name}_noise = {given.get(name)!r}"):
            noises |= dict.fromkeys(
                fields, Quantity(unit, 1e-30, 1e30).read(given.get(name, usual))
            )
    return noises


def _misfits(model: Predictions, noises: Mapping[str, float]) -> list[Misfit]:
    """Return that of all the fitted pressings, and one for each that is held out."""
    held = [number for number, each in model.pressings.items() if each.is_held_out]
    groups = [[n for n in model.pressings if n not in held], *([number] for number in held)]
    return [Misfit(model, numbers, noises) for numbers in groups]


def _minimise(model: Predictions, misfits: list[Misfit], robust: bool) -> tuple[xr.Dataset, Case]:
    """Return the result of the fit, and the first case as it was fitted."""
    for number, pressing in model.pressings.items():
        pressing.prepare(model.keys.slack(number), model.keys.change_runs(number))
    point = start = np.ones(len(model.keys.parameters))
    _check_start(model, start)
    solutions = []
    found = dict[int, list[Match]]()
    for misfit in misfits:
        before = model.readings(misfit.numbers, start)
        dead = list(map(dead_readings, misfit.series, before, misfit.noises))
        model.readings(misfit.numbers, point)
        solutions.append(misfit.minimise(point, dead, robust))
        point = solutions[-1].point
        after = model.readings(misfit.numbers, point)
        own = map(Match, misfit.series, misfit.noises, before, after, dead, misfit.discounted)
        found |= {n: list(islice(own, len(model.pressings[n].series))) for n in misfit.numbers}
    pressings = list(model.pressings.values())
    outcomes = [found[n] for n in model.pressings]
    dataset, warnings = assess(model.keys, solutions)
    warnings = [*model.keys.warnings, *_pressing_warnings(model, outcomes, point), *warnings]
    dataset = dataset.merge(measurements(pressings, outcomes))
    first = pressings[0].number
    found_keys = model.changes(first, point) | model.keys.changes(first, point, is_final=True)
    first_case = changed(pressings[0].case, found_keys)
    dataset.attrs = identity("fit", first_case) | {
        "status": "complete",
        "runs": model.runs,
        "warnings": "\n".join(dict.fromkeys(warnings)),
        "logs": "\n".join(pressing.description for pressing in pressings if pressing.sensors),
    }
    return dataset, first_case


def _check_start(model: Predictions, start: Array) -> None:
    """Raise if a case fails as it is given, or never reaches a value that was tested."""
    model.outcomes(list(model.pressings), [start], is_finer=False)  # All at once.
    for number, pressing in model.pressings.items():
        for series, values in zip(pressing.series, model.readings([number], start), strict=True):
            if series.is_test and np.isnan(values).any():
                raise InputError(
                    f"The run of pressing {number} gives no {series.name}, so the fit cannot "
                    "start. Change its case so that it does, or leave that test out."
                )


def _pressing_warnings(model: Predictions, outcomes: list[list[Match]], point: Array) -> list[str]:
    """Return the warnings about each pressing's sensors, and those of its last run."""
    warnings = []
    for (number, pressing), own in zip(model.pressings.items(), outcomes, strict=True):
        where = f" of pressing {number}" if len(outcomes) > 1 else ""
        offsets = model.keys.offsets(number, point)
        for each in own:
            warnings += sensor_warnings(each, pressing.times, where, each.series.name in offsets)
        ((prediction,),) = model.outcomes([number], [point], is_finer=False)
        warnings += prediction.warnings.splitlines()
    return warnings
