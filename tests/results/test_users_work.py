"""What a user keeps in a store stays there, or the command refuses before it changes anything."""

import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from support import ROOT, contents, max_difference, slab

import mol_hotpress as hp

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata is", "ignore:Object at meshes"
)
VARY = {"board.moisture": [6, 9]}


@pytest.fixture
def store(tmp_path):
    hp.simulate(slab(), tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


def kelvin(store):
    return (hp.open_result(store).temperature + 273.15).rename("kelvin")


def save_all(store):
    hp.open_result(store).assign(kelvin=kelvin(store)).to_zarr(store, mode="a")


def save_one(store):
    hp.open_result(store).assign(kelvin=kelvin(store))[["kelvin"]].to_zarr(store, mode="a")


def save_without_attributes(store):
    kelvin(store).to_zarr(store, mode="a")


def save_unconsolidated(store):
    kelvin(store).to_zarr(store, mode="a", consolidated=False)


def save_with_the_attributes_of_another_run(store):
    other = hp.simulate(slab({"board.moisture": 5, "cycle.duration": 20}))
    kelvin(store).to_dataset().assign_attrs(other.attrs).to_zarr(store, mode="a")


@pytest.mark.parametrize(
    "save",
    [
        save_all,
        save_one,
        save_without_attributes,
        save_unconsolidated,
        save_with_the_attributes_of_another_run,
    ],
)
def test_an_added_variable_outlasts_resume_and_stops_overwrite(save, store, slab_run):
    save(store)
    added = hp.open_result(store)
    assert added.hotpress.case == slab_run.hotpress.case
    xr.testing.assert_equal(added.drop_vars("kelvin"), slab_run)
    for ds in (hp.resume(store, 300), xr.open_zarr(store), xr.open_zarr(store, consolidated=False)):
        assert (
            max_difference(ds.kelvin.sel(time=slab_run.time) - 273.15, slab_run.temperature) < 1e-9
        )
        assert ds.kelvin.sel(time=slice(201, None)).isnull().all()
        assert ds.end_time == ds.time[-1] == 300
    assert_kept(store, "kelvin", lambda: hp.simulate(slab(), store, overwrite=True))


def assert_kept(store, words, command):
    before = contents(store)
    with pytest.raises(hp.InputError, match=words):
        command()
    assert contents(store) == before


def test_a_variable_that_cannot_grow_stops_resume_until_it_is_moved_out(store):
    (kelvin(store) > 373).rename("is_hot").to_zarr(store, mode="a")
    assert_kept(store, "is_hot", lambda: hp.resume(store, 300))
    shutil.rmtree(store / "is_hot")
    assert "is_hot" not in hp.resume(store, 300)


def test_a_variable_that_was_converted_in_the_store_stops_resume(store, slab_run):
    kelvin(store).rename("temperature").load().to_zarr(store, mode="a")
    zarr.open_array(store / "temperature").attrs["units"] = "K"
    zarr.consolidate_metadata(store)
    probes = (ds.hotpress.thermocouple(z="3 mm") for ds in (hp.open_result(store), slab_run))
    assert max_difference(*probes) < 1e-9
    assert_kept(store, "no longer has temperature in degC", lambda: hp.resume(store, 300))


def test_a_resume_that_would_run_again_refuses_to_lose_a_variable(tmp_path):
    hp.simulate(slab({"mesh.tolerance": 2}), store := tmp_path / "run.zarr")
    save_one(store)
    assert_kept(store, "kelvin", lambda: hp.resume(store, 300))


def test_attributes_groups_and_notes_outlast_resume(store):
    zarr.open_array(store / "temperature").attrs["comment"] = "checked"
    xr.Dataset({"bond": 0.6}).to_zarr(store, group="laboratory", mode="a")
    hp.open_result(store).assign_attrs(operator="KL")[[]].to_zarr(store, mode="a")
    (store / ".note").write_text("mine")
    ds = hp.resume(store, 300)
    assert (ds.attrs["operator"], ds.temperature.attrs["comment"]) == ("KL", "checked")
    assert xr.open_zarr(store, group="laboratory").bond == 0.6
    words = r"\.note, laboratory, the attribute 'comment' of temperature, the attribute 'operator'"
    assert_kept(store, words, lambda: hp.simulate(slab(), store, overwrite=True))


@pytest.mark.parametrize("fixture", ["1-run", "2-run", "2-release-0.11.0", "2-sweep", "3-fit"])
@pytest.mark.parametrize(
    "name", [".git/HEAD", ".note", "time/plot.png", "time/c/notes.txt", "checkpoint/a.txt", None]
)
def test_overwrite_refuses_whatever_we_did_not_write(fixture, name, tmp_path):
    shutil.unpack_archive(ROOT / f"tests/stores/format-{fixture}.zip", store := tmp_path / "a.zarr")
    if name:
        (store / name).parent.mkdir(parents=True, exist_ok=True)
        (store / name).write_text("mine")
    else:
        hp.open_result(store).assign(mine=1.5)[["mine"]].to_zarr(store, mode="a")
    words = name.partition("/")[0] if name else "mine|your own work"
    assert_kept(store, words, lambda: hp.simulate(slab(), store, overwrite=True))


@pytest.mark.parametrize(
    "archive", sorted(ROOT.glob("tests/stores/format-[23]*.zip")), ids=lambda path: path.stem
)
def test_an_untouched_store_may_be_replaced(archive, tmp_path):
    from mol_hotpress.results.writing import check_replaceable

    shutil.unpack_archive(archive, store := tmp_path / "a.zarr")
    check_replaceable(store, overwrite=True)
    assert_kept(store, "--overwrite", lambda: check_replaceable(store, overwrite=False))


def test_a_copy_is_neither_resumed_nor_replaced(store, slab_run):
    copy = store.with_name("copy.zarr")
    xr.open_zarr(store).isel(time=slice(3)).to_zarr(copy)
    assert hp.open_result(copy).hotpress.verdict() == slab_run.hotpress.verdict()
    assert_kept(copy, "no checkpoint", lambda: hp.resume(copy, 300))
    assert_kept(copy, "no record", lambda: hp.simulate(slab(), copy, overwrite=True))


def test_what_is_added_during_a_run_is_not_replaced_at_its_end(store, slab_run):
    def add(*_):
        (store / "notes.txt").write_text("mine")

    with pytest.raises(hp.HotpressError, match=r"instead.*notes\.txt"):
        hp.simulate(slab({"board.moisture": 5}), store, overwrite=True, progress=add)
    xr.testing.assert_equal(hp.open_result(store), slab_run)
    (kept,) = store.parent.glob("run-*.zarr")
    assert hp.open_result(kept).hotpress.case.board.moisture == 5


@pytest.mark.parametrize(
    "command",
    [
        lambda store: hp.simulate(slab(), store, overwrite=True),
        lambda store: hp.simulate(slab({"mesh.tolerance": 2}), store, overwrite=True),
        lambda store: hp.sweep(slab(), VARY, store, overwrite=True, workers=1),
    ],
    ids=["run", "refined", "sweep"],
)
def test_a_run_that_fails_at_its_start_replaces_no_result(command, store, in_each_rate):
    before = contents(store)
    in_each_rate(lambda balances, time: balances.work.net.fill(np.nan))
    with pytest.raises(hp.HotpressError) as failure:
        command(store)
    assert "still holds the earlier result" in failure.value.__notes__[0]
    assert contents(store) == before
    assert [each for each in store.parent.iterdir() if each.is_dir()] == [store]


def test_the_command_says_that_the_earlier_result_stays(store, cli, in_each_rate):
    in_each_rate(lambda balances, time: balances.work.net.fill(np.nan))
    done = cli("run", "sealed_slab", "-o", store, "--overwrite")
    assert done.status == 1
    assert "still holds the earlier result" in " ".join(done.err.split())


def test_a_run_that_is_under_way_takes_the_place_and_can_be_resumed(store):
    def interrupt(time, _):
        if time > 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hp.simulate(slab({"board.moisture": 5}), store, overwrite=True, progress=interrupt)
    assert hp.resume(store).hotpress.case.board.moisture == 5


def test_a_result_that_is_open_keeps_its_summary_while_the_run_is_extended(store, slab_run):
    ds = hp.open_result(store)
    hp.resume(store, 300)
    xr.testing.assert_equal(ds, slab_run)


def test_an_unfinished_sweep_goes_on_around_an_added_variable(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    store = tmp_path / "sweep.zarr"
    with pytest.raises(KeyboardInterrupt):
        hp.sweep(slab(), VARY, store, workers=1, progress=interrupt)
    xr.ones_like(hp.open_result(store).end_time).rename("mine").to_zarr(store, mode="a")
    ds = hp.sweep(slab(), VARY, store, workers=1)
    assert (ds.mine.values.tolist(), ds.end_time.values.tolist()) == ([1, 1], [200, 200])
