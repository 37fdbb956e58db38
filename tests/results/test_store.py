"""The dataset, and the store that it streams to."""

import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from support import (
    BINDINGS,
    EVERY_METHOD,
    METHODS,
    RESIN,
    ROOT,
    assert_balanced,
    contents,
    disc,
    max_difference,
    python,
    slab,
)

import mol_hotpress as hp
from mol_hotpress.simulation import run

FIXTURES = ROOT / "tests" / "stores"


def test_the_dataset_follows_the_interface(any_run):
    ds, shape = any_run, any_run.hotpress.case.board.shape
    plane = {"slab": (), "disc": ("r",), "rectangle": ("y", "x")}[shape]
    for name in ("temperature", "moisture_content", "air_density", "gas_pressure"):
        assert ds[name].dims == ("time", "z", *plane)
    core = ds.sel(dict.fromkeys(("z", *plane), 0))
    assert max_difference(core.temperature, ds.core_temperature) == 0
    assert max_difference(core.gas_pressure, ds.core_gas_pressure) == 0
    assert (ds.time.dtype, ds.time.units, ds.temperature.units) == ("float64", "s", "degC")
    assert all({"units", "long_name"} <= v.attrs.keys() for v in ds.variables.values())
    assert all(type(value) in (str, int, float) for value in ds.attrs.values())
    assert ds.attrs["binding"] in BINDINGS


def test_the_stored_case_repeats_the_run(disc_run):
    again = hp.simulate(hp.Case(**json.loads(disc_run.attrs["case"])))
    assert max_difference(again.temperature, disc_run.temperature) == 0


def test_a_store_equals_the_run_in_memory_and_opens_without_this_package(disc_run, tmp_path):
    stored = hp.simulate(disc({"resin": RESIN}), tmp_path / "run.zarr")
    assert not stored.temperature.variable._in_memory
    xr.testing.assert_equal(stored, disc_run)
    code = """
import sys, warnings, xarray
warnings.simplefilter("error")
ds = xarray.open_zarr(sys.argv[1]).load()
assert "mol_hotpress" not in sys.modules
print(ds.sizes["time"], ds.time.dtype, bool(ds.temperature.isnull().any()))
"""
    assert python(code, tmp_path / "run.zarr").split() == ["11", "float64", "False"]


def test_a_stopped_run_has_no_filler_frames(tmp_path):
    ds = hp.simulate(disc({"cycle.stop_when": {"core_temperature": 60}}), tmp_path / "run.zarr")
    assert 2 < ds.sizes["time"] < 11
    assert not ds.temperature.isnull().any()


def test_an_existing_store_is_replaced_only_on_request(tmp_path):
    store = tmp_path / "run.zarr"
    hp.simulate(slab(), store)
    with pytest.raises(hp.InputError, match="--overwrite"):
        hp.simulate(disc(), store)
    assert "r" not in hp.open_result(store).dims
    assert "r" in hp.simulate(disc(), store, overwrite=True).dims
    (store / "notes.txt").write_text("mine")
    with pytest.raises(hp.InputError, match=r"notes\.txt"):
        hp.simulate(disc(), store, overwrite=True)


