"""Sampling uncertain keys, and ranking them."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import qmc
from support import FAULTS, RESIN, disc, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.studies.sampling import draw
from mol_hotpress.studies.uncertainty import variance_shares
from mol_hotpress.ui.studies.uncertainty import digest

VARY = {"model.conductivity_factor": (0.7, 1.4), "resin.cure_time": (40, 80)}
CASE = slab({"resin": RESIN, "mesh.thickness_elements": 5})


def test_the_ranking_finds_the_indices_of_ishigamis_function():
    x = np.pi * (2 * qmc.Sobol(3, seed=1).random(512) - 1)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    shares = variance_shares(x, y)
    assert max_difference(shares.alone, [0.3139, 0.4424, 0]) < 0.01
    assert max_difference(shares.total, [0.5576, 0.4424, 0.2437]) < 0.01


@pytest.fixture(scope="module")
def study():
    return hp.uncertainty(CASE, VARY, samples=32, seed=3, workers=1)


def test_each_sample_is_a_run_and_the_bands_hold_them(study):
    one = study.isel(sample=5)
    run = hp.simulate(CASE.replace(dict(zip(VARY, one.sampled_value.values, strict=True))))
    assert max_difference(one.core_temperature, run.core_temperature) < 1e-9
    assert (
        max_difference(
            study.core_temperature_band.sel(quantile=0.5), study.core_temperature.median("sample")
        )
        < 1e-9
    )
    shares = study.variance_share.sel(quantity="time_to_100")
    assert max_difference(shares, [1, 0]) < 0.02
    assert study.attrs["seed"] == 3


def test_the_chance_of_a_blow():
    case = disc({"mesh.thickness_elements": 3, "mesh.plane_elements": 2})
    exit_pressure = hp.simulate(case).hotpress.summary().exit_gauge_pressure.item()
    limits = {"cycle.blow_limit": (0.75 * exit_pressure, 1.75 * exit_pressure)}
    assert hp.uncertainty(case, limits, samples=8, workers=1).blow_probability == 0.25


def test_an_interrupted_study_goes_on(study, tmp_path):
    options, counts = {"samples": 32, "seed": 3, "workers": 1}, []

    def interrupt(done, _):
        if done == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hp.uncertainty(CASE, VARY, tmp_path / "u.zarr", progress=interrupt, **options)
    hp.uncertainty(
        CASE, VARY, tmp_path / "u.zarr", progress=lambda n, _: counts.append(n), **options
    )
    assert min(counts) >= 19
    stored = hp.open_result(tmp_path / "u.zarr")
    xr.testing.assert_allclose(stored.time_to_cure_quantiles, study.time_to_cure_quantiles)


@pytest.mark.parametrize(
    ("vary", "options", "words"),
    [
        ({}, {}, "vary"),
        ({"board.moisture": (9, 5)}, {}, "bounds"),
        (VARY, {"samples": 1}, "samples"),
    ],
)
def test_bad_input(vary, options, words):
    with pytest.raises(hp.InputError, match=words):
        hp.uncertainty(CASE, vary, **options)


SLOW_CORE = {"model.conductivity_factor": (0.7, 1.3)}


def spread_of(changes, vary=SLOW_CORE, **options):
    case = hp.load_case(FAULTS / "slab.toml", changes)
    return hp.uncertainty(case, vary, **{"samples": 32, "workers": 1} | options)


@pytest.mark.slow
def test_a_time_that_never_comes_is_a_result(tmp_path):
    short, long = (spread_of({"cycle.duration": each}) for each in (150, 400))
    assert short.time_to_100.isnull().sum() == 11
    assert long.time_to_100_quantiles[-1].item() == pytest.approx(185, abs=1)
    assert short.time_to_100_quantiles[-2:].values.tolist() == [np.inf, np.inf]
    assert max_difference(short.time_to_100_quantiles[:3], long.time_to_100_quantiles[:3]) < 0.01
    assert short.variance_share.sel(quantity="time_to_100").isnull().all()
    assert short.time_to_cure_quantiles.isnull().all()  # With no resin, that does not apply.
    page = hp.write_report(short, tmp_path / "short.html").read_text("utf-8")
    assert "not within the cycle" in page


def test_a_press_that_opens_too_soon_has_no_early_opening():
    cycle = {"opens_at": 170, "duration": 260, "blow_limit": "50 bar"}
    found = spread_of({"resin": RESIN, "cycle": cycle})
    assert 0 < found.earliest_opening.isnull().sum() < 32
    assert (found.earliest_opening_quantiles >= found.time_to_cure_quantiles).all()


def test_a_band_ends_with_the_shortest_run():
    stopping = spread_of({"cycle.stop_when": {"core_temperature": 100}})
    band, whole = stopping.core_temperature_band, spread_of({}).core_temperature_band
    assert (band.notnull().all("quantile") == (band.time <= stopping.end_time.min())).all()
    assert max_difference(band.fillna(whole), whole) < 1e-6


def test_no_blow_in_32_runs_is_an_interval():
    found = spread_of({"cycle.blow_limit": "50 bar"})
    assert (found.blow_probability, found.blow_probability_low) == (0, 0)
    assert found.blow_probability_high.item() == pytest.approx(1 - 0.025 ** (1 / 32))
    assert "between 0.0% and 10.9%" in " ".join(digest(found).verdict)


@pytest.mark.parametrize(
    ("key", "bounds", "median"),
    [
        ("board.temperature", (3, 30), 16.5),
        ("platen.temperature.1.0", (2, 40), 21),
        ("ambient.relative_humidity", (5, 95), 50),
        ("model.permeability_factor", (0.1, 10), 1),
    ],
)
def test_only_ratios_are_drawn_in_the_logarithm(key, bounds, median):
    assert np.median(draw(CASE, {key: bounds}, None, 256, 0).values) == pytest.approx(median, 0.01)


def test_a_sample_that_is_no_valid_case_fails_alone():
    ramps = {"platen.temperature": [[0, 25], [20, 120], [40, 180]], "cycle.blow_limit": "50 bar"}
    found = spread_of(ramps, {"platen.temperature.1.0": (9, 41)})
    failed = found.isel(sample=found["status"].values == "failed")
    assert failed.sizes["sample"] == 1
    assert "out of order" in failed.reason.item()
    assert found.blow_probability_high > 0.16  # It might have blown.
    with pytest.raises(hp.InputError, match="out of order"):
        spread_of(ramps, {"platen.temperature.1.0": (41, 50)})


def test_a_fitted_point_of_a_line_is_drawn_in_metres_and_within_its_bounds(tmp_path):
    def line(place):
        zones = [["0 m", 200], [f"{place} m", 200], ["30 m", 90]]
        return slab(
            {"line": {"speed": 0.2, "length": 30}, "cycle": {}, "platen.temperature": zones}
        )

    truth = hp.simulate(line(22).replace({"output.interval": 2}))
    log = truth.core_temperature + 0.3 * np.random.default_rng(0).standard_normal(76)
    log.drop_vars("distance").to_dataframe().to_csv(tmp_path / "log.csv")
    key, options = "platen.temperature.1.0", {"samples": 16, "workers": 1}
    fit = hp.fit(line(15), tmp_path / "log.csv", key)
    found = hp.uncertainty(line(15), fit=fit, **options)
    assert (found.parameter_units.item(), round(found.sampled_value.median().item())) == ("m", 22)
    wanted = truth.hotpress.summary().exit_gauge_pressure.item()
    assert found.exit_gauge_pressure.median().item() == pytest.approx(wanted, rel=0.05)
    with pytest.raises(hp.InputError, match=r"needs a \[line\]"):
        hp.uncertainty(slab(), fit=fit, **options)
    with pytest.warns(hp.HotpressWarning, match="bound"):
        fit = hp.fit(line(15), tmp_path / "log.csv", key, bounds={key: (10, 21)})
    drawn = draw(line(15), {}, fit, 64, 0).values
    assert 18 < drawn.min() < drawn.max() <= 21
    assert len(np.unique(drawn)) == 64


TEN_KEYS = {
    **{
        f"model.{law}_factor": (0.8, 1.2) for law in ("conductivity", "permeability", "diffusivity")
    },
    **{"board.moisture": (8, 11), "board.dry_density": (550, 650), "board.temperature": (20, 40)},
    **{"resin.cure_time": (40, 80), "resin.order": (0.9, 1.1), "board.resin_content": (7, 10)},
    "board.thickness": (0.014, 0.016),
}


@pytest.mark.parametrize(("samples", "words"), [(16, "to rank 10 keys"), (32, "10 keys interact")])
def test_it_says_what_too_few_samples_cannot_tell(samples, words, tmp_path):
    with pytest.warns(hp.HotpressWarning, match=words):
        hp.uncertainty(CASE, TEN_KEYS, tmp_path / "a.zarr", samples=samples, workers=1)
    found = hp.open_result(tmp_path / "a.zarr")
    assert words in found.attrs["warnings"]
    assert words in " ".join(digest(found).verdict)
    assert found.total_variance_share.isnull().all()
    assert found.variance_share.sel(quantity="exit_cure").notnull().all() == (samples == 32)
