"""Time things side by side, measure a new process, and print tables."""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, NamedTuple

import mol_hotpress as hp

_ENOUGH = 6.0
_CHILD = """
import json, re, sys, time, warnings
import mol_hotpress as hp, xarray, zarr

warnings.simplefilter("ignore")
given = json.load(sys.stdin)
hp.simulate(hp.load_case("closing_cycle", {"mesh.thickness_elements": 2, "mesh.plane_elements": 3}))

def megabytes(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3

before, began = megabytes("VmRSS"), time.perf_counter()
STATEMENT
print(json.dumps([time.perf_counter() - began, megabytes("VmHWM"), megabytes("VmHWM") - before]))
"""


def side_by_side(calls: Mapping[Any, Callable[[], object]], rounds: int = 5) -> dict[Any, float]:
    """Return each call's median time in s. They take turns, so that drift hits all alike.

    A call that has had `_ENOUGH` seconds in all sits out the remaining rounds.
    """
    times: dict[Any, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            if sum(times[name]) < _ENOUGH:
                began = perf_counter()
                call()
                times[name].append(perf_counter() - began)
    return {name: statistics.median(values) for name, values in times.items()}


class Cost(NamedTuple):
    """A statement's time, its process's peak memory in MB, and how much of that it added."""

    seconds: float
    peak: float
    added: float


def in_new_process(statement: str, given: Any) -> Cost:
    """Return the cost of a statement, which can read `given`."""
    command = [sys.executable, "-c", _CHILD.replace("STATEMENT", statement)]
    return Cost(*json.loads(subprocess.check_output(command, input=json.dumps(given).encode())))


def on_mesh(name: str, elements: int) -> hp.Case:
    """Return an example with this many elements along each axis."""
    return hp.load_case(
        name, {"mesh.thickness_elements": elements, "mesh.plane_elements": elements}
    )


def header(*titles: str) -> None:
    """Begin a table."""
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    """Print a table's row, with floats to three figures."""
    texts = (f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
