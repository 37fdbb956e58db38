"""The search for the best cycle."""

import os
from functools import partial

import numpy as np
import psutil
import pytest
from support import CLOSING, FAULTS, RESIN, disc, slab, wait_until

import mol_hotpress as hp
from mol_hotpress.simulation.pool import Processes
from mol_hotpress.studies.optimization import runs, search
from mol_hotpress.studies.optimization.goals import earliest_ending
from mol_hotpress.studies.optimization.search import Descent
from mol_hotpress.ui.studies.optimization import digest

pytestmark = pytest.mark.filterwarnings("error::mol_hotpress.HotpressWarning")
SMALL = {"mesh.thickness_elements": 4, "mesh.plane_elements": 2, "resin": RESIN}
CASE = disc(SMALL | {"platen.temperature": 180, "cycle.duration": 300, "output.interval": 100})
FREE = {"platen.temperature": (150, 230), "board.moisture": (5, 13)}
GOAL = {"minimize": "earliest_opening", "workers": 1}


@pytest.mark.slow
def test_the_optimum_beats_a_sweep_in_fewer_runs(tmp_path):
    limits = {"peak_core_gauge_pressure": (None, "60 kPa")}
    best = hp.optimize(CASE, FREE, tmp_path / "best.zarr", limits=limits, **GOAL)
    grid = hp.sweep(CASE, {key: np.linspace(*each, 15) for key, each in FREE.items()}, workers=1)
    assert best.objective <= grid.earliest_opening.where(grid.peak_core_gauge_pressure <= 6e4).min()
    assert best.attrs["runs"] < 225
    assert best.limit_binds.sel(limit="peak_core_gauge_pressure <= 60000")
    again = hp.simulate(tmp_path / "best.toml").hotpress.summary()
    assert again.earliest_opening.item() == pytest.approx(best.objective.item(), abs=0.05)
    assert again.peak_core_gauge_pressure < 6e4 * 1.0001


def test_nothing_feasible_names_the_limit_and_the_miss():
    with pytest.warns(hp.HotpressWarning, match=r"final_moisture_content <= 1 % fails by \d"):
        best = hp.optimize(
            CASE,
            {"platen.temperature": (150, 170)},
            limits={"final_moisture_content": (None, 1)},
            **GOAL,
        )
    assert not best.feasible
    assert best.value.item() == pytest.approx(170, abs=0.1)


@pytest.mark.slow
def test_failed_runs_do_not_end_the_search(monkeypatch):
    measure = runs.measure

    def failing(case, *rest):
        return hp.HotpressError("mine") if case.board.moisture < 8 else measure(case, *rest)

    monkeypatch.setattr(runs, "measure", failing)
    best = hp.optimize(CASE, {"board.moisture": (5, 13)}, minimize="board.moisture", workers=1)
    assert "mine" in best.trial_reason
    assert 8 <= best.value.item() < 8.2


def test_an_interrupted_search_keeps_its_best_point(tmp_path):
    def interrupt(done, _):
        if done == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hp.optimize(CASE, FREE, tmp_path / "best.zarr", progress=interrupt, **GOAL)
    kept = hp.open_result(tmp_path / "best.zarr")
    assert kept.attrs["status"] == "interrupted"
    assert kept.objective == kept.trial_objective.min()
    assert hp.load_case(tmp_path / "best.toml").board.moisture == kept.value[1]


@pytest.mark.slow
def test_a_point_of_the_gap_is_found_from_a_target_profile():
    case = slab(CLOSING | {"cycle.duration": 60})
    profile = hp.simulate(case.replace({"press.gap.2.0": 35})).hotpress.density_profile()
    target = np.transpose([profile.height, profile])
    best = hp.optimize(case, {"press.gap.2.0": (12, 55)}, profile=target, workers=1)
    assert best.value.item() == pytest.approx(35, abs=1.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--free=platen.temperature=230,150", "--minimize=time_to_100"], "bounds"),
        (["--free=platen.temprature=150,230", "--minimize=time_to_100"], "Did you mean"),
        (["--free=board.moisture=5,9", "--minimize=time_to_10"], "Did you mean"),
        (["--free=board.moisture=5,9", "--minimize=earliest_opening"], "resin"),
        (["--free=board.moisture=5,9"], "objective"),
        (["--free=board.moisture=5,9", "--minimize=time_to_100", "--limit=cure"], "not a limit"),
    ],
)
def test_bad_input(arguments, words, cli, tmp_path):
    done = cli("optimize", "sealed_slab", *arguments)
    assert done.status == 2
    assert words in done.err
    assert not list(tmp_path.glob("*.zarr"))


