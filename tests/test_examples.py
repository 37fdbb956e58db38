"""Every public function has an example that runs, and so does the notebook."""

import copy
import doctest
import inspect
import shutil

import pytest
from matplotlib import pyplot
from support import ROOT, library

import mol_hotpress as hp
from mol_hotpress.results.accessor import HotpressAccessor

PUBLIC = {
    f"{prefix}{name}": getattr(thing, "fget", thing)
    for prefix, owner, names in (
        ("", hp, hp.__all__),
        ("figures.", hp.figures, hp.figures.__all__),
        ("Case.", hp.Case, ["replace", "to_toml"]),
        ("hotpress.", HotpressAccessor, [n for n in vars(HotpressAccessor) if n[0] != "_"]),
    )
    for name in names
    for thing in [getattr(owner, name)]
    if isinstance(thing, property) or (callable(thing) and "errors" not in thing.__module__)
}
STUDIES = ("compare", "converge", "fit", "optimize", "sweep", "uncertainty")
RESULTS = {}


def example_of(name):
    text = inspect.getdoc(PUBLIC[name])
    return doctest.DocTestParser().get_doctest(text, {"hp": hp}, name, None, 0)


def remembering(function):
    """Many examples begin with the same run or study. One that is stored is made anew."""

    def call(*arguments, **options):
        if function is PUBLIC["simulate"] and (options or list(map(type, arguments)) != [str]):
            return function(*arguments, **options)
        if (key := repr((function, arguments, options))) not in RESULTS:
            RESULTS[key] = function(*arguments, **options)
        return copy.copy(RESULTS[key])

    return call


def is_slow(name):
    return any(f"hp.{study}(" in inspect.getdoc(PUBLIC[name]) for study in STUDIES)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * is_slow(name)) for name in PUBLIC]
)
def test_the_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "configs", "configs")
    for each in ("simulate", *STUDIES):
        monkeypatch.setattr(hp, each, remembering(PUBLIC[each]), raising=False)
    example = example_of(name)
    assert any(name.rpartition(".")[2] in each.source for each in example.examples)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0
    pyplot.close("all")


@pytest.mark.slow
def test_the_notebook_runs_and_shows_the_explorer(tmp_path):
    nbformat, nbclient = library("nbformat"), library("nbclient")
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", 4)
    checks = 'assert 30 * errors["CVODE"] < errors["Backward Euler"]\nhp.explore(closing)'
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [each.text for each in outputs if each.get("name") == "stderr"]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 5
    assert "This is the accurate answer" in notebook.cells[-1].outputs[-1].data["text/html"]
