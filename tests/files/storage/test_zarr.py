"""A store is whole however zarr is set up."""

import os
import shutil

import pytest
import xarray as xr
import zarr
from support import max_difference, slab
from zarr.abc.codec import CodecPipeline
from zarr.core import codec_pipeline

import mol_hotpress as hp
from mol_hotpress.simulation import run

PIPELINES = [
    f"{codec_pipeline.__name__}.{kind.__name__}"
    for kind in CodecPipeline.__subclasses__()
    if kind.__module__ == codec_pipeline.__name__
]


@pytest.fixture(params=PIPELINES, ids=lambda path: path.rpartition(".")[2], autouse=True)
def pipeline(request):
    with zarr.config.set({"codec_pipeline.path": request.param}):
        yield


def test_a_run_is_whole_and_resumes(slab_run, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "COMMIT_INTERVAL", 0.02)
    store = tmp_path / "run.zarr"
    hp.simulate(slab({"board.moisture": 4}), store)
    xr.testing.assert_equal(hp.simulate(slab(), store, overwrite=True), slab_run)
    xr.testing.assert_equal(xr.open_zarr(store), slab_run)
    assert hp.resume(store, 300).load().time[-1] == 300
    locks = [".run.zarr.lock"] if os.name == "posix" else []  # On Windows, filelock removes it.
    assert sorted(path.name for path in tmp_path.iterdir()) == [*locks, "run.zarr"]
    assert not (store / "absent").exists()


def test_damage_is_found(tmp_path):
    ds = hp.simulate(slab(), tmp_path / "run.zarr")
    (tmp_path / "run.zarr/temperature/c/0/0").unlink()
    with pytest.raises(hp.InputError, match="chunk of temperature"):
        ds.temperature.load()


def test_studies_are_whole(tmp_path):
    vary = {"board.moisture": [6, 9]}
    stored = hp.sweep(slab(), vary, tmp_path / "sweep.zarr", workers=1, fields=True)
    assert (
        max_difference(
            stored.temperature, hp.sweep(slab(), vary, workers=1, fields=True).temperature
        )
        == 0
    )
    found = hp.uncertainty(slab(), vary, tmp_path / "spread.zarr", samples=4, workers=1)
    assert found.load().core_temperature_band.notnull().all()


def test_a_killed_store_shows_every_commit_without_its_consolidated_metadata(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "COMMIT_INTERVAL", 0.0)
    store, copies = tmp_path / "run.zarr", []
    case = slab({"solver.method": "backward-euler", "solver.step": 40})
    hp.simulate(
        case,
        store,
        progress=lambda time, _: copies.append(shutil.copytree(store, f"{store}{time}")),
    )
    found = [xr.open_zarr(killed, consolidated=False) for killed in copies]
    assert [ds.sizes["time"] for ds in found] == [3, 5, 7, 9]
    for ds, killed in zip(found, copies, strict=True):
        opened = hp.open_result(killed)
        growing = [name for name in ds if ds[name].ndim]
        xr.testing.assert_equal(ds[growing], opened[growing])
        assert ds.end_time.isnull()
        assert ds.hotpress.summary().end_time == opened.end_time == ds.time[-1]
