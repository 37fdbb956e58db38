"""Case files: units, changes, defaults and refusals."""

import json
import re
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import RESIN, ROOT, disc

import mol_hotpress as hp
from mol_hotpress.case import examples
from mol_hotpress.case.case import output_times
from mol_hotpress.case.fields import all_keys, value_at
from mol_hotpress.ui.terminal import parse_value

LAYER = {"fraction": 0.5, "dry_density": 600, "moisture": 9}


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("board.thickness", "15 mm", 0.015),
        ("board.thickness", "5/8 in", 0.015875),
        ("board.thickness", "1 1/2 in", 0.0381),
        ("board.dry_density", "0.6 g/cm³", 600),
        ("board.moisture", "9 %", 9),
        ("cycle.duration", "6 min", 360),
        ("platen.temperature", "320 degF", 160),
        ("platen.temperature", "160 °C", 160),
        ("platen.temperature", "433.15 K", 160),
        ("ambient.pressure", "1 atm", 101325),
        ("platen.heat_transfer_coefficient", "0.3 kW/(m2 K)", 300),
        ("platen.temperature", [["0 s", "86 degF"], ["1 min", 160]], ((0, 30), (60, 160))),
    ],
)
def test_units(key, text, value):
    assert value_at(disc({key: text}), key) == value


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"board.moistur": 9}, ["board.moistur = 9", "Did you mean moisture"]),
        ({"model.moisture": 9}, ["model.moisture", "board.moisture"]),
        ({"board.thickness": None}, ["board.thickness is missing"]),
        ({"resin": RESIN | {"activation_energy": 80}}, ["is in J/mol", '"80 kJ/mol"']),
        ({"resin": RESIN | {"heat_of_reaction": 150}}, ["is in J/kg", '"150 J/g"']),
        ({"board.moisture": None}, ["board.moisture is missing"]),
        ({"board.moisture": float("nan")}, ["board.moisture = nan", "not finite"]),
        ({"cycle.duration": float("inf")}, ["cycle.duration = inf", "not finite"]),
        ({"board.moisture": True}, ["board.moisture = True", "not a number"]),
        ({"board.thickness": "15 kg"}, ["board.thickness = '15 kg'", "wrong unit"]),
        ({"board.thickness": "1,5 cm"}, ["board.thickness", "decimal point"]),
        ({"board.thickness": 15}, ["board.thickness = 15", '"15 mm"']),
        ({"platen.temperature": 433}, ["platen.temperature = 433", "kelvin"]),
        ({"platen.temperature": [[9, 30], [5, 90]]}, ["platen.temperature", "out of order"]),
        ({"platen.temperature": [[0, 30], [5, 433]]}, ["entry 2", "kelvin"]),
        ({"board.dry_density": 950, "board.fiber_density": 900}, ["950", "no pores", "904"]),
        ({"mesh.plane_elements": 10**6}, ["mesh.plane_elements = 1000000", "limit"]),
        ({"mesh.plane_elements": 2000, "mesh.thickness_elements": 2000}, ["limit of 500000"]),
        ({"output.interval": 1e-6}, ["output.interval = 1e-06", "limit"]),
        ({"model.isotherm": "glas"}, ["model.isotherm = 'glas'", "Did you mean glass"]),
        ({"solver.method": "bdf2"}, ["solver.step is missing"]),
        ({"board.length": 1}, ["board.length = 1", "does not fit shape"]),
        ({"board.shape": "slab"}, ["board.radius = 0.2", "does not fit shape"]),
        ({"board.layers": [LAYER] * 3}, ["board.layers", "sum to 1.5"]),
        ({"cycle.stop_when": {"core_cure": 0.9}}, ["core_cure", "[resin]"]),
    ],
)
def test_bad_input_names_the_key_the_value_and_the_fix(changes, words):
    with pytest.raises(hp.InputError) as refusal:
        disc(changes)
    assert all(word in str(refusal.value) for word in words), refusal.value


def test_a_fraction_for_a_percentage_runs_with_a_warning():
    with pytest.warns(hp.HotpressWarning, match="board.moisture = 0.11 is in percent"):
        assert hp.simulate(disc({"board.moisture": 0.11})).core_moisture_content[0] == 0.11


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"board.dry_density": 950}, "permeability table"), ({"platen.temperature": 270}, "250 °C")],
)
def test_leaving_a_laws_range_warns_once(changes, words):
    with pytest.warns(hp.HotpressWarning, match=words) as caught:
        ds = hp.simulate(disc(changes | {"output.interval": 0.1}))
    assert len(caught) == 1
    assert words in ds.attrs["warnings"]


