"""Random boards: that every one finishes, and how accurately."""

from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

import mol_hotpress as hp
from mol_hotpress.errors import already_warned

from .boards import any_board, as_run, as_unloaded, long_cycle, material_of
from .measuring import header, row

#: None of these seeds was used to mend the solver.
BOARDS, LONG_CYCLES = range(75_000, 77_000), range(75_000, 75_300)
BINDINGS = ("scikits.odes", "scikit-sundae")
#: One board in this many is run again, at a tight tolerance. It is odd, to reach both materials.
_SAMPLE = 13
_BALANCES = ("water", "air", "energy")
#: A run that needs longer than this, in s, crawls. It counts as failed.
_PATIENCE = 120.0
#: The last is the audit's, of a submodel's solve.
_FAILURES = hp.SolverError, TimeoutError, TypeError


def in_parallel(function: Any, seeds: Iterable[Any]) -> list[Any]:
    """Return a function's result for each seed or name, from one process for each core."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, seeds))


def simulate_within(case: hp.Case, patience: float) -> xr.Dataset:
    """Return a case's result, or raise `TimeoutError` after `patience` seconds."""
    deadline = perf_counter() + patience

    def watch(*_: float) -> None:
        if perf_counter() > deadline:
            raise TimeoutError(f"It was unfinished after {patience:g} s.")

    return hp.simulate(case, progress=watch)


def _finish(seed: int) -> dict[str, Any]:
    held = as_run(seed, any_board(seed, material_of(seed)))
    case = as_unloaded(seed, held)
    began = perf_counter()
    found = {
        "seed": seed,
        "rtol": case.solver.rtol,
        "must": case.model.air and case.model.energy == "conservative",
        "closes": case.press is not None,
        "eases": case is not held,
        "material": case.material,
    }
    with already_warned():
        try:
            ds = simulate_within(case, _PATIENCE)
        except _FAILURES as error:
            return found | {"failure": str(error), "time": perf_counter() - began}
        found |= {"time": ds.attrs["wall_time"]} | {k: ds.attrs[k] for k in ("steps", "rescues")}
        found |= {name: abs(ds[f"{name}_balance_error"]).max().item() for name in _BALANCES}
        if seed % _SAMPLE == 0 and found["must"]:
            tight = hp.simulate(case.replace({"solver.rtol": max(case.solver.rtol / 100, 1e-8)}))
            found["error"] = abs(ds.core_temperature - tight.core_temperature).max().item()
    return found


def every_board() -> None:
    """Print how boards from the whole range fare."""
    runs = in_parallel(_finish, BOARDS)
    header(
        "Material",
        "Boards",
        "Count",
        "Failed",
        "Rescued",
        "Median steps",
        "Most",
        "Median (s)",
        "Most (s)",
    )
    kinds = {
        "Closed, with air, conservative": lambda run: run["must"] and not run["closes"],
        "Closing, with air, conservative": lambda run: (
            run["must"] and run["closes"] and not run["eases"]
        ),
        "Easing off, with air, conservative": lambda run: run["must"] and run["eases"],
        "No air, or the paper's energy form": lambda run: not run["must"],
    }
    for material, (name, kind) in product(("paper", "mdf"), kinds.items()):
        some = [run for run in runs if kind(run) and run["material"] == material]
        steps, times = _column(some, "steps"), _column(some, "time")
        rescued = np.count_nonzero(_column(some, "rescues"))
        row(
            f"`{material}`",
            name,
            len(some),
            len(some) - len(steps),
            rescued,
            int(np.median(steps)),
            steps.max(),
            np.median(times),
            times.max(),
        )
    print("\nWith air and the conservative form, the largest errors:\n")
    header("rtol", *_BALANCES, "Sampled", "Core, median (K)", "Core, largest (K)")
    for rtol in sorted({run["rtol"] for run in runs}, reverse=True):
        some = [run for run in runs if run["must"] and run["rtol"] == rtol]
        errors = _column(some, "error")
        largest = (_column(some, name).max() for name in _BALANCES)
        row(rtol, *largest, len(errors), np.median(errors), errors.max())
    for run in runs:
        if "failure" in run:
            print(f"\nSeed {run['seed']}, after {run['time']:.1f} s: {run['failure']}")


def _with_both_bindings(seed: int) -> dict[str, Any]:
    case = as_unloaded(seed, as_run(seed, long_cycle(seed, material_of(seed))))
    with already_warned():
        try:
            cases = (case.replace({"solver.binding": each}) for each in BINDINGS)
            runs = [simulate_within(each, _PATIENCE) for each in cases]
        except _FAILURES as error:
            return {"seed": seed, "rtol": case.solver.rtol, "failure": str(error)}
    return {
        "rtol": case.solver.rtol,
        "steps": max(ds.attrs["steps"] for ds in runs),
        "rescues": sum(ds.attrs["rescues"] for ds in runs),
        "water": max(abs(ds.water_balance_error).max().item() for ds in runs),
        "apart": abs(runs[0].core_temperature - runs[1].core_temperature).max().item(),
    }


def long_cycles() -> None:
    """Print how cycles of hours to weeks fare, each through both bindings."""
    runs = in_parallel(_with_both_bindings, LONG_CYCLES)
    header("rtol", "Count", "Failed", "Rescued", "Most steps", "Water", "Cores apart, most (K)")
    for rtol in sorted({run["rtol"] for run in runs}, reverse=True):
        some = [run for run in runs if run["rtol"] == rtol]
        steps, rescued = _column(some, "steps"), np.count_nonzero(_column(some, "rescues"))
        largest = (_column(some, name).max() for name in ("water", "apart"))
        row(rtol, len(some), len(some) - len(steps), rescued, steps.max(), *largest)
    for run in runs:
        if "failure" in run:
            print(f"\nSeed {run['seed']}: {run['failure']}")


def _column(runs: list[dict[str, Any]], name: str) -> Any:
    return np.array([run[name] for run in runs if name in run])
