"""Where the default path spends its time."""

import cProfile
import pstats

import mol_hotpress as hp

from .measuring import header, on_mesh, row

_PARTS = {
    "Right-hand sides": ("system.py", "rhs"),
    "Jacobians": ("solver.py", "linearise"),
    "Line factors": ("solver.py", "factor"),
    "Multigrid cycles": ("solver.py", "solve"),
}


def where_time_goes() -> None:
    """Print each part's share of `hp.simulate`, in %."""
    header("Mesh", "Binding", *_PARTS, "CVODE and its binding", "Set-up and output")
    for elements in (20, 80):
        for binding in ("scikits.odes", "scikit-sundae"):
            case = on_mesh("humphrey_air", elements).replace({"solver.binding": binding})
            hp.simulate(case)
            with cProfile.Profile() as profile:
                for _ in range(5):
                    hp.simulate(case)
            stats = pstats.Stats(profile)
            parts = [_share(stats, *part) for part in _PARTS.values()]
            stepping = _share(stats, "base.py", "advance")
            shares = (*parts, stepping - sum(parts), 100 - stepping)
            row(f"{elements} × {elements}", binding, *map(round, shares))


def _share(stats: pstats.Stats, file: str, function: str) -> float:
    entries = stats.stats.items()
    spent = sum(e[3] for (path, _, name), e in entries if name == function and path.endswith(file))
    return 100 * spent / stats.total_tt
