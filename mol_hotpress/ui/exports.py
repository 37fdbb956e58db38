"""Write a result as CSV, netCDF or XDMF."""

import contextlib
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import HotpressError, InputError
from mol_hotpress.files.storage.files import PathLike, check_new_file, local_path, rename, replacing
from mol_hotpress.results.reading import as_dataset
from mol_hotpress.results.space import axes_of, blocks
from mol_hotpress.results.standard import standard

from .studies import KINDS, shown_by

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
    dataset = standard(as_dataset(result))
    target = local_path(path)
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
    rows = shown_by(kind).rows(dataset) if kind in KINDS else []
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


_POSITION = "position"


def check_has_fields(dataset: xr.Dataset) -> None:
    """Raise unless a dataset is one run with its fields."""
    axes = axes_of(dataset)
    if (
        "z" not in axes
        or "temperature" not in dataset
        or dataset.temperature.dims != ("time", *axes)
    ):
        raise InputError("XDMF holds the fields of one run. Select one, or export as .nc or .csv.")


def data_file(path: Path) -> Path:
    """Return the HDF5 file that goes with an XDMF file. To XDMF, a colon would end its name."""
    return path.with_name(f"{path.stem.replace(':', '_')}.h5")


def write_xdmf(dataset: xr.Dataset, path: Path) -> None:
    """Write the fields and, if the press closes, each frame's true geometry."""
    from meshio.xdmf import TimeSeriesWriter

    fields = [v for v in dataset.data_vars.values() if v.dims == dataset.temperature.dims]
    points, cells, copies = _grid(dataset)
    path = path.absolute()
    data = data_file(path)
    # meshio puts its HDF5 file in the working directory, wherever the XDMF file goes.
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        index = Path(folder, data.with_suffix(".xdmf").name)
        with contextlib.chdir(folder), TimeSeriesWriter(index.name) as writer:
            writer.write_points_cells(points, [cells])
            for parts in zip(*map(blocks, fields), strict=True):
                for frame, time in enumerate(parts[0].time.values):
                    values = {
                        str(p.name): np.repeat(p.values[frame].ravel(), copies) for p in parts
                    }
                    if "height" in values:
                        values[_POSITION] = np.column_stack([points[:, :2], values["height"]])
                    writer.write_data(float(time), point_data=values)
        _put_mesh_in_frames(index)
        rename(Path(folder, data.name), data)
        rename(index, path)


def _put_mesh_in_frames(index: Path) -> None:
    """Give each frame the mesh, with its own geometry if it has one.

    meshio writes the mesh as a grid of its own, which readers show as a second, empty board.
    """
    tree = ElementTree.parse(index)
    domain = next(tree.iter("Domain"))
    (mesh,) = domain.findall("Grid[@GridType='Uniform']")
    domain.remove(mesh)
    for frame in tree.iterfind(".//Grid/Grid"):
        position = frame.findall(f"Attribute[@Name='{_POSITION}']")
        for shared in [*position, *(each for each in frame if each.tag.endswith("include"))]:
            frame.remove(shared)
        frame.insert(0, next(mesh.iter("Topology")))
        points = position[0] if position else next(mesh.iter("Geometry"))
        ElementTree.SubElement(frame, "Geometry", GeometryType="XYZ").extend(points)
    tree.write(index)


def _grid(dataset: xr.Dataset) -> tuple[Array, tuple[str, Array], int]:
    """Return points and cells, and how often each value repeats: a slab is given a width."""
    z = dataset.z.values
    zero = np.zeros(1)
    y = dataset.y.values if "y" in dataset.dims else zero
    along = [dataset[axis].values for axis in ("r", "x") if axis in dataset.dims]
    is_slab = not along and len(y) == 1
    x = along[0] if along else np.array([0, z[-1] / 4]) if is_slab else zero
    points = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1)
    numbers = np.arange(points.size // 3).reshape(points.shape[:3])
    low = slice(None, -1)
    high = slice(1, None)
    ring = [(low, low), (low, high), (high, high), (high, low)]
    if len(x) == 1 or len(y) == 1:
        kind = "quad"
        corners = [numbers.reshape(len(z), -1)[k, i] for k, i in ring]
    else:
        kind = "hexahedron"
        corners = [numbers[k, j, i] for k in (low, high) for j, i in ring]
    cells = np.column_stack([corner.ravel() for corner in corners])
    return points.reshape(-1, 3), (kind, cells), 2 if is_slab else 1
