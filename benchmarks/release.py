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
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from .measuring import header, row
from .regressions import ROOT, checked_out
from .tolerance import CLOSING_GAP

_SECONDS, _LEAST_ROUNDS = 6.0, 3
_RESIN = {"resin": {"cure_time": 60, "activation_energy": 70e3}}


def _mesh(through: int, plane: int) -> dict[str, Any]:
    return {"mesh": {"thickness_elements": through, "plane_elements": plane}}


def _errands() -> Iterator[tuple[str, str, dict[str, Any], list[str]]]:
    """Yield a title, an example, changes to that, and the names of any users' physics."""
    for elements in (6, 20, 80):
        yield f"{elements} × {elements}", "humphrey_air", _mesh(elements, elements), []
    for name in ("thick_cooled", "closing_cycle", "continuous_line", "steam_board", "long_cycle"):
        yield "20 × 20", name, _mesh(20, 20), []
    yield "`mdf`", "three_layer_mat", _mesh(20, 20) | {"material": "mdf"}, []
    for name in ("closing_cycle", "laboratory_panel", "preheated_mat"):
        yield "with its tolerance", name, {}, []
    yield "at 0.05 K", "long_cycle", {"mesh.tolerance": 0.05}, []
    yield "closing, at 0.2 K", "industrial_board", {"press.gap": CLOSING_GAP}, []
    for method in ("bdf2", "scipy-bdf"):
        changes = {"solver.method": method} | ({"solver.step": 2} if method == "bdf2" else {})
        yield f"`{method}`", "humphrey_air", _mesh(12, 12) | changes, []
    for name, more in (("humphrey_air", _RESIN), ("closing_cycle", {})):
        for pieces in (["field"], ["source"], ["tracer"], ["field", "source", "tracer"]):
            yield f"with a {', '.join(pieces)}", name, _mesh(24, 12) | more, pieces


def _environment(tree: Path, **more: str) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree)} | more


def _ask(process: Any, errand: list[Any]) -> Any:
    print(json.dumps(errand), file=process.stdin)
    return json.loads(process.stdout.readline())


def _runs(trees: list[Path]) -> None:
    header("Case", "The release (s)", "Steps", "Now (s)", "Steps", "Median ratio")
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "errands.py")]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with ExitStack() as stack:
        processes = [
            stack.enter_context(subprocess.Popen(command, env=_environment(tree), **pipes))
            for tree in trees
        ]
        for title, *errand in _errands():
            steps = [_ask(process, errand)["steps"] for process in processes]
            turns, began = [], perf_counter()
            while len(turns) < _LEAST_ROUNDS or perf_counter() < began + _SECONDS:
                turns.append([_ask(process, errand)["time"] for process in processes])
            old, new = map(statistics.median, zip(*turns, strict=True))
            ratio = statistics.median(after / before for before, after in turns)
            row(f"`{errand[0]}`, {title}", old, steps[0], new, steps[1], ratio)


def _timed(command: list[str], folder: str, environment: dict[str, str]) -> float:
    began = perf_counter()
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    return perf_counter() - began


def _command(tree: Path, case: Path, is_first: bool) -> float:
    with tempfile.TemporaryDirectory() as folder:
        environment = _environment(tree, **{"NUMBA_CACHE_DIR": folder} if is_first else {})
        return _timed([sys.executable, "-m", "mol_hotpress", "run", str(case)], folder, environment)


def _fresh_make_run(tree: Path) -> float:
    """Time it in a new copy of the files, with pip's cache as it is."""
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.zarr")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(tree, folder, ignore=unwanted, dirs_exist_ok=True)
        environment = {name: value for name, value in os.environ.items() if "THREADS" not in name}
        return _timed(["make", "run"], folder, environment)


def _in_turns(title: str, trees: list[Path], wait: Callable[[Path], float], rounds: int) -> None:
    turns = [list(map(wait, trees)) for _ in range(rounds)]
    old, new = map(statistics.median, zip(*turns, strict=True))
    row(title, old, new, statistics.median(after / before for before, after in turns))


def _trees() -> list[Path]:
    return [checked_out(os.environ["RELEASE"]), ROOT]


def compare() -> None:
    """Print the times of some runs."""
    _runs(_trees())


def waits() -> None:
    """Print the times of whole commands. Both trees run the release's own case files."""
    trees = _trees()
    header("Wait", "The release (s)", "Now (s)", "Median ratio")
    for name in ("humphrey", "closing_cycle"):
        command = partial(_command, case=trees[0] / "configs" / f"{name}.toml")
        _in_turns(f"The first run of `{name}`", trees, partial(command, is_first=True), 2)
        _in_turns("A later one", trees, partial(command, is_first=False), 9)
    _in_turns("A fresh `make run`", trees, _fresh_make_run, 1)
