"""Memory stays level. Each check has a process to itself, so that nothing else moves the figure."""

import pytest
from support import python

PRELUDE = """
import gc, sys, psutil, xarray, mol_hotpress as hp
from support import disc

def resident():
    gc.collect()
    return psutil.Process().memory_info().rss / 1e6
"""


@pytest.mark.slow
def test_peak_memory_does_not_grow_with_the_frames(tmp_path):
    code = """
peaks = []
for frames in (2000, 20000):
    case = disc({"output.interval": 200 / frames, "mesh.plane_elements": 14})
    seen = []
    watch = lambda *_: seen.append(psutil.Process().memory_info().rss)
    ds = hp.simulate(case, f"{sys.argv[1]}/{frames}.zarr", progress=watch)
    assert ds.sizes["time"] == frames + 1
    peaks.append(max(seen))
print(peaks[1] / peaks[0])
"""
    # Keeping the frames would add 100 MB, well over a fifth.
    assert float(python(PRELUDE + code, tmp_path)) < 1.2


@pytest.mark.slow
def test_memory_is_level_over_1000_jumps_and_200_runs(binding, tmp_path):
    code = """
mesh = {"mesh.thickness_elements": 12, "mesh.plane_elements": 12}
case = disc(mesh | {"solver.binding": sys.argv[1], "solver.rtol": 1e-3, "output.times": [1]})
jumps = [[1e-3 * (i // 2 + 1), (30, 30.1, 30.1, 30)[i % 4]] for i in range(2000)]
marks = {}
def mark(time, _):
    if round(time, 1) not in marks:
        marks[round(time, 1)] = resident()
hp.simulate(case.replace({"platen.temperature": jumps, "cycle.duration": 1.001}), progress=mark)
short = case.replace({"cycle.duration": 0.01})
levels = [resident() for run in range(221) if hp.simulate(short) and run in (20, 220)]
print(marks[1.0] - marks[0.3], levels[1] - levels[0])
"""
    over_jumps, over_runs = map(float, python(PRELUDE + code, binding).split())
    # One state kept at each jump would be 2.8 MB, and one solver at each run 16 MB.
    assert over_jumps < 2
    assert over_runs < 2


@pytest.mark.slow
def test_finished_runs_do_not_pile_up():
    code = """
mesh = {"mesh.thickness_elements": 80, "mesh.plane_elements": 80}
case = disc(mesh | {"cycle.duration": 0.001, "solver.rtol": 1e-3})
seen = [psutil.Process().memory_info().rss / 1e6 for _ in range(60) if hp.simulate(case)]
print(max(seen) - seen[2])
"""
    # Each run's model takes 20 MB.
    assert float(python(PRELUDE + code)) < 60
