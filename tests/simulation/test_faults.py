"""Whatever stops a run, its store opens, shows whole frames, and can be resumed."""

import errno
import itertools
import math
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import xarray as xr
from support import (
    COMMAND,
    EVERY_METHOD,
    METHODS,
    ROOT,
    assert_balanced,
    max_difference,
    needs_posix,
    slab,
    wait_until,
    wrap_compiled,
)

import mol_hotpress as hp
from mol_hotpress.files.storage import files
from mol_hotpress.simulation import run
from mol_hotpress.solvers.linear import BalanceSolver


def assert_whole(store, statuses):
    ds = hp.open_result(store).load()
    assert ds.attrs["status"] in statuses
    assert ds.sizes["time"] > 0
    assert not any(each.isnull().any() for each in ds.variables.values() if each.ndim)
    assert (ds.end_time, ds.final_core_temperature) == (ds.time[-1], ds.core_temperature[-1])
    return ds


def assert_bars_are_whole_or_endless(ds, unbroken):
    if ds.end_time_error < math.inf:  # It vouches for all the other bars of a fixed step.
        xr.testing.assert_equal(ds, unbroken)


def root_of(store):
    return (store / "zarr.json").read_bytes() if store.exists() else None


@pytest.fixture
def before_each_write(monkeypatch):
    """Call a hook as each file of a store is about to be written, or renamed into place."""
    hooks = []

    def watched(action):
        def acted(path, *arguments, **options):
            for hook in hooks:
                hook(Path(path))
            return action(path, *arguments, **options)

        return acted

    for owner, name in ((os, "replace"), (os, "rename"), (files, "_write")):
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))
    monkeypatch.setattr(files, "_WRITERS", 1)
    monkeypatch.setattr(run, "COMMIT_INTERVAL", 0.0)
    return hooks


TWO_STEPS = {"solver.method": "backward-euler", "solver.step": 20, "cycle.duration": 40}


