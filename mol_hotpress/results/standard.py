"""The one way in for a dataset from a user, who may have converted, sorted, cut or joined it.

The accessor, the figures, the report and the exports all begin with `standard`.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, cast

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.errors import InputError, suggest
from mol_hotpress.quantities.units import as_written, convert, read_unit

from . import joined
from .joined import joined_dims
from .reading import OF_ANOTHER_RUN, stored_case
from .space import HAS_OTHER_HALF, OutsideError, derived
from .upgrade import upgrade
from .variables import AXES, LABELS, STEP, Catalogue, catalogue_of

#: Other words for a plain ratio.
_RATIOS = ("", "1", "-", "fraction", "dimensionless")
_OWN_COORDS = (*AXES, *LABELS)


def in_own_units(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset in the units of a new result. Fields are converted only as they are read.

    A variable whose unit is not understood stays as it is, and is refused where it is needed.
    """
    catalogue = catalogue_of(dataset.attrs)
    changed = {}
    for name, variable in dataset.variables.items():
        if name in dataset.coords and variable.dims in ((), (name,)) and name not in _OWN_COORDS:
            continue  # The user's labels of runs stay as they are, whatever they are called.
        is_spread = "quantile" in variable.dims  # Of an uncertainty study, in its value's units.
        own = catalogue.units(str(name).rpartition("_")[0] if is_spread else str(name))
        if own is not None and (found := _converted(name, variable, own)) is not variable:
            changed[name] = found
    coordinates = {name: changed.pop(name) for name in list(changed) if name in dataset.coords}
    if changed or coordinates:
        dataset = dataset.assign(changed).assign_coords(coordinates)
    for axis in (each for each in AXES if each in dataset.coords):
        check_units(dataset.variables[axis], axis, catalogue)
    return dataset


def check_units(variable: xr.Variable, name: str, catalogue: Catalogue) -> None:
    """Raise if a variable of the package's is in a unit that `in_own_units` could not convert."""
    own = catalogue.units(name)
    stated = "dates" if variable.dtype.kind == "M" else variable.attrs.get("units", own)
    if own is not None and stated != own:
        raise InputError(
            f"{name} is in {stated!r}, which cannot be converted to {own!r}. Correct its attribute "
            "'units', or use the dataset as it was before the change."
        )


def _converted(name: Hashable, variable: xr.Variable, own: str) -> xr.Variable:
    attrs = variable.attrs | {"units": own}
    stated = variable.attrs.get("units")
    if variable.dtype.kind == "m":
        return xr.Variable(variable.dims, variable.values / np.timedelta64(1, "s"), attrs)
    if stated is None and hasattr(variable.data, "magnitude"):  # pint's arrays carry their own.
        stated = variable.data.units
        variable = variable.copy(data=variable.data.magnitude)
    if stated is None or str(stated) == own or variable.dtype.kind not in "fiu":
        return variable if stated is None else _labelled(variable, str(stated))
    with suppress(ValueError):
        to_own(np.zeros(1), str(stated), own)
        if variable.ndim < 2:
            return xr.Variable(
                variable.dims, _tidy(to_own(variable.values, str(stated), own)), attrs
            )
        field = derived(
            xr.Dataset({name: variable}),
            lambda part: part[name].copy(data=to_own(part[name].data, str(stated), own)),
        )
        return _labelled(field.variable, own, attrs)
    return _labelled(variable, str(stated))


def _labelled(variable: xr.Variable, units: str, attrs: Any = None) -> xr.Variable:
    if variable.attrs.get("units") == units:
        return variable
    variable = variable.copy(deep=False)
    variable.attrs = dict(attrs or variable.attrs) | {"units": units}
    return variable


