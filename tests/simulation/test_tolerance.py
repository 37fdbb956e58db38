"""`mesh.tolerance` meets what it is asked, and says how well."""

import itertools
import shutil
import threading
from contextlib import nullcontext

import numpy as np
import pytest
from support import CLOSING, FAULTS, RESIN, assert_balanced, board, disc, max_difference, slab

import mol_hotpress as hp
from benchmarks import error_bars
from benchmarks.boards import usual_board
from mol_hotpress.simulation import run
from mol_hotpress.simulation.refinement import mesh_runs as rungs, search
from mol_hotpress.solvers.stepping import Stepper

FINE = {"mesh.thickness_elements": 300, "solver.rtol": 1e-8}


@pytest.mark.parametrize("press", [{}, CLOSING])
@pytest.mark.parametrize("tolerance", [0.5, 0.02])
def test_the_true_error_is_within_the_tolerance_and_its_bar(tolerance, press):
    case = slab(press | {"mesh.tolerance": tolerance, "resin": RESIN})
    ds, exact = hp.simulate(case), hp.simulate(case.replace(FINE))
    assert "core_temperature_error" not in exact
    assert max_difference(ds.core_temperature, exact.core_temperature) < tolerance
    assert tolerance / 100 < ds.core_temperature_error.max() <= tolerance
    found, wanted = ds.hotpress.summary(), exact.hotpress.summary()
    for name in ("time_to_100", "time_to_cure", "peak_core_gauge_pressure"):
        assert abs(found[name] - wanted[name]) < found[f"{name}_error"] < 0.05 * wanted[name]


def test_a_peak_of_density_that_the_mesh_blunts_is_within_its_bar():
    case = hp.load_case(FAULTS / "press.toml", {"platen.temperature": 190, "mesh.tolerance": 0.5})
    found, wanted = (hp.simulate(each).hotpress.summary() for each in (case, case.replace(FINE)))
    assert wanted.peak_density.item() == pytest.approx(891, abs=3)
    assert 10 < abs(wanted.peak_density - found.peak_density) < found.peak_density_error
    finer = hp.simulate(case.replace({"mesh.tolerance": 0.2})).hotpress.summary()
    assert abs(wanted.peak_density - finer.peak_density) < finer.peak_density_error < 50


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
def test_a_slice_of_the_survey_of_bars():
    group, held = error_bars.GROUPS["Slabs"]._replace(boards=12, thickness=192), []
    flooded = []  # Steam fills this mat's pores, so neither its run nor its reference means much.
    for seed in error_bars.seeds_of(group, error_bars.FIRST_SEED):
        runs = error_bars.reference_runs(case := usual_board(seed), group)
        ds = hp.simulate(case.replace({"mesh.tolerance": 0.3}))
        if "gives no verdict" in ds.hotpress.verdict():
            flooded.append(seed)
            continue
        pairs = error_bars.errors_and_bars(ds, runs).values()
        held += [[np.mean(e <= k * bar + 1e-9) for k in (1, 0.05)] for e, bar in pairs if len(e)]
    within_the_bar, within_a_twentieth = np.mean(held, axis=0)
    assert flooded == [40014]
    assert within_the_bar > 0.94
    assert within_a_twentieth < 0.6


def test_a_disc_streams_stops_and_resumes(tmp_path):
    case = disc({"mesh.tolerance": 0.2})
    whole = hp.simulate(case)
    stopping = case.replace({"cycle.stop_when": {"core_temperature": 100}})
    stopped = hp.simulate(stopping, tmp_path / "run.zarr")
    assert stopped.attrs["status"] == "stopped"
    assert stopped.core_temperature[-1].item() == pytest.approx(100, abs=0.2)
    resumed = hp.resume(tmp_path / "run.zarr", 200).sel(time=whole.time)
    assert max_difference(resumed.core_temperature, whole.core_temperature) < 0.1


def test_the_terminal_and_a_sweep_give_the_errors(cli):
    assert "±" in cli("run", "sealed_slab", "--set=mesh.tolerance=0.2").out
    swept = hp.sweep(slab({"mesh.tolerance": 0.2}), {"board.moisture": [6, 9]}, workers=1)
    assert np.all(swept.time_to_100_error > 0)


