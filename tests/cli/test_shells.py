"""What is typed and printed means the same in bash, cmd.exe and PowerShell."""

import io
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from support import COMMAND, ROOT

import mol_hotpress as hp
from mol_hotpress.cli import main
from mol_hotpress.ui.terminal import parse_settings, parse_value, parse_values, quoted

LOG = "time,temperature\n0,30\n10,150\n"


@pytest.mark.parametrize("folder", ["Łukasz", "李 🙂", "O'Brien"])
@pytest.mark.parametrize("shell", ["cmd.exe", "PowerShell"])
def test_a_saved_example_finds_its_log_in_any_code_page(folder, shell, tmp_path, monkeypatch):
    home = shutil.copytree(ROOT / "configs", tmp_path / folder)
    monkeypatch.setattr(
        "mol_hotpress.cli.runs.examples", lambda: {"mine": home / "logged_panel.toml"}
    )
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1250"))
    with pytest.raises(SystemExit, match="0"):
        main(["example", "mine"])
    console.flush()
    saved = console.buffer.getvalue()
    assert all(words in saved.decode("utf-8") for words in ("100 °C", folder))
    if shell == "PowerShell":
        saved = saved.decode("cp852").encode("utf-16")
    (tmp_path / "mine.toml").write_bytes(saved)
    assert hp.load_case(tmp_path / "mine.toml").press == hp.load_case("logged_panel").press


@pytest.mark.parametrize(
    ("store", "typed"),
    [
        (r"out\s.zarr", r"out\s.zarr"),
        (r"C:\Users\Łukasz\run-7.zarr", r"C:\Users\Łukasz\run-7.zarr"),
        (r"my runs\s.zarr", r'"my runs\s.zarr"'),
        (r"R&D\O'Brien(2).zarr", r'''"R&D\O'Brien(2).zarr"'''),
    ],
)
def test_a_path_is_quoted_for_the_system(store, typed, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert quoted(store) == typed
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(quoted(store)) == [store]


def test_the_advice_to_resume_can_be_pasted_into_this_systems_shell(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    store = Path("R&D runs", "O'Brien's.zarr")
    cli("run", "sealed_slab", "-o", store)
    monkeypatch.setattr("mol_hotpress.simulation.resume_store", interrupt)
    arguments = cli("resume", store).err.strip().partition("with: mol-hotpress ")[2]
    line = f"{' '.join(map(quoted, COMMAND))} {arguments} --duration 360"
    subprocess.run(line, shell=True, check=True, capture_output=True)
    assert hp.open_result(store).time[-1] == 360


@pytest.mark.parametrize(
    "typed", [r'"logs\run7.csv"', r"'logs\run7.csv'", r'"logs\\run7.csv"', '"logs/run7.csv"']
)
def test_a_path_with_backslashes_is_read(typed, cli):
    Path("logs").mkdir()
    Path("logs/run7.csv").write_text(LOG)
    assert cli("run", "sealed_slab", "--set", f"platen.temperature={{file={typed}}}").status == 0
    assert hp.open_result("sealed_slab.zarr").hotpress.case.platen.temperature == (
        hp.load_case("sealed_slab", {"platen.temperature": "logs/run7.csv"}).platen.temperature
    )


@given(
    st.sampled_from(["C:\\", r"\\server\share" + "\\", ".\\"]),
    st.lists(st.from_regex(r"[a-zUŁ][a-z0-9 ,=]{0,3}", fullmatch=True), min_size=1, max_size=3),
    st.sampled_from("'\""),
)
def test_any_windows_path_arrives_as_it_was_typed(root, names, quote):
    path = root + "\\".join(names) + ".csv"
    text = f'{{file={quote}{path}{quote}, delimiter="\\t"}}'
    assert parse_values(f"{text},{text}") == [{"file": path, "delimiter": "\t"}] * 2


@pytest.mark.parametrize("text", [r'"\u0141ukasz\\a.csv"', r'"one\ttwo"', '["a,b.csv", "\\n"]'])
def test_escape_codes_that_were_meant_stay_so(text):
    assert parse_value(text) == tomllib.loads(f"value = {text}")["value"]


def test_an_apostrophe_or_a_bracket_is_only_text():
    assert parse_values("Ann's,Bob's,[s]") == ["Ann's", "Bob's", "[s]"]


@pytest.mark.parametrize(
    "arrives",
    [
        r"platen.temperature={file=C:\logs\run7.csv}",
        r"'platen.temperature={file=C:\logs\run7.csv}'",
        r'platen.temperature={file="C:\logs\run7"}',
        "'board.moisture=9'",
        "press.gap=[[0, 60 mm], [10, 15 mm]]",
    ],
)
def test_what_a_shell_has_mangled_gets_a_form_that_works(arrives):
    with pytest.raises(hp.InputError, match="backslashes") as refusal:
        parse_settings([arrives], "")
    _, advised = shlex.split(str(refusal.value).rpartition(": ")[2].rstrip("."))
    assert parse_settings([advised], "")["platen.temperature"]["file"] == r"C:\logs\run7.csv"


@pytest.mark.parametrize(
    "line",
    [
        r'platen.temperature = { file = "C:\logs\run7.csv" }',
        r'platen.temperature = { file = "C:\Users\me\run7.csv" }',
        r'platen.temperature = { file = "C:\temp\run7.csv" }',
        r'material = "new\thin.toml"',
    ],
)
def test_a_case_file_names_backslashes_as_the_cause(line, tmp_path):
    (tmp_path / "case.toml").write_text(line + "\n")
    with pytest.raises(hp.InputError, match=r"backslashes.*single quotes"):
        hp.load_case(tmp_path / "case.toml")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows takes any ~NAME for a user's folder")
def test_a_name_may_begin_with_a_tilde(cli):
    Path("~run7.csv").write_text(LOG)
    assert cli("run", "sealed_slab", "--set", "platen.temperature=~run7.csv").status == 0
    Path("~case.toml").write_text(hp.load_case("sealed_slab").to_toml("~folder"), "utf-8")
    assert cli("run", "~case.toml").status == 0
    assert hp.open_result("~case.zarr").attrs["status"] == "complete"