@pytest.mark.parametrize(
    "goal", [{"maximize": "line_output"}, {"limits": {"line_output": (9, None)}}]
)
def test_a_value_that_does_not_apply_is_refused(goal, monkeypatch, tmp_path):
    case = slab({"line": {"speed": 0.2, "length": 30}, "cycle": {}})
    goal = goal if "maximize" in goal else goal | {"maximize": "line.speed"}
    for _ in ("before any run", "by the first run"):
        with pytest.raises(hp.InputError, match="line_output does not apply"):
            hp.optimize(case, {"line.speed": (0.1, 0.3)}, tmp_path / "best.zarr", **goal, workers=1)
        assert not list(tmp_path.glob("best*"))
        monkeypatch.setattr("mol_hotpress.studies.limits.lacking", lambda case, name: None)


@pytest.mark.slow
def test_the_best_case_carries_its_runs_warnings(tmp_path):
    case = hp.load_case(FAULTS / "press.toml", {"mesh.thickness_elements": 4})
    free = {"press.pressure_limit": ("0.1 MPa", "5 MPa")}
    with pytest.warns(hp.HotpressWarning, match="reaching its stops"):
        best = hp.optimize(
            case, free, tmp_path / "b.zarr", minimize="peak_press_pressure", workers=1
        )
    assert "reaching its stops" in " ".join(digest(best).verdict)
    assert "# Warning: The board ends 61" in (tmp_path / "b.toml").read_text("utf-8")


@pytest.mark.parametrize("latest", [185, 220])
@pytest.mark.slow
def test_a_vent_that_forbids_every_earlier_opening_is_named(latest):
    changes = {"vent": [{"start": 170, "end": 185}], "cycle.opens_at": 185, "cycle.duration": 240}
    with pytest.warns(hp.HotpressWarning, match=r"Every lower cycle.opens_at .* vent\.0 lasts"):
        best = hp.optimize(
            CASE.replace(changes),
            {"cycle.opens_at": (90, latest)},
            minimize="cycle.opens_at",
            workers=1,
        )
    assert best.value.item() == pytest.approx(185, abs=0.5)
    assert "the bound" not in " ".join(digest(best).verdict)


@pytest.mark.slow
def test_a_search_that_runs_out_of_evaluations_says_so(monkeypatch):
    monkeypatch.setattr(search, "_RUNS_PER_KEY", 2)
    case = CASE.replace({"cycle.blow_limit": 4e4})
    with pytest.warns(hp.HotpressWarning, match="ran out of evaluations"):
        assert not hp.optimize(case, FREE, **GOAL).attrs["settled"]


def test_a_worker_that_dies_between_two_batches_is_replaced():
    with Processes(2) as pool:
        workers = list(pool.results([os.getpid] * 4))
        psutil.Process(workers[0]).kill()
        wait_until(lambda: pool._executor._flags.broken)
        assert list(pool.results([partial(abs, -n) for n in (1, 2, 3)])) == [1, 2, 3]
        assert list(pool.results([partial(abs, -n) for n in (4, 5)])) == [4, 5]


@pytest.mark.slow
def test_an_optimum_just_before_the_jump_in_the_earliest_opening_stays_before_it(tmp_path):
    case = CASE.replace({"cycle.blow_limit": 4e4, "mesh.tolerance": 1})
    best = hp.optimize(case, FREE, tmp_path / "best.zarr", **GOAL)
    again = hp.simulate(tmp_path / "best.toml").hotpress.summary()
    for found in (best, again):
        assert found.earliest_opening.item() == pytest.approx(found.time_to_cure.item())
        assert 3e4 < found.peak_core_gauge_pressure < 4e4
    assert best.trial_is_coarse.any()


