"""The memory of streaming, and the cost of a noisy log."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np

import mol_hotpress as hp

from .measuring import header, in_new_process, on_mesh, row, side_by_side

_SMOOTH = [[0, 25], [120, 180], [3600, 180], [4200, 40], [7200, 40]]


def streaming() -> None:
    """Print the peak memory and the time of streaming few frames and many."""
    header("Frames", "Peak memory (MB)", "Time for each frame (ms)")
    for frames in (2000, 20_000):
        with tempfile.TemporaryDirectory() as folder:
            statement = 'hp.simulate(hp.load_case("humphrey_air", given[0]), given[1])'
            given = [{"output.interval": 400 / frames}, f"{folder}/run.zarr"]
            seconds, peak, _ = in_new_process(statement, given)
        row(frames, peak, 1e3 * seconds / frames)


def flushing() -> None:
    """Print what it costs a streamed run to force its files onto the disk."""

    def run(case: hp.Case, fsync: Callable[[int], None]) -> None:
        with tempfile.TemporaryDirectory(dir=".") as folder, mock.patch("os.fsync", fsync):
            hp.simulate(case, f"{folder}/run.zarr")

    header("Frames", "Time (s)", "Ratio to the same without flushing")
    for frames in (8, 4000):
        case = hp.load_case("humphrey_air", {"output": {"interval": 400 / frames}})
        calls = [partial(run, case, os.fsync), partial(run, case, lambda file: None)]
        flushed, unflushed = side_by_side(dict(enumerate(calls)), 5).values()
        row(frames, flushed, flushed / unflushed)


def _logged(case: hp.Case, points: int) -> hp.Case:
    times = np.linspace(0, 7200, points)
    noise = 0.3 * np.random.default_rng(0).standard_normal(points)
    values = np.interp(times, *np.transpose(_SMOOTH)) + noise
    return case.replace({"platen.temperature": np.column_stack([times, values])})


def logs() -> None:
    """Print the cost of two-hour logs with 0.3 K of noise, over that of their smooth programme."""
    smooth = on_mesh("long_cycle", 20).replace({"platen.temperature": _SMOOTH})
    raw = smooth.replace({"platen.simplify": False})
    cases = {
        "smooth": smooth,
        "7,201 points": _logged(smooth, 7201),
        "72,001 points": _logged(smooth, 72_001),
        "7,201 points, not simplified": _logged(raw, 7201),
    }
    runs = {name: hp.simulate(case) for name, case in cases.items()}
    cores = {name: ds.core_temperature for name, ds in runs.items()}
    times = {name: ds.attrs["wall_time"] for name, ds in runs.items()}
    header("Log", "Time (s)", "Ratio")
    for name, seconds in times.items():
        row(name, seconds, seconds / times["smooth"])
    moved = abs(cores["7,201 points"] - cores["7,201 points, not simplified"]).max()
    print(f"\nSimplifying 7,201 points moves the core by {moved.item():.2g} K at most.")
