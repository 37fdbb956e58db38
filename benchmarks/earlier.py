"""The working tree against an earlier commit, on that commit's own cases and laws.

Each has a warm process, and they take turns. Both use the same libraries, so the earlier commit
gets the optimised SUNDIALS too.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import mol_hotpress as hp
from mol_hotpress.errors import already_warned

from .measuring import header, row
from .regressions import ROOT, checked_out
from .surveys import in_parallel

COMMIT = "f5de373"
_EXAMPLES = (
    "three_layer_mat", "laboratory_panel", "industrial_board", "long_cycle", "closing_cycle",
    "continuous_line", "preheated_mat", "steam_board",
)  # fmt: skip
#: That commit's tutorial: the case as its fit leaves it, and the search.
_FITTED = {
    "model.permeability_factor": 2.01, "model.conductivity_factor": 1.099, "mat.strength": 11.7e6,
    "vent": None,
}  # fmt: skip
_SEARCH = {
    "free": {"cycle.opens_at": (90, 185), "platen.temperature": (170, 230)},
    "minimize": "cycle.opens_at",
    "limits": {"exit_cure": (0.9, None), "exit_gauge_pressure": (None, "40 kPa")},
}
#: Takes an errand of `errands.py` and a number of rounds. Returns the earlier commit's findings and
#: the working tree's, each with its median time.
Both = Callable[..., list[dict[str, Any]]]


def _example(name: str) -> str:
    return str(checked_out(COMMIT) / "configs" / f"{name}.toml")


def _environment(tree: Path, **more: str) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree)} | more


@contextmanager
def _both() -> Iterator[Both]:
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "errands.py")]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}

    def ask(process: Any, errand: tuple[Any, ...]) -> Any:
        print(json.dumps(errand), file=process.stdin)
        return json.loads(process.stdout.readline())

    def both(*errand: Any, rounds: int) -> list[dict[str, Any]]:
        turns = [[ask(process, errand) for process in processes] for _ in range(rounds)]
        return [
            own[0] | {"time": statistics.median(each["time"] for each in own)}
            for own in zip(*turns, strict=True)
        ]

    with ExitStack() as stack:
        processes = [
            stack.enter_context(subprocess.Popen(command, env=_environment(tree), **pipes))
            for tree in (checked_out(COMMIT), ROOT)
        ]
        both("run", _example("closing_cycle"), {}, {}, rounds=1)
        yield both


def _steps(both: Both) -> None:
    """A step's own cost is what a tighter tolerance adds, so it leaves out the run's set-up."""
    header("Case", "Elements", f"{COMMIT}: µs a step", "Now", "Ratio", "Ratio of whole runs")
    for name in ("humphrey_air", "closing_cycle"):
        for through, plane in ((2, 2), (9, 4), (36, 12)):
            mesh = {"mesh.thickness_elements": through, "mesh.plane_elements": plane}
            usual, tight = (
                both(
                    "run",
                    _example(name),
                    mesh | {"solver.rtol": rtol},
                    {},
                    rounds=60 // through + 2,
                )
                for rtol in (1e-5, 1e-8)
            )
            old, new = (
                1e6 * (more["time"] - less["time"]) / (more["steps"] - less["steps"])
                for less, more in zip(usual, tight, strict=True)
            )
            whole = usual[0]["time"] / usual[1]["time"]
            row(f"`{name}`", f"{through} × {plane}", old, new, old / new, whole)


def _exact_core(name: str) -> np.ndarray:
    case = hp.load_case(_example(name))
    with already_warned():
        run = hp.simulate(case.replace({"mesh.tolerance": case.mesh.tolerance / 5}))
    return run.core_temperature.values


def _tolerances(both: Both) -> None:
    """Errors are the core's, against a run at a fifth of the tolerance."""
    header("Example", "Tolerance (K)", f"{COMMIT}: K", "s", "Now: K", "s", "Ratio")
    ratios = []
    for name, exact in zip(_EXAMPLES, in_parallel(_exact_core, _EXAMPLES), strict=True):
        case, found = hp.load_case(_example(name)), both("run", _example(name), {}, {}, rounds=3)
        cells = []
        for each in found:
            shared = min(len(each["core"]), len(exact)) - bool(case.cycle.stop_when)
            errors = each["core"][:shared] - exact[:shared]
            cells += [float(np.abs(errors).max()), each["time"]]
        ratios.append(cells[1] / cells[3])
        row(f"`{name}`", case.mesh.tolerance, *cells, ratios[-1])
    print(f"\nThe median ratio is {statistics.median(ratios):.3g}.")


def _search(both: Both) -> None:
    """One run at a tight tolerance judges each answer."""
    header("Search", "CPU (s)", "Runs", "Opens at (s)", "Platens (°C)", "Cure", "Pressure (kPa)")
    found = both("search", _example("closing_cycle"), _FITTED, _SEARCH, rounds=1)
    for title, each in zip((COMMIT, "Now"), found, strict=True):
        changes = _FITTED | each["keys"] | {"mesh.tolerance": 0.02}
        judged = hp.simulate(hp.load_case(_example("closing_cycle"), changes)).hotpress.summary()
        values = *each["keys"].values(), judged.exit_cure, judged.exit_gauge_pressure / 1e3
        row(title, each["time"], each["runs"], *(f"{float(value):.5g}" for value in values))
    print(f"\nThe ratio of the times is {found[0]['time'] / found[1]['time']:.3g}.")


def _first_runs() -> None:
    header("With nothing compiled", "`humphrey` (s)", "Then `closing_cycle` (s)", "Announcements")
    for title, tree in ((COMMIT, checked_out(COMMIT)), ("Now", ROOT)):
        seconds, said = [], 0
        with tempfile.TemporaryDirectory() as folder:
            for name in ("humphrey", "closing_cycle"):
                began, command = perf_counter(), [sys.executable, "-m", "mol_hotpress", "run"]
                done = subprocess.run(
                    [*command, _example(name)], env=_environment(tree, NUMBA_CACHE_DIR=folder),
                    cwd=folder, check=True, capture_output=True, text=True,
                )  # fmt: skip
                seconds.append(perf_counter() - began)
                said += done.stderr.count("Compiling")
        row(title, *seconds, said)


def compare() -> None:
    """Print the cost of a step, of the examples, of the tutorial's search and of the first run."""
    with _both() as both:
        for table in (_steps, _tolerances, _search):
            table(both)
            print()
    _first_runs()