def test_a_tolerance_out_of_reach_says_what_was_reached(monkeypatch):
    monkeypatch.setitem(search._COUNTS, "thickness", search._COUNTS["thickness"][:3])
    with pytest.warns(hp.HotpressWarning, match="tolerance"):
        ds = hp.simulate(slab({"mesh.tolerance": 0.001}))
    assert ds.attrs["reached_tolerance"] > 0.001


def test_a_tolerance_that_was_reached_is_never_said_to_be_missed(monkeypatch):
    # The search sums each direction's worst time, so it can fall short where the result does not.
    monkeypatch.setitem(search._COUNTS, "thickness", search._COUNTS["thickness"][:3])
    monkeypatch.setitem(search._COUNTS, "plane", search._COUNTS["plane"][:2])
    with pytest.warns(hp.HotpressWarning, match="was not met"):
        reached = hp.simulate(disc({"mesh.tolerance": 0.05})).attrs["reached_tolerance"]
    monkeypatch.setattr("mol_hotpress.simulation.refinement.ladder.TIME_ERROR", 1e5)
    ds = hp.simulate(disc({"mesh.tolerance": 1.2 * reached, "solver.rtol": 1.25e-5}))
    assert ds.attrs["reached_tolerance"] < 1.2 * reached
    assert ds.attrs["warnings"] == ""


@pytest.fixture
def stepped(monkeypatch):
    """Record the mesh and the starting time of every step. No mesh is run on a guess."""
    monkeypatch.setattr(search, "usable_cores", lambda: 1)
    advance, steps = Stepper.advance, []

    def counted(self, limit):
        steps.append((len(self.state), self.time))
        advance(self, limit)

    monkeypatch.setattr(Stepper, "advance", counted)
    return steps


def stop_after(steps, action):
    calls = itertools.count(1)

    def progress(*_):
        if next(calls) == steps:
            action()

    return progress


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
@pytest.mark.parametrize("changes", [{}, {"cycle.stop_when": {"core_temperature": 100}}, "large"])
def test_an_interrupted_search_repeats_almost_nothing(
    share, changes, stepped, tmp_path, monkeypatch
):
    if changes == "large":  # No run keeps its fields, so the finest is repeated into the store.
        monkeypatch.setattr(rungs, "_MOST_VALUES", changes := 0)
    case, store = slab({"mesh.tolerance": 0.05} | (changes or {})), tmp_path / "run.zarr"
    whole, needed = hp.simulate(case), len(stepped)
    stepped.clear()
    with pytest.raises(KeyboardInterrupt):
        hp.simulate(case, store, progress=stop_after(int(share * needed), interrupt))
    assert hp.open_result(store).attrs["status"] == "interrupted"
    resumed = hp.resume(store)
    assert len(stepped) < 1.1 * needed
    assert (resumed.attrs["status"], resumed.attrs["meshes"]) == (
        whole.attrs["status"],
        whole.attrs["meshes"],
    )
    assert max_difference(resumed.time, whole.time) < 0.01
    assert max_difference(resumed.core_temperature, whole.core_temperature) < 0.01
    assert max_difference(resumed.temperature, whole.temperature) < 0.02


@pytest.mark.slow
def test_a_killed_search_keeps_its_last_commit_and_outlives_damage(stepped, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "COMMIT_INTERVAL", 0.0)
    case, store = slab({"mesh.tolerance": 0.05}), tmp_path / "run.zarr"
    whole, needed = hp.simulate(case), len(stepped)
    copies = [tmp_path / "killed.zarr", tmp_path / "damaged.zarr"]
    kill = stop_after(int(0.9 * needed), lambda: [shutil.copytree(store, each) for each in copies])
    hp.simulate(case, store, progress=kill)
    for number, part in enumerate(sorted(copies[1].rglob("*.npz"))):
        part.write_bytes(part.read_bytes()[: None if number % 3 else 500])
    for copy, most in zip(copies, (0.15, 1.2), strict=True):
        stepped.clear()
        assert max_difference(hp.resume(copy).core_temperature, whole.core_temperature) < 0.01
        assert 0 < len(stepped) < most * needed


