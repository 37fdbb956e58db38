"""A second process compiles the solvers, and a run does not depend on it."""

import os

import pytest
from support import python

from mol_hotpress.jit import waiting

RUN = """
import logging, sys, psutil
from numba.core import event
import mol_hotpress as hp
{before}
with event.install_recorder("numba:run_pass") as passes:
    print(hp.simulate("sealed_slab").attrs["status"])
compiled = {{each.data["qualname"].rpartition("_")[0] for _, each in passes.buffer}}
print("transport" in compiled, "differentiate" in compiled, psutil.Process().children())
"""


@pytest.mark.slow
@pytest.mark.skipif(os.cpu_count() == 1, reason="There is only one core")
@pytest.mark.parametrize(
    ("before", "solvers_here"), [("", False), ("sys.executable = 'absent'", True)]
)
def test_the_solvers_are_compiled_elsewhere_or_else_here(before, solvers_here, tmp_path):
    said = python(RUN.format(before=before), env={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert said == f"complete\nTrue {solvers_here} []\n"


def test_a_wait_for_compiled_code_is_not_on_the_clock_of_a_run(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(waiting, "perf_counter", lambda: now[0])
    monkeypatch.setattr(waiting, "_WAITED", waiting._Waited())
    monkeypatch.setattr(waiting, "_ANNOUNCER", waiting._Announcer())
    with waiting.setting_up():
        now[0] += 1
    with waiting.setting_up():
        now[0] += 2
        with waiting.waiting():
            now[0] += 30
    assert waiting.work_clock() == 1
