"""Where the default path spends its time."""

import cProfile
import pstats
from functools import partial

import mol_hotpress as hp
from mol_hotpress.system import Discretization

from .measuring import header, on_mesh, row, side_by_side

_PARTS = {
    "Right-hand sides": ("system.py", "rhs"),
    "Jacobians": ("solver.py", "linearise"),
    "Line factors": ("solver.py", "factor"),
    "Multigrid cycles": ("solver.py", "solve"),
}


def where_time_goes() -> None:
    """Print each part's share of `hp.simulate`, in %."""
    header(
        "Mesh",
        "Binding",
        *_PARTS,
        "CVODE and its binding",
        "Set-up and output",
        "Run over its right-hand sides",
    )
    for elements in (20, 80):
        for binding in ("scikits.odes", "scikit-sundae"):
            case = on_mesh("humphrey_air", elements).replace({"solver.binding": binding})
            hp.simulate(case)
            with cProfile.Profile() as profile:
                for _ in range(100 // elements):
                    hp.simulate(case)
            stats = pstats.Stats(profile)
            parts = [_share(stats, *part) for part in _PARTS.values()]
            stepping = _share(stats, "base.py", "advance")
            shares = (*parts, stepping - sum(parts), 100 - stepping)
            row(f"{elements} × {elements}", binding, *map(round, shares), _over_rhs(case))


def _over_rhs(case: hp.Case) -> float:
    """Return a run's time over that of as many right-hand sides alone, with no profiler."""
    system, count = Discretization(case), hp.simulate(case).attrs["rhs_evaluations"]
    rate = system.initial_state.copy()

    def alone() -> None:
        for _ in range(count):
            system.rhs(100.0, system.initial_state, rate)

    whole, part = side_by_side({"run": partial(hp.simulate, case), "rhs": alone}, 3).values()
    return whole / part


def _share(stats: pstats.Stats, file: str, function: str) -> float:
    entries = stats.stats.items()
    spent = sum(e[3] for (path, _, name), e in entries if name == function and path.endswith(file))
    return 100 * spent / stats.total_tt