def to_own(values: Any, stated: str, own: str) -> Any:
    """Convert values between two units, as attributes spell them, or raise ValueError."""
    unit = read_unit("dimensionless" if stated.strip() in _RATIOS else stated)
    # No variable says which ambient pressure was taken off.
    if unit is None or (unit.datum == "gauge" and own == "Pa"):
        raise ValueError(stated)
    zero, far = (convert(each, unit, as_written(own)) for each in (0.0, 1e9))
    return zero + float(f"{(far - zero) / 1e9:.15g}") * values


def _tidy(values: Array) -> Array:
    """Round off the noise of two conversions, so that a time can be selected as it was typed."""
    rounded = np.round(values, 9)
    return np.where(np.isclose(rounded, values, rtol=1e-14, atol=0), rounded, values)


def standard(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset with the units and the order of a new result, and load no field for that.

    One run also loses whatever it has from runs that it was joined with.
    """
    if is_study(dataset):
        return upgrade(_sorted(in_own_units(dataset)))
    is_one_run = not joined.joined_dims(dataset := _along_own_axes(dataset))
    if is_one_run:
        dataset = joined.with_combined_attributes(dataset)
    dataset = _transposed(_sorted(in_own_units(dataset)))
    if not is_one_run:
        return dataset
    run = upgrade(joined.without_padding(joined.without_repeats(dataset)))
    run = joined.with_own_attributes(run)
    if run.attrs.get("whole_thickness") and "z" in run.dims and run.variables["z"].values[0] >= 0:
        return run.assign_coords(z=run.z.assign_attrs({HAS_OTHER_HALF: 1}))
    return run


def one_run(dataset: xr.Dataset, purpose: str) -> xr.Dataset:
    """Return a dataset in the `standard` form, or raise if it holds several runs."""
    dataset = standard(dataset)
    if dims := joined.joined_dims(dataset):
        raise InputError(
            f"{purpose} needs one run, but this dataset has several. Select one, as with "
            f".isel({dims[0]}=0)."
        )
    return dataset


def is_study(dataset: xr.Dataset) -> bool:
    """Tell whether a dataset is a study's, or a part of one."""
    return dataset.attrs.get("kind", "run") != "run" or "status" in dataset


def field_of(dataset: xr.Dataset, field: str | xr.DataArray) -> xr.DataArray:
    """Return a variable of a `standard` dataset by name, or a user's own on like coordinates."""
    if isinstance(field, xr.DataArray):  # Its values stay in the unit that it states.
        alone = _along_own_axes(field.to_dataset(name="given"))
        return _transposed(_sorted(in_own_units(alone)))["given"].rename(field.name)
    if field not in dataset:
        known = map(str, dataset.data_vars)
        raise InputError(f"The dataset has no variable {field!r}. {suggest(field, known)}")
    check_units(dataset.variables[field], field, catalogue_of(dataset.attrs))
    return dataset[field]


def built_in(run: xr.Dataset) -> xr.Dataset:
    """Return a run without a user's variables, so that each built-in one has its own name."""
    return cast(xr.Dataset, catalogue_of(run.attrs).built_in(run))


def along_time(field: xr.DataArray) -> xr.DataArray:
    """Return a field with the dimension of time, even if only one frame was selected."""
    if "time" not in field.coords:
        raise InputError(f"{field.name} has no times. Give a field over time and space.")
    return field if "time" in field.dims else field.expand_dims("time")


def own_case(run: xr.Dataset) -> Case | None:
    """Return the case of a `standard` run, if that is known."""
    return stored_case(run.attrs) if "case" in run.attrs else None


def like_case(run: xr.Dataset) -> Case | None:
    """Return a run's case or else that of the first one joined with it, which is mostly alike."""
    text = run.attrs.get("case", run.attrs.get(OF_ANOTHER_RUN))
    return stored_case({"case": text}) if text else None


def _along_own_axes(dataset: xr.Dataset) -> xr.Dataset:
    """Undo a `swap_dims`, as of time for distance."""
    for axis in (*AXES, STEP):
        if axis in dataset.coords and axis not in dataset.dims and dataset[axis].ndim == 1:
            (dim,) = dataset[axis].dims
            if dim in ("distance", "step_time", "height"):
                dataset = dataset.swap_dims({dim: axis})
                dataset = dataset if dim == "distance" else dataset.reset_coords(dim)
    return dataset


def _sorted(dataset: xr.Dataset) -> xr.Dataset:
    for dim in (each for each in (*AXES, STEP) if each in dataset.dims):
        if dataset.sizes[dim] == 0 and dim != STEP and not is_study(dataset):
            raise InputError(f"A selection has left nothing along {dim}. Select a wider range.")
        if dim in dataset.coords:
            labels = dataset.variables[dim].values
            if not (labels[1:] > labels[:-1]).all():
                dataset = dataset.isel({dim: np.unique(labels, return_index=True)[1]})
        elif dim != STEP and not is_study(dataset):
            raise InputError(f"The dataset has lost its coordinate {dim!r}. Keep that.")
    return dataset


def _transposed(dataset: xr.Dataset) -> xr.Dataset:
    """Put time and space last. A lazy array is slower once transposed, so only if need be."""
    moved = {}
    for name, variable in dataset.variables.items():
        last = tuple(dim for dim in (*AXES, STEP) if dim in variable.dims)
        if last and variable.dims[-len(last) :] != last:
            moved[name] = variable.transpose(..., *last)
    return dataset.assign(moved) if moved else dataset


def for_each_run(
    dataset: xr.Dataset, ask: Callable[..., Any], field: str | xr.DataArray | None = None
) -> Any:
    """Return ``ask(run)``, or ``ask(run, field)``, with a dataset's own dimensions around it.

    So each run answers on its own mesh, and with its own case. A study is asked as a whole.
    """
    dataset = standard(dataset)
    given = field_of(dataset, field) if isinstance(field, xr.DataArray) else None
    dims = [] if is_study(dataset) else joined_dims(dataset)
    if not dims:
        if given is not None:
            return ask(dataset, _on_own_nodes(given, dataset))
        return ask(dataset) if field is None else ask(dataset, field_of(dataset, field))
    dim = dims[0]
    if given is not None and dim in given.coords and dim in dataset.coords:
        dataset = dataset.sel({dim: given[dim].values})
        if dim not in dataset.dims:
            return for_each_run(dataset, ask, given)
    answers = {}
    outside = []
    for i in range(dataset.sizes[dim]):
        own = field if given is None else given.isel({dim: i}, drop=True, missing_dims="ignore")
        try:
            answers[i] = for_each_run(dataset.isel({dim: i}, drop=True), ask, own)
        except OutsideError as error:  # A thinner board is NaN where only others reach.
            outside.append(error)
    if not answers:
        raise outside[0]
    nothing = xr.full_like(next(iter(answers.values())), np.nan) if outside else None
    labels = {name: each.variable for name, each in dataset.coords.items() if each.dims == (dim,)}
    each = [answers.get(i, nothing) for i in range(dataset.sizes[dim])]
    return _joined(each, dim).assign_coords(labels)


def _on_own_nodes(field: xr.DataArray, run: xr.Dataset) -> xr.DataArray:
    """Return a user's field without the nodes that only other runs have, where it is NaN."""
    for axis in (each for each in AXES if each in field.dims and each in run.dims):
        is_own = np.isin(field[axis], run[axis])
        if is_own.any() and not is_own.all() and field.isel({axis: ~is_own}).isnull().all():
            field = field.isel({axis: is_own})
        field = field.assign_coords({axis: field[axis].assign_attrs(run[axis].attrs)})
    return field


def _joined(answers: list[Any], dim: str) -> Any:
    # A coordinate that only some answers have, such as a line's distance, cannot be joined.
    common = set.intersection(*(set(each.coords) for each in answers))
    answers = [each.drop_vars(set(each.coords) - common - set(each.dims)) for each in answers]
    return xr.concat(
        answers, dim, data_vars="all", coords="different", compat="equals", join="outer"
    )
