"""Every valid board finishes, and a run that is stuck says so."""

import numpy as np
import pytest
from support import BOARDS, CLOSING, board, disc, max_difference, slab, wrap_compiled

import mol_hotpress as hp
from benchmarks.boards import any_board, as_run, material_of
from benchmarks.surveys import simulate_within
from mol_hotpress.solvers.stepping.newton import Corrector

pytestmark = pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
HARD = sorted(BOARDS.glob("hard/*.toml"))


@pytest.mark.parametrize("path", HARD, ids=lambda path: path.stem)
def test_hard_boards(path, binding):
    ds = hp.simulate(hp.load_case(path, {"solver.binding": binding}))
    assert ds.attrs["steps"] < (3000 if ds.attrs["material"] == "mdf" else 2000)
    assert ds.attrs["rescues"] == 0
    assert max_difference(ds.water_balance_error, 0) < 3e-12


@pytest.mark.slow
@pytest.mark.parametrize("path", HARD, ids=lambda path: path.stem)
def test_hard_boards_agree_with_a_tight_run(path):
    ds, tight = (hp.simulate(hp.load_case(path, {"solver.rtol": each})) for each in (1e-5, 1e-8))
    assert max_difference(ds.temperature, tight.temperature) < 0.05
    assert max_difference(ds.moisture_content, tight.moisture_content) < 0.1
    assert max_difference(ds.core_gas_pressure / tight.core_gas_pressure, 1) < 1e-3


@pytest.mark.parametrize("method", ["backward-euler", "bdf2"])
def test_fixed_steps_close_a_loose_mat_in_few_iterations(method):
    solver = {"solver.method": method, "solver.step": 2, "cycle.duration": 60}
    ds = hp.simulate(disc(CLOSING | solver | {"material": "mdf"}))
    assert ds.step_newton_iterations.mean() < 8


@pytest.mark.parametrize("seed", range(8, 22))
def test_a_slice_of_the_survey(seed):
    ds = hp.simulate(as_run(seed, any_board(seed, material_of(seed))))
    assert ds.attrs["status"] == "complete"
    assert max_difference(ds.water_balance_error, 0) < 3e-13


def test_the_audit_passes_a_loose_mat_under_next_to_no_load(monkeypatch):
    monkeypatch.setattr("mol_hotpress.solvers.problem._STEPS_BETWEEN", 1)
    assert hp.simulate(board("next_to_no_load")).attrs["status"] == "complete"


def test_the_slopes_of_a_very_loose_mat_do_not_reverse_its_flows():
    case = board("very_loose_mat", {"press.springback": False})
    assert simulate_within(case, 120).attrs["steps"] < 4000


def test_a_face_that_steam_has_flooded_does_not_stall_the_iteration():
    ds = simulate_within(board("flooded_face"), 120)
    assert ds.moisture_content.max() > 500
    assert ds.attrs["steps"] < 2000


def test_slopes_from_near_a_vacuum_do_not_pass_for_convergence():
    ds = hp.simulate(board("near_a_vacuum"))
    assert ds.attrs["rescues"] == 0
    assert ds.temperature.max() == pytest.approx(169.22, abs=0.1)  # as at rtol 1e-6


def test_a_wild_prediction_of_the_pressure_does_not_cut_the_steps():
    """Each cut made the next prediction wilder, down to steps of 1e-19 s."""
    assert hp.simulate(board("wild_prediction")).attrs["steps"] < 300


@pytest.mark.slow
def test_gas_in_a_wide_slit_within_a_touching_rim_is_solved_for_strictly():
    """With the usual tolerance of the linear solves, it takes over 11,000 steps."""
    assert hp.simulate(board("wide_slit_within_a_rim")).attrs["steps"] < 4000


def test_the_pressure_is_right_between_long_steps():
    """Interpolated by itself, it was 440 Pa off at one output time."""
    case = board("long_steps")
    ds, tight = (hp.simulate(case.replace({"solver.rtol": each})) for each in (1e-5, 1e-8))
    assert max_difference(ds.core_gas_pressure, tight.core_gas_pressure) < 10


