import importlib.util
import signal
import warnings
from typing import NamedTuple

import matplotlib
import pytest
from hypothesis import settings
from support import RESIN, disc, library, need, rectangle, slab

import mol_hotpress as hp
from benchmarks.explorer import chromium
from mol_hotpress.cli import main
from mol_hotpress.jit.cache import check_numba
from mol_hotpress.model import system
from mol_hotpress.model.submodels import SUBMODELS, Submodel
from mol_hotpress.results import variables

# A background job starts with Ctrl-C ignored, and would pass that on to what the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
matplotlib.use("Agg")
check_numba()  # These tests are how a newer numba is tried, so its warning must fail none.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    for mark, package in (("odes", "scikits_odes_sundials"), ("sundae", "sksundae")):
        if item.get_closest_marker(mark):
            library(package)


@pytest.fixture(
    params=[
        pytest.param("scikits.odes", marks=pytest.mark.odes),
        pytest.param("scikit-sundae", marks=pytest.mark.sundae),
    ]
)
def binding(request):
    return request.param


@pytest.fixture(scope="session")
def paper_run():
    return hp.simulate("humphrey")


@pytest.fixture(scope="session")
def slab_run():
    return hp.simulate(slab())


@pytest.fixture(scope="session")
def disc_run():
    return hp.simulate(disc({"resin": RESIN}))


@pytest.fixture(scope="session")
def rectangle_run():
    return hp.simulate(rectangle())


@pytest.fixture(params=["slab_run", "disc_run", "rectangle_run"])
def any_run(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def add_submodel(monkeypatch):
    """Make a submodel the first of all, as a line in `SUBMODELS` would."""

    def add(kind):
        for module in (system, variables):
            monkeypatch.setattr(module, "SUBMODELS", (kind, *SUBMODELS))
        for name, output in kind.outputs.items():
            monkeypatch.setitem(variables._TABLE, name, output)

    return add


@pytest.fixture
def in_each_rate(add_submodel):
    """Have a function called in every right-hand side, with the balances and the time."""

    def add(function):
        hooks = {"add_inflows": lambda self, time: function(self.balances, time)}
        add_submodel(type("Meddler", (Submodel,), hooks))

    return add


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with warnings.catch_warnings(), pytest.raises(SystemExit) as exit_:
            warnings.simplefilter("always", hp.HotpressWarning)
            main(list(map(str, arguments)))
        return Outcome(exit_.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def client():
    """A Dask cluster inside this process."""
    dask = library("distributed")
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 1}
    with dask.Client(dashboard_address=None, set_as_default=False, **options) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    need(path := chromium(), "Chromium")
    with library("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leave to the slow set what only repeats a test: the second binding, and what is so marked."""
    has_odes, seen = importlib.util.find_spec("scikits_odes_sundials"), set()
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        is_second = has_odes and parameters.get("binding") == "scikit-sundae"
        if is_second or (item.function in seen and item.get_closest_marker("repeats")):
            item.add_marker(pytest.mark.slow)
        seen.add(item.function)
