"""Sweeps: here, on this machine's cores and on a Dask cluster."""

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import xarray as xr
from support import COMMAND, disc, library, max_difference, needs_posix, python, slab, wait_until

import mol_hotpress as hp
from mol_hotpress.simulation.pool import Processes
from mol_hotpress.studies import batch

GRID = {"board.moisture": [6, 9, 12], "model.isotherm": ["glass", "tryding"]}


def assert_equals_single_runs(sweep, name="core_temperature"):
    assert sweep["status"].dims == ("board_moisture", "model_isotherm")
    for moisture in GRID["board.moisture"]:
        for isotherm in GRID["model.isotherm"]:
            entry = sweep.sel(board_moisture=moisture, model_isotherm=isotherm)
            single = hp.simulate(disc({"board.moisture": moisture, "model.isotherm": isotherm}))
            assert max_difference(entry[name], single[name]) == 0
            np.testing.assert_equal(
                entry.time_to_100.item(), single.hotpress.summary().time_to_100.item()
            )


def test_entries_equal_single_runs(tmp_path):
    sweep = hp.sweep(disc(), GRID, tmp_path / "sweep.zarr", fields=True, workers=2)
    assert_equals_single_runs(sweep, "temperature")
    assert sweep.board_moisture.units == "percent"
    assert max_difference(sweep.hotpress.thermocouple(), sweep.core_temperature) == 0
    assert xr.open_zarr(tmp_path / "sweep.zarr").attrs["status"] == "complete"


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import mol_hotpress as hp\n"
        'print(hp.sweep("sealed_slab", {"board.moisture": [4, 5]}, workers=2).status.values)'
    )
    code = "import runpy, sys; runpy.run_path(sys.argv[1], run_name='__main__')"
    assert python(code, tmp_path / "script.py") == "['complete' 'complete']\n"


def test_thickness_and_duration_can_vary():
    vary = {"board.thickness": ["10 mm", 0.02], "cycle.duration": [50, 100]}
    sweep = hp.sweep(slab(), vary, fields=True, workers=1)
    entry = sweep.sel(board_thickness=0.01, cycle_duration=50)
    single = hp.simulate(slab({"board.thickness": 0.01, "cycle.duration": 50}))
    assert max_difference(entry.temperature.sel(time=single.time), single.temperature) == 0
    assert max_difference(entry.z, single.z) == 0
    assert entry.core_temperature.sel(time=slice(51, None)).isnull().all()


def test_a_key_may_share_its_name_with_a_variable():
    vary = {"platen.temperature": [150, 170], "ambient.pressure": [9e4]}
    sweep = hp.sweep(disc(), vary, fields=True, workers=1)
    assert sweep["status"].dims == ("platen_temperature", "ambient_pressure")
    assert sweep.platen_temperature_history.sel(time=100).values.tolist() == [[150], [170]]
    assert (
        max_difference(sweep.hotpress.pressure_probe(gauge=True), sweep.core_gas_pressure - 9e4)
        == 0
    )


def test_the_accessor_finds_each_runs_peak_in_a_sweep():
    sweep = hp.sweep(disc(), {"board.moisture": [6, 12]}, fields=True, workers=1)
    highest = sweep.gas_pressure.max(["time", "z", "r"]) - 101325
    assert max_difference(sweep.hotpress.peak_gauge_pressure().gauge_pressure, highest) == 0


def test_every_combination_is_checked_first(tmp_path):
    with pytest.raises(hp.InputError, match=r"With board\.thickness = 15"):
        hp.sweep(slab(), {"board.thickness": [0.01, 15]}, tmp_path / "sweep.zarr")
    assert not list(tmp_path.iterdir())


def test_a_failed_run_is_marked_and_the_rest_go_on():
    case = slab({"solver.method": "bdf2", "solver.step": 10})
    sweep = hp.sweep(case, {"solver.method": ["forward-euler", "bdf2"]}, workers=1)
    assert sweep["status"].values.tolist() == ["failed", "complete"]
    assert "stability limit" in sweep.reason.values[0]
    assert sweep.final_core_temperature.notnull().values.tolist() == [False, True]