@pytest.mark.parametrize("stop_when", [None, {"core_temperature": 100}])
def test_a_finished_search_is_extended_from_its_end(stop_when, stepped, tmp_path):
    # At the search's own rtol, the noise of the steps now and then calls for one more mesh.
    case = slab(CLOSING | {"mesh.tolerance": 0.25, "resin": RESIN, "solver.rtol": 1e-6})
    store = tmp_path / "run.zarr"
    first = hp.simulate(case.replace({"cycle.stop_when": stop_when}), store).load()
    end = first.time[-1].item()
    for duration in (1.1 * end, 400):
        stepped.clear()
        ds = hp.resume(store, duration)
        assert min(time for _, time in stepped) >= end
    assert max_difference(ds.temperature[: first.sizes["time"]], first.temperature) == 0
    exact = hp.simulate(
        case.replace(FINE | {"cycle.duration": 400, "output.times": ds.time.values})
    )
    assert max_difference(ds.core_temperature, exact.core_temperature) < 0.25
    found, wanted = ds.hotpress.summary(), exact.hotpress.summary()
    for name in ("final_core_temperature", "peak_core_gauge_pressure", "time_to_cure"):
        assert abs(found[name] - wanted[name]) < found[f"{name}_error"]
    assert_balanced(ds)


def test_an_extension_that_needs_a_finer_mesh_gets_one(tmp_path):
    case = slab({"mesh.tolerance": 0.005, "cycle.duration": 4, "output.interval": 2})
    first = hp.simulate(case, tmp_path / "run.zarr").load()
    ds = hp.resume(tmp_path / "run.zarr", 200)
    assert ds.sizes["z"] > first.sizes["z"]
    exact = hp.simulate(case.replace(FINE | {"cycle.duration": 200}))
    assert max_difference(ds.core_temperature, exact.core_temperature) < 0.005


def test_a_plane_refined_on_thinner_meshes_gives_the_same_answer_and_resumes(
    stepped, tmp_path, monkeypatch
):
    case = disc({"mesh.tolerance": 0.03, "board.radius": 0.05, "cycle.duration": 100})
    monkeypatch.setattr(search, "_LARGE", np.inf)
    whole, work = hp.simulate(case), sum(size for size, _ in stepped)
    monkeypatch.setattr(search, "_LARGE", 0)
    stepped.clear()
    aside, needed = hp.simulate(case), len(stepped)
    assert sum(size for size, _ in stepped) < 0.9 * work
    assert max_difference(aside.core_temperature, whole.core_temperature) < 0.02
    with pytest.raises(KeyboardInterrupt):
        hp.simulate(case, tmp_path / "run.zarr", progress=stop_after(needed - 50, interrupt))
    resumed = hp.resume(tmp_path / "run.zarr")
    assert resumed.attrs["meshes"] == aside.attrs["meshes"]
    assert max_difference(resumed.core_temperature, aside.core_temperature) < 0.005


@pytest.mark.parametrize(
    ("stop_when", "name"),
    [({"core_cure": 0.9}, "time_to_cure"), ({"core_temperature": 100}, "time_to_100")],
)
def test_the_time_at_which_a_run_stops_has_its_bar(stop_when, name):
    case = slab({"mesh.tolerance": 0.5, "resin": RESIN, "cycle.stop_when": stop_when})
    ds = hp.simulate(case)
    found, wanted = ds.hotpress.summary(), hp.simulate(case.replace(FINE)).hotpress.summary()
    assert abs(found[name] - wanted[name]) < found[f"{name}_error"] < 0.03 * wanted[name]
    assert ("is cured" in ds.hotpress.verdict()) == (name == "time_to_cure")


