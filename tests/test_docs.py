"""The README's and the manual's examples run, and the manual names what the code has."""

import doctest
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from support import ROOT, python

import mol_hotpress as hp
from mol_hotpress.case.fields import all_keys
from mol_hotpress.results.variables import SUMMARY
from mol_hotpress.studies.optimization import confidence, runs, search
from mol_hotpress.ui.report.figures import charts
from scripts.doc_tables import renewed

PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: Elements through the thickness and in the plane. The tutorial's limits need a fair answer.
MESH, TUTORIALS_MESH = (4, 2), (10, 4)
ON_A_FINER_MESH = ("tutorial", "product")
SLOW_PAGES = (*ON_A_FINER_MESH, "own-physics", "studies")
TAKE_A_CASE = ("run", "compare", "converge", "sweep", "fit", "optimize", "uncertainty")


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python|pycon|toml)\n(.*?)^```", page.read_text("utf-8"))


def load(text):
    """Load a whole case, or some tables as changes to an example."""
    if text.startswith("title"):
        Path("board.toml").write_text(text, "utf-8")
        return hp.load_case("board.toml")
    changes = {}
    for table, keys in tomllib.loads(text).items():
        is_whole = not isinstance(keys, dict)
        changes |= {table: keys} if is_whole else {f"{table}.{k}": v for k, v in keys.items()}
    return hp.load_case("sealed_slab", changes)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in filter(blocks, PAGES)
    ],
)
@pytest.mark.filterwarnings("ignore:The search ran out of evaluations")
def test_examples_run(page, cli, monkeypatch):
    # Other tests draw every figure of a report.
    monkeypatch.setattr("mol_hotpress.ui.report.page.charts", lambda result: charts(result)[:1])
    # They also let a search converge.
    monkeypatch.setattr(search, "_STARTS", 1)
    monkeypatch.setattr(search, "_RUNS_PER_KEY", 5)
    monkeypatch.setattr("mol_hotpress.studies.fit.pressings._RTOL", 1e-5)
    monkeypatch.setattr(runs, "_RTOL", 1e-4)
    monkeypatch.setattr(search, "_SURVEYED_PER_KEY", 4)
    monkeypatch.setattr(confidence, "_EXPECTED_MISSES", 1)
    shutil.copytree(ROOT / "configs", "configs")
    names, (thickness, plane) = {}, TUTORIALS_MESH if page.stem in ON_A_FINER_MESH else MESH
    quickly = [f"--set=mesh.thickness_elements={thickness}", f"--set=mesh.plane_elements={plane}"]
    for language, text in blocks(page):
        text = re.sub(r"--set mesh.tolerance=\S+ ", "", text)  # The small mesh takes its place.
        if language == "toml":
            load(text)
        elif language == "python":
            exec(text, names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert doctest.DocTestRunner(optionflags=flags).run(test).failed == 0
        else:
            for line in text.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                done = cli(*words, *(quickly if words[0] in TAKE_A_CASE else ()))
                assert (program, done.status) == ("mol-hotpress", 0), done.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def words_in(name):
    return set(re.findall(r"\w+", (ROOT / "docs" / name).read_text("utf-8")))


def test_every_key_variable_and_function_is_in_the_manual(disc_run):
    assert {key.rpartition(".")[2] for key in all_keys(hp.Case)} <= words_in("case-file.md")
    variables = {name for name in disc_run.variables if not name.startswith("step_core")}
    methods = {name for name in dir(disc_run.hotpress) if not name.startswith("_")}
    summary = {name for name in SUMMARY if not name.startswith("largest")}
    assert summary | variables | methods | set(hp.figures.__all__) <= words_in("dataset.md")
    assert set(hp.__all__) - {"__version__"} <= words_in("commands.md")


@pytest.mark.parametrize("page", ["case-file.md", "dataset.md"])
def test_the_tables_of_keys_and_variables_are_as_declared(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert renewed(text) == text, "Run make docs."
    assert renewed(text.replace("| Meaning |", "| Sense |", 1)) == text


RECIPE = """
import sys
from mol_hotpress.model import submodels

first, source = sys.argv[1:]
exec(source)
submodels.SUBMODELS = (*submodels.SUBMODELS[:-1], Adhesion, submodels.UsersPhysics)
exec(first)

from mol_hotpress.cli import main
from mol_hotpress.ui.explorer.runs import findings_of
from mol_hotpress.ui.studies.sweep import digest

label, ds = "Core adhesion as the press opens", hp.simulate(case)
assert abs(ds.adhesion - wanted).max() < 1e-3 < wanted.max()
assert label in hp.write_report(ds, "a.html").read_text("utf-8")
assert label in findings_of(case, ds, False).values
assert label in digest(hp.sweep(case, {"board.moisture": [8]}, workers=1)).tables[0].header
stopped = hp.simulate(case.replace({"cycle.stop_when.core_adhesion": 0.3}))
assert abs(stopped.core_adhesion[-1] - 0.3) < 1e-6

# A released script keeps its names, whether they are the new field's or the new headline's.
for name in ("adhesion", "exit_adhesion"):
    mine = [hp.Field(name, lambda s: 2.0, units="m", scale=100)]
    own = hp.simulate(case, f"{name}.zarr", physics=mine)
    assert own[name].attrs["units"] == "m" and abs(own[name] - 2 * own.time).max() < 1e-6
    assert abs(own.hotpress.summary()[f"exit_core_{name}"] - 2 * case.cycle.opens_at) < 1e-6
    hp.write_report(own, f"{name}.html")
    swept = hp.sweep(case, {"board.moisture": [8]}, physics=mine, fields=True, workers=1)
    assert swept[name].attrs["units"] == "m" and "time" in swept[name].dims
main(["run", "closing_cycle", "--set=mesh.thickness_elements=4"])
"""


@pytest.mark.slow
@pytest.mark.parametrize("mark", ["", "@compiled"])
def test_the_recipe_for_new_physics(mark, tmp_path):
    first, source = (text for _, text in blocks(ROOT / "docs" / "new-physics.md"))
    source = source.replace("    def fill_rates", f"    {mark}\n    def fill_rates")
    source = f"from mol_hotpress.jit.routines import compiled\n{source}"
    assert "Core adhesion as the press opens" in python(RECIPE, first, source, cwd=tmp_path)
