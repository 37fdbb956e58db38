"""The commands, as a user types them."""

import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from support import COMMAND, ROOT, needs_posix, python

import mol_hotpress as hp

SMALL = ["--set", "mesh.thickness_elements=6", "--set", "mesh.plane_elements=4"]


def test_run_prints_a_summary_and_refuses_to_overwrite(cli):
    done = cli("run", "humphrey", "--set", "board.moisture=9", "--set", "board.thickness=14 mm")
    ds = hp.open_result("humphrey.zarr")
    assert (done.status, done.err) == (0, "")
    assert (ds.hotpress.case.board.moisture, ds.z[-1]) == (9, 0.007)
    assert f"at {ds.hotpress.time_to(core_temperature=100).item():.1f} s" in done.out
    for words in ("Peak core pressure", "Final moisture", "Balance errors", ds.attrs["binding"]):
        assert words in done.out
    assert cli("run", "humphrey").status == 2
    assert cli("run", "humphrey", "--overwrite", "--set", "board.thickness=15").status == 2
    assert hp.open_result("humphrey.zarr").z[-1] == 0.007
    assert cli("run", "humphrey", "--overwrite").status == 0


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run humphrey --set board.thicknes=0.01", "Did you mean thickness"),
        ("run humphrey --set board.moisture=nan", "not finite"),
        ("run humphrey --set board.moisture", "not key=value"),
        ("run absent.toml", "neither a case file"),
        ("resume absent.zarr", "does not exist"),
        ("report absent.zarr", "does not exist"),
        ("export absent.zarr -o out.csv", "does not exist"),
        ("compare humphrey --rtol 1e-3,fast", "solver.rtol"),
        ("converge humphrey --set mesh.plane_elements=9000", "limit"),
        ("sweep humphrey --vary board.moisture=8,80", "board.moisture = 80"),
        ("fit humphrey absent.csv --free board.moisture", "Cannot read absent.csv"),
        ("example humphry", "Did you mean humphrey"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, words, cli):
    done = cli(*command.split())
    assert done.status == 2
    assert words in done.err
    assert not os.listdir()


def test_a_failed_run_exits_with_1(cli):
    done = cli("run", "humphrey", "--set", "solver.method=forward-euler", "--set", "solver.step=1")
    assert done.status == 1
    assert "stability limit" in done.err


def test_a_warning_is_printed_once_and_plainly(cli):
    done = cli("run", "humphrey", *SMALL, "--set", "board.moisture=0.11")
    assert done.status == 0
    assert re.fullmatch(r"Warning: board.moisture = 0.11 is in percent[^\n]*\n", done.err)


def test_the_summary_says_when_the_stop_never_came(cli):
    done = cli("run", "humphrey", *SMALL, "--set", "cycle.stop_when={core_temperature=150}")
    assert "stop_when was never met" in done.out


def test_a_printed_example_runs_anywhere(cli):
    assert "three_layer_mat" in cli("example").out
    Path("mine.toml").write_text(cli("example", "long_cycle").out, "utf-8")
    assert "7201 points simplified" in cli("run", "mine.toml", *SMALL).out


def test_resume_export_and_report(cli):
    cli("run", "sealed_slab", *SMALL, "-o", "out/a.zarr")
    assert "complete at 360 s" in cli("resume", "out/a.zarr", "--duration", "6min").out
    assert cli("export", "out/a.zarr", "-o", "out/a.csv").status == 0
    assert Path("out/a.csv").read_text().splitlines()[-1].startswith("360.0,")
    assert cli("report", "out/a.zarr").out == f"Report: {Path('out/a.html')}\n"


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("command", "words", "figure"),
    [
        (
            "compare --method cvode,bdf2 --rtol 1e-3,1e-6 --step 20,10",
            "(extrapolated)",
            "against error",
        ),
        ("converge", "Space limits the accuracy", "Convergence of core_temperature"),
        (
            "sweep --vary board.moisture=8,10 --vary model.air=true,false --workers 1",
            "4 complete",
            "100 °C",
        ),
        (
            "fit LOG --free model.conductivity_factor --pressure gauge",
            "times the stated",
            "Model over",
        ),
    ],
)
def test_each_study_prints_a_verdict_and_has_a_report(command, words, figure, cli):
    name, *options = (
        ROOT / "configs/synthetic_core_log.csv" if w == "LOG" else w for w in command.split()
    )
    done = cli(name, "humphrey_air", *options, *SMALL, "-o", "study.zarr")
    assert done.status == 0
    assert words in done.out
    assert cli("report", "study.zarr").status == 0
    page = Path("study.html").read_text("utf-8")
    assert words in page
    assert re.search(f'<img alt="[^"]*{figure}', page)


@pytest.mark.parametrize(
    ("arguments", "status", "needed"),
    [
        ("--help", 0, []),
        ("example", 0, []),
        ("example closing_cycle", 0, []),
        ("run closing_cycle --set board.moistur=3", 2, ["numpy"]),
        ("run continuous_line --set mesh.plane_elements=3", 0, ["numba", "numpy", "scipy", "zarr"]),
    ],
)
def test_a_command_imports_only_the_libraries_that_it_needs(arguments, status, needed, tmp_path):
    code = """
import sys
from mol_hotpress.cli import main
try:
    main(sys.argv[1:])
except SystemExit as ending:
    libraries = "matplotlib numba numpy pandas pint scipy xarray zarr".split()
    print(ending.code, [name for name in libraries if name in sys.modules])
"""
    assert python(code, *arguments.split(), cwd=tmp_path).endswith(f"{status} {needed}\n")


@needs_posix("pseudo-terminals")
def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = os.openpty()
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"TERM": "xterm"},
        "stdout": theirs,
        "stderr": theirs,
    }
    shown = b""
    with subprocess.Popen([*COMMAND, "run", "humphrey"], **options):
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while text := os.read(ours, 4096):
                shown += text
    os.close(ours)
    assert re.search(rb"\d+ of 400 s", shown)
    assert b"Core reaches" in shown


def test_a_wide_table_folds_its_header(cli):
    vary = "--vary", "board.moisture=7,12", "--workers", 1
    closing, closed = (
        cli("sweep", name, *SMALL, *vary).out for name in ("closing_cycle", "humphrey")
    )
    assert "density" in closing
    assert "density" not in closed
    assert max(map(len, closing.splitlines())) <= 100
