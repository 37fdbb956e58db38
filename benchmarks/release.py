"""The working tree's speed against the last release's, to see that a change costs nothing.

Each has a warm process, and they take turns. Both use the same libraries.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import mol_hotpress as hp
from mol_hotpress.arrays import Array

from .error_bars import GROUPS, reference_runs
from .measuring import header, row
from .regressions import ROOT, checked_out, former_defaults
from .speed import TARGET
from .tolerance import CLOSING_GAP, TOLERANCES

_SECONDS, _LEAST_ROUNDS, _LATER_ROUNDS = 6.0, 3, 9
_COMMANDS = "humphrey", "closing_cycle"
_RESIN = {"resin": {"cure_time": 60, "activation_energy": 70e3}}
#: Examples of the release, changes to them, and the error in K at which they are timed.
_REFINED: tuple[tuple[str, dict[str, Any], float], ...] = (
    ("closing_cycle", {}, 0.2),
    ("laboratory_panel", {}, 0.2),
    ("preheated_mat", {}, 0.2),
    ("long_cycle", {}, 0.05),
    ("industrial_board", {"press.gap": CLOSING_GAP}, 0.2),
)
#: Each case reaches `TARGET` within this range of rtol.
_LADDER = np.geomspace(1e-3, 1e-6, 13).tolist()
_AT_EQUAL_ERROR = (
    ("humphrey", 20),
    *(("humphrey_air", elements) for elements in (6, 20, 80)),
    *((name, 20) for name in ("thick_cooled", "long_cycle", "three_layer_mat")),
    *((name, 20) for name in ("closing_cycle", "continuous_line", "logged_panel", "steam_board")),
)


def _mesh(through: int, plane: int) -> dict[str, Any]:
    return {"mesh": {"thickness_elements": through, "plane_elements": plane}}


def _jobs() -> Iterator[tuple[str, str, dict[str, Any], list[str]]]:
    """Yield a title, an example, changes to that, and the names of any users' physics."""
    for elements in (6, 20, 80):
        yield f"{elements} × {elements}", "humphrey_air", _mesh(elements, elements), []
    for name in ("thick_cooled", "closing_cycle", "continuous_line", "steam_board", "long_cycle"):
        yield "20 × 20", name, _mesh(20, 20), []
    yield "`mdf`", "three_layer_mat", _mesh(20, 20) | {"material": "mdf"}, []
    for method in ("bdf2", "scipy-bdf"):
        changes = {"solver.method": method} | ({"solver.step": 2} if method == "bdf2" else {})
        yield f"`{method}`", "humphrey_air", _mesh(12, 12) | changes, []
    for name, more in (("humphrey_air", _RESIN), ("closing_cycle", {})):
        for pieces in (["field"], ["source"], ["tracer"], ["field", "source", "tracer"]):
            yield f"with a {', '.join(pieces)}", name, _mesh(24, 12) | more, pieces


def _environment(tree: Path, **more: str) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree)} | more


def _ask(process: Any, job: list[Any]) -> Any:
    print(json.dumps(job), file=process.stdin)
    return json.loads(process.stdout.readline())


@contextmanager
def _warm_processes() -> Iterator[list[Any]]:
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "jobs.py")]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with ExitStack() as stack:
        yield [
            stack.enter_context(subprocess.Popen(command, env=_environment(tree), **pipes))
            for tree in _trees()
        ]


class _Times(NamedTuple):
    """Medians: of the two trees' times in s, and of their ratio."""

    old: float
    new: float
    ratio: float

    @classmethod
    def of(cls, turns: list[list[float]]) -> "_Times":
        old, new = map(statistics.median, zip(*turns, strict=True))
        return cls(old, new, statistics.median(after / before for before, after in turns))


def _race(processes: list[Any], jobs: list[list[Any]]) -> _Times:
    turns: list[list[float]] = []
    began = perf_counter()
    while len(turns) < _LEAST_ROUNDS or perf_counter() < began + _SECONDS:
        turns.append([answer["time"] for answer in map(_ask, processes, jobs)])
    return _Times.of(turns)


def _timed(command: list[str], folder: str, environment: dict[str, str]) -> float:
    began = perf_counter()
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    return perf_counter() - began


def _command(tree: Path, name: str, *options: str, is_first: bool = False) -> float:
    command = [sys.executable, "-m", "mol_hotpress", "run", str(_released_case(name)), *options]
    with tempfile.TemporaryDirectory() as folder:
        environment = _environment(tree, **{"NUMBA_CACHE_DIR": folder} if is_first else {})
        return _timed(command, folder, environment)


def _fresh_make_run(tree: Path) -> float:
    """Time it in a new copy of the files, with pip's cache as it is."""
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.zarr")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(tree, folder, ignore=unwanted, dirs_exist_ok=True)
        environment = {name: value for name, value in os.environ.items() if "THREADS" not in name}
        return _timed(["make", "run"], folder, environment)


def _in_turns(wait: Callable[[Path], float], rounds: int) -> _Times:
    return _Times.of([list(map(wait, _trees())) for _ in range(rounds)])


