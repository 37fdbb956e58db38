"""Put a question to each of several joined runs by itself, and join the answers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .joined import joined_dims
from .space import OutsideError
from .standard import field_of, is_study, standard
from .variables import AXES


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
    answers, outside = {}, []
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