def test_a_case_is_immutable():
    case = hp.load_case("humphrey")
    assert case.replace({"board.moisture": np.float32(9)}).board.moisture == 9
    assert case.board.moisture == 11
    with pytest.raises(ValueError, match="frozen"):
        case.board.moisture = 3


@pytest.mark.parametrize("name", examples())
def test_examples_load_and_survive_json(name):
    case = hp.load_case(name)
    assert hp.Case(**json.loads(case.model_dump_json())).model_dump() == case.model_dump()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_case_files_load_in_any_encoding(encoding, tmp_path):
    text = (ROOT / "configs/sealed_slab.toml").read_text().replace("The middle", "Plüsch")
    text = text.replace("temperature = 25", 'temperature = "77 °F"').replace("\n", "\r\n")
    (tmp_path / "case.toml").write_bytes(text.encode(encoding))
    case = hp.load_case(tmp_path / "case.toml")
    assert (case.title[:6], case.board.temperature) == ("Plüsch", 25)


def test_a_comment_in_another_code_page_does_no_harm(tmp_path):
    text = "# Плита\n" + (ROOT / "configs/sealed_slab.toml").read_text()
    (tmp_path / "case.toml").write_bytes(
        text.replace("moisture =", "moisture\xa0=").encode("cp1251")
    )
    assert hp.load_case(tmp_path / "case.toml").board.moisture == 8


@pytest.mark.parametrize("title", ["в", "ДО", "褾璶樄", "≪", "Ċ×", "كز"])
def test_utf_8_is_never_taken_for_a_code_page(title, tmp_path):
    text = (ROOT / "configs/sealed_slab.toml").read_text().replace("The middle", title)
    (tmp_path / "case.toml").write_text(text, "utf-8")
    assert hp.load_case(tmp_path / "case.toml").title.startswith(title)


@pytest.mark.parametrize(
    "start", ["[model]\nisotherm.", "[model]\npermeability.file.", "[[steam]]\n"]
)
def test_a_very_deep_key_is_refused(start, tmp_path):
    text, key = (ROOT / "configs/sealed_slab.toml").read_text(), "a." * 5000 + "b"
    (tmp_path / "case.toml").write_text(f"{text.replace('[model]', '')}\n{start}{key} = 1")
    for load in (
        lambda: hp.load_case(tmp_path / "case.toml"),
        lambda: hp.load_case("sealed_slab", {f"model.isotherm.{key}": 1}),
    ):
        with pytest.raises(hp.InputError, match=r"more than 20 deep|not valid TOML"):
            load()


def test_a_missing_or_broken_file_is_explained(tmp_path):
    with pytest.raises(hp.InputError, match="Did you mean humphrey"):
        hp.load_case("humphry")
    (tmp_path / "case.toml").write_text("[board]\nthickness = 15 mm")
    with pytest.raises(hp.InputError, match=r"not valid TOML.*line 2"):
        hp.load_case(tmp_path / "case.toml")


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
@pytest.mark.parametrize("table", ["board", "platen", "cycle", "resin", "mesh", "solver", "output"])
@given(data=st.data())
def test_any_value_gives_a_case_or_a_message(table, data):
    key = data.draw(st.sampled_from([key for key in all_keys(hp.Case) if key.startswith(table)]))
    start = disc({"resin": RESIN})
    assert start.replace({table: start.model_dump(exclude_unset=True).get(table, {})}) == start
    value = data.draw(ANYTHING | st.text("0123456789.e-/ mKin°[],", max_size=12).map(parse_value))
    try:
        case = start.replace({key: value})
    except hp.InputError as error:
        assert re.search(rf"\b{table}\b", str(error))
    else:
        assert hp.Case(**json.loads(case.model_dump_json())).model_dump() == case.model_dump()


@given(st.integers(1, 999), st.integers(0, 3), st.integers(1, 500))
def test_output_times_are_the_decimals_that_users_type(digits, places, count):
    interval = Decimal(digits).scaleb(-places)
    case = disc({"output.interval": float(interval), "cycle.duration": float(count * interval)})
    assert output_times(case).tolist() == [float(i * interval) for i in range(count + 1)]


def test_output_always_has_the_start_and_the_end():
    assert output_times(disc({"output.times": [50, 7, 900]})).tolist() == [0, 7, 50, 200]
