"""Adaptive against fixed stepping: what a step costs, and where CVODE's gain comes from."""

from functools import partial
from time import perf_counter

import xarray as xr

import mol_hotpress as hp
from mol_hotpress.studies.runs import StudyRun
from mol_hotpress.ui.studies.comparison import digest

from .measuring import header, on_mesh, row, side_by_side

_AUTO = {"newton_tolerance": "auto"}
_SOLVERS = {
    "`cvode`": {},
    "`bdf2` at 1 s, `auto`": {"method": "bdf2", "step": 1} | _AUTO,
    "`bdf2` at 1 s, ten orders": {"method": "bdf2", "step": 1},
    "`sdirk3` at 1 s, `auto`": {"method": "sdirk3", "step": 1} | _AUTO,
    "`sdirk3` at 1 s, ten orders": {"method": "sdirk3", "step": 1},
}
_RIVALS = ["cvode", "cvode-stock", "cvode-bdf1", "cvode-bdf2", "backward-euler", "bdf2", "sdirk3"]


def _alone(case: hp.Case) -> xr.Dataset:
    """Return a run without the adaptive one from which a fixed step gets its error bars."""
    return StudyRun.on_mesh(case).sink.dataset()


def step_costs() -> None:
    """Print the time of a step, with its share of the set-up and the output."""
    header("Case", "Method", "Steps", "Error (K)", "A step (µs)", "Ratio")
    for name in ("humphrey", "closing_cycle"):
        case = on_mesh(name, 20)
        exact = hp.simulate(case.replace({"solver.rtol": 1e-9})).temperature
        calls = {n: partial(_alone, case.replace({"solver": s})) for n, s in _SOLVERS.items()}
        runs = {method: call() for method, call in calls.items()}
        each = {n: time / runs[n].attrs["steps"] for n, time in side_by_side(calls, 7).items()}
        for method, ds in runs.items():
            error, ratio = abs(ds.temperature - exact).max().item(), each[method] / each["`cvode`"]
            row(f"`{name}`", method, ds.attrs["steps"], error, 1e6 * each[method], ratio)


def contests() -> None:
    """Print what `compare` finds for the paper's case, a closing press and a long cycle."""
    mesh = {"mesh": {"thickness_elements": 12, "plane_elements": 8}}
    for name, changes, methods in (
        ("humphrey", {}, None),
        ("closing_cycle", mesh, _RIVALS),
        ("long_cycle", mesh, _RIVALS),
    ):
        began, study = perf_counter(), hp.compare(hp.load_case(name, changes), method=methods)
        print(f"\n`{name}` took {perf_counter() - began:.0f} s.")
        tables, verdict = digest(study)
        for table in tables:
            print(f"\n{table.title}\n")
            header(*table.header)
            for cells in table.rows:
                row(*cells)
        print("", *verdict, sep="\n")
