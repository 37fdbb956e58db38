"""No state of the kernels' cache crashes a run, or gives it code that was made for another."""

import gc
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
from hypothesis import example, given, settings, strategies as st
from support import python

from mol_hotpress.jit.cache import fingerprint, load_kernel
from mol_hotpress.jit.waiting import no_collections

KERNEL = """
import numpy
from mol_hotpress.jit.routines import bind, compiled

@compiled
def double(index: int, values, out):
    out[0] = 2 * values[index]

def twice(values, index):
    bind(double, values, out := numpy.zeros(1, int))(index)
    return out[0]
"""
#: Prints a result, and whether it had to be compiled. The second value lies beyond the array.
USE = """
import logging, sys, numpy, mine
logging.basicConfig(stream=sys.stdout)
values = numpy.array([21, 5])[:1]
print(mine.twice(values, 0))
try:
    mine.twice(values, 1)
except IndexError:
    print("Bounds are checked")
"""
#: Root may write anywhere, so this stands in for a disk that refuses the paths with some text.
REFUSE = """
import errno, os, sys
def refuse(event, arguments):
    is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    is_change = event in ("os.remove", "os.utime") and "{error}" != "ENOSPC"
    if (is_write or is_change) and {text!r} in str(arguments[0]):
        raise OSError(errno.{error}, os.strerror(errno.{error}))
sys.addaudithook(refuse)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "mine.py").write_text(KERNEL)

    def run(before="", **environment):
        environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        said = python(before + USE, cwd=tmp_path, env=environment)
        assert "42" in said.split()
        return said

    return run


def code_files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.nb[ic]")}


@pytest.mark.slow
def test_four_first_runs_at_once(run):
    with ThreadPoolExecutor(4) as pool:
        assert any("Compiling" in said for said in pool.map(lambda _: run(), range(4)))
    run()  # The last two may have crossed, which costs one more compilation.
    assert run() == "42\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    source = tmp_path_factory.mktemp("damage") / "mine.py"
    source.write_text("def twice(x):\n    return 2 * x\n")
    return lambda: load_kernel(runpy.run_path(source)["twice"], (numba.int64,), {})


DAMAGE = {
    "zeros": lambda data, at: data[:at] + bytes(len(data[at : at + 4096])) + data[at + 4096 :],
    "one bit": lambda data, at: data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :],
    "cut short": lambda data, at: data[:at],
}


@settings(max_examples=20)
@given(st.sampled_from(["nbc", "nbi", "sha256"]), st.sampled_from(list(DAMAGE)), st.floats(0, 0.9))
@example("nbc", "zeros", 0.1)
@example("nbc", "one bit", 0.9)
@example("nbc", "cut short", 0.0)
@example("nbi", "cut short", 0.0)
def test_damage_anywhere_is_compiled_again(load, suffix, kind, place):
    (path,) = Path(load().stats.cache_path).glob(f"*.{suffix}")
    path.write_bytes(DAMAGE[kind](data := path.read_bytes(), int(place * len(data))))
    mended, later = load(), load()
    assert (mended(21), later(21)) == (42, 42)
    assert mended.stats.cache_misses
    assert not later.stats.cache_misses


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "text", "is_damaged"),
    [
        pytest.param("ENOSPC", ".nbc", False, id="full"),
        pytest.param("ENOSPC", ".nb", True, id="full and damaged"),
        pytest.param("ENOSPC", ".sha256", False, id="full at the last moment"),
        pytest.param("EACCES", "", False, id="read-only"),
        pytest.param("EACCES", ".nb", True, id="damaged and another user's"),
    ],
)
def test_a_disk_that_refuses_costs_only_time(error, text, is_damaged, run, tmp_path):
    if is_damaged:
        run()
        for path in tmp_path.rglob("*.nbc"):
            path.write_bytes(DAMAGE["zeros"](path.read_bytes(), 1000))
    said = run(REFUSE.format(error=error, text=text))
    assert (said.count("Compiling"), said.count("cannot be cached")) == (1, 1)
    assert "cannot be cached" not in run()


def test_a_read_only_installation_caches_in_the_users_folder(run, tmp_path):
    home = tmp_path / "home"
    before = REFUSE.format(error="EACCES", text="__pycache__")
    before += f"import platformdirs; platformdirs.user_cache_dir = lambda *_, **__: {str(home)!r}"
    assert "Compiling" in run(before, NUMBA_CACHE_DIR="")
    assert run(before, NUMBA_CACHE_DIR="") == "42\n"
    assert code_files(home) == code_files(tmp_path) != {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "environment"),
    [
        ("import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'generic'", {}),
        ("", {"NUMBA_CPU_NAME": "generic"}),
        ("", {"NUMBA_OPT": "0"}),
        ("import os, numba; os.environ['NUMBA_LOOP_VECTORIZE'] = '0'", {}),
    ],
    ids=["processor", "named processor", "optimisation", "set after the import"],
)
def test_other_code_has_files_of_its_own(before, environment, run, tmp_path):
    run()
    usual = code_files(tmp_path)
    assert "Compiling" in run(before, **environment)
    assert run(before, **environment) == "42\n"
    assert usual.items() < code_files(tmp_path).items()
    assert len(code_files(tmp_path)) == 2 * len(usual)


@pytest.mark.parametrize("decorator", ["njit", "vectorize", "cfunc('int64(int64)')"])
def test_a_change_in_a_helper_that_numba_compiles_counts(decorator):
    def digest(factor):
        text = f"@numba.{decorator}\ndef law(x): return {factor} * x\ndef hook(x): return law(x)"
        exec(text, names := {"numba": numba, "__name__": "mine"})
        return fingerprint(names["hook"], "")

    assert digest(2) == digest(2) != digest(30)


def test_threads_that_wait_in_turn_leave_the_garbage_collector_on():
    first, second = no_collections(), no_collections()
    for context in (first, second):
        context.__enter__()
    first.__exit__(None, None, None)
    assert not gc.isenabled()
    second.__exit__(None, None, None)
    assert gc.isenabled()


@pytest.mark.slow
def test_bounds_are_checked_only_while_that_is_asked_for(run):
    assert "Bounds" in run(NUMBA_BOUNDSCHECK="1")
    assert "Bounds" not in run()
    assert run(NUMBA_BOUNDSCHECK="1") == "42\nBounds are checked\n"
    assert run(NUMBA_NUM_THREADS="1", NUMBA_FULL_TRACEBACKS="1") == "42\n"