def test_a_fixed_step_does_not_settle_for_a_solution_beyond_the_laws():
    case = board("solution_beyond_the_laws")
    solver = {"method": "sdirk3", "newton_tolerance": "auto", "step": case.cycle.duration / 201}
    assert hp.simulate(case.replace({"solver": solver})).temperature.min() > -50


def test_the_face_of_a_fluffy_mat_stays_within_the_laws():
    """With the full contact at once, its flashing steam heated it 33 K above the platen."""
    mat = {"board.thickness": 0.04, "board.dry_density": 560, "board.moisture": 14}
    press = {"press.gap": [[0, 1.6], [100, 0.04]], "platen.temperature": 230, "cycle.duration": 3}
    assert not hp.simulate(disc({"material": "mdf"} | mat | press)).step_out_of_range.any()
    assert hp.simulate(board("fluffy_mat")).attrs["status"] == "complete"


@pytest.mark.parametrize("name", ["thick_cooled", BOARDS / "hard/permeable_slab.toml"])
def test_a_looser_tolerance_never_costs_twice_a_tighter_one(name):
    case = hp.load_case(name, {"mesh.thickness_elements": 12, "mesh.plane_elements": 6})
    runs = [hp.simulate(case.replace({"solver.rtol": 10.0**-n})) for n in range(1, 8)]
    costs = [ds.attrs["rhs_evaluations"] for ds in runs]
    assert all(cost < 2 * min(costs[i:]) for i, cost in enumerate(costs))


def test_a_failing_run_tries_a_safer_setting_and_records_it(binding, slab_run, monkeypatch):
    def failing_unless_tight(self, solve, time, gamma):
        solve(time, gamma)
        self.memory.is_solved &= time <= 50 or self.memory.left < 1e-7

    wrap_compiled(monkeypatch, Corrector, "solve", failing_unless_tight)
    ds = hp.simulate(slab({"solver.binding": binding}))
    assert ds.attrs["rescues"] == 1
    assert "went on" in ds.attrs["rescue_notes"]
    assert max_difference(ds.temperature, slab_run.temperature) < 0.02


@pytest.fixture
def chattering(in_each_rate):
    """Add a fast, faint wiggle to wet boards, which keeps the steps tiny and achieves nothing."""

    def wiggle(balances, time):
        if time > 50 and balances.case.board.moisture > 8:
            balances.work.net[0] += 3e5 * balances.work.heat_capacity * np.sin(1e8 * time)

    in_each_rate(wiggle)


def test_a_crawling_run_is_an_error(binding, chattering):
    with pytest.raises(hp.SolverError, match="progress") as failure:
        hp.simulate(slab({"solver.binding": binding}))
    assert 40 < failure.value.time < 51


def test_a_crawling_run_is_one_failed_entry_of_a_sweep(chattering):
    found = hp.sweep(slab(), {"board.moisture": [6, 10]}, workers=1)
    assert found["status"].values.tolist() == ["complete", "failed"]


def test_an_honest_long_run_is_not_cut_off():
    cycling = [[30 * i, 60 + 100 * (i % 2)] for i in range(60)]
    ds = hp.simulate(slab({"platen.temperature": cycling, "cycle.duration": 1800}))
    assert ds.attrs["steps"] > 3000
    assert ds.attrs["rescues"] == 0


@pytest.mark.parametrize("number", [1, 2])
def test_the_linear_solves_watch_the_pressure_of_a_very_loose_mat(number):
    """If they weigh it no more than the vapor's, these take 2,000 to 7,000 steps."""
    ds = hp.simulate(board(f"loose_mat_with_a_touchy_pressure_{number}"))
    assert (ds.attrs["steps"] < 800, ds.attrs["rescues"]) == (True, 0)


@pytest.mark.parametrize("rtol", [7e-8, 1e-7, 1.3e-7])
def test_the_linear_solves_leave_no_noise_that_holds_the_steps_back(rtol):
    """With a first tolerance of 0.1, this very loose mat takes 8,000 steps in the median."""
    case = board("noise_of_the_linear_solves", {"solver.rtol": rtol})
    assert hp.simulate(case).attrs["steps"] < 800
