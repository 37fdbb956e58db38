"""Write a result as CSV, netCDF or XDMF."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.errors import HotpressError, InputError
from mol_hotpress.files.storage.files import PathLike, check_new_file, local_path, replacing
from mol_hotpress.results.reading import as_dataset
from mol_hotpress.results.standard import standard

from ..studies import KINDS, part_of
from .xdmf import check_has_fields, data_file, write_xdmf

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def export(result: xr.Dataset | PathLike, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a result for other programs, in the format that the file's suffix names.

    Parameters
    ----------
    result : xarray.Dataset, str or path
    path : str or path
        ``.csv`` for the time series (for a study, its table), ``.nc`` for the whole dataset, or
        ``.xdmf`` for the fields, with their data in a ``.h5`` file beside it.
    overwrite : bool
        Whether to replace an existing file.

    Returns
    -------
    Path

    Raises
    ------
    HotpressError
        If the format needs h5py, and that is not installed.

    Examples
    --------
    >>> ds = hp.simulate("humphrey_air")
    >>> hp.export(ds, "histories.csv").name
    'histories.csv'
    """
    dataset, target = standard(as_dataset(result)), local_path(path)
    writers = {".csv": _write_csv, ".nc": _write_netcdf, ".xdmf": write_xdmf}
    suffix = target.suffix.lower()
    if suffix not in writers:
        raise InputError(f"Cannot export to {target.name}. End its name in .csv, .nc or .xdmf.")
    if suffix != ".csv":
        _check_has_h5py(suffix)
    if suffix == ".xdmf":
        check_has_fields(dataset)
        check_new_file(data_file(target), overwrite)
    check_new_file(target, overwrite)
    writers[suffix](dataset, target)
    return target


def _check_has_h5py(suffix: str) -> None:
    """It is installed with this package only where it is known to have a wheel."""
    try:
        import_module("h5py")
    except ImportError as error:
        raise HotpressError(
            f"A {suffix} file needs h5py, which cannot be imported ({error}). Run `pip install "
            "h5py`, or export as .csv. xarray also opens the store itself."
        ) from None


def _write_csv(dataset: xr.Dataset, path: Path) -> None:
    kind = dataset.attrs.get("kind")
    rows = part_of(kind, "tables").rows(dataset) if kind in KINDS else []
    if not rows:
        if "core_temperature" not in dataset or "time" not in dataset.dims:
            raise InputError("The dataset has no time series for a CSV file. Export it as .nc.")
        rows = list(dataset.core_temperature.dims)
    names = [
        n for n, v in dataset.data_vars.items() if rows[-1] in v.dims and set(v.dims) <= set(rows)
    ]
    labels = [name for name in ("time", "distance") if name in dataset.coords and name not in rows]
    labels = [
        name for name in labels if dataset[name].ndim and set(dataset[name].dims) <= set(rows)
    ]
    flat = dataset.reset_coords(labels)[[*labels, *names]].reset_coords(drop=True)
    table = flat.to_dataframe(rows).reset_index()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_as_text)
    table.columns = [_header(dataset[name]) for name in table.columns]
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False)


def _header(variable: xr.DataArray) -> str:
    is_number = np.issubdtype(variable.dtype, np.number) and "units" in variable.attrs
    return _as_text(f"{variable.name} ({variable.attrs['units']})" if is_number else variable.name)


def _as_text(value: Any) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{value}" if str(value).startswith(_FORMULA_STARTS) else str(value)


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.drop_encoding()
    for name, variable in list(dataset.variables.items()):
        # Only Python's own strings have a netCDF type in every version of xarray.
        if variable.dtype.kind in "TO":
            texts = np.array([str(text).replace("\0", "") for text in variable.values.flat], object)
            dataset[name] = (variable.dims, texts.reshape(variable.shape), variable.attrs)
    # Attributes in netCDF end at a NUL.
    dataset.attrs = {
        k: v.replace("\0", "") if isinstance(v, str) else v for k, v in dataset.attrs.items()
    }
    with replacing(path) as temporary:
        dataset.to_netcdf(temporary, engine="h5netcdf")