def _race_refined(processes: list[Any], name: str, changes: dict[str, Any], wanted: float) -> None:
    """Print rows at one tolerance, and with each tree's loosest that leaves no more error."""
    file = _released_case(name)
    former = former_defaults(_trees()[0], hp.load_case(file, changes))
    exact = _exact_core(hp.load_case(file, changes | former))

    def job(process: Any, tolerance: float) -> list[Any]:
        laws = former if process is processes[1] else {}
        return [str(file), changes | laws | {"mesh.tolerance": tolerance}, []]

    @cache
    def error(process: Any, tolerance: float) -> float:
        core = _ask(process, job(process, tolerance))["core"]
        return float(np.abs(core[: len(exact)] - exact).max())

    def show(title: str, given: list[float], times: _Times) -> None:
        old, new = map(error, processes, given)
        title = f"`{name}`, {title} {wanted} K"
        row(title, given[0], old, times.old, given[1], new, times.new, times.ratio)

    enough = [next(each for each in TOLERANCES if error(p, each) <= wanted) for p in processes]
    for title, given in (("tolerance", [wanted, wanted]), ("error", enough)):
        show(title, given, _race(processes, list(map(job, processes, given))))
    if name == _COMMANDS[-1]:
        settings = {t: f"--set=mesh.tolerance={e}" for t, e in zip(_trees(), enough, strict=True)}
        times = _in_turns(lambda tree: _command(tree, name, settings[tree]), _LATER_ROUNDS)
        show("a whole command, error", enough, times)


def _exact_core(case: hp.Case) -> Array:
    """Return the core's temperatures from very fine meshes, without the frame at any stop."""
    runs = reference_runs(case, list(GROUPS.values())[case.board.plane_axes])
    shared = min(run.sizes["time"] for _, run in runs) - bool(case.cycle.stop_when)
    return np.asarray(sum(weight * run.core_temperature.values[:shared] for weight, run in runs))


def _released_case(name: str) -> Path:
    return _trees()[0] / "configs" / f"{name}.toml"


def _trees() -> list[Path]:
    return [checked_out(os.environ["RELEASE"]), ROOT]


def compare() -> None:
    """Print the times of some runs."""
    header("Case", "The release (s)", "Steps", "Now (s)", "Steps", "Median ratio")
    with _warm_processes() as processes:
        for title, *job in _jobs():
            steps = [_ask(process, job)["steps"] for process in processes]
            old, new, ratio = _race(processes, [job, job])
            row(f"`{job[0]}`, {title}", old, steps[0], new, steps[1], ratio)


def at_equal_error() -> None:
    """Print the steps and times at which the temperatures are within `TARGET` everywhere.

    An error is not smooth in the tolerance, so each is read from a line through a whole ladder.
    """
    header("Case", "The release (s)", "Steps", "Now (s)", "Steps", "Ratio")
    with _warm_processes() as processes:
        for name, elements in _AT_EQUAL_ERROR:
            file, mesh = _released_case(name), _mesh(elements, elements)
            former = former_defaults(_trees()[0], hp.load_case(file, mesh))
            former["material"] = tomllib.loads(file.read_text("utf-8")).get("material", "paper")
            jobs = [(str(file), mesh), (str(file), mesh | former)]
            exact = [_at_rtol(*each, 1e-8) for each in zip(processes, jobs, strict=True)]
            ladder = [
                [_rung(*each, rtol) for each in zip(processes, jobs, exact, strict=True)]
                for rtol in _LADDER
            ]
            (old, old_steps), (new, steps) = map(_at_target, np.transpose(ladder, (1, 2, 0)))
            title = f"`{name}`, {elements} × {elements}"
            row(title, old, round(old_steps), new, round(steps), new / old)


def _at_rtol(process: Any, job: tuple[str, dict[str, Any]], rtol: float) -> Any:
    return _ask(process, [job[0], job[1] | {"solver.rtol": rtol}, [], "temperature"])


def _rung(process: Any, job: Any, exact: Any, rtol: float) -> tuple[float, float, int]:
    runs = [_at_rtol(process, job, rtol) for _ in range(3 if exact["time"] < 1 else 1)]
    error = np.abs(np.subtract(runs[0]["temperature"], exact["temperature"])).max()
    return error, min(run["time"] for run in runs), runs[0]["steps"]


def _at_target(ladder: Array) -> Array:
    """Return the time and the steps, from rows of errors, times and steps."""
    lines = np.polyfit(np.log(_LADDER), np.log(ladder.T), 1)
    log_rtol = (np.log(TARGET) - lines[1, 0]) / lines[0, 0]
    return np.asarray(np.exp(lines[0] * log_rtol + lines[1])[1:])


def tolerances() -> None:
    """Print the times of searches for meshes. Both trees run the release's own case files."""
    columns = "tolerance", "error (K)", "time (s)"
    header("Case", *(f"{t}: {c}" for t in ("Release", "Now") for c in columns), "Median ratio")
    with _warm_processes() as processes:
        for each in _REFINED:
            _race_refined(processes, *each)


def waits() -> None:
    """Print the times of whole commands. Both trees run the release's own case files."""
    header("Wait", "The release (s)", "Now (s)", "Median ratio")
    for name in _COMMANDS:
        command = partial(_command, name=name)
        row(f"The first run of `{name}`", *_in_turns(partial(command, is_first=True), 2))
        row("A later one", *_in_turns(command, _LATER_ROUNDS))
    row("A fresh `make run`", *_in_turns(_fresh_make_run, 1))
