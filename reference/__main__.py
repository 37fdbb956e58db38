"""Solve the named reference cases, or all, and compare with the values that the tests expect."""

import json
import sys
import tomllib
from pathlib import Path

import numpy as np

from .cells import integrate
from .closed import ClosedPress
from .laws import Values
from .press import Press

FOLDER = Path(__file__).parents[1] / "tests" / "reference"
#: Each case's solver, and the cells over half the thickness on the coarser of its two meshes.
CASES = {
    "sealed_slab": (ClosedPress, 24),
    "humphrey": (ClosedPress, 24),
    "humphrey_air": (ClosedPress, 24),
    "thick_cooled": (ClosedPress, 24),
    "wet_cooled": (Press, 64),
    "closing_panel": (Press, 32),
    "belt_press": (Press, 32),
    "mdf_panel": (Press, 20),
    "eased_panel": (Press, 24),
    "skin_panel": (Press, 24),
    "steam_injection": (Press, 16),
}
#: The share of a history's largest value by which it may differ from the stored one.
ALLOWED = 2e-5


def solve(name: str) -> dict[str, Values]:
    """Return a case's histories, extrapolated from two meshes as for a method of second order."""
    case = tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8"))
    (kind, count), meshes = CASES[name], []
    for model in (kind(case, count), kind(case, 2 * count)):
        rows = [model.observe(*each) for each in integrate(model, case["output"]["times"])]
        meshes.append({key: np.array([row[key] for row in rows]) for key in rows[0]})
    coarse, fine = meshes
    return {key: fine[key] + (fine[key] - coarse[key]) / 3 for key in fine}


def differences(name: str) -> dict[str, float]:
    """Return how far each stored history is from a new solution, over its largest value."""
    stored = json.loads((FOLDER / f"{name}.expected.json").read_text("utf-8"))
    found = solve(name)
    return {
        key: float(np.abs(found[key] - stored[key]).max() / np.abs(stored[key]).max())
        for key in stored["change_between_meshes"]
    }


def main(names: list[str]) -> int:
    """Print a line for each case, and return 1 if any differs."""
    if unknown := set(names) - CASES.keys():
        sys.exit(f"There is no case {min(unknown)!r}. Choose from: {', '.join(CASES)}.")
    status = 0
    for name in names or CASES:
        key, worst = max(differences(name).items(), key=lambda each: each[1])
        agrees = worst <= ALLOWED
        status |= not agrees
        print(f"{name}: {'agrees' if agrees else 'DIFFERS'}, by {worst:.1e} of {key}", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
