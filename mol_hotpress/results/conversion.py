"""Bring the variables of a dataset back from the units that they state to the package's own."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError
from mol_hotpress.quantities.units import as_written, convert, read_unit

from .lazy import derived
from .variables import AXES, LABELS, Catalogue, catalogue_of

#: Other words for a plain ratio.
_RATIOS = ("", "1", "-", "fraction", "dimensionless")
_OWN_COORDS = (*AXES, *LABELS)


def in_own_units(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset in the units of a new result. Fields are converted only as they are read.

    A variable whose unit is not understood stays as it is, and is refused where it is needed.
    """
    catalogue, changed = catalogue_of(dataset.attrs), {}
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
    attrs, stated = variable.attrs | {"units": own}, variable.attrs.get("units")
    if variable.dtype.kind == "m":
        return xr.Variable(variable.dims, variable.values / np.timedelta64(1, "s"), attrs)
    if stated is None and hasattr(variable.data, "magnitude"):  # pint's arrays carry their own.
        variable, stated = variable.copy(data=variable.data.magnitude), variable.data.units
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
