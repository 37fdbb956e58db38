"""The one way in for a dataset from a user, who may have converted, sorted, cut or joined it.

The accessor, the figures, the report and the exports all begin with `standard`.
"""

from typing import cast

import numpy as np
import xarray as xr

from mol_hotpress.case import Case
from mol_hotpress.errors import InputError, suggest

from . import joined
from .conversion import check_units, in_own_units
from .reading import OF_ANOTHER_RUN, stored_case
from .space import HAS_OTHER_HALF
from .upgrade import upgrade
from .variables import AXES, STEP, catalogue_of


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
