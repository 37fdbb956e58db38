"""Whole commands and sweeps, timed from outside."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from .measuring import header, in_new_process, row, side_by_side


def command() -> None:
    """Print ``mol-hotpress run humphrey`` against a bare import of its libraries."""
    with tempfile.TemporaryDirectory() as folder:
        call = partial(subprocess.run, check=True, capture_output=True, cwd=folder)
        run = partial(
            call, [sys.executable, "-m", "mol_hotpress", "run", "humphrey", "--overwrite"]
        )
        bare = partial(call, [sys.executable, "-c", "import numpy, scipy, numba, xarray, zarr"])
        run()
        times = side_by_side({"bare": bare, "run": run}, 5)
    header("Bare import (s)", "Command (s)", "Ratio")
    row(times["bare"], times["run"], times["run"] / times["bare"])


def sweep() -> None:
    """Print the time and the calling process's peak memory, for one worker and for two."""
    header("Runs", "Workers", "Time (s)", "Peak memory (MB)")
    times = []
    for moistures, workers in ((2, 1), (20, 1), (2, 2), (20, 2)):
        vary = {
            "board.moisture": np.linspace(6, 12, moistures).tolist(),
            "platen.temperature": np.linspace(150, 200, 10).tolist(),
        }
        with tempfile.TemporaryDirectory() as folder:
            given = {"vary": vary, "store": f"{folder}/sweep.zarr", "workers": workers}
            seconds, peak, _ = in_new_process('hp.sweep("humphrey_air", **given)', given)
        row(10 * moistures, workers, seconds, peak)
        times.append(seconds)
    print(f"\nOver 200 runs, two workers are {times[1] / times[3]:.2f} times as fast as one.")
