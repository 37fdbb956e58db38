"""One fit to several closing pressings, and the honesty of its intervals."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from support import disc, max_difference

import mol_hotpress as hp
from mol_hotpress.studies.fit.dataset import spread_of

TRUTH = {
    "model.permeability_factor": 3.0,
    "model.conductivity_factor": 1.2,
    "mat.strength": 1.4e7,
    "mat.temperature_softening": 0.016,
}
NOISES = {"core_temperature": 0.5, "core_gas_pressure": 1e3, "press_pressure": 2e4}


def pressing(platen, closing, folder, random):
    case = disc(
        {
            "platen.temperature": platen,
            "cycle.duration": 120,
            "output.interval": 2,
            "press.gap": [[0, 0.06], [closing / 2, 0.022], [closing, 0.015]],
            "mesh.thickness_elements": 24,
            "mesh.plane_elements": 8,
        }
    )
    ds = hp.simulate(
        case.replace(TRUTH | {"mesh.thickness_elements": 48, "mesh.plane_elements": 16})
    )
    log = ds[list(NOISES)].to_dataframe()
    log += random.standard_normal(log.shape) * list(NOISES.values())
    log.to_csv(folder / f"{platen}.csv")
    profile = ds.hotpress.density_profile()
    positions = np.linspace(-0.0072, 0.0072, 37)
    scan = np.interp(positions, profile.height, profile) + 5 * random.standard_normal(37)
    return case, folder / f"{platen}.csv", np.transpose([positions, scan])


@pytest.mark.slow
def test_three_pressings_give_four_constants_and_predict_a_fourth(tmp_path):
    random = np.random.default_rng(0)
    settings = [(160, 15), (190, 50), (210, 25), (175, 35)]
    cases, logs, scans = zip(*(pressing(*each, tmp_path, random) for each in settings), strict=True)
    fit = hp.fit(
        cases[:3],
        logs[:3],
        list(TRUTH),
        tmp_path / "fit.zarr",
        hold_out=(cases[3], logs[3]),
        profile=[None, scans[1]],
        pressure="absolute",
        workers=1,
    )
    assert max_difference(fit.value / list(TRUTH.values()), 1) < 0.1
    truth = list(TRUTH.values())
    assert ((fit.confidence_low < truth) & (fit.confidence_high > truth)).all()
    unseen = fit.isel(pressing=3)
    assert unseen.held_out
    assert np.sqrt((unseen.residual_core_temperature**2).mean()) < 0.8
    assert np.sqrt((unseen.residual_press_pressure**2).mean()) < 4e4
    drawn = hp.uncertainty(cases[3], fit=tmp_path / "fit.zarr", samples=16, workers=1).sampled_value
    assert max_difference(drawn.mean("sample") / fit.value, 1) < 0.02
    assert "held out" in hp.write_report(fit, tmp_path / "fit.html").read_text("utf-8").lower()


@pytest.mark.repeats
@pytest.mark.parametrize("memory", [0, 0.8])
def test_intervals_cover_the_truth_as_often_as_they_say(memory):
    time, random, hits = np.linspace(0, 1, 100), np.random.default_rng(1), []
    slopes = np.transpose([time, time * np.sin(3 * time) ** 2])
    for _ in range(100):
        noise = lfilter([1], [1, -memory], random.standard_normal(200))[100:]
        error = np.linalg.lstsq(slopes, noise)[0]
        spread = spread_of([noise - slopes @ error], [slopes])
        reach = stats.t.ppf(0.975, spread.freedom) * np.sqrt(np.diag(spread.covariance))
        hits.append(abs(error) < reach)
    assert 0.9 < np.mean(hits) < 0.995


@pytest.mark.slow
@pytest.mark.parametrize("few", [3, 8])
def test_a_few_noisy_readings_borrow_no_calm_from_many_quiet_ones(few):
    random, hits = np.random.default_rng(2), []
    slopes = [
        np.outer(np.linspace(1, 2, count), own) for count, own in ((200, [1, 0]), (few, [0, 1]))
    ]
    for _ in range(150):
        noises = [0.05 * random.standard_normal(200), random.standard_normal(few)]
        error = np.linalg.lstsq(np.vstack(slopes), np.concatenate(noises))[0]
        spread = spread_of([n - s @ error for n, s in zip(noises, slopes, strict=True)], slopes)
        reach = stats.t.ppf(0.975, spread.freedom) * np.sqrt(np.diag(spread.covariance))
        hits.append(abs(error) < reach)
    assert max_difference(np.mean(hits, axis=0), 0.95) < 0.045
