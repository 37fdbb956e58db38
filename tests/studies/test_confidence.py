"""Limits that hold with a stated chance: in a sample, and in a search."""

import re

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from support import RESIN, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.studies.sampling import draw
from mol_hotpress.ui.studies.optimization import digest

CURE_TIME, OPENS = "resin.cure_time", "cycle.opens_at"
CURED = {"exit_cure": (0.9, None)}
#: Nothing moves in it, so that its cure has a closed form: 0.9 is reached at the cure time.
ISOTHERMAL = {
    "board.temperature": 100,
    "platen.temperature": 100,
    "board.moisture": 0,
    "resin": RESIN,
    "ambient.temperature": 100,
    "ambient.relative_humidity": 0,
    "mesh.thickness_elements": 1,
    OPENS: 70,
    "cycle.duration": 150,
}


def drawn(key, spread, samples=512):
    return draw(slab({"resin": RESIN}), {key: spread}, None, samples, 0).values[:, 0]


@pytest.mark.parametrize(
    "distribution",
    [
        stats.norm(60, 5),
        stats.lognorm(0.3, scale=60),
        stats.triang(0.2, 40, 50),
        stats.rv_histogram(([1, 3], [40, 50, 60])),
    ],
)
def test_any_distribution_is_drawn_from(distribution):
    assert stats.kstest(drawn(CURE_TIME, distribution), distribution.cdf).statistic < 0.003


def test_discrete_and_new_distributions_are_too():
    values = drawn("board.moisture", stats.randint(0, 4))
    assert np.bincount(values.astype(int)).tolist() == [128] * 4
    if hasattr(stats, "Normal"):
        assert (
            max_difference(
                drawn(CURE_TIME, stats.Normal(mu=60, sigma=5)), drawn(CURE_TIME, "60+-5")
            )
            < 1e-9
        )


@pytest.mark.parametrize(
    ("key", "text", "mean", "deviation"),
    [
        (CURE_TIME, "1 min ± 5 s", 60, 5),
        (CURE_TIME, "60+/-10%", 60, 6),
        ("board.thickness", "15+-0.2 mm", 0.015, 2e-4),
        ("board.thickness", "15 mm+-0.2", 0.015, 2e-4),
        ("board.moisture", "9+-0.5 %", 9, 0.5),
        ("board.temperature", "86+-9 degF", 30, 5),
        ("board.temperature", "30+-2 K", 30, 2),
    ],
)
def test_a_mean_and_a_deviation_may_have_units(key, text, mean, deviation):
    assert max_difference(drawn(key, text) / drawn(key, stats.norm(mean, deviation)), 1) < 1e-9


SPREAD = re.compile(r"[2-9][0-9] ?(\+-|±|\+/-) ?[1-9] ?[s%]?")


@given(st.text("0123456789.+-±/ e%smK", max_size=10) | st.from_regex(SPREAD, fullmatch=True))
@pytest.mark.filterwarnings("ignore:.*is cut off")
def test_any_text_is_drawn_from_or_refused(text):
    try:
        values = drawn(CURE_TIME, text, 4)
    except hp.InputError:
        assert not SPREAD.fullmatch(text)
    else:
        assert ((values >= 0.01) & (values <= 1e7)).all()


def test_a_distribution_ends_where_its_key_does():
    with pytest.warns(hp.HotpressWarning, match="16% of .*board.moisture lies outside 0 to 40 %"):
        values = drawn("board.moisture", stats.norm(2, 2))
    assert stats.kstest(values, stats.truncnorm(-1, 19, 2, 2).cdf).statistic < 0.003


@pytest.mark.parametrize(
    ("spread", "words"),
    [
        (stats.norm(15, 0.2), "100% of the distribution.*own unit"),
        (stats.norm(0.015, -1), "valid parameters"),
        (stats.multivariate_normal([0, 0]), "one variable"),
        (stats.gamma, "cannot be drawn"),
        ("15+-0 mm", "no spread"),
        ("15+-1 kg", "wrong unit"),
    ],
)
def test_a_distribution_that_cannot_serve_is_refused(spread, words):
    with pytest.raises(hp.InputError, match=words):
        drawn("board.thickness", spread)


@pytest.mark.slow
def test_the_chance_within_limits_is_that_of_the_closed_form(tmp_path):
    limits = {"time_to_cure": (55, None), "exit_cure": (0.9, None), "time_to_100": (None, 1)}
    study = hp.uncertainty(
        slab(ISOTHERMAL),
        {CURE_TIME: stats.norm(60, 10)},
        tmp_path / "u.zarr",
        limits=limits,
        samples=64,
        workers=1,
    )
    each = [stats.norm.sf(-0.5), stats.norm.cdf(1), 1]
    assert max_difference(study.limit_chance, each) <= 1 / 64
    assert max_difference(study.chance_within_limits, each[0] + each[1] - 1) <= 2 / 64
    exact = stats.binomtest(round(64 * study.chance_within_limits.item()), 64).proportion_ci()
    assert (
        max_difference([study.chance_within_limits_low, study.chance_within_limits_high], exact)
        < 1e-9
    )
    assert study.limit_chance_low[-1] < study.limit_chance_high[-1] == 1
    page = hp.write_report(study, tmp_path / "u.html").read_text("utf-8")
    assert "The chance that all limits hold" in page


def test_a_time_that_never_comes_breaks_an_upper_limit():
    case, vary = slab(ISOTHERMAL), {CURE_TIME: (100, 200)}
    study = hp.uncertainty(case, vary, limits={"time_to_cure": (120, 999)}, samples=16, workers=1)
    assert max_difference(study.limit_chance, [0.8, 0.5]) <= 1 / 16


