"""Each export, read back by a library that did not write it."""

import csv

import numpy as np
import pytest
from support import CLOSING, library, max_difference, slab

import mol_hotpress as hp


def test_csv_has_units_and_every_digit(any_run, tmp_path):
    with hp.export(any_run, tmp_path / "run.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["time (s)"]) for row in rows] == any_run.time.values.tolist()
    assert (
        max_difference(
            [float(row["core_gas_pressure (Pa)"]) for row in rows], any_run.core_gas_pressure
        )
        == 0
    )
    assert all(header.endswith(")") for header in rows[0])


def test_users_text_is_no_formula_in_a_spreadsheet(tmp_path):
    sweep = hp.sweep(slab(), {"title": ["=1+1", "plain"]}, workers=1)
    with hp.export(sweep, tmp_path / "sweep.csv").open() as file:
        assert [row["title"] for row in csv.DictReader(file)] == ["'=1+1", "plain"]
    with library("netCDF4").Dataset(hp.export(sweep, tmp_path / "sweep.nc")) as file:
        assert list(file["title"][:]) == ["=1+1", "plain"]


def test_netcdf_holds_the_whole_dataset(any_run, tmp_path):
    with library("netCDF4").Dataset(hp.export(any_run, tmp_path / "run.nc")) as file:
        for name, variable in any_run.variables.items():
            assert (file[name].dimensions, file[name].units) == (
                variable.dims,
                variable.attrs["units"],
            )
            np.testing.assert_array_equal(np.ma.filled(file[name][...], np.nan), variable)
        assert file.case == any_run.attrs["case"]


def test_paraviews_reader_finds_each_field_at_its_place(any_run, tmp_path):
    reader = library("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    reader.SetFileName(str(hp.export(any_run, tmp_path / "some folder" / "run.xdmf")))
    reader.UpdateTimeStep(100.0)
    vtk_to_numpy = library("vtkmodules.util.numpy_support").vtk_to_numpy
    grid = reader.GetOutputDataObject(0)
    assert grid.IsA("vtkUnstructuredGrid")
    frame = any_run.temperature.sel(time=100)
    values = vtk_to_numpy(grid.GetPointData().GetArray("temperature"))
    for (x, y, z), value in zip(vtk_to_numpy(grid.GetPoints().GetData()), values, strict=True):
        place = {"x": x, "r": x, "y": y, "z": z}
        assert value == frame.sel({axis: place[axis] for axis in frame.dims}, method="nearest")
    sizes = library("vtkmodules.vtkFiltersVerdict").vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    measure = sizes.GetOutput().GetCellData().GetArray("Volume" if "y" in frame.dims else "Area")
    extents = np.diff(grid.GetBounds())[::2]
    assert vtk_to_numpy(measure).sum() == pytest.approx(extents[extents > 0].prod())


def test_a_closing_press_is_one_mesh_that_moves(tmp_path):
    ds, reader = hp.simulate(slab(CLOSING)), library("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    reader.SetFileName(str(hp.export(ds, tmp_path / "run.xdmf")))
    for time in (0.0, 100.0):
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        assert grid.IsA("vtkUnstructuredGrid")
        assert grid.GetBounds()[-1] == pytest.approx(ds.height.sel(time=time).max().item())


def test_an_export_loses_no_file(slab_run, tmp_path):
    (tmp_path / "run.h5").write_text("mine")
    with pytest.raises(hp.InputError, match=r"run\.h5 exists"):
        hp.export(slab_run, tmp_path / "run.xdmf")
    with pytest.raises(hp.InputError, match=r"\.csv, \.nc or \.xdmf"):
        hp.export(slab_run, tmp_path / "run.xls")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
