"""A case as text: written back, shown, and described to an editor."""

import difflib
import json
import shutil
import tomllib
import warnings
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given, strategies as st
from support import FAULTS, ROOT, slab

import mol_hotpress as hp
from benchmarks.boards import any_board
from mol_hotpress.case import examples
from mol_hotpress.case.fields import all_keys
from mol_hotpress.case.schema import case_schema
from mol_hotpress.errors import already_warned

AMERICAN = """\
# Trial 7, in the mill's units
material = "mdf"
cycle.duration = "3 min"   # a dotted key
output = { times = [60, "0.5 min"] }

[board]
shape = 'slab'
thickness   = "5/8 in"  # nominal
dry_density = "42 pcf"
moisture    = 9
temperature = "80 degF"

[[steam]]
start = 5
end = 9
pressure = "30 psig"

[platen]
simplify = true
temperature = [
    [0, "300 degF"],   # still warm
    [20, "380 degF"],
]
"""


@pytest.fixture(scope="module")
def american(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "trial.toml"
    path.write_bytes(AMERICAN.replace("\n", "\r\n").encode("utf-16"))
    return path


def reloaded(case, folder):
    folder.mkdir(exist_ok=True)
    (folder / "written.toml").write_text(case.to_toml(folder), "utf-8")
    return hp.load_case(folder / "written.toml")


def changed_lines(before, after):
    return [
        line for line in difflib.ndiff(*map(str.splitlines, (before, after))) if line[0] in "+-"
    ]


@pytest.mark.parametrize("path", examples().values(), ids=examples())
def test_an_unchanged_case_is_written_to_the_letter(path):
    assert hp.load_case(path).to_toml(path.parent) == path.read_text("utf-8")


def test_only_the_changed_values_change_and_in_the_users_units(american):
    changes = {"board.thickness": 0.01905, "platen.temperature.0.1": 160, "cycle.duration": 150}
    case = hp.load_case(american, {"board.moisture": 8.0}).replace(changes)
    assert [line[2:] for line in changed_lines(AMERICAN, case.to_toml()) if line[0] == "+"] == [
        'cycle.duration = "2.5 min"   # a dotted key',
        'thickness   = "0.75 in"  # nominal',
        "moisture    = 8",
        '    [0, "320 degF"],   # still warm',
    ]


@given(
    st.fixed_dictionaries(
        {},
        optional={
            "title": st.text(max_size=8),
            "material": st.sampled_from(["paper", None]),
            "board.thickness": st.floats(0.005, 0.05),
            "board.temperature": st.integers(5, 60),
            "steam.0.pressure": st.floats(1.5e5, 9e5).map(round),
            "platen.top": st.sampled_from([180, [[0, 20], [5, 190]]]),
            "platen.simplify": st.sampled_from([False, 1, None]),
            "cycle.opens_at": st.floats(20, 100),
            "cycle.stop_when": st.just({"core_temperature": 100}),
            "output.interval": st.just(5),
            "vent": st.just([{"start": 10, "end": 12}]),
            "resin": st.just({"cure_time": 60, "activation_energy": 7e4}),
            "model.isotherm": st.sampled_from(["tryding", None]),
            "model.vapor_resistance": st.sampled_from([None, 9, [[300, 5], [900, 40]]]),
        },
    )
)
def test_any_change_is_read_back_exactly(american, changes):
    with already_warned():
        case = hp.load_case(american).replace(changes)
        assert reloaded(case, american.parent) == case
        others = {key: value for key, value in changes.items() if not key.startswith("steam")}
        dotted = hp.load_case(FAULTS / "dotted.toml").replace(others)
        assert reloaded(dotted, american.parent) == dotted


def test_keys_are_removed_from_a_table_with_dotted_keys(tmp_path):
    changes = {"platen.top": None, "platen.bottom": None, "platen.temperature": 175}
    case = hp.load_case(FAULTS / "dotted.toml").replace(changes)
    assert 'board.thickness = "16 mm"' in case.to_toml()
    assert reloaded(case, tmp_path) == case


def test_a_pressure_from_the_other_datum_follows_the_ambient(tmp_path):
    case = hp.load_case("steam_board", {"cycle.blow_limit": "2 bara", "cycle.duration": 100})
    stored = hp.Case(**json.loads(case.model_dump_json()))
    for each in (case, stored):
        changed = each.replace({"ambient.pressure": 90000})
        for own in (changed, reloaded(changed, tmp_path)):
            assert (own.steam[0].pressure, own.cycle.blow_limit) == (290000, 110000)
    assert '"2 barg"' in case.replace({"ambient.pressure": 90000}).to_toml()


@pytest.mark.parametrize("seed", range(12))
def test_a_case_from_no_file_is_written_too(seed, tmp_path):
    with already_warned():
        assert reloaded(case := any_board(seed), tmp_path) == case


def test_files_are_named_from_the_new_folder_until_they_change(tmp_path):
    for name in ("logged_panel.toml", "synthetic_machine_log.csv"):
        shutil.copy(ROOT / "configs" / name, tmp_path)
    (tmp_path / "mine.toml").write_text("[model]\ndiffusivity_factor = 3")
    case = hp.load_case(tmp_path / "logged_panel.toml", {"material": "mine.toml"})
    moved = changed_lines(case.to_toml(tmp_path), case.to_toml(tmp_path / "out"))
    assert [line for line in moved if line[0] == "+"] == [
        '+ material = "../mine.toml"',
        '+ gap = { file = "../synthetic_machine_log.csv", gap = "Travel", gap_scale = -1, '
        'gap_offset = "92 mm" }',
    ]
    (tmp_path / "mine.toml").write_text("[model]\ndiffusivity_factor = 4")
    (tmp_path / "synthetic_machine_log.csv").unlink()
    assert reloaded(case, tmp_path / "out") == case


def test_a_search_keeps_the_layout_and_heads_its_file_once(tmp_path):
    source = tmp_path / "case.toml"
    source.write_text(AMERICAN.replace("[board]", "[mesh]\nthickness_elements = 4\n\n[board]"))
    for _ in range(2):
        free = {"platen.temperature.1.1": ("350 degF", "392 degF")}
        hp.optimize(
            source,
            free,
            tmp_path / "best.zarr",
            minimize="final_moisture_content",
            workers=1,
            overwrite=True,
        )
        source = tmp_path / "best.toml"
    added = changed_lines((tmp_path / "case.toml").read_text(), source.read_text("utf-8"))
    assert [line[:11] for line in added if "Warning" not in line] == [
        "+ # Optimiz",
        "-     [20, ",
        "+     [20, ",
    ]
    assert added[-1].endswith(' degF"],')


def test_a_case_is_shown_briefly_and_its_title_stays_text():
    case = hp.load_case("long_cycle", {"title": "<img src=x>"})
    assert len(repr(case)) < 500
    assert "thickness = 50 mm" in repr(case)
    assert "7201 points" in case._repr_html_()
    assert "<img" not in case._repr_html_()


def test_a_warning_points_at_the_users_line():
    with warnings.catch_warnings(record=True, action="always") as caught:
        hp.simulate(slab({"board.moisture": 0.1, "board.dry_density": 1100}))
    assert len(caught) > 1
    assert {Path(each.filename).name for each in caught} == {"support.py", "test_writing.py"}


def test_the_schema_takes_valid_files_and_explains_every_key(cli):
    schema = json.loads(cli("schema").out)
    jsonschema.Draft7Validator.check_schema(schema)
    assert all(field.description for field in all_keys(hp.Case).values())
    hard = (ROOT / "tests").glob("[ir]*/**/*.toml")
    texts = [
        path.read_text("utf-8") for path in (*examples().values(), *hard, FAULTS / "press.toml")
    ]
    with already_warned():
        texts += [AMERICAN, *(any_board(seed).to_toml() for seed in range(20))]
    for text in texts:
        jsonschema.Draft7Validator(schema).validate(tomllib.loads(text))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("moisture  ", "moistur"),
        ("= 9\n", "= 90\n"),
        ("'slab'", "'cube'"),
        ('"5/8 in"', '"thin"'),
        ("[[steam]]", "[steam]"),
        ('[20, "380 degF"]', "[20]"),
        ("start = 5", ""),
    ],
)
def test_the_schema_finds_a_mistake(right, wrong):
    tables = tomllib.loads(AMERICAN.replace(right, wrong, 1))
    assert not jsonschema.Draft7Validator(case_schema()).is_valid(tables)