@pytest.mark.slow
def test_a_coarse_mesh_shows_the_way_to_the_fine_ones_optimum(monkeypatch):
    case = CASE.replace({"mesh.thickness_elements": 18, "mesh.plane_elements": 8})
    limits = {"peak_core_gauge_pressure": (None, "60 kPa")}
    best = hp.optimize(case, FREE, limits=limits, **GOAL)
    monkeypatch.setattr(runs, "coarse_recipe", lambda case, recipe: None)
    plain = hp.optimize(case, FREE, limits=limits, **GOAL)
    assert best.objective.item() == pytest.approx(plain.objective.item(), abs=0.01)
    assert (~best.trial_is_coarse).sum() <= 15 < (~plain.trial_is_coarse).sum() / 2
    on_coarse = best.trial_objective[best.trial_is_coarse & best.trial_feasible].min()
    assert abs(on_coarse - best.objective) > 0.1


def test_a_search_whose_coarse_runs_all_fail_uses_the_fine_mesh(monkeypatch):
    measure = runs.measure

    def failing(case, products, recipe, target):
        is_coarse = recipe and recipe.designs[0].thickness_elements < 200
        return hp.HotpressError("mine") if is_coarse else measure(case, products, recipe, target)

    monkeypatch.setattr(runs, "measure", failing)
    case = slab({"mesh.thickness_elements": 200, "platen.temperature": 180})
    best = hp.optimize(case, {"platen.temperature": (150, 200)}, minimize="time_to_100", workers=1)
    assert best.value.item() == 200
    assert set(best.trial_reason[best.trial_is_coarse].values) == {"mine"}


@pytest.mark.parametrize(
    ("names", "end"),
    [
        (["exit_cure", "exit_gauge_pressure", "earliest_opening", "press_factor"], (200, 200)),
        (["time_to_100"], (90, 130)),
        (["time_to_cure"], (120, 150)),
        (["time_to_100", "final_moisture_content"], (300, 300)),
    ],
)
def test_a_run_ends_once_all_that_is_needed_is_known(names, end):
    case = CASE.replace({"cycle.opens_at": 200, "cycle.blow_limit": 2e5, "solver.rtol": 1e-7})
    changes, known = earliest_ending(case, names)
    whole, short = (hp.simulate(each).hotpress.summary() for each in (case, case.replace(changes)))
    assert end[0] <= short.end_time <= end[1]
    for name in known or names:
        np.testing.assert_allclose(short[name], whole[name], rtol=1e-5, err_msg=name)


def test_an_interrupted_search_shows_no_value_that_its_short_runs_do_not_know(tmp_path):
    def interrupt(done, _):
        if done == 5:
            raise KeyboardInterrupt

    goal = {"minimize": "time_to_100", "workers": 1, "progress": interrupt}
    with pytest.raises(KeyboardInterrupt):
        hp.optimize(CASE, FREE, tmp_path / "best.zarr", **goal)
    kept = hp.open_result(tmp_path / "best.zarr")
    assert kept.time_to_100 > 0
    assert kept.final_moisture_content.isnull()


@pytest.mark.parametrize(
    ("cost", "margins", "best", "most_runs"),
    [
        (lambda x, y: x + y, lambda x, y: [x * y - 0.09, 2 * y - x - 0.3], (0.3, 0.3), 25),
        (lambda x, y: x - 0.01 * y, lambda x, y: [], (0, 1), 25),
        (lambda x, y: (x - 0.4) ** 2 + 3 * (y - x) ** 2, lambda x, y: [], (0.4, 0.4), 80),
        (lambda x, y: 3 * abs(x - y) + (x + y - 0.4) ** 2, lambda x, y: [], (0.2, 0.2), 160),
        (lambda x, y: x + y if x < 0.902 else None, lambda x, y: [y - 0.1], (0, 0.1), 25),
    ],
    ids=["two limits", "a weak slope", "a bowl", "a kink", "failing runs"],
)
def test_descents(cost, margins, best, most_runs):
    batches = []

    def landscape(points):
        batches.append(len(points))
        return [None if cost(*p) is None else np.array([cost(*p), *margins(*p)]) for p in points]

    descent = Descent(landscape, np.array([0.9, 0.7]), 80)
    assert descent.go(0.2, 1e-4)
    assert cost(*descent.best) == pytest.approx(cost(*best), abs=0.02 if most_runs > 99 else 3e-4)
    assert sum(batches) <= most_runs
    assert max(batches) == 2  # The runs of one gradient are asked for together.
