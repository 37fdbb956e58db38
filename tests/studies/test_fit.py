"""Fitting. Every log here is synthetic."""

import numpy as np
import pytest
from support import CLOSING, ROOT, disc, max_difference, slab

import mol_hotpress as hp

FACTORS = ["model.permeability_factor", "model.conductivity_factor"]


def write_log(path, **columns):
    np.savetxt(
        path,
        np.transpose(list(columns.values())),
        "%.6f",
        ",",
        header=",".join(columns),
        comments="",
    )
    return path


@pytest.mark.slow
def test_both_factors_are_recovered_from_a_noisy_log_of_a_finer_mesh(tmp_path):
    log, store = ROOT / "configs/synthetic_core_log.csv", tmp_path / "fit.zarr"
    fit = hp.fit("humphrey_air", log, FACTORS, store, pressure="gauge")
    assert fit.start.values.tolist() == [1, 1]
    assert fit.value.values == pytest.approx([3, 1.2], rel=0.05)
    assert ((fit.confidence_low < fit.value) & (fit.value < fit.confidence_high)).all()
    assert fit.residual_core_temperature.std().item() == pytest.approx(0.5, rel=0.2)
    assert fit.residual_core_gas_pressure.std().item() == pytest.approx(1000, rel=0.2)
    again = hp.simulate(hp.load_case(tmp_path / "fit.toml")).sel(time=[100, 200])
    assert (
        max_difference(again.core_temperature, fit.fitted_core_temperature.sel(time=[100, 200]))
        < 0.01
    )


@pytest.fixture
def slab_log(tmp_path):
    truth = hp.simulate(slab({"model.conductivity_factor": 1.3, "output.interval": 4}))
    noise = 0.5 * np.random.default_rng(0).standard_normal(51)
    return write_log(
        tmp_path / "log.csv", time=truth.time, core_temperature=truth.core_temperature + noise
    )


def test_the_interval_is_that_of_linear_least_squares(slab_log):
    fit = hp.fit(slab(), slab_log, FACTORS[1])
    value = fit.value.item()
    tight = {"output.interval": 4, "solver.rtol": 1e-8}
    low, high = (
        hp.simulate(slab(tight | {FACTORS[1]: value + d})).core_temperature for d in (-1e-3, 1e-3)
    )
    scatter = np.sqrt((fit.residual_core_temperature**2).sum().item() / 50)
    reach = 2.009 * scatter / np.linalg.norm((high - low) / 2e-3)
    width = (fit.confidence_high - fit.confidence_low - 2 * fit.mesh_error).item()
    assert width == pytest.approx(2 * reach, rel=0.03)
    assert fit.confidence_low < 1.3 < fit.confidence_high


def test_sensors_at_stated_positions_in_other_units(tmp_path):
    truth = hp.simulate(disc({"model.permeability_factor": 2, "output.interval": 5})).hotpress
    columns = {
        "t [min]": truth.thermocouple().time / 60,
        "TC2 (°F)": 32 + 1.8 * truth.thermocouple(z=0.003),
        "P (psi)": truth.pressure_probe(gauge=True, r=0.1) / 6894.757,
    }
    meanings = {"t": "time", "TC2": "temperature@z=3mm", "P": "gas_pressure@r=0.1"}
    log = write_log(tmp_path / "log.csv", **columns)
    with pytest.raises(hp.InputError, match="gauge or absolute"):
        hp.fit(disc(), log, FACTORS[0], columns=meanings)
    fit = hp.fit(disc(), log, FACTORS[0], columns=meanings, pressure="gauge")
    assert fit.value.item() == pytest.approx(2, rel=2e-3)


def test_a_key_that_the_data_cannot_determine_is_flagged(slab_log):
    with pytest.warns(hp.HotpressWarning, match="cannot determine model.permeability_anisotropy"):
        fit = hp.fit(slab(), slab_log, [FACTORS[1], "model.permeability_anisotropy"])
    assert fit.value[0].item() == pytest.approx(1.3, rel=0.01)


def test_a_key_that_ends_on_a_bound_is_flagged(slab_log):
    with pytest.warns(hp.HotpressWarning, match="ended on its bound of 1.28"):
        hp.fit(slab(), slab_log, FACTORS[1], bounds={FACTORS[1]: (0.5, 1.28)})


@pytest.mark.parametrize(
    ("free", "words"),
    [
        ("model.conductivity_facter", "Did you mean"),
        ("model.isotherm", "cannot be fitted"),
        ([], "No key"),
    ],
)
def test_a_key_that_cannot_be_fitted_is_refused(free, words, slab_log):
    with pytest.raises(hp.InputError, match=words):
        hp.fit(slab(), slab_log, free)


def test_a_rams_travel_is_refused_as_a_gap(tmp_path):
    log = write_log(tmp_path / "log.csv", time=[0, 10, 20, 30], gap=[0.001, 0.02, 0.045, 0.045])
    with pytest.raises(hp.InputError, match="gap_scale = -1"):
        hp.fit(slab(CLOSING), log, "mat.strength")


def test_a_fit_never_replaces_the_users_case_file(slab_log, tmp_path):
    (tmp_path / "board.toml").write_text("# mine")
    with pytest.raises(hp.InputError, match="no fit wrote"):
        hp.fit(slab(), slab_log, FACTORS[1], tmp_path / "board.zarr", overwrite=True)
    assert (tmp_path / "board.toml").read_text() == "# mine"


@pytest.fixture
def two_mats(tmp_path):
    """Mats that were stated as 8 and 12 %, and have 9 and 11. The second log is in minutes."""
    logs = []
    for moisture, per_unit in ((9, 1), (11, 60)):
        truth = hp.simulate(slab({"board.moisture": moisture, "output.interval": 4}))
        core = truth.core_temperature + 0.02 * np.random.default_rng(0).standard_normal(51)
        logs.append(write_log(tmp_path / f"{moisture}.csv", time=truth.time / per_unit, TC=core))
    options = {"columns": {"TC": "core_temperature"}, "log_options": [None, {"time_unit": "min"}]}
    return [slab({"board.moisture": each}) for each in (8, 12)], logs, options | {"workers": 1}


def test_one_value_for_unlike_pressings_warns_of_each(two_mats):
    cases, logs, options = two_mats
    with pytest.warns(hp.HotpressWarning, match=r"differ in board.moisture \(8, 12\).*each"):
        hp.fit(cases, logs, "board.moisture", **options)


def test_a_key_is_fitted_for_each_pressing_apart(two_mats, tmp_path):
    cases, logs, options = two_mats
    fit = hp.fit(cases, logs, FACTORS[1], tmp_path / "f.zarr", each="board.moisture", **options)
    assert list(fit.parameter.values) == [FACTORS[1], "board.moisture[1]", "board.moisture[2]"]
    assert max_difference(fit.value / [1, 9, 11], 1) < 0.01
    assert hp.load_case(tmp_path / "f.toml").board.moisture == pytest.approx(fit.value[1].item())
    drawn = hp.uncertainty(slab(), fit=tmp_path / "f.zarr", samples=2, workers=1)
    assert list(drawn.parameter.values) == [FACTORS[1]]


@pytest.mark.parametrize(
    "wrong",
    [{"columns": ["TC"]}, {"log_options": [{}, {}]}, {"log_options": "min"}, {"bounds": [1, 2]}],
)
def test_options_of_the_wrong_shape_are_refused(wrong, slab_log):
    with pytest.raises(hp.InputError, match=next(iter(wrong))):
        hp.fit(slab(), slab_log, FACTORS[1], **wrong)
