"""`compare`, its verdict and its figures."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import RESIN, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.studies.comparison import measuring
from mol_hotpress.studies.comparison.costs import cost_at
from mol_hotpress.studies.comparison.measuring import ladders_for
from mol_hotpress.ui.studies.comparison import digest

AUTO = {"solver.newton_tolerance": "auto"}
CURING = slab({"resin": RESIN, "mesh.thickness_elements": 5})


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    store = tmp_path_factory.mktemp("compare") / "compare.zarr"
    methods = ["cvode", "backward-euler", "forward-euler"]
    return hp.compare(slab(), store, method=methods, rtol=[1e-3, 1e-6], step=[2, 1]), store


def test_a_comparison_reports_what_single_runs_give(comparison):
    row = comparison[0].isel(run=3)
    single = hp.simulate(slab({"solver.method": "backward-euler", "solver.step": 1}).replace(AUTO))
    exact = hp.simulate(slab({"solver.method": "scipy-radau", "solver.rtol": 1e-8}))
    assert (row["method"], row["step"], row.steps) == ("backward-euler", 1, 200)
    assert row.rhs_evaluations == single.attrs["rhs_evaluations"]
    for name in ("temperature", "moisture_content", "gas_pressure"):
        assert row[f"{name}_error"] == pytest.approx(
            max_difference(single[name], exact[name]), rel=1e-3
        )
        assert row[f"{name}_error_history"].max() == row[f"{name}_error"] > row[f"{name}_rms_error"]
    assert row.observed_order == pytest.approx(1, abs=0.15)


def test_the_references_own_error_is_far_under_every_runs(comparison):
    study = comparison[0]
    assert 0 < study.reference_temperature_error < study.temperature_error.min() / 20


def test_a_failed_run_keeps_its_row(comparison):
    row = comparison[0].isel(run=-1)
    assert row["status"] == "failed"
    assert "stability limit" in row.reason.item()
    assert np.isnan(row.temperature_error)


def test_a_stored_comparison_opens_in_plain_xarray(comparison):
    study, store = comparison
    xr.testing.assert_equal(xr.open_zarr(store).load(), study)
    assert all({"units", "long_name"} <= v.attrs.keys() for v in study.variables.values())


@pytest.mark.parametrize(
    ("target", "cost", "extrapolated"), [(0.1, 10, False), (1e-3, 1000, True), (5, 1, False)]
)
def test_cost_at_a_target(target, cost, extrapolated):
    found = cost_at(np.array([np.nan, 1, 0.01]), np.array([np.nan, 1, 100]), target)
    assert found == (pytest.approx(cost), extrapolated, target > 1)


def test_compare_refuses_a_bad_ladder_before_it_writes(tmp_path):
    with pytest.raises(hp.InputError, match="Did you mean bdf2"):
        hp.compare(slab(), tmp_path / "out.zarr", method="bdf-2")
    assert not list(tmp_path.iterdir())


def test_a_run_that_is_right_by_luck_does_not_count():
    assert cost_at(np.array([1e-4, 1, 0.01]), np.array([0.5, 1, 100]), 0.1)[0] == pytest.approx(10)


def test_the_cases_own_newton_tolerance_is_kept(comparison):
    case = slab({"solver.newton_tolerance": 1e-10})
    study = hp.compare(case, method="backward-euler", step=2)
    assert (study.attrs["newton_tolerance"], comparison[0].attrs["newton_tolerance"]) == (
        1e-10,
        "auto",
    )
    assert study.jacobian_evaluations[0] > 4 * comparison[0].jacobian_evaluations[2]


@pytest.fixture(scope="module")
def contest():
    return hp.compare(CURING, method=["cvode", "cvode-bdf2", "bdf2", "sdirk3"])


def test_the_causes_multiply_to_the_gain(contest):
    of_bdf2, steps = contest.sel(integrator="bdf2"), contest.steps_at_goal
    causes = of_bdf2.adapting_gain_in_steps * of_bdf2.order_gain_in_steps * of_bdf2.step_cost_gain
    times = contest.wall_time_at_goal
    assert causes.shape == (3, 2)
    assert (
        max_difference(causes, times.sel(integrator="bdf2") / times.sel(integrator="cvode")) < 1e-9
    )
    in_time = of_bdf2.adapting_gain_in_time * of_bdf2.order_gain_in_time
    assert max_difference(in_time, causes) < 1e-9
    adapting = steps.sel(integrator="bdf2") / steps.sel(integrator="cvode-bdf2")
    assert max_difference(of_bdf2.adapting_gain_in_steps, adapting) == 0
    assert contest.adapting_gain_in_steps.sel(integrator="sdirk3").isnull().all()


@pytest.mark.parametrize("measure", ["temperature", "core_temperature", "time_to_cure"])
def test_a_goals_steps_lie_between_single_runs_that_miss_and_reach_it(measure, contest):
    goal = contest.sel(integrator="bdf2", measure=measure, accuracy="fine")
    longer = 2 ** np.ceil(np.log2(200 / goal.steps_at_goal.item()))
    exact, errors = hp.simulate(CURING.replace({"solver.rtol": 1e-9})), []
    for step in (longer, longer / 2):
        runs = hp.simulate(CURING.replace({"solver": {"method": "bdf2", "step": step}})), exact
        values = (ds[measure] if measure in ds else ds.hotpress.summary()[measure] for ds in runs)
        errors.append(max_difference(*values))
    assert errors[0] > goal.goal > errors[1]


def test_default_ladders_reach_every_goal_and_then_end(contest):
    assert not contest.extrapolated_at_goal.any()
    assert contest.steps.max() < 5000


def test_a_time_is_the_mean_of_its_repeats(monkeypatch):
    def timed(case, choice, alarm=None):
        sink = timed_run(case, choice, alarm)
        sink.attrs["wall_time"] = 0.01 if alarm else 0.021  # Only the first run has an alarm.
        return sink

    timed_run = measuring._timed_run
    monkeypatch.setattr(measuring, "_timed_run", timed)
    study = hp.compare(slab({"cycle.duration": 10}), method="cvode", rtol=1e-3)
    assert (study.timings.item(), study.wall_time.item()) == (11, pytest.approx(0.02))


def test_a_default_run_that_crawls_is_given_up_but_a_chosen_one_is_not(monkeypatch):
    monkeypatch.setattr(measuring, "_PATIENCE", 0)
    monkeypatch.setattr(measuring, "_LEAST_PATIENCE", 0)
    study = hp.compare(slab(), method=["scipy-bdf", "bdf2"], step=20)
    assert study["status"].values.tolist() == ["skipped", "complete"]
    assert "give its rtol or step" in " ".join(digest(study).verdict)
    assert study.attrs["reference_check"] == "cvode at rtol 1e-09"
    assert study.reference_temperature_error < 1e-4


def test_a_tolerance_for_all_methods_does_not_bind_the_slow_ones():
    def chosen(method):
        return {each.method for each in ladders_for(slab(), method, 1e-10, None) if each.is_chosen}

    assert chosen(None) == {"cvode", "cvode-bdf2", "scipy-bdf", "scipy-radau"}
    assert chosen("cvode-bdf1") == {"cvode-bdf1"}


def test_the_verdict_gives_each_cause_for_each_measure(contest, comparison):
    for measure, words in zip(
        contest.measure,
        ("0.01 K everywhere", "0.01 K at the core", "0.1 s in the time"),
        strict=True,
    ):
        (paragraph,) = (each for each in digest(contest).verdict if each.startswith(f"For {words}"))
        gains = contest.sel(integrator="bdf2", accuracy="fine", measure=measure.item())
        assert f"a factor of {gains.adapting_gain_in_steps.item():.2g} in steps" in paragraph
        assert f"order one of {gains.order_gain_in_steps.item():.2g} in steps" in paragraph
    lacking = " ".join(digest(comparison[0]).verdict)
    assert "compare bdf2 and cvode-bdf2 too" in lacking
    assert "The time to cure is not compared" in lacking


def test_each_rows_bars_end_at_its_gain(contest):
    ax = hp.figures.gain_breakdown(contest, ax=Figure().subplots())
    ends = [bar.get_x() + bar.get_width() for bar in ax.patches]
    gains = contest.gain_in_time.sel(integrator=["bdf2", "sdirk3"], accuracy="fine")
    assert max_difference(np.array(ends)[[2, 4, 7, 9, 12, 14]], gains.T.values.ravel()) < 1e-9
    with pytest.raises(hp.InputError, match="cvode and a fixed method"):
        hp.figures.gain_breakdown(contest.sel(integrator=["cvode"]))


def test_a_cost_that_is_only_a_bound_is_marked():
    found = hp.compare(CURING, method=["cvode", "bdf2"], rtol=[3e-3, 1e-4], step=[0.2, 0.1])
    at = found.sel(integrator="bdf2", measure="core_temperature", accuracy="rough")
    assert at.bound_at_goal
    tables, _ = digest(found)
    row = next(row for row in tables[-1].rows if row[0] == "0.1 K at the core")
    assert "bound" in row[1]
    assert tables[1].rows[1][1].startswith("at most")


def timed(study, times, spread, bounds=False):
    """Return the sentence on the first target, if the methods had these times."""
    study = study.isel(integrator=[0, 1]).copy(deep=True)
    study.wall_time_at_target[:, 0], study.wall_time_spread_at_target[:, 0] = times, spread
    study.bound[:, 0], study.extrapolated[:] = bounds, False
    return digest(study).verdict[0]


def test_no_winner_is_named_within_the_spread_of_the_times(comparison):
    study = comparison[0]
    assert "cannot tell cvode and backward-euler apart" in timed(study, [1.0, 1.3], 0.2)
    assert "cvode is cheapest: it takes 1 ± 0.1 s" in timed(study, [1.0, 1.3], 0.1)


def test_a_slow_bound_is_neither_a_tie_nor_a_sure_loss(comparison):
    text = timed(comparison[0], [1.0, 50.0], 0.1, [False, True])
    assert "cvode is cheapest, of the runs that were made" in text
    assert "backward-euler at most 50×. A cost that is only a bound may be far lower" in text
    assert "backward-euler at least 50×" in timed(comparison[0], [1.0, 50.0], 0.1, [True, False])
    assert "50× (a ratio of two bounds)" in timed(comparison[0], [1.0, 50.0], 0.1, True)


def test_times_come_with_their_spread_and_the_machine(comparison):
    study = comparison[0]
    done = study.isel(run=study["status"].values == "complete")
    assert (done.wall_time_spread > 0).all()
    assert (study.wall_time_spread_at_target.sel(integrator="cvode") > 0).all()
    assert f"this machine: {study.attrs['machine']}" in " ".join(digest(study).verdict)
    assert "core(s)" in study.attrs["machine"]


def test_a_single_timing_gets_the_usual_spread():
    rows = [{"times": times} for times in ([0.9, 1, 1.1], [5.0])]
    for row in rows:
        row |= {"wall_time": np.mean(row["times"]), "timings": len(row["times"])}
    measuring._add_spreads(rows)
    assert [row["wall_time_spread"] for row in rows] == pytest.approx([0.1, 0.5])
