"""Sampling uncertain keys, and ranking them."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import qmc
from support import RESIN, disc, gap, slab

import mol_hotpress as hp
from mol_hotpress.studies.uncertainty.ranking import variance_shares

VARY = {"model.conductivity_factor": (0.7, 1.4), "resin.cure_time": (40, 80)}
CASE = slab({"resin": RESIN, "mesh.thickness_elements": 5})


def test_the_ranking_finds_the_indices_of_ishigamis_function():
    x = np.pi * (2 * qmc.Sobol(3, seed=1).random(512) - 1)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    shares = variance_shares(x, y)
    assert gap(shares.alone, [0.3139, 0.4424, 0]) < 0.01
    assert gap(shares.total, [0.5576, 0.4424, 0.2437]) < 0.01


@pytest.fixture(scope="module")
def study():
    return hp.uncertainty(CASE, VARY, samples=32, seed=3, workers=1)


def test_each_sample_is_a_run_and_the_bands_hold_them(study):
    one = study.isel(sample=5)
    run = hp.simulate(CASE.replace(dict(zip(VARY, one.sampled_value.values, strict=True))))
    assert gap(one.core_temperature, run.core_temperature) < 1e-9
    assert (
        gap(study.core_temperature_band.sel(quantile=0.5), study.core_temperature.median("sample"))
        < 1e-9
    )
    shares = study.variance_share.sel(quantity="time_to_100")
    assert gap(shares, [1, 0]) < 0.02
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
