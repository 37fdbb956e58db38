"""Integrators side by side, each at the loosest setting that meets one error."""

import math
from functools import cache, partial
from time import perf_counter
from typing import NamedTuple

import numpy as np

import mol_hotpress as hp
from mol_hotpress.arrays import Array

from .contenders import Contender, odes_band, ours, scipy_bdf
from .measuring import header, on_mesh, row, side_by_side

CASES = ("humphrey_air", "thick_cooled")
#: Neighbouring settings differ by this factor: four to a decade.
RUNG = 10**0.25
_MOST_RUNGS = 24
#: The error in K at which contenders are compared, and the rtol at which the search for it begins.
TARGET, FIRST_RTOL = 0.01, 10**-4.5
#: A contender that takes longer than this, in s, is not run again only to be timed.
_SLOW = 10.0


class Found(NamedTuple):
    """A setting, its error in K and the seconds that its run took."""

    setting: float
    error: float
    seconds: float


def loosest(
    run: Contender, exact: Array, target: float, first: float, is_near: bool = False
) -> Found:
    """Return a setting that meets `target` (K) while the next looser does not.

    If the `first` setting `is_near` the answer, the search goes from there rung by rung.
    """

    @cache
    def at(rung: int) -> Found:
        began, setting = perf_counter(), first / RUNG**rung
        try:
            return Found(setting, float(np.abs(run(setting) - exact).max()), perf_counter() - began)
        except RuntimeError:
            return Found(setting, math.inf, math.inf)

    # The error is roughly proportional to the setting, which saves most of the search.
    rung = 0 if is_near else round(math.log(min(at(0).error / target, 100), RUNG))
    while not at(rung).error <= target:
        rung += 1
        if rung > _MOST_RUNGS:
            raise RuntimeError(f"No setting reached {target} K.")
    while at(rung - 1).error <= target:
        rung -= 1
    return at(rung)


def race(
    case: hp.Case, contenders: dict[str, Contender], rounds: int, scipy_near: float | None = None
) -> None:
    """Print each contender's time at the `TARGET` error, and its ratio to the first's.

    Where SciPy's runs take long, `scipy_near` is the rtol at which the search for its own begins.
    """
    exact = ours(case)(1e-8)
    found = {
        name: loosest(run, exact, TARGET, scipy_near, is_near=True)
        if scipy_near and "SciPy" in name
        else loosest(run, exact, TARGET, FIRST_RTOL)
        for name, run in contenders.items()
    }
    quick = {n: partial(contenders[n], f.setting) for n, f in found.items() if f.seconds < _SLOW}
    times = {name: each.seconds for name, each in found.items()} | side_by_side(quick, rounds)
    for name, seconds in times.items():
        row(name, *found[name][:2], seconds, seconds / next(iter(times.values())))


def begin(title: str) -> None:
    """Begin the table of a race."""
    print(f"\n{title}\n")
    header("Contender", "rtol", "Error (K)", "Time (s)", "Ratio")


def _usual(case: hp.Case) -> dict[str, Contender]:
    return {
        "ours, scikits.odes": ours(case, binding="scikits.odes"),
        "ours, scikit-sundae": ours(case, binding="scikit-sundae"),
        "SciPy BDF, our Jacobian": scipy_bdf(case, with_jacobian=True),
    }


def small() -> None:
    """Race the adaptive contenders on 20 × 20 elements."""
    for name in CASES:
        case = on_mesh(name, 20)
        begin(f"{name}, 20 × 20")
        more = {
            "SciPy BDF, our pattern": scipy_bdf(case, with_jacobian=False),
            "ours, SuperLU": ours(case, linear_solver="superlu"),
            "odes band": odes_band(case),
        }
        race(case, _usual(case) | more, rounds=5)


def large() -> None:
    """Race SciPy on 80 × 80 elements."""
    case = on_mesh("humphrey_air", 80)
    begin("humphrey_air, 80 × 80")
    race(case, _usual(case), rounds=3, scipy_near=FIRST_RTOL)


def quarter_board(elements: int) -> hp.Case:
    """Return the paper's board, with air, as a rectangle of about the same area."""
    sizes = {"board.radius": None, "board.length": 0.6, "board.width": 0.42}
    return on_mesh("humphrey_air", elements).replace({"board.shape": "rectangle"} | sizes)