def test_overwrite_never_replaces_what_is_not_ours(tmp_path):
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    (tmp_path / "thesis.txt").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    for target in (tmp_path, tmp_path / "other.zarr", tmp_path / "thesis.txt"):
        with pytest.raises(hp.InputError, match="not a mol-hotpress result"):
            hp.simulate(slab(), target, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_store_opens_during_its_run_and_admits_no_second_writer(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "COMMIT_INTERVAL", 0.0)
    store, seen = tmp_path / "run.zarr", []

    def look(time, _):
        ds = xr.open_zarr(store)
        assert ds.attrs["status"] == "running"
        seen.append(ds.core_temperature.values)
        for intruder in (
            lambda: hp.simulate(slab(), store, overwrite=True),
            lambda: hp.resume(store),
        ):
            with pytest.raises(hp.InputError, match="Another run is writing"):
                intruder()

    ds = hp.simulate(
        slab({"solver.method": "backward-euler", "solver.step": 40}), store, progress=look
    )
    assert [len(values) for values in seen] == [3, 5, 7, 9]
    assert max_difference(seen[-1], ds.core_temperature[:9]) == 0


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_resume_extends_a_finished_run(method, tmp_path):
    case = disc({"solver.method": method, "solver.rtol": 1e-7, "resin": RESIN} | METHODS[method])
    case = case.replace({"cycle.duration": 120, "mesh.plane_elements": 2})
    hp.simulate(case.replace({"cycle.duration": 60}), tmp_path / "run.zarr")
    ds, unbroken = hp.resume(tmp_path / "run.zarr", "2 min"), hp.simulate(case)
    assert (ds.attrs["status"], ds.hotpress.case.cycle.duration) == ("complete", 120)
    # BDF2 restarts with one step of first order.
    assert max_difference(ds.temperature, unbroken.temperature) < (
        0.02 if method == "bdf2" else 1e-3
    )
    assert max_difference(ds.cure, unbroken.cure) < 1e-3
    assert (
        max_difference(ds.heat_supplied, unbroken.heat_supplied) < 1e-4 * unbroken.heat_supplied[-1]
    )
    assert ds.attrs["steps"] == ds.sizes["solver_step"]


def test_resume_goes_past_a_stop_only_when_given_a_duration(tmp_path):
    store = tmp_path / "run.zarr"
    stopped = hp.simulate(
        disc({"resin": RESIN, "cycle.stop_when": {"core_cure": 0.1}}), store
    ).load()
    xr.testing.assert_identical(hp.resume(store), stopped)
    with pytest.raises(hp.InputError, match="not beyond"):
        hp.resume(store, 10)
    ds = hp.resume(store, 300)
    assert ds.time[-1] == 300
    assert ds.core_cure[-1] > 0.9
    assert_balanced(ds)


def test_what_is_no_result_is_refused(tmp_path):
    with pytest.raises(hp.InputError, match="does not exist"):
        hp.open_result(tmp_path / "absent.zarr")
    with pytest.raises(hp.InputError, match="not a mol-hotpress result"):
        hp.resume(tmp_path)


def unpacked(kind, folder, version=1):
    shutil.unpack_archive(FIXTURES / f"format-{version}-{kind}.zip", folder / "old.zarr")
    return folder / "old.zarr"


def resumed_anew(store, duration):
    with pytest.warns(hp.HotpressWarning, match="no longer fits.*run again from the start"):
        return hp.resume(store, duration)


@pytest.mark.parametrize(
    ("kind", "version"), [("run", 1), ("run", 2), ("whole-press", 2), ("release-0.9.0-run", 2)]
)
def test_a_run_of_each_format_opens_and_resumes_with_its_own_laws(kind, version, tmp_path):
    store = unpacked(kind, tmp_path, version)
    old = hp.open_result(store).load()
    case = old.hotpress.case
    assert old.attrs["format_version"] == version
    assert case.material == ("mdf" if kind == "whole-press" else "paper")
    assert case.press is None or (case.press.springback, case.mat.dry_hardening) == (False, 0)
    assert old.hotpress.summary().end_time == 40
    assert "after 40 s" in old.hotpress.verdict()
    resumed = resumed_anew(store, 80)
    assert resumed.hotpress.case == case.replace({"cycle.duration": 80})
    # On these two elements, the one press's bound on the contact shows.
    assert max_difference(resumed.core_temperature[:3], old.core_temperature) < 0.2
    assert max_difference(resumed.temperature, hp.simulate(resumed.hotpress.case).temperature) == 0


@pytest.mark.filterwarnings("ignore:The board ends")
@pytest.mark.parametrize("kind", ["run", "whole-press", "eased"])
def test_a_run_whose_state_held_the_air_goes_on_as_it_would_have(kind, tmp_path):
    store = unpacked(f"release-0.10.0-{kind}", tmp_path, 2)
    old = hp.open_result(store).load()
    resumed = resumed_anew(store, 80)
    assert max_difference(resumed.core_temperature[:3], old.core_temperature) < 0.02
    assert max_difference(resumed.air_density[:3], old.air_density) < 1e-3


def test_an_old_store_stays_whole_until_its_new_run_has_finished(tmp_path):
    def stop(time, duration):
        raise KeyboardInterrupt

    old = hp.open_result(store := unpacked("release-0.9.0-run", tmp_path, 2)).load()
    with pytest.warns(hp.HotpressWarning), pytest.raises(KeyboardInterrupt):
        hp.resume(store, 80, progress=stop)
    xr.testing.assert_identical(hp.open_result(store), old)
    assert not list(tmp_path.glob(".*again"))


@pytest.mark.parametrize("kind", ["run", "whole-press", "eased"])
def test_a_released_run_gives_the_summary_that_it_gave(kind, tmp_path):
    wanted = json.loads((FIXTURES / "release-0.9.0-summaries.json").read_text())[kind]
    old = hp.open_result(unpacked(f"release-0.9.0-{kind}", tmp_path, 2))
    summary = old.hotpress.summary()
    assert {name: summary[name].item() for name in wanted} == pytest.approx(wanted, rel=1e-12)
    assert "not yet cured" in hp.write_report(old, tmp_path / "old.html").read_text("utf-8")


SUMMARIES = json.loads((FIXTURES / "release-0.11.0-summaries.json").read_text())


@pytest.mark.parametrize("name", SUMMARIES)
def test_an_old_run_has_its_summary_as_variables_and_stays_as_it_is(name, tmp_path):
    store, wanted = unpacked(name[2:], tmp_path, name[0]), dict(SUMMARIES[name])
    before, verdict = contents(store), wanted.pop("verdict")
    opened = hp.open_result(store)
    for old in (opened.isel(time=1, z=0), xr.open_zarr(store)):
        summary = old.hotpress.summary()
        assert {name: summary[name].item() for name in wanted} == pytest.approx(wanted, rel=1e-9)
        assert old.hotpress.verdict() == verdict
    assert opened.end_time == wanted["end_time"]
    assert contents(store) == before


@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("*.zip")), ids=lambda path: path.stem)
def test_every_fixture_opens_whole_and_so_does_its_copy(archive, tmp_path):
    shutil.unpack_archive(archive, store := tmp_path / "old.zarr")
    old, plain = hp.open_result(store).load(), xr.open_zarr(store, chunks=None)
    xr.testing.assert_equal(old[list(plain)], plain)
    with warnings.catch_warnings(action="ignore"):  # zarr warns of some types of text.
        old.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    xr.testing.assert_equal(hp.open_result(tmp_path / "copy.zarr"), old)