@pytest.mark.parametrize("level", range(2, 8))
def test_the_extrapolations_remove_the_errors_that_they_are_meant_to(level):
    found = search.MeshSearch(disc(), 0.1)
    plane = found.directions[1]
    for _ in range(level):
        found.refine(plane)

    def left(order, is_slow):
        terms = plane.correction(level, is_slow).items()
        own = plane.pairs[-1][1].plane_elements ** -order
        return 1 + sum(weight * each.plane_elements**-order for each, weight in terms) / own

    assert [left(2, False), left(2, True), left(1, True)] == pytest.approx([0, 0, 0], abs=1e-12)
    assert left(1, False) > 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("air_trapped_at_the_core", "Slabs"),
        ("error_grows_at_first", "Slabs"),
        ("air_drawn_in_on_cooling", "Discs and strips"),
    ],
)
def test_an_error_that_falls_slowly_is_not_taken_for_a_small_one(name, group):
    case, tolerance = board(name), 0.5
    runs = error_bars.reference_runs(case, error_bars.GROUPS[group])
    ds = hp.simulate(case.replace({"mesh.tolerance": tolerance}))
    assert error_bars.errors_and_bars(ds, runs)["core_temperature(t)"][0].max() < tolerance


SMALL_DISC = {"mesh.tolerance": 0.05, "board.radius": 0.05, "cycle.duration": 100}


def on_cores(monkeypatch, count):
    monkeypatch.setattr(search, "usable_cores", lambda: count)
    monkeypatch.setattr(search, "_LEAST_NODES", 0)
    monkeypatch.setattr(search, "_REPORT_EVERY", 1e-3)


def test_the_result_does_not_depend_on_the_cores(monkeypatch, binding):
    case, advance, workers = disc(SMALL_DISC | {"solver.binding": binding}), Stepper.advance, set()
    monkeypatch.setattr(
        Stepper, "advance", lambda *given: workers.add(threading.get_ident()) or advance(*given)
    )
    on_cores(monkeypatch, 1)
    alone, threads, callers = hp.simulate(case), threading.active_count(), set()
    assert len(workers) == 1
    on_cores(monkeypatch, 3)
    shared = hp.simulate(case, progress=lambda *_: callers.add(threading.get_ident()))
    assert len(workers) > 2
    assert shared.equals(alone)
    assert shared.attrs | {"wall_time": 0} == alone.attrs | {"wall_time": 0}
    assert (callers, threading.active_count()) == ({threading.get_ident()}, threads)


def test_a_search_on_several_cores_is_interrupted_and_resumed(monkeypatch, tmp_path):
    on_cores(monkeypatch, 2)
    case, threads = disc(SMALL_DISC), threading.active_count()

    def interrupt_the_threads(*_):
        if any(each.name.startswith("mesh") for each in threading.enumerate()):
            interrupt()

    with pytest.raises(KeyboardInterrupt):
        hp.simulate(case, tmp_path / "run.zarr", progress=interrupt_the_threads)
    assert threading.active_count() == threads
    resumed, whole = hp.resume(tmp_path / "run.zarr"), hp.simulate(case)
    assert max_difference(resumed.core_temperature, whole.core_temperature) < 0.005


@pytest.mark.parametrize("is_needed", [True, False])
def test_a_failure_counts_only_on_a_mesh_that_the_search_needs(is_needed, monkeypatch):
    on_cores(monkeypatch, 1)
    case, complete, failed = slab({"mesh.tolerance": 2}), rungs.MeshRunner.complete, []
    wanted = hp.simulate(case)
    on_cores(monkeypatch, 4)
    monkeypatch.setattr(search, "_USUAL_FIRST", 100)  # So that finer meshes are guessed.

    def fail_on_fine_meshes(runner, design, *more):
        if 3 * design.split > wanted.sizes["z"] - 1 - is_needed:
            failed.append(design)
            raise hp.SolverError(1.0, "it was made to", "Try again.")
        return complete(runner, design, *more)

    monkeypatch.setattr(rungs.MeshRunner, "complete", fail_on_fine_meshes)
    with pytest.raises(hp.SolverError, match="made to") if is_needed else nullcontext():
        assert hp.simulate(case).equals(wanted)
    assert failed
