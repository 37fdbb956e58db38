"""Take one run out of several that were joined, without what the others have left in it.

Joining pads a run with NaN, repeats its constants along other dimensions, and keeps the
attributes of the first run alone.
"""

import json
import math

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case.fields import value_at

from .reading import OF_ANOTHER_RUN, stored_case
from .sinks import LAST_STEP, SIGNED
from .variables import AXES, SPACE, STATUSES, STEP, catalogue_of

#: In what `combine` returns: the attribute with each run's own, and the variable that picks them.
RUNS = "runs"
RUN_NUMBER = "run_number"
#: Attributes that hold for any run.
_COMMON = ("generator", "kind", "format_version", "physics")
#: Single precision keeps this much.
PRECISION = 3e-7


def joined_dims(dataset: xr.Dataset) -> list[str]:
    """Return the dimensions along which a dataset holds several runs."""
    own = {*AXES, STEP, "component"}
    if own.issuperset(dataset.dims):
        return []
    names = (name for name in dataset.data_vars if catalogue_of({}).units(str(name)) is not None)
    dims = (str(dim) for name in names for dim in dataset.variables[name].dims if dim not in own)
    return list(dict.fromkeys(dims))


def with_combined_attributes(run: xr.Dataset) -> xr.Dataset:
    """Return one run of those that `combine` has joined, with the attributes that it had."""
    if RUNS not in run.attrs or RUN_NUMBER not in run:
        return run
    numbers = np.unique(run[RUN_NUMBER].fillna(-1))
    table = json.loads(run.attrs[RUNS])
    if (number := numbers[-1]) not in range(len(table)):
        return run
    run = run.drop_vars(RUN_NUMBER)
    run.attrs = table[int(number)] | {k: v for k, v in run.attrs.items() if k != RUNS}
    return run


def without_repeats(run: xr.Dataset) -> xr.Dataset:
    """Undo what `where` and `concat` do, which is to repeat each variable along each dimension."""
    catalogue = catalogue_of(run.attrs)
    gap = run.variables.get(catalogue.stored_as("gap"))
    is_closing = "height" in run if gap is None else bool(gap.count())
    dims = catalogue.dimensions(is_closing)
    mended = {}
    for name, variable in run.data_vars.variables.items():
        own = (STEP,) if str(name).startswith("step_") else dims.get(str(name), variable.dims)
        if (extra := [dim for dim in variable.dims if dim not in own]) and variable.size:
            low, high = (how(extra, keep_attrs=True) for how in (variable.min, variable.max))
            if low.equals(high):
                mended[name] = low
    return run.assign(mended) if mended else run


def without_padding(run: xr.Dataset) -> xr.Dataset:
    """Return a run without the frames, steps, nodes and variables in which it has only NaN."""
    for dim in ("time", STEP, *SPACE):
        along = [
            each for each in run.data_vars.variables.values() if dim in each.dims and each.size
        ]
        has_series = dim not in SPACE and any(each.ndim == 1 for each in along)
        used = np.zeros(run.sizes.get(dim, 0), bool)
        for each in sorted(along, key=lambda each: each.ndim):
            if used.all() or (has_series and each.ndim > 1):
                break
            used |= _known_along(each, dim)
        if used.any() and not used.all():
            run = run.isel({dim: used})
    return _without_absent(run)


def _known_along(variable: xr.Variable, dim: str) -> Array:
    """Tell where along a dimension a variable has values, from as little of it as can show that."""
    others = [each for each in variable.dims if each != dim]
    if dim in SPACE:
        return _ends(variable).notnull().any(others).values
    known = np.asarray(variable.isel(dict.fromkeys(others, 0)).notnull())
    return known if known.all() else variable.notnull().any(others).values


def _ends(field: xr.Variable) -> xr.Variable:
    """Return the first and the last frame, which show a field's nodes at little cost."""
    return field.isel(time=[0, -1], missing_dims="ignore")


def _without_absent(run: xr.Dataset) -> xr.Dataset:
    """Drop what only other runs have. Fields are read only if a history shows any such."""
    catalogue = catalogue_of(run.attrs)
    own = {
        name: variable
        for name, variable in run.variables.items()
        if variable.dtype.kind == "f" and variable.size and name not in AXES
    }
    absent = [name for name, each in own.items() if each.ndim < 2 and np.isnan(each.values).all()]
    # A value of the summary, or its error, is NaN if it does not apply.
    summary = catalogue.kept_names(own.keys() - set(absent)).values()
    absent = [name for name in absent if name not in summary]
    absent = [name for name in absent if catalogue.units(str(name)) is not None]
    if absent:
        absent += [n for n, each in own.items() if each.ndim > 1 and not _ends(each).count()]
    return run.drop_vars(absent) if absent else run


def with_own_attributes(run: xr.Dataset) -> xr.Dataset:
    """Return a run with only such attributes as are true of it."""
    if "case" not in run.attrs or (_is_described(run) and _has_own_limits(run)):
        return run
    kept = {key: run.attrs[key] for key in _COMMON if key in run.attrs}
    status = ending_of(run) or run.attrs.get("status", "")
    return run.drop_attrs(deep=False).assign_attrs(
        kept | {"status": status, OF_ANOTHER_RUN: run.attrs["case"]}
    )


def _is_described(run: xr.Dataset) -> bool:
    """Tell whether the attributes may be the run's own, by the last step that they know of."""
    signature = list(map(float, run.attrs.get(LAST_STEP, "").split()))
    if not (signature and has_steps(run)):
        return True
    if run.variables[STEP].values[-1] < signature[0]:  # It is shorter, or else it was cut short.
        return "step_status" in run and not ending_of(run)
    return all(
        math.isclose(run.variables[name].values[-1], value, rel_tol=PRECISION, abs_tol=1e-9)
        for name, value in zip(SIGNED, signature, strict=False)
        if name in run.variables and run.variables[name].ndim == 1
    )


def _has_own_limits(run: xr.Dataset) -> bool:
    """Compare the case's two keys that only judge a run, since its steps cannot tell of those."""
    case = stored_case(run.attrs)
    for key in ("cycle.blow_limit", "resin.cured_at"):
        own = run.data_vars.get(catalogue_of(run.attrs).stored_as(key.partition(".")[2]))
        stated = value_at(case, key)
        if stated and own is not None and not np.allclose(own, stated, rtol=PRECISION):
            return False
    return True


def has_steps(run: xr.Dataset) -> bool:
    """Tell whether a dataset has the steps of one run."""
    times = run.variables.get("step_time")
    return times is not None and times.dims == (STEP,) and times.size > 0 and STEP in run.coords


def ending_of(run: xr.Dataset) -> str:
    """Return the status that a run ended with at its last step here, or nothing if it went on."""
    if not has_steps(run) or "step_status" not in run:
        return ""
    codes = run.variables["step_status"].values
    is_one_run = np.isin(codes, range(len(STATUSES))).all()  # A mean of several has fractions.
    return STATUSES[int(codes[-1])] if is_one_run and codes[-1] else ""