def test_an_interrupted_sweep_repeats_no_run(tmp_path, monkeypatch):
    store, started, run = tmp_path / "sweep.zarr", [], batch.run_group
    monkeypatch.setattr(batch, "run_group", lambda *job: started.append(job) or run(*job))

    def interrupt(done, _):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hp.sweep(disc(), GRID, store, workers=1, progress=interrupt)
    partial = hp.open_result(store)
    assert (partial.attrs["status"], (partial["status"] == "pending").sum()) == ("interrupted", 2)
    with pytest.raises(hp.InputError, match="exists"):
        hp.sweep(disc(), {"board.moisture": [7]}, store)
    assert_equals_single_runs(hp.sweep(disc(), GRID, store, workers=1))
    assert len(started) == 6


@pytest.mark.slow
@needs_posix("process groups")
def test_ctrl_c_leaves_no_worker_behind(tmp_path):
    values = ",".join(str(5 + i / 100) for i in range(300))
    command = [*COMMAND, "sweep", "humphrey_air", f"--vary=board.moisture={values}", "--workers=2"]
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, **options) as child:
        wait_until((tmp_path / "humphrey_air-sweep.zarr/end_time/c").exists)
        workers = psutil.Process(child.pid).children(recursive=True)
        os.killpg(child.pid, signal.SIGINT)
        assert "Traceback" not in child.communicate(timeout=30)[1]
    assert child.returncode == 130
    assert len(workers) >= 2
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers), 10)


def test_a_local_worker_that_dies_loses_only_its_own_job():
    def job(number):
        return lambda: os._exit(1) if number == 1 else 10 * number

    with Processes(2) as pool:
        outcomes = dict(pool.outcomes(range(4), job))
    assert isinstance(outcomes.pop(1), Exception)
    assert outcomes == {0: 0, 2: 20, 3: 30}


@pytest.fixture
def threads(tmp_path):
    """A Dask client whose scheduler and worker live in this process."""
    dask = library("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        dask.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
        ) as cluster,
        dask.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_worker_of_another_version_or_none_is_refused(threads, monkeypatch):
    monkeypatch.setattr(hp, "__version__", "0.0.1")
    with pytest.raises(hp.InputError, match=r"has mol-hotpress 0\.0\.1"):
        hp.sweep(slab(), {"board.moisture": [7]}, client=threads)
    monkeypatch.setitem(sys.modules, "mol_hotpress", None)
    with pytest.raises(hp.InputError, match="has no mol-hotpress"):
        hp.sweep(slab(), {"board.moisture": [7]}, client=threads)


def test_a_cluster_without_workers_says_so(threads, monkeypatch):
    monkeypatch.setattr("mol_hotpress.studies.cluster.PATIENCE", 0.5)
    threads.cluster.scale(0)
    wait_until(lambda: not threads.nthreads())
    with (
        pytest.warns(hp.HotpressWarning, match="no workers"),
        pytest.raises(hp.InputError, match="dask worker"),
    ):
        hp.sweep(slab(), {"board.moisture": [7]}, client=threads)


def test_a_lost_scheduler_says_how_to_continue(threads, tmp_path):
    vary, store = {"board.moisture": list(range(4, 14))}, tmp_path / "sweep.zarr"

    def close(done, _):
        if done == 2:
            threads.shutdown()

    with pytest.raises(hp.HotpressError, match=r"scheduler was lost.*repeat the call"):
        hp.sweep(slab(), vary, store, client=threads, progress=close)
    assert (hp.sweep(slab(), vary, store, workers=1)["status"] == "complete").all()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    dask = library("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        dask.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        dask.Client(cluster, set_as_default=False) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill(done, _):
            if done == 1:
                psutil.Process(victim).kill()

        assert_equals_single_runs(hp.sweep(disc(), GRID, client=client, progress=kill))
        assert not psutil.pid_exists(victim)
        by_address = hp.sweep(disc(), {"board.moisture": [7]}, scheduler=cluster.scheduler_address)
        assert by_address["status"].item() == "complete"
