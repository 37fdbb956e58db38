"""The README's and the manual's examples run, and the manual names what the code has."""

import doctest
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from support import ROOT

import mol_hotpress as hp
from mol_hotpress.case.keys import all_keys
from mol_hotpress.results.variables import SUMMARY
from mol_hotpress.studies.optimization import confidence, runs, search, study
from mol_hotpress.ui.report.gallery import charts

PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: Elements through the thickness and in the plane. The tutorial's limits need a fair answer.
MESH, TUTORIALS_MESH = (4, 2), (10, 4)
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
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem == "tutorial"))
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
    monkeypatch.setattr(study, "_MOST_CONFIRMATIONS", 2)
    monkeypatch.setattr("mol_hotpress.studies.fit.pressings._RTOL", 1e-5)
    monkeypatch.setattr(runs, "_RTOL", 1e-4)
    monkeypatch.setattr(search, "_SURVEYED_PER_KEY", 4)
    monkeypatch.setattr(confidence, "_EXPECTED_MISSES", 1)
    shutil.copytree(ROOT / "configs", "configs")
    names, (thickness, plane) = {}, TUTORIALS_MESH if page.stem == "tutorial" else MESH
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