def shortest(store=None, **options):
    options = {"limits": CURED, "vary": {CURE_TIME: stats.norm(60, 10)}, "workers": 1} | options
    bounds = options.pop("bounds", (30, 140))
    return hp.optimize(slab(ISOTHERMAL), {OPENS: bounds}, store, minimize=OPENS, **options)


def test_a_search_finds_the_quantile_and_its_cost(tmp_path):
    best = shortest(tmp_path / "best.zarr", confidence=0.8)
    assert 0.8 < stats.norm(60, 10).cdf(best.value.item()) < 0.88
    assert best.feasible
    assert best.nominal_objective.item() == pytest.approx(60, abs=0.1)
    assert best.margin_cost.item() == pytest.approx(best.value.item() - best.nominal_value.item())
    assert best.chance_within_limits_low < 0.8 <= best.chance_within_limits
    assert best.limit_binds.all()
    assert hp.load_case(tmp_path / "best.toml").cycle.opens_at == best.value.item()
    words = " ".join(digest(hp.open_result(tmp_path / "best.zarr")).verdict)
    assert "In 64 fresh runs" in words
    assert "the margin costs" in words
    hp.export(best, tmp_path / "best.csv")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The search ran out")
def test_the_limits_must_hold_together():
    # Each side alone could hold in nine runs of ten, but never both in the same run.
    window = {"exit_cure": (0.9, 0.95)}
    with pytest.warns(hp.HotpressWarning, match="No point was found.*chance of 80.0%"):
        best = shortest(confidence=0.8, limits=window, samples=32)
    assert not best.feasible
    assert 0.4 < best.chance_within_limits < 0.7


def test_a_distribution_far_from_the_cases_own_value_is_followed():
    best = shortest(confidence=0.8, vary={CURE_TIME: "40+-4"}, samples=32)
    assert 0.78 < stats.norm(40, 4).cdf(best.value.item()) < 0.92
    assert best.feasible
    assert best.nominal_objective.item() == pytest.approx(40, abs=0.2)
    assert best.margin_cost.item() == pytest.approx(best.value.item() - 40, abs=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"confidence": 95}, "Give a share"),
        ({"vary": None, "confidence": 0.9}, "Nothing is uncertain"),
        ({"limits": None}, "needs a limit"),
        ({"vary": {OPENS: (50, 60)}}, "both free and uncertain"),
        ({"samples": 8}, "at least 20"),
        ({"fit": 3}, "not a fit"),
    ],
)
def test_a_confidence_that_cannot_be_met_is_refused(options, words, tmp_path):
    with pytest.raises(hp.InputError, match=words):
        shortest(tmp_path / "best.zarr", **options)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_search_claims_no_confidence(tmp_path):
    def stop(done, total):
        if done == 70:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        shortest(tmp_path / "best.zarr", progress=stop)
    best = hp.open_result(tmp_path / "best.zarr")
    assert not best.feasible
    assert "cut short" in digest(best).verdict[0]


@pytest.mark.slow
def test_a_fit_and_a_search_run_on_dask(client, tmp_path):
    truth = hp.simulate(slab({"model.conductivity_factor": 1.2}))
    noisy = truth.core_temperature + 0.5 * np.random.default_rng(0).standard_normal(11)
    noisy.to_dataframe().to_csv(log := tmp_path / "log.csv")
    key, case = "model.conductivity_factor", slab({"mesh.thickness_elements": 4, "resin": RESIN})
    here, there = (
        hp.fit(slab(), log, key, **where) for where in ({"workers": 1}, {"client": client})
    )
    assert there.value.item() == here.value.item()
    tasks = len(client.cluster.scheduler.transition_log)
    assert tasks > there.attrs["runs"]
    best = hp.optimize(
        case,
        {"platen.temperature.1.1": (110, 250)},
        minimize="platen.temperature.1.1",
        limits=CURED,
        fit=there,
        confidence=0.75,
        samples=8,
        client=client,
    )
    assert len(client.cluster.scheduler.transition_log) > tasks + best.attrs["runs"]
    assert best.hotpress.case.model.conductivity_factor == there.value.item()
    assert 0 < best.margin_cost < 5


@pytest.mark.slow
def test_a_cycle_at_95_percent_keeps_its_limits_in_independent_samples():
    case = slab(
        {"resin": RESIN, "platen.temperature": 180, OPENS: 190, "mesh.thickness_elements": 6}
    )
    limits = CURED | {"peak_core_gauge_pressure": (None, "220 kPa")}
    vary = {
        CURE_TIME: stats.lognorm(0.2, scale=60),
        "board.moisture": stats.norm(10, 0.6),
        "model.conductivity_factor": stats.norm(1, 0.04),
    }
    free = {OPENS: (60, 200), "platen.temperature": (140, 240)}
    best = hp.optimize(case, free, minimize=OPENS, limits=limits, vary=vary, workers=1)
    assert best.feasible
    assert best.limit_binds.all()
    random, kept = np.random.default_rng(5), []
    for _ in range(1000):
        draws = {key: each.rvs(random_state=random) for key, each in vary.items()}
        found = hp.simulate(best.hotpress.case.replace(draws)).hotpress.summary()
        kept.append(found.exit_cure >= 0.9 and found.peak_core_gauge_pressure <= 220e3)
    assert 0.93 <= np.mean(kept) <= 0.99
