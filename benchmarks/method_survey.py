"""Random boards with each of the methods that `compare` fields beside `cvode`."""

from collections import Counter
from typing import Any

import numpy as np

import mol_hotpress as hp
from mol_hotpress.errors import already_warned

from .boards import any_board, as_run, as_unloaded, material_of
from .measuring import header, row
from .surveys import in_parallel, simulate_within

FIRST_SEED, BOARDS = 74_000, 120
#: In s. A run that needs longer than the first is slow, and one beyond the second unfinished.
_SLOW, _PATIENCE = 10.0, 120.0
_FIXED_STEPS = 201
_AUTO = {"newton_tolerance": "auto"}
_SOLVERS: dict[str, dict[str, Any]] = {
    "`cvode`": {},
    "`cvode-bdf2`": {"method": "cvode-bdf2"},
    "`cvode-bdf1`": {"method": "cvode-bdf1", "rtol": 1e-4},
    "`cvode-stock`, scikits.odes": {"method": "cvode-stock", "binding": "scikits.odes"},
    "`cvode-stock`, scikit-sundae": {"method": "cvode-stock", "binding": "scikit-sundae"},
    "`scipy-bdf`": {"method": "scipy-bdf"},
    "`backward-euler`, `auto`": {"method": "backward-euler"} | _AUTO,
    "`bdf2`, `auto`": {"method": "bdf2"} | _AUTO,
    "`bdf2`": {"method": "bdf2"},
    "`sdirk3`, `auto`": {"method": "sdirk3"} | _AUTO,
}


def _try(case: hp.Case, exact: Any) -> dict[str, Any]:
    try:
        ds = simulate_within(case, _PATIENCE)
    except TimeoutError:
        return {"status": "unfinished", "reason": f"unfinished after {_PATIENCE:g} s"}
    except hp.SolverError as error:
        return {"status": "failed", "reason": str(error)}
    error = abs(ds.core_temperature - exact.core_temperature).max().item()
    return {
        "status": "complete",
        "error": error,
        "time": ds.attrs["wall_time"],
        "steps": ds.attrs["steps"],
    }


def _every_method(seed: int) -> dict[str, dict[str, Any]]:
    """Return how each method fares, on a board that `cvode` itself can solve."""
    case = as_unloaded(seed, as_run(seed, any_board(seed, material_of(seed))))
    step = {"step": case.cycle.duration / _FIXED_STEPS}
    with already_warned():
        try:
            exact = hp.simulate(case.replace({"solver": {"rtol": 1e-7}}))
        except hp.SolverError:
            return {}
        return {
            name: _try(case.replace({"solver": step | solver}), exact)
            | {"closes": case.press is not None, "seed": seed}
            for name, solver in _SOLVERS.items()
        }


def survey() -> None:
    """Print how often each method fails or does not finish, and why."""
    boards = list(filter(None, in_parallel(_every_method, range(FIRST_SEED, FIRST_SEED + BOARDS))))
    closing = sum(board["`cvode`"]["closes"] for board in boards)
    print(f"`cvode` solves {len(boards)} of {BOARDS} boards at rtol 1e-7, and {closing} close.\n")
    titles = "Steps over `cvode`'s, median", "Core error, median (K)", "Largest", "Median time (s)"
    header("Method", "Failed", "Unfinished", f"Over {_SLOW:g} s", *titles)
    for name in _SOLVERS:
        count = Counter(board[name]["status"] for board in boards)
        done = [board for board in boards if board[name]["status"] == "complete"]
        errors, times = (
            np.array([board[name][key] for board in done]) for key in ("error", "time")
        )
        steps = np.median([board[name]["steps"] / board["`cvode`"]["steps"] for board in done])
        lost = count["failed"], count["unfinished"], np.count_nonzero(times > _SLOW)
        row(name, *lost, steps, np.median(errors), errors.max(), np.median(times))
    for board in boards:
        for name, run in board.items():
            if "reason" in run:
                print(f"\nSeed {run['seed']}, {name}: {run['reason']}")
