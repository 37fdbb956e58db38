"""Where the default path spends its time."""

from collections import Counter
from time import perf_counter
from typing import Any
from unittest import mock

import mol_hotpress as hp
from mol_hotpress.jit.routines import Routine, bind
from mol_hotpress.solvers import problem
from mol_hotpress.solvers.stepping import Stepper

from .measuring import header, on_mesh, row

_PARTS = {
    "find_rate": "Right-hand sides",
    "linearise": "Jacobians",
    "factor": "Line factors",
    "solve_linear": "Multigrid cycles",
}


def _shares(case: hp.Case, runs: int) -> list[int]:
    """Time each of the corrector's routines, by a call to Python before it and one after."""
    spent: Counter[str] = Counter()

    def clock(name: str, sign: int) -> None:
        spent[name] += sign * perf_counter()  # type: ignore[assignment]

    def timed(name: str, routine: Routine) -> Routine:
        return bind(clock, name, -1) + routine + bind(clock, name, 1)

    def step_equation(*arguments: Any, original: Any = problem.step_equation, **more: Any) -> Any:
        equation = original(*arguments, **more)
        return equation._replace(**{n: timed(n, getattr(equation, n)) for n in _PARTS})

    def advance(stepper: Stepper, limit: float, original: Any = Stepper.advance) -> None:
        clock("steps", -1)
        original(stepper, limit)
        clock("steps", 1)

    with (
        mock.patch.object(problem, "step_equation", step_equation),
        mock.patch.object(Stepper, "advance", advance),
    ):
        clock("all", -1)
        for _ in range(runs):
            hp.simulate(case)
        clock("all", 1)
    parts = [spent[name] for name in _PARTS]
    rest = spent["steps"] - sum(parts), spent["all"] - spent["steps"]
    return [round(100 * each / spent["all"]) for each in (*parts, *rest)]


def where_time_goes() -> None:
    """Print each part's share of `hp.simulate` on `humphrey_air`, in %."""
    header("Mesh", *_PARTS.values(), "CVODE and Newton's logic", "Set-up, records and output")
    for elements, runs in ((6, 50), (20, 20), (80, 2)):
        hp.simulate(on_mesh("humphrey_air", 2))
        row(f"{elements} × {elements}", *_shares(on_mesh("humphrey_air", elements), runs))
