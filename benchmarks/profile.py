"""Where the default path spends its time."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any
from unittest import mock

from mol_hotpress.jit.programs import Program, call, recordable

import mol_hotpress as hp
from mol_hotpress.solvers.stepping import Stepper, corrector

from .measuring import header, on_mesh, row

_PARTS = {
    "after_check": "Right-hand sides",
    "linearise": "Jacobians",
    "factor": "Line factors",
    "solve": "Multigrid cycles",
}


def _shares(case: hp.Case, runs: int) -> list[int]:
    """Time each of the corrector's programs, by a call to Python before it and one after."""
    spent: Counter[str] = Counter()

    def clock(name: str, sign: int) -> None:
        spent[name] += sign * perf_counter()  # type: ignore[assignment]

    def timed(function: Callable[..., None] | None, *arguments: Any) -> Program:
        @recordable
        def between_clocks() -> None:
            call(partial(clock, function.__name__, -1))
            call(function, *arguments)
            call(partial(clock, function.__name__, 1))

        return Program(function and between_clocks)

    def advance(stepper: Stepper, limit: float, original: Any = Stepper.advance) -> None:
        clock("steps", -1)
        original(stepper, limit)
        clock("steps", 1)

    with (
        mock.patch.object(corrector, "Program", timed),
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
