"""Write a result as CSV, netCDF or XDMF."""

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Array
from ..errors import InputError
from .claims import PathLike, check_new_file, replacing
from .lazy import blocks
from .reading import as_dataset
from .space import axes_of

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
    """
    dataset, target = as_dataset(result), Path(path).expanduser()
    writers = {".csv": _write_csv, ".nc": _write_netcdf, ".xdmf": _write_xdmf}
    suffix = target.suffix.lower()
    if suffix not in writers:
        raise InputError(f"Cannot export to {target.name}. End its name in .csv, .nc or .xdmf.")
    if suffix == ".xdmf":
        _check_has_fields(dataset)
        check_new_file(target.with_suffix(".h5"), overwrite)
    check_new_file(target, overwrite)
    writers[suffix](dataset, target)
    return target


def _write_csv(dataset: xr.Dataset, path: Path) -> None:
    by_kind: dict[str, list[Any]] = {
        "comparison": ["run"],
        "convergence": ["level", "time"],
        "fit": ["time"],
        "sweep": list(dataset["status"].dims) if "status" in dataset else [],
    }
    rows = by_kind.get(dataset.attrs.get("kind", ""), [])
    if not rows:
        if "core_temperature" not in dataset or "time" not in dataset.dims:
            raise InputError("The dataset has no time series for a CSV file. Export it as .nc.")
        rows = list(dataset.core_temperature.dims)
    names = [
        n for n, v in dataset.data_vars.items() if rows[-1] in v.dims and set(v.dims) <= set(rows)
    ]
    table = dataset[names].reset_coords(drop=True).to_dataframe(rows).reset_index()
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
        if variable.dtype.kind == "T":  # NumPy's own strings have no netCDF type.
            dataset[name] = variable.copy(data=variable.values.astype(object))
    # Attributes in netCDF end at a NUL.
    dataset.attrs = {
        k: v.replace("\0", "") if isinstance(v, str) else v for k, v in dataset.attrs.items()
    }
    with replacing(path) as temporary:
        dataset.to_netcdf(temporary, engine="h5netcdf")


def _check_has_fields(dataset: xr.Dataset) -> None:
    axes = axes_of(dataset)
    if not axes or "temperature" not in dataset or dataset.temperature.dims != ("time", *axes):
        raise InputError("XDMF holds the fields of one run. Select one, or export as .nc or .csv.")


def _write_xdmf(dataset: xr.Dataset, path: Path) -> None:
    from meshio.xdmf import TimeSeriesWriter

    fields = [v for v in dataset.data_vars.values() if v.dims == dataset.temperature.dims]
    points, cells, copies = _grid(dataset)
    path = path.absolute()
    # meshio puts its HDF5 file in the working directory, wherever the XDMF file goes.
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        with contextlib.chdir(folder), TimeSeriesWriter(path.name) as writer:
            writer.write_points_cells(points, [cells])
            for parts in zip(*map(blocks, fields), strict=True):
                for frame, time in enumerate(parts[0].time.values):
                    data = {str(p.name): np.repeat(p.values[frame].ravel(), copies) for p in parts}
                    writer.write_data(float(time), point_data=data)
        for name in (path.with_suffix(".h5").name, path.name):
            os.replace(Path(folder, name), path.with_name(name))


def _grid(dataset: xr.Dataset) -> tuple[Array, tuple[str, Array], int]:
    """Return points and cells, and how often each value repeats: a slab is drawn as a strip."""
    z, zero = dataset.z.values, np.zeros(1)
    y = dataset.y.values if "y" in dataset.dims else zero
    along = [dataset[axis].values for axis in ("r", "x") if axis in dataset.dims]
    x = along[0] if along else np.array([0, z[-1] / 4])
    points = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1)
    numbers = np.arange(points.size // 3).reshape(points.shape[:3])
    low, high = slice(None, -1), slice(1, None)
    ring = [(low, low), (low, high), (high, high), (high, low)]
    if len(y) == 1:
        kind, corners = "quad", [numbers[k, 0, i] for k, i in ring]
    else:
        kind, corners = "hexahedron", [numbers[k, j, i] for k in (low, high) for j, i in ring]
    cells = np.column_stack([corner.ravel() for corner in corners])
    return points.reshape(-1, 3), (kind, cells), 1 if along else 2
