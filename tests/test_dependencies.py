"""The package installs where a library has no wheel, and says what is missing or untested."""

import ctypes
import sys
import tomllib
from types import SimpleNamespace

import numba
import pytest
from packaging.requirements import Requirement
from support import ROOT, max_difference, python

import mol_hotpress as hp
from mol_hotpress.errors import already_warned
from mol_hotpress.jit import cache
from mol_hotpress.solvers.stepping import sundials

NO_CVODE = "import sys; sys.modules.update(sksundae=None, scikits_odes_sundials=None, h5py=None)"


@pytest.mark.parametrize(
    ("system", "machine", "release", "wheels"),
    [
        ("linux", "x86_64", "3.11", {"h5py", "scikit-sundae"}),
        ("win32", "AMD64", "3.14", {"h5py", "scikit-sundae"}),
        ("darwin", "arm64", "3.13", {"h5py", "scikit-sundae"}),
        ("darwin", "x86_64", "3.12", {"h5py", "scikit-sundae"}),
        ("linux", "aarch64", "3.12", {"h5py"}),
        ("win32", "ARM64", "3.13", {"h5py"}),
        ("linux", "x86_64", "3.15", {"scikit-sundae"}),
        ("linux", "ppc64le", "3.12", set()),
    ],
)
def test_what_is_optional_is_required_just_where_it_has_a_wheel(system, machine, release, wheels):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": release}
    required = {
        each.name
        for each in map(Requirement, project["dependencies"])
        if not each.marker or each.marker.evaluate(platform)
    }
    assert required & {"h5py", "scikit-sundae"} == wheels


@pytest.mark.slow
def test_without_cvode_a_run_says_how_to_get_one_and_scipy_still_serves(slab_run, tmp_path):
    code = """
import mol_hotpress as hp
from support import slab
try:
    hp.simulate(slab(), "refused.zarr")
except hp.InputError as error:
    print(error)
ds = hp.simulate(slab({"solver.method": "scipy-bdf"}), "run.zarr")
hp.export(ds, "run.csv")
print(ds.core_temperature[-1].item())
"""
    *advice, core = python(NO_CVODE + code, cwd=tmp_path).splitlines()
    for words in ("make setup", "pip install scikit-sundae", "solver.method=scipy-bdf"):
        assert words in "".join(advice)
    assert max_difference(float(core), slab_run.core_temperature[-1]) < 0.05
    assert not list(tmp_path.glob("refused*"))


@pytest.mark.slow
def test_a_study_needs_no_program_on_the_path():
    # Without psutil, loky would call pgrep to stop its workers.
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert "psutil" in {Requirement(each).name for each in project["dependencies"]}
    code = """
import os, mol_hotpress as hp
os.dup2(1, 2)
os.environ["PATH"] = "."
print(*hp.sweep("sealed_slab", {"board.dry_density": [600, 650]}, workers=2).status.values)
"""
    said = python(code)
    assert "complete complete" in said
    assert "Traceback" not in said


def test_sundials_7_gets_the_null_communicator_of_its_mpi_or_is_not_used(monkeypatch):
    place = ctypes.c_char()
    monkeypatch.setattr(sundials.ctypes, "c_char", SimpleNamespace(in_dll=lambda *_: place))
    six = SimpleNamespace(MPI_Comm_dup=1, ompi_mpi_comm_null=1)
    seven = {"SUNContext_ClearErrHandlers": 1}
    assert sundials._no_communicator([six, SimpleNamespace(**seven)]) is None
    with_open_mpi = SimpleNamespace(**seven, **vars(six))
    assert sundials._no_communicator([with_open_mpi]) == ctypes.addressof(place)
    with pytest.raises(ImportError, match="another MPI"):
        sundials._no_communicator([SimpleNamespace(**seven, MPI_Comm_dup=1)])


@pytest.mark.parametrize("name", ["run.nc", "run.xdmf"])
def test_without_h5py_an_export_says_what_to_install(name, slab_run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(hp.HotpressError, match="pip install h5py"):
        hp.export(slab_run, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_newer_numba_is_warned_of_once_and_not_by_workers():
    code = """
import os, warnings
os.dup2(1, 2)
warnings.simplefilter("always")
import mol_hotpress as hp
from mol_hotpress.simulation.pool import Processes

def run_twice():
    from mol_hotpress.jit import cache
    cache.NEWEST_TESTED = (0, 1)
    return [hp.simulate("sealed_slab").attrs["status"] for _ in "12"]

with Processes(2) as pool:
    print(run_twice(), list(pool.results([run_twice, int])))
"""
    said = python(code)
    assert (said.count("is newer than 0.1"), said.count("'complete'")) == (1, 4)


def test_the_warning_names_the_numba_to_install(monkeypatch):
    check, (major, minor) = cache.check_numba.__wrapped__, cache.NEWEST_TESTED
    monkeypatch.setattr(numba, "__version__", f"{major}.{minor}.9")
    check()
    monkeypatch.setattr(numba, "__version__", f"{major}.{minor + 1}.0rc1")
    advice = f'pip install "numba<{major}.{minor + 1}"'
    with already_warned(), pytest.warns(hp.HotpressWarning, match=advice):
        check()
    assert f"numba {major}.{minor}" in (ROOT / "docs/installing.md").read_text("utf-8")
