"""Laws that users give as tables, files and functions."""

import math

import numpy as np
import pytest
from support import CLOSING, assert_balanced, disc, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.physics import mat, sorption


def permeability(density):
    return mat.permeability(mat.PERMEABILITY, np.asarray(density, float))


@pytest.mark.parametrize("press", [{}, CLOSING])
def test_functions_equal_to_the_built_in_laws_give_the_same_run(press):
    laws = {
        "model.permeability": permeability,
        "model.plane_permeability": lambda density: 59 * permeability(density),
        "model.isotherm": sorption.glass,
    }
    own, usual = (hp.simulate(disc(press | each)) for each in (laws, {}))
    assert max_difference(own.temperature, usual.temperature) < 0.05


def test_the_factors_still_multiply_a_law():
    def run(scale, factor):
        laws = {
            "model.conductivity": [[400, 0.06 * scale], [900, 0.12 * scale]],
            "model.permeability": [[400, 1e-13 * scale], [900, 1e-14 * scale]],
        }
        factors = {"model.conductivity_factor": factor, "model.permeability_factor": factor}
        # The two laws differ by rounding, from which an adaptive method would take other steps.
        fixed = {"solver.method": "backward-euler", "solver.step": 2}
        return hp.simulate(disc(laws | factors | fixed)).temperature

    assert max_difference(run(2, 1), run(1, 2)) < 1e-8
    assert max_difference(run(2, 1), run(1, 1)) > 5


def test_a_law_from_a_file_with_units(tmp_path):
    (tmp_path / "k.csv").write_text("Density [g/cm3];Permeability [mD]\n0,4;200\n0,9;10\n")
    found = slab({"model.permeability": {"file": str(tmp_path / "k.csv")}}).model.permeability
    assert np.array(found) == pytest.approx(np.array([[400, 1.974e-13], [900, 9.869e-15]]), 1e-3, 0)


def test_a_function_is_stored_as_data_and_resumes_without_its_code(tmp_path):
    case = slab({"model.conductivity": lambda rho: 1e-3 * math.sqrt(16 * rho)})
    hp.simulate(case.replace({"cycle.duration": 100}), tmp_path / "run.zarr")
    resumed = hp.resume(tmp_path / "run.zarr", 200)
    assert resumed.hotpress.case.model.conductivity == case.model.conductivity
    assert max_difference(resumed.temperature, hp.simulate(case).temperature) < 0.02


def test_an_isotherm_is_fitted_to_measured_points(slab_run, tmp_path, cli):
    celsius, moisture = (each.ravel() for each in np.meshgrid([20, 60, 100, 140], range(2, 17, 2)))
    noisy = moisture + 0.1 * np.random.default_rng(0).standard_normal(len(moisture))
    rows = np.transpose([celsius, 100 * sorption.glass(celsius, 1.0 * moisture), noisy])
    header = "temperature,humidity,moisture"
    np.savetxt(tmp_path / "points.csv", rows, "%.3f", ",", header=header, comments="")
    case = slab({"model.isotherm": {"file": str(tmp_path / "points.csv")}})
    assert 0.05 < case.model.isotherm.residual < 0.2
    with pytest.warns(hp.HotpressWarning, match="isotherm") as caught:
        ds = hp.simulate(case)
    assert len(caught) == 1
    assert max_difference(ds.core_temperature, slab_run.core_temperature) < 1
    assert_balanced(ds)


def test_leaving_a_laws_range_warns_once():
    with pytest.warns(hp.HotpressWarning, match="model.permeability") as caught:
        hp.simulate(slab(CLOSING | {"model.permeability": [[400, 1e-13], [900, 1e-14]]}))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("key", "law", "words"),
    [
        ("permeability", lambda rho: 1e-13 - 1e-16 * (rho + 2), "negative at 1000"),
        ("conductivity", lambda rho: 0.1 if rho < 500 else math.nan, "not finite at 500"),
        ("conductivity", [[400, 0.1], [600, -0.1]], "entry 2"),
        ("isotherm", lambda t, h: np.sin(h / 5) ** 2, "not monotone at"),
    ],
)
def test_a_wrong_law_is_refused_by_name_and_place(key, law, words):
    with pytest.raises(hp.InputError, match=f"model.{key}.*{words}"):
        slab({f"model.{key}": law})


def test_real_steam_conserves_energy_and_changes_the_run(disc_run):
    ds = hp.simulate(disc({"model.steam": "iapws"}))
    assert_balanced(ds)
    assert 0.1 < max_difference(ds.core_temperature, disc_run.core_temperature) < 10
