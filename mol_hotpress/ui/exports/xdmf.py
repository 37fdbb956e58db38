"""Write a run's fields for ParaView."""

import contextlib
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError
from mol_hotpress.files.storage.files import rename
from mol_hotpress.results.lazy import blocks
from mol_hotpress.results.space import axes_of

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
    path, data = path.absolute(), data_file(path.absolute())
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
    z, zero = dataset.z.values, np.zeros(1)
    y = dataset.y.values if "y" in dataset.dims else zero
    along = [dataset[axis].values for axis in ("r", "x") if axis in dataset.dims]
    is_slab = not along and len(y) == 1
    x = along[0] if along else np.array([0, z[-1] / 4]) if is_slab else zero
    points = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1)
    numbers = np.arange(points.size // 3).reshape(points.shape[:3])
    low, high = slice(None, -1), slice(1, None)
    ring = [(low, low), (low, high), (high, high), (high, low)]
    if len(x) == 1 or len(y) == 1:
        kind, corners = "quad", [numbers.reshape(len(z), -1)[k, i] for k, i in ring]
    else:
        kind, corners = "hexahedron", [numbers[k, j, i] for k in (low, high) for j, i in ring]
    cells = np.column_stack([corner.ravel() for corner in corners])
    return points.reshape(-1, 3), (kind, cells), 2 if is_slab else 1
