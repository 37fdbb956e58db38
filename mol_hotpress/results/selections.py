"""The summary and the verdict of a whole run, from what a selection has left of it.

Most values come from the solver's steps, which a selection of frames or nodes leaves alone. One
that needs a lost frame or node is NaN.
"""

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.product import Product
from mol_hotpress.errors import InputError
from mol_hotpress.model.fem.grading import node_weights

from . import product
from .joined import PRECISION, ending_of, has_steps
from .reading import OF_ANOTHER_RUN
from .series import IF_OF_STEPS, sources
from .sinks import LAST_STEP
from .standard import field_of, like_case, own_case
from .summary import summarize
from .variables import (
    OF_THE_PRODUCT,
    SPACE,
    STEP,
    STEP_REFERENCE,
    not_taken,
    outputs_of,
    own_dims,
    users_outputs,
)
from .verdict import Answer, answer
from .wording import FINISHED

_ALWAYS = (
    "time",
    "core_temperature",
    "core_gas_pressure",
    "step_time",
    "step_highest_gas_pressure",
    "ambient_pressure",
    "blow_limit",
)
#: Without one of these, a run that had it would pass for one of another kind.
_TELLING = ("core_cure", "cured_at", "gap", "mat_stress", "thickness", "core_density")


def summary_of_run(run: xr.Dataset) -> dict[str, float]:
    """Return what `summarize` gave for a `standard` run before any selection, or else NaN."""
    users = users_outputs(run.attrs)
    for name in _needed(run):
        if name not in run:
            raise InputError(
                f"The dataset has no variable {name!r}, which a summary or a verdict needs. Ask "
                "for those before you drop or reduce it."
            )
    _check_steps(run)
    dims, columns = own_dims(users, "core_density" in run), {}
    for name in sources({*run.data_vars, *({"time", "z"} & set(run.coords))}, users):
        own = (STEP,) if name.startswith("step_") else dims.get(name, (name,))
        variable = field_of(run, name)
        if not set(variable.dims) <= set(own):
            raise InputError(f"{name} differs along {variable.dims}. Select one run.")
        columns[name] = np.array(variable, float, ndmin=own == ("time",))
    has_start, has_end = columns["time"][0] == 0, has_last_frame(run)
    lacks_frames = len(columns["time"]) < run.attrs.get("frames", 0)
    if lacks_frames and status_of(run) not in FINISHED:
        raise InputError("Only its frames tell how far an unfinished run came. Keep them all.")
    if lacks_frames or not (has_start and has_end):
        columns = {n: v for n, v in columns.items() if not n.endswith("_balance_error")}
    if not _has_all_layers(columns):
        del columns["dry_density"]
    histories = [name for name in columns if dims.get(name, (name,)) == ("time",)]
    for end in (end for end, is_there in ((0, has_start), (-1, has_end)) if not is_there):
        _add_frame(columns, histories, end)
    values = summarize(columns | {n: np.array(v) for n, v in worth_of_run(run).items()}, users)
    return values if has_start else _after_the_first_step(values, columns)


def profile_of_run(run: xr.Dataset) -> product.Profile | None:
    """Return the layers of a `standard` run's finished board, if it still has them all."""
    case, fields = like_case(run), [name for name in product.FIELDS if name in run]
    needed = _had(run, case) & {*product.FIELDS} if case else set()
    is_lost = OF_ANOTHER_RUN not in run.attrs and not needed <= set(fields)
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
    return product.product_of({n: field_of(run, n) for n in OF_THE_PRODUCT if n in run.data_vars})


def worth_of_run(run: xr.Dataset) -> dict[str, float]:
    """Return a `standard` run's stiffness and strengths, or NaN where those are lost."""
    kept = (name for name in product.VALUES if name in run.data_vars and run[name].ndim == 0)
    if found := {name: field_of(run, name).item() for name in kept}:
        return found
    return product.worth(profile_of_run(run), product_of_run(run))


def verdict_of_run(run: xr.Dataset, values: dict[str, float]) -> Answer:
    """Return the answer of a `standard` run, from its `summary_of_run`."""
    return answer(values, run, status_of(run), own_case(run), like_case(run))