@pytest.mark.slow
def test_a_kill_at_any_write_leaves_the_last_commit(before_each_write, tmp_path):
    store, unbroken, copies = tmp_path / "run.zarr", hp.simulate(slab(TWO_STEPS)), []

    def copy(path):
        if store.exists() and path.exists():  # A kill before a hidden write is like the one before.
            copies.append(shutil.copytree(store, tmp_path / f"{len(copies)}.zarr"))

    before_each_write.append(copy)
    hp.simulate(slab(TWO_STEPS), store)
    before_each_write.clear()
    assert len(copies) > 100
    for killed in copies:
        ds = assert_whole(killed, ["running", "complete"])
        assert max_difference(ds.temperature, unbroken.temperature.sel(time=ds.time)) == 0
        assert_bars_are_whole_or_endless(ds, unbroken)
    for killed in [*copies[::12], *copies[-3:]]:
        for ds in (hp.resume(killed), xr.open_zarr(killed, consolidated=False)):
            for name in ("temperature", "core_temperature_error", "end_time_error"):
                xr.testing.assert_allclose(ds[name], unbroken[name], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("share", range(2))
def test_a_full_disk_at_each_write_in_turn(share, before_each_write, tmp_path):
    one_step = slab(TWO_STEPS | {"cycle.duration": 20})
    unbroken = hp.simulate(one_step)
    for failing in itertools.count(share, 2):
        store, writes = tmp_path / f"{failing}.zarr", itertools.count()

        def fill_up(_, failing=failing, writes=writes):
            if next(writes) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")

        before_each_write[:] = [fill_up]
        try:
            hp.simulate(one_step, store)
            break
        except OSError as error:
            assert error.errno == errno.ENOSPC
        # A fault in the very first commit leaves no store at all.
        if store.exists():
            ds = hp.open_result(store)
            # The disk fills either during the run, or as the step's bars are added to it.
            ending = ds.attrs["status"], ds.time.values.tolist()
            assert ending in [("failed", [0]), ("complete", [0, 20])]
            assert max_difference(ds.temperature[0], 30) == 0
            assert_bars_are_whole_or_endless(ds, unbroken)
    assert failing > 100
    before_each_write.clear()
    resumed = hp.resume(tmp_path / f"{failing - 2}.zarr")
    assert max_difference(resumed.temperature, unbroken.temperature) < 1e-9
    assert resumed.end_time_error < math.inf


def test_a_disk_that_stays_full_keeps_the_old_result(before_each_write, tmp_path):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    old = hp.simulate(slab(TWO_STEPS), tmp_path / "run.zarr").load()
    before_each_write.append(full)
    with pytest.raises(OSError, match="No space"):
        hp.simulate(slab(), tmp_path / "run.zarr", overwrite=True)
    xr.testing.assert_identical(hp.open_result(tmp_path / "run.zarr"), old)


class SurpriseError(Exception):
    pass


@pytest.fixture
def fail_later(monkeypatch, in_each_rate):
    def fail(part, error):
        calls = itertools.count()

        def count(*_):
            if next(calls) == (60 if part == "rhs" else 12):
                raise error

        if part == "rhs":
            in_each_rate(count)
        else:
            wrap_compiled(monkeypatch, BalanceSolver, part, lambda _, f, *n: (count(), f(*n)))

    return fail


@pytest.mark.parametrize("error", [SurpriseError("mine"), KeyboardInterrupt()])
@pytest.mark.parametrize("part", ["rhs", "linearise", "solve"])
def test_an_exception_in_a_callback_comes_out_as_itself(
    part, error, binding, slab_run, fail_later, tmp_path
):
    fail_later(part, error)
    with pytest.raises(type(error)) as caught:
        hp.simulate(slab({"solver.binding": binding}), tmp_path / "run.zarr")
    assert caught.value is error
    assert_whole(
        tmp_path / "run.zarr", ["failed" if isinstance(error, Exception) else "interrupted"]
    )
    resumed = hp.resume(tmp_path / "run.zarr")
    assert max_difference(resumed.temperature, slab_run.temperature) < 0.05
    assert_balanced(resumed)


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_every_method_passes_on_an_exception(method, fail_later):
    fail_later("rhs", SurpriseError())
    with pytest.raises(SurpriseError):
        hp.simulate(slab({"solver.method": method} | METHODS[method]))


def test_a_solver_failure_has_its_time_cause_and_remedy(binding, in_each_rate, tmp_path):
    in_each_rate(lambda balances, time: time > 50 and balances.work.net.fill(float("nan")))
    with pytest.raises(hp.SolverError, match=r"in CVODE.*solver\.rtol") as failure:
        hp.simulate(slab({"solver.binding": binding}), tmp_path / "run.zarr")
    assert 40 < failure.value.time <= 50
    assert assert_whole(tmp_path / "run.zarr", ["failed"]).time[-1] == 40


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("number", "exit_status", "status"),
    [
        pytest.param(None, -9 if os.name == "posix" else 1, "running", id="killed"),
        *(
            pytest.param(each, 130, "interrupted", marks=needs_posix("such signals"), id=each.name)
            for each in (signal.SIGINT, signal.SIGTERM)
        ),
    ],
)
def test_a_signalled_process_resumes_from_its_store_alone(number, exit_status, status, tmp_path):
    for name in ("long_cycle.toml", "synthetic_platen_log.csv"):
        shutil.copy(ROOT / "configs" / name, tmp_path)
    changes = {
        "board.moisture": 5,
        "mesh.thickness_elements": 6,
        "mesh.plane_elements": 4,
        "output.interval": 1,
        "solver.rtol": 1e-7,
    }
    store, settings = tmp_path / "long_cycle.zarr", [f"--set={k}={v}" for k, v in changes.items()]
    command = [*COMMAND, "run", "long_cycle.toml", *settings]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as child:
        wait_until(store.exists)
        first = root_of(store)
        wait_until(lambda: root_of(store) != first)
        if number:
            child.send_signal(number)
        else:
            child.kill()
        assert "Traceback" not in child.communicate(timeout=30)[1]
    assert child.returncode == exit_status
    assert 0 < assert_whole(store, [status]).time[-1] < 7200
    for name in ("long_cycle.toml", "synthetic_platen_log.csv"):
        (tmp_path / name).unlink()
    resumed, unbroken = hp.resume(store), hp.simulate(hp.load_case("long_cycle", changes))
    assert max_difference(resumed.temperature, unbroken.temperature) < 0.005
    assert max_difference(resumed.water_lost, unbroken.water_lost) < 3e-5
    assert_balanced(resumed)


def test_on_a_large_mesh_ctrl_c_is_heard_before_the_next_right_hand_side(
    binding, monkeypatch, in_each_rate
):
    monkeypatch.setattr("mol_hotpress.solvers.problem._LARGE_MESH", 0)
    calls = []

    def interrupt(*_):
        calls.append(None)
        if len(calls) == 50:
            signal.raise_signal(signal.SIGINT)

    in_each_rate(interrupt)
    with pytest.raises(KeyboardInterrupt):
        hp.simulate(slab({"solver.binding": binding}))
    assert len(calls) == 50
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
