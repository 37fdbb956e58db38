"""A damaged store is an error, and a refused rename loses nothing."""

import itertools
import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from support import ROOT, max_difference, needs_posix, slab

import mol_hotpress as hp
from mol_hotpress.files.storage import files
from mol_hotpress.simulation import run

ONE_STEP = {"solver.method": "backward-euler", "solver.step": 20, "cycle.duration": 20}


@pytest.fixture
def store(tmp_path):
    hp.simulate(slab(), tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


def chunks(store):
    found = [path for path in sorted(store.glob("*/c*/**/*")) if path.is_file()]
    found += [path for path in sorted(store.glob("*/c")) if path.is_file()]
    return [path for path in found if "checkpoint" not in path.parts]


def assert_refused(store, chunk):
    with pytest.raises(hp.InputError, match=f"chunk of {chunk.relative_to(store).parts[0]} "):
        hp.open_result(store).load()


@pytest.mark.parametrize("old", [False, True])
def test_each_lost_chunk_names_its_variable(old, store):
    if old:
        shutil.unpack_archive(ROOT / "tests/stores/format-1-run.zip", store := store.parent / "old")
    assert len(chunks(store)) > 30
    for chunk in chunks(store):
        content = chunk.read_bytes()
        chunk.unlink()
        assert_refused(store, chunk)
        chunk.write_bytes(content)


def test_a_cut_or_altered_chunk_is_never_read_as_other_values(store):
    whole, chunk = hp.open_result(store).load(), store / "core_temperature/c/0"
    content, random, refusals = chunk.read_bytes(), np.random.default_rng(0), 0
    for length in (0, 3, len(content) // 2, len(content) - 1):
        chunk.write_bytes(content[:length])
        assert_refused(store, chunk)
    for bit in random.integers(8 * len(content), size=40):
        altered = bytearray(content)
        altered[bit // 8] ^= 1 << bit % 8
        chunk.write_bytes(altered)
        try:
            assert (
                max_difference(hp.open_result(store).core_temperature, whole.core_temperature) == 0
            )
        except hp.InputError:
            refusals += 1
    assert refusals > 30


@pytest.mark.parametrize("command", [["report"], ["export", "-o", "x.csv"], ["resume"]])
def test_commands_refuse_a_damaged_store(command, store, cli):
    (store / "step_core_temperature/c/0").write_bytes(b"cut")
    (store / "core_temperature/c/0").write_bytes(b"cut")
    done = cli(command[0], store, *command[1:])
    assert done.status
    assert "core_temperature" in done.err


def test_a_chunk_from_before_the_last_commit_is_found(store):
    earlier = (chunk := store / "core_temperature/c/0").read_bytes()
    hp.resume(store, 300)
    chunk.write_bytes(earlier)
    assert_refused(store, chunk)


@pytest.mark.parametrize("kind", ["2-sweep", "2-fit", "3-sweep", "3-fit", "3-uncertainty"])
def test_each_lost_chunk_of_a_study_is_found(kind, tmp_path):
    shutil.unpack_archive(ROOT / f"tests/stores/format-{kind}.zip", store := tmp_path / "a.zarr")
    for chunk in chunks(store):
        content = chunk.read_bytes()
        chunk.unlink()
        assert_refused(store, chunk)
        chunk.write_bytes(content)


def test_a_sweep_that_has_lost_a_run(tmp_path):
    store = tmp_path / "sweep.zarr"
    hp.sweep(slab(), {"board.moisture": [6, 9]}, store, workers=1)
    chunk = next(each for each in chunks(store) if "core_temperature" in each.parts)
    chunk.unlink()
    assert_refused(store, chunk)


def test_a_lazy_result_never_shows_the_run_that_replaced_it(store):
    lazy = hp.open_result(store)
    hp.simulate(slab({"board.moisture": 5}), store, overwrite=True)
    with pytest.raises(hp.InputError, match="replaced"):
        lazy.moisture_content.load()


def test_runs_and_studies_outlast_two_refusals_of_every_rename(monkeypatch, tmp_path):
    replace, calls = os.replace, itertools.count(1)

    def refusing(source, target):
        if next(calls) % 3:
            raise PermissionError(13, "The file is in use")
        replace(source, target)

    monkeypatch.setattr(files, "PAUSES", (0, 0))
    monkeypatch.setattr(run, "COMMIT_INTERVAL", 0.0)
    monkeypatch.setattr(os, "replace", refusing)
    case = slab(ONE_STEP)
    for _ in range(2):
        stored = hp.simulate(case, tmp_path / "run.zarr", overwrite=True)
        assert max_difference(stored.temperature, hp.simulate(case).temperature) == 0
    hp.compare(case, tmp_path / "study.zarr", method="cvode", rtol=1e-3)
    assert hp.open_result(tmp_path / "study.zarr").load().attrs["status"] == "complete"
    assert next(calls) > 300


def test_a_finished_study_is_kept_when_its_rename_is_refused_for_good(monkeypatch, tmp_path):
    def refuse(source, target):
        raise PermissionError(13, "The file is in use")

    monkeypatch.setattr(files, "PAUSES", (0,))
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(hp.HotpressError, match="instead"):
        hp.converge(slab({"cycle.duration": 20}), tmp_path / "study.zarr")
    (kept,) = tmp_path.glob("study-*.zarr")
    assert hp.open_result(kept).load().attrs["kind"] == "convergence"


def test_data_reach_the_disk_before_the_root_that_counts_them(monkeypatch, tmp_path):
    monkeypatch.setattr(run, "COMMIT_INTERVAL", 0.0)
    flushed, early, fsync, replace = set(), [], os.fsync, os.replace
    store = tmp_path / "run.zarr"

    def checked(source, target):
        if target == store / "zarr.json":
            early.append([p for p in (source, *chunks(store)) if p.stat().st_ino not in flushed])
        replace(source, target)

    monkeypatch.setattr(os, "fsync", lambda file: flushed.add(os.fstat(file).st_ino) or fsync(file))
    monkeypatch.setattr(os, "replace", checked)
    hp.simulate(slab(ONE_STEP), store)
    assert early
    assert not any(early)


@needs_posix("fcntl")
def test_on_macos_the_drives_cache_is_emptied_before_and_after_a_rename(monkeypatch, tmp_path):
    import fcntl

    events, replace = [], os.replace
    monkeypatch.setattr(files, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: events.append(command))
    monkeypatch.setattr(os, "replace", lambda *paths: events.append("rename") or replace(*paths))
    files.write_files(tmp_path, {"a/c/0": b"1", "b/c/0": b"2"})
    assert events == [51, "rename", "rename", 51]


def test_a_file_managers_litter_is_no_obstacle(store):
    for name in ("desktop.ini", ".DS_Store", "temperature/.DS_Store"):
        (store / name).write_text("x")
    assert hp.open_result(store).load().attrs["status"] == "complete"
    assert hp.simulate(slab(ONE_STEP), store, overwrite=True).time[-1] == 20


@pytest.mark.parametrize("url", ["s3://bucket/run.zarr", "simplecache::s3://bucket/run.zarr"])
def test_a_url_is_refused(url, cli, tmp_path):
    assert "URL" in cli("run", "sealed_slab", "-o", url).err
    assert not list(tmp_path.iterdir())


@needs_posix("colons in names")
@pytest.mark.parametrize("name", ["12:30", "a::b"])
def test_names_with_colons(name, cli, slab_run, tmp_path):
    xr.testing.assert_equal(hp.simulate(slab(), f"{name}.zarr").temperature, slab_run.temperature)
    assert cli("export", f"{name}.zarr", "-o", f"{name}.xdmf").status == 0
    text = (tmp_path / f"{name}.xdmf").read_text()
    (heavy,) = tmp_path.glob("*.h5")
    assert ":" not in heavy.name
    assert f">{heavy.name}:" in text
