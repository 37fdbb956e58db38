"""The summary, the verdict and the finished board of a run, after any selection from it."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from mol_hotpress.case.tables import Product
from mol_hotpress.errors import InputError

from . import product
from .joined import PRECISION, ending_of, has_steps
from .reading import OF_ANOTHER_RUN
from .sinks import LAST_STEP
from .standard import built_in, field_of, like_case, own_case
from .summary import summarize
from .upgrade import with_meanings_of_its_day
from .variables import BUILT_IN, FINISHED, OF_THE_PRODUCT, SPACE, STEP, catalogue_of
from .verdict import Answer, answer

_ALWAYS = ("time", "step_time", "core_temperature", "step_highest_gas_pressure", "target_thickness")
#: A run that has one of these histories is judged by its steps.
_AT_STEPS = """core_temperature core_gas_pressure core_cure press_pressure mat_stress gap thickness
heat_supplied bottom_heat_supplied highest_tension centre_stress tension_ratio opening_ratio
out_of_range"""


def summary_of_run(run: xr.Dataset) -> dict[str, float]:
    """Return the summary that a `standard` run keeps."""
    run = with_summary(run)
    values = {}
    for name, kept in catalogue_of(run.attrs).kept_names(run).items():
        _check_has(run, [kept])
        if (variable := field_of(run, kept)).ndim:
            raise InputError(f"{kept} differs along {variable.dims}. Select one run.")
        values[name] = float(variable)
    return values


def with_summary(run: xr.Dataset, is_outdated: bool = False) -> xr.Dataset:
    """Return a `standard` run with its summary. One that has none yet must still be whole."""
    catalogue = catalogue_of(run.attrs)
    has_all = all(name in run for name in catalogue.kept_names(run).values() if BUILT_IN in name)
    if "end_time" in run and run["end_time"].notnull().any() and has_all and not is_outdated:
        return run
    _check_histories(run)
    has_frames = run.time.size >= run.attrs.get("frames", 2) and np.ravel(run.time)[0] == 0
    if not (has_frames and run.time.ndim and profile_of_run(run)):
        raise InputError(
            "This dataset has no summary, and is no longer a whole run from which to find one. "
            "Keep the summary's variables, which hp.open_result adds where a store has none."
        )
    _check_has(run, run.attrs.get("outputs", "").split())
    for name in (name for name, each in run.variables.items() if each.ndim < 2):
        field_of(run, str(name))  # It refuses a unit that could not be converted.
    values = with_meanings_of_its_day(summarize(run.variables, catalogue), catalogue.built_in(run))
    return run.assign(catalogue.summary_variables(values))


def verdict_of_run(run: xr.Dataset) -> Answer:
    """Return the answer of a `standard` run."""
    _check_histories(run)
    return answer(summary_of_run(run), built_in(run), status_of(run), own_case(run), like_case(run))


def profile_of_run(run: xr.Dataset) -> product.Profile | None:
    """Return the layers of a `standard` run's finished board, if it still has them all."""
    is_lost = _had(run, product.FIELDS) - set(run)
    run = built_in(run)
    fields = [name for name in product.FIELDS if name in run]
    if is_lost or "time" not in run.coords or not has_last_frame(run):
        return None
    if not all(np.ravel(run[axis])[0] == 0 for axis in SPACE[1:] if axis in run.coords):
        return None
    ends = {"time": -1} | dict.fromkeys(SPACE[1:], 0)
    names = [name for name in (*fields, "z", "dry_mass") if name in run]
    lines = {name: field_of(run, name).variable.isel(ends, "ignore") for name in names}
    return product.profile_of(lines) if all(each.ndim < 2 for each in lines.values()) else None


def product_of_run(run: xr.Dataset) -> Product:
    """Return the ``[product]`` table that a `standard` run keeps."""
    run = built_in(run)
    return product.product_of({n: field_of(run, n) for n in OF_THE_PRODUCT if n in run.data_vars})


def status_of(run: xr.Dataset) -> str:
    """Return how a `standard` run ended, or nothing if that is not known."""
    return str(run.attrs.get("status", ending_of(run)))


def has_last_frame(run: xr.Dataset) -> bool:
    """Tell whether a finished run still has the frame at its end."""
    if status_of(run) not in FINISHED or not has_steps(run):
        return True
    return bool(run.time.max() >= run.step_time[-1] * (1 - PRECISION))


def _had(run: xr.Dataset, built_in_names: Iterable[str]) -> set[str]:
    """Return those of some outputs that a run had at first, by their names in it."""
    names = map(catalogue_of(run.attrs).stored_as, built_in_names)
    return set(names) & set(run.attrs.get("outputs", "").split())


def _check_has(run: xr.Dataset, names: list[str]) -> None:
    if lost := [name for name in names if name not in run]:
        raise InputError(
            f"The dataset has no variable {lost[0]!r}, which a summary or a verdict needs. Ask "
            "for those before you drop or reduce it."
        )


def _check_histories(run: xr.Dataset) -> None:
    """Raise unless the dataset has all the steps of one run, and what it is judged by."""
    stored_as = catalogue_of(run.attrs).stored_as
    case = own_case(run)
    had = _had(run, _AT_STEPS.split())
    needed = [*_ALWAYS, *sorted(had), *(f"step_{name}" for name in sorted(had))]
    needed += [stored_as("opens_at")] if case and case.cycle.opens_at is not None else []
    _check_has(run, needed + ([stored_as("cured_at")] if case and case.resin else []))
    if not (_has_all_steps(run) if has_steps(run) else run.step_time.size == run.time.max() == 0):
        raise InputError(
            f"A verdict needs all the steps of one run, but some along {STEP} are missing or do "
            "not match the frames. Keep them all, and join runs with hp.combine."
        )


def _has_all_steps(run: xr.Dataset) -> bool:
    count = run.sizes[STEP]
    must_end = status_of(run) in FINISHED or OF_ANOTHER_RUN in run.attrs
    is_signed = run.attrs.get(LAST_STEP, "").partition(" ")[0] == str(count)
    has_end = "step_status" not in run or ending_of(run) or is_signed
    reaches = run.time.max() <= run.step_time[-1] * (1 + PRECISION)
    return bool(run[STEP][-1] == count and ((has_end and reaches) or not must_end))
