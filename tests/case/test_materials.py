"""Named materials, users' own, and what wins over what."""

import pickle
from pathlib import Path

import pytest
from support import RESIN, max_difference, slab

import mol_hotpress as hp

MDF = {"material": "mdf"}
OWN = """
material = "mdf"
[model]
vapor_resistance = 12
conductivity_factor = 1.2
[mat]
strength = "9 MPa"
[resin]
activation_energy = "80 kJ/mol"
"""


@pytest.fixture
def own(tmp_path):
    (path := tmp_path / "mine.toml").write_text(OWN)
    return path


def test_mdf_is_its_keys_and_nothing_more():
    keys = {
        "model.vapor_resistance": [[50, 1.5], [150, 3], [250, 5], [600, 20], [1000, 65]],
        "model.permeability": [[50, 3e-9], [160, 1.8e-10], [700, 1e-13], [1000, 1e-14]],
        "model.permeability_anisotropy": 6,
        "model.conductivity": [[25, 0.043], [90, 0.032], [150, 0.031505], [1600, 0.22276]],
        "model.steam": "iapws",
        "ambient.mass_transfer_coefficient": 0.01,
    }
    named, spelt = (slab(each).model_dump() for each in (MDF, keys))
    differing = {key for key in named if named[key] != spelt[key]}
    assert differing == {"material", "material_values", "own_keys"}


def test_a_case_or_a_material_that_names_none_is_of_mdf(tmp_path):
    unnamed = slab({"material": None})
    assert (unnamed.material, unnamed.model) == ("mdf", slab(MDF).model)
    (own := tmp_path / "own.toml").write_text("mat.strength = 2e7")
    assert slab({"material": own}).model == unnamed.model
    assert slab().model == slab(MDF).replace({"material": "paper"}).model
    assert slab().model != unnamed.model


def test_the_cases_own_keys_win_whichever_came_first():
    paper = {"model.permeability_anisotropy": 59, "model.steam": "paper"}
    for case in (slab(MDF | paper), slab(paper).replace(MDF), slab(MDF).replace(paper)):
        assert (case.model.permeability_anisotropy, case.model.steam) == (59, "paper")
        assert case.ambient.mass_transfer_coefficient == 0.01


def test_none_removes_the_cases_key_and_then_the_materials():
    key = "ambient.mass_transfer_coefficient"
    once = slab(MDF | {key: 0.5}).replace({key: None})
    assert once.ambient.mass_transfer_coefficient == 0.01
    twice = once.replace({key: None}).replace({"board.moisture": 5})
    assert twice.ambient.mass_transfer_coefficient is None


def test_one_point_of_a_materials_law_can_be_changed():
    law = slab(MDF).replace({"model.vapor_resistance.3.1": 12}).model.vapor_resistance
    assert law[2:] == ((250, 5), (600, 12), (1000, 65))


def test_a_users_material_builds_on_another(own):
    case = slab({"material": own})
    assert (case.model.vapor_resistance, case.model.steam) == (12, "iapws")
    assert case.mat.strength == 9e6
    assert case.resin is None
    assert case.replace({"resin.cure_time": 40}).resin.activation_energy == 8e4
    assert case.replace({"resin": RESIN}).resin.activation_energy == 7e4


def test_paths_are_relative_to_the_file_that_names_them(tmp_path):
    (tmp_path / "mats").mkdir()
    (tmp_path / "mats/mu.csv").write_text("Density (kg/m3),Resistance\n300,6\n800,30\n")
    (tmp_path / "mats/a.toml").write_text('model.vapor_resistance = { file = "mu.csv" }')
    (tmp_path / "mats/b.toml").write_text('material = "a.toml"')
    text = hp.case.examples()["sealed_slab"].read_text()
    (tmp_path / "case.toml").write_text(text.replace('"paper"', '"mats/b.toml"'))
    assert hp.load_case(tmp_path / "case.toml").model.vapor_resistance == ((300, 6), (800, 30))


def test_a_stored_case_needs_no_file_and_still_knows_its_own_keys(own, tmp_path):
    case = slab({"material": own, "model.steam": "paper"})
    hp.simulate(case.replace({"cycle.duration": 100}), tmp_path / "run.zarr")
    own.unlink()
    resumed = hp.resume(tmp_path / "run.zarr", 200)
    assert (
        max_difference(
            resumed.temperature, hp.simulate(pickle.loads(pickle.dumps(case))).temperature
        )
        < 0.02
    )
    assert resumed.hotpress.case.replace(MDF).model == slab(MDF | {"model.steam": "paper"}).model


@pytest.mark.parametrize("mode", ["python", "json"])
def test_a_dump_gives_the_case_again_and_keeps_what_is_edited_in_it(own, mode):
    for case in (slab(), slab(MDF), slab({"material": own, "resin.cure_time": 9})):
        tables = case.model_dump(mode=mode)
        assert hp.Case(**tables) == case
        tables["model"]["permeability_factor"] = 3
        assert hp.Case(**tables).replace({"board.moisture": 5}).model.permeability_factor == 3
        for name in ("paper", "mdf"):
            wanted = slab({"material": name, "model.permeability_factor": 3}).model
            assert hp.Case(**tables | {"material": name, "resin": None}).model == wanted


def test_a_sweep_can_vary_the_material(slab_run):
    swept = hp.sweep(slab(), {"material": ["paper", "mdf"]}, workers=1)
    assert (
        max_difference(swept.core_temperature.sel(material="paper"), slab_run.core_temperature)
        < 1e-9
    )
    assert (
        max_difference(swept.core_temperature.sel(material="mdf"), slab_run.core_temperature) > 10
    )


def test_the_summary_and_the_report_say_what_ran(cli):
    advice = 'not those of real MDF. For those, write material = "mdf"'
    assert advice in " ".join(cli("run", "sealed_slab").out.split())
    Path("mine.toml").write_text(cli("example", "mdf").out, "utf-8")
    said = cli("run", "sealed_slab", "--set", "material=mine.toml", "-o", "mine.zarr").out
    assert "mine.toml" in said
    assert "real MDF" not in said
    assert hp.open_result("mine.zarr").hotpress.case.model.permeability_anisotropy == 6


def test_only_a_users_own_law_warns_of_a_loose_mat():
    loose = MDF | {
        "press": {"gap": [[0, 0.3], [10, 0.015]], "mat_height": 0.3},
        "cycle.duration": 20,
    }
    hp.simulate(slab(loose))
    with pytest.warns(hp.HotpressWarning, match="vapor_resistance.*held at its last value"):
        hp.simulate(slab(loose | {"model.vapor_resistance": [[250, 5], [600, 20]]}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[board]\nthickness = 1", "mine.toml.*board"),
        ("[model]\nvapour_resistance = 3", "mine.toml.*vapor_resistance"),
        ("[model]\nvapor_resistance = -3", "mine.toml.*vapor_resistance = -3"),
        ("model = 3", "mine.toml.*model"),
        ("", "empty"),
        ("[model", "not valid TOML"),
        ('material = "mine.toml"', "builds on itself"),
        ('material = "MDF"', "neither a bundled material nor a file.*mdf"),
        ("material = 3", "material"),
    ],
)
def test_bad_materials(text, words, own):
    own.write_text(text)
    with pytest.raises(hp.InputError, match=f"(?s){words}"):
        slab({"material": own})
