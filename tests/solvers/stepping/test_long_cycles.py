"""Cycles of hours to weeks finish through both bindings, and CVODE gets no false value."""

import numpy as np
import pytest
from support import BINDINGS, FAULTS, board, max_difference, slab, wrap_compiled

import mol_hotpress as hp
from benchmarks import regressions
from benchmarks.boards import long_cycle
from mol_hotpress.model.system import Discretization
from mol_hotpress.solvers.problem import problem_of
from mol_hotpress.solvers.stepping import Tally
from mol_hotpress.solvers.stepping.newton import Aim, Corrector, DampedNewton

pytestmark = pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
#: Seed 12 gives the board "lifted_platen_lands", which has a test of its own.
SLOW_SEEDS = [seed for seed in range(8, 41) if seed != 12]


def run_both(case):
    """Return each binding's run, the water that they lose, and how far apart their cores are."""
    runs = [hp.simulate(case.replace({"solver.binding": each})) for each in BINDINGS]
    assert [(ds.attrs["status"], ds.attrs["rescues"]) for ds in runs] == [("complete", 0)] * 2
    lost = max(max_difference(ds.water_balance_error, 0) for ds in runs)
    return runs, lost, max_difference(*(ds.core_temperature for ds in runs))


def through_both(case):
    runs, lost, apart = run_both(case)
    assert lost < 3e-12
    assert apart < 300 * case.solver.rtol
    return runs


def in_the_median(case):
    """Return the water lost and the cores' distance, as the medians of three close tolerances.

    The two CVODEs round differently, and so take other steps. They control only the RMS, so one run
    in thirty has an unlucky step at a node that dries out. The rounding in the water's balance
    varies tenfold with the last bits of the input. A real fault would be in all three runs.
    """
    cases = (case.replace({"solver.rtol": f * case.solver.rtol}) for f in (0.9, 1, 1.1))
    return np.median([run_both(each)[1:] for each in cases], axis=0)


@pytest.mark.odes
@pytest.mark.sundae
def test_the_staircase_agrees_with_scipy():
    case = hp.load_case(FAULTS / "staircase.toml")
    exact = hp.simulate(case.replace({"solver.method": "scipy-bdf", "solver.rtol": 1e-7}))
    for ds in through_both(case):
        assert max_difference(ds.temperature, exact.temperature) < 0.01


@pytest.mark.odes
@pytest.mark.sundae
@pytest.mark.parametrize("seed", range(20))
def test_six_steps_at_random_times(seed):
    random, points = np.random.default_rng(seed), [[0, 25]]
    for hour in range(6):
        start = 3600 * (hour + random.uniform(0.1, 0.9))
        points += [
            [start, points[-1][1]],
            [start + random.uniform(5, 120), random.uniform(30, 200)],
        ]
    through_both(hp.load_case(FAULTS / "staircase.toml", {"platen.temperature": points}))


@pytest.mark.repeats
@pytest.mark.odes
@pytest.mark.sundae
@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW_SEEDS)]
)
def test_a_slice_of_the_survey_of_long_cycles(seed):
    lost, apart = in_the_median(case := long_cycle(seed))
    assert lost < 3e-12
    assert apart < 300 * case.solver.rtol


@pytest.mark.slow
@pytest.mark.odes
@pytest.mark.sundae
@pytest.mark.parametrize("rtol", [1e-7, 1e-9])
def test_the_bindings_agree_on_when_a_lifted_platen_lands(rtol):
    """It lands after four hours, and at the next frame the core is falling by 0.6 K/s.

    So there the difference is one of timing, which the tolerance bounds as a share of the time.
    """
    lost, apart = in_the_median(board("lifted_platen_lands", {"solver.rtol": rtol}))
    assert lost < 3e-12
    seconds_apart = apart / 0.6
    assert seconds_apart < rtol * 4 * 3600


@pytest.mark.parametrize("start", [60.1, 3600.1, 20 * 86400 + 0.1])
def test_a_ramp_after_a_rest_is_the_same_whenever_it_comes(start, binding):
    """Three weeks in, single precision would put the ramp off by up to an eighth of a second."""

    def temperatures(start):
        changes = {
            "ambient.relative_humidity": 50,
            "platen.temperature": [[start, 30], [start + 40, 190]],
            "cycle.duration": start + 60,
            "output.times": start + np.array([1, 10, 40, 41]),
            "solver": {"binding": binding, "rtol": 1e-6},
        }
        ds = hp.simulate(slab(changes))
        assert ds.attrs["rescues"] == 0
        return ds.temperature[1:]

    assert max_difference(temperatures(start), temperatures(0.0)) < 0.003


def test_every_step_that_cvode_gets_solves_the_equation_of_its_bdf(binding, monkeypatch):
    case = hp.load_case(FAULTS / "staircase.toml", {"solver.binding": binding})
    system, misses = Discretization(case, totals=True, is_split=True), []
    exact = DampedNewton(problem_of(system).step_equation(Tally()), system.scale, Tally())

    def checked(self, solve, time, gamma):
        solve(time, gamma)
        if self.memory.is_solved:
            state = self.equation.state.copy()
            left = exact.solve(time, self.equation.base, gamma, state, Aim(1e-3, 1e-12)) - state
            misses.append(np.sqrt(np.mean((left / (abs(state) + system.scale)) ** 2)))

    wrap_compiled(monkeypatch, Corrector, "solve", checked)
    assert hp.simulate(case).attrs["steps"] <= len(misses)
    assert np.quantile(misses, 0.99) < 0.2 * case.solver.rtol


def test_a_step_without_a_solution_is_always_rejected(binding, slab_run, monkeypatch):
    attempts, refused = [], []

    def sometimes(self, solve, time, gamma):
        solve(time, gamma)
        attempts.append(time)
        if time > 10 * (len(refused) + 1):
            refused.append(time)
            self.memory.is_solved = False

    wrap_compiled(monkeypatch, Corrector, "solve", sometimes)
    ds = hp.simulate(slab({"solver.binding": binding}))
    assert len(refused) == 19 <= ds.attrs["rejected_steps"]
    assert all(attempts[attempts.index(time) + 1] < time for time in refused)
    assert ds.attrs["rescues"] == 0
    assert max_difference(ds.temperature, slab_run.temperature) < 0.02


def test_the_comparison_with_a_release_lists_what_is_lost_or_has_moved():
    def outcome(core, steps=500, rescues=0):
        return {"histories": {"core_temperature": [30, core]}, "steps": steps, "rescues": rescues}

    before, exact = outcome(100.01), outcome(100)
    assert not any(regressions.losses(before, outcome(100, steps=900)))
    for after, words in (
        ({"failure": "stuck"}, "no longer finishes"),
        (outcome(100, steps=1200), "1200 steps"),
        (outcome(100, rescues=1), "rescue"),
    ):
        assert words in next(regressions.losses(before, after))
    assert not any(regressions.moves(before, outcome(99.96), 1e-5, exact))
    assert "off by 0.4," in next(regressions.moves(before, outcome(100.4), 1e-5, exact))
