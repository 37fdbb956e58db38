"""Further processes take a share of the compiling, and a run does not depend on them."""

import loky
import pytest
from support import EVERYTHING, LET_OFF, disc, python

import mol_hotpress as hp
from mol_hotpress.jit import entries, routines, waiting
from mol_hotpress.jit.compilation import listing_jobs
from mol_hotpress.simulation.run import dry_run

RUN = """
import pathlib, sys, numba, psutil
from numba.core import event
import mol_hotpress as hp
{before}
with event.install_recorder("numba:run_pass") as passes:
    print(hp.simulate("sealed_slab").attrs["status"])
here = {{each.data["qualname"] for _, each in passes.buffer}}
cached = {{each.stem for each in pathlib.Path(numba.config.CACHE_DIR).rglob("*.sha256")}}
print(psutil.Process().children(), len(cached & here) / len(cached))
"""


@pytest.mark.slow
@pytest.mark.skipif(loky.cpu_count() == 1, reason="There is only one core")
@pytest.mark.parametrize(
    ("before", "least", "most"), [("", 0.05, 0.9), ("sys.executable = 'absent'", 1, 1)]
)
def test_the_compiling_is_shared_or_else_done_here(before, least, most, tmp_path):
    said = python(RUN.format(before=before), env={"NUMBA_CACHE_DIR": str(tmp_path)})
    status, children, share = said.split()
    assert (status, children) == ("complete", "[]")
    assert least <= float(share) <= most


@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
@pytest.mark.parametrize("changes", [{}, EVERYTHING, LET_OFF])
def test_the_dry_run_lists_all_that_a_run_binds(changes, monkeypatch):
    case, bound = disc(changes), set()
    with listing_jobs() as jobs:
        dry_run(case.model_dump_json(exclude={"mesh"}).encode())
    monkeypatch.setattr(routines, "entry_of", lambda *key: bound.add(key) or entries.entry_of(*key))
    hp.simulate(case)
    assert bound == {job.args for job in jobs.values() if job.func is entries.entry_of}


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