@pytest.mark.repeats
@pytest.mark.parametrize("release", ["0.12.0", "0.11.0", "0.10.0", "0.9.0", "0.6.0"])
def test_a_refined_run_of_each_release_opens_whole_and_resumes(release, tmp_path):
    store = unpacked(f"release-{release}", tmp_path, 3 if release == "0.12.0" else 2)
    old = hp.open_result(store).load()
    again = hp.simulate(old.hotpress.case)
    assert old.attrs["mol_hotpress_version"] == release
    assert old.variables.keys() <= again.variables.keys()
    assert max_difference(old.core_temperature, again.core_temperature) < 0.05
    assert old.hotpress.summary().final_core_temperature_error > 0
    resumed = hp.resume(store, 80) if release == "0.12.0" else resumed_anew(store, 80)
    assert max_difference(resumed.core_temperature[:3], old.core_temperature) < 1
    assert hp.write_report(old, tmp_path / "old.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "kind"),
    [
        *((v, kind) for v in (1, 2) for kind in ("comparison", "convergence", "sweep", "fit")),
        *((2, f"release-0.9.0-{kind}") for kind in ("comparison", "convergence", "sweep", "fit")),
        *(
            (2, f"{r}{kind}")
            for r in ("", "release-0.9.0-")
            for kind in ("optimization", "uncertainty")
        ),
    ],
)
def test_each_old_study_has_its_report(version, kind, tmp_path):
    old = hp.open_result(unpacked(kind, tmp_path, version)).load()
    case = old.hotpress.case
    assert case.material == "paper"
    assert case.press is None or case.mat.dry_hardening == 0
    assert "<table" in hp.write_report(old, tmp_path / "old.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("kind", "name", "version"),
    [
        *(("comparison", "temperature_error", version) for version in (1, 2, 3)),
        *(("convergence", "core_temperature_error", version) for version in (1, 2, 3)),
        *(("sweep", "core_temperature", version) for version in (1, 2, 3)),
        *(("fit", "value", version) for version in (1, 2, 3)),
        *(("optimization", "objective", version) for version in (2, 3)),
        *(("uncertainty", "core_temperature_band", version) for version in (2, 3)),
        ("release-0.10.0-sweep", "core_temperature", 2),
        ("release-0.10.0-uncertainty", "core_temperature_band", 2),
    ],
)
def test_studies_of_each_format_open_whole(kind, name, version, tmp_path):
    old = hp.open_result(unpacked(kind, tmp_path, version)).load()
    assert (old.attrs["kind"], old.hotpress.case.board.shape) == (kind.split("-")[-1], "disc")
    assert np.isfinite(old[name]).all()
    assert hp.export(old, tmp_path / "old.csv").read_text().count("\n") > 1


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    root = unpacked("run", tmp_path) / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(hp.InputError, match="Upgrade"):
        hp.open_result(root.parent)