def status_of(run: xr.Dataset) -> str:
    """Return how a `standard` run ended, or nothing if that is not known."""
    return str(run.attrs.get("status", ending_of(run)))


def has_last_frame(run: xr.Dataset) -> bool:
    """Tell whether a finished run still has the frame at its end."""
    if status_of(run) not in FINISHED or not has_steps(run):
        return True
    return bool(run.time.max() >= run.step_time[-1] * (1 - PRECISION))


def _had(run: xr.Dataset, case: Case) -> set[str]:
    """Return the built-in outputs that a run of this case had, before any selection."""
    names = set(not_taken(outputs_of(case), users_outputs(run.attrs)))
    if "outputs" in run.attrs:
        return names & set(run.attrs["outputs"].split())
    # An earlier release did not list them.
    sprung = {"highest_tension", "centre_stress"} if case.press and case.press.springback else set()
    return names & {*_TELLING, "height", "cure", *sprung}


def _needed(run: xr.Dataset) -> list[str]:
    needed = list(_ALWAYS)
    if case := like_case(run):
        # Runs that are joined have each other's variables, so what one lacks may be only padding.
        is_own = OF_ANOTHER_RUN not in run.attrs
        had = _had(run, case) if is_own else set()
        needed += [name for name in (*_TELLING, *IF_OF_STEPS) if name in had]
        needed += [f"step_{n}" for n in (*IF_OF_STEPS, "heat_supplied") if n in had]
        if is_own and case.cycle.opens_at is not None:
            needed.append("opens_at")
        if "meshes" in run.attrs or STEP_REFERENCE in run.attrs:
            needed.append("exit_gauge_pressure_error")
    return needed + [f"step_{n}" for n in ("core_temperature", "core_cure", "gap") if n in run]


def _check_steps(run: xr.Dataset) -> None:
    """Raise unless the dataset has all the steps of one run."""
    if run.step_time.dims != (STEP,) or STEP not in run.coords:
        raise InputError(
            f"A summary needs the steps of one run along {STEP}, but step_time runs along "
            f"{run.step_time.dims or 'nothing'}. Use the run itself, or join runs with hp.combine."
        )
    count, is_finished = run.sizes[STEP], status_of(run) in FINISHED
    has_gaps = count > 0 and run[STEP][-1] != count
    is_signed = run.attrs.get(LAST_STEP, "").partition(" ")[0] == str(count)
    has_no_end = "step_status" in run and not ending_of(run) and not is_signed
    reached = run.step_time[-1] * (1 + PRECISION) if count else 0.0
    is_short = has_no_end or run.time.max() > reached
    if has_gaps or (is_short and (is_finished or OF_ANOTHER_RUN in run.attrs)):
        raise InputError(
            f"A summary needs all the steps of one run, but some along {STEP} are missing or do "
            "not match the frames. Keep them all, and join runs with hp.combine."
        )


def _has_all_layers(columns: dict[str, Array]) -> bool:
    """Tell whether the layers of a closed press still add up to its mat."""
    if not {"dry_density", "dry_mass", "z"} <= columns.keys() or not columns["z"].ndim:
        return True
    z = columns["z"]
    mass = node_weights("z", z) @ columns["dry_density"] * (1 if z[0] < 0 else 2)
    return bool(np.isclose(mass, columns["dry_mass"], rtol=1e-5))


def _add_frame(columns: dict[str, Array], histories: list[str], end: int) -> None:
    """Let the first or the last step stand in for a lost frame, as far as it has values."""
    for name in histories:
        value = columns[f"step_{name}"][end] if f"step_{name}" in columns else np.nan
        columns[name] = np.insert(columns[name], len(columns[name]) if end else 0, value)


def _after_the_first_step(values: dict[str, float], columns: dict[str, Array]) -> dict[str, float]:
    """Return the values with NaN for whatever may have come before the end of the first step."""
    first = columns["time"][0]
    times = ("time_to_100", "time_to_cure", "earliest_opening", "time_of_peak_pressure")
    lost = [name for name in times if values[name] <= first]
    if "time_of_peak_pressure" in lost:
        lost.append("peak_core_gauge_pressure")
    if int(columns["step_core_temperature"].argmax()) == 0:
        lost.append("peak_core_temperature")
    return values | dict.fromkeys(lost, np.nan)
