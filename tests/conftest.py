import os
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
from mol_hotpress.jit.support import check_numba

# A background job starts with Ctrl-C ignored, and would pass that on to what the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["MOL_HOTPRESS_CHECK_KERNELS"] = "1"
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
