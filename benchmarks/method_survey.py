"""Random boards with each of the methods that `compare` fields beside `cvode`."""

from collections import Counter
from typing import Any

import numpy as np

import mol_hotpress as hp
from mol_hotpress.errors import already_warned

from .boards import any_board, as_run, material_of
from .measuring import header, row
from .surveys import in_parallel, simulate_within

FIRST_SEED, BOARDS = 65_000, 120
#: A run that needs longer than this, in s, counts as unfinished.
_PATIENCE = 10.0
_FIXED_STEPS = 201
_AUTO = {"newton_tolerance": "auto"}
_SOLVERS: dict[str, dict[str, Any]] = {
    "`cvode`": {},
    "`cvode-bdf2`": {"method": "cvode-bdf2"},
    "`cvode-bdf1`": {"method": "cvode-bdf1", "rtol": 1e-4},
    "`cvode-stock`, scikits.odes": {"method": "cvode-stock", "binding": "scikits.odes"},
    "`cvode-stock`, scikit-sundae": {"method": "cvode-stock", "binding": "scikit-sundae"},
    "`backward-euler`, `auto`": {"method": "backward-euler"} | _AUTO,
    "`bdf2`, `auto`": {"method": "bdf2"} | _AUTO,
    "`bdf2`": {"method": "bdf2"},
    "`sdirk3`, `auto`": {"method": "sdirk3"} | _AUTO,
}


def _try(case: hp.Case, exact: Any) -> dict[str, Any]:
    try:
        ds = simulate_within(case, _PATIENCE)
    except TimeoutError:
        return {"status": "unfinished"}
    except hp.SolverError as error:
        return {"status": "failed", "reason": str(error)}
    error = abs(ds.core_temperature - exact.core_temperature).max().item()
    return {"status": "complete", "error": error, "time": ds.attrs["wall_time"]}


def _every_method(seed: int) -> dict[str, dict[str, Any]]:
    """Return how each method fares, on a board that `cvode` itself can solve."""
    case = as_run(seed, any_board(seed, material_of(seed)))
    step = {"step": case.cycle.duration / _FIXED_STEPS}
    with already_warned():
        try:
            exact = hp.simulate(case.replace({"solver": {"rtol": 1e-7}}))
        except hp.SolverError:
            return {}
        kind = f"`{case.material}`, {'closing' if case.press else 'closed'}"
        return {
            name: _try(case.replace({"solver": step | solver}), exact)
            | {"kind": kind, "seed": seed}
            for name, solver in _SOLVERS.items()
        }


def survey() -> None:
    """Print how often each method fails or does not finish, on which boards, and why."""
    boards = list(filter(None, in_parallel(_every_method, range(FIRST_SEED, FIRST_SEED + BOARDS))))
    kinds = Counter(run["kind"] for run, *_ in map(dict.values, boards))
    print("Failed + unfinished, by kind of board:\n")
    titles = (f"{kind}, of {count}" for kind, count in sorted(kinds.items()))
    header("Method", *titles, "Core error, median (K)", "Largest", "Median time (s)")
    for name in _SOLVERS:
        runs = [board[name] for board in boards]
        count = Counter((run["kind"], run["status"]) for run in runs)
        lost = (f"{count[kind, 'failed']} + {count[kind, 'unfinished']}" for kind in sorted(kinds))
        errors, times = ([run[key] for run in runs if key in run] for key in ("error", "time"))
        row(name, *lost, np.median(errors), max(errors), np.median(times))
    for board in boards:
        for name, run in board.items():
            if "reason" in run:
                print(f"\nSeed {run['seed']}, {name}: {run['reason']}")
