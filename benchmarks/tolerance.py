"""`mesh.tolerance` against the default mesh, at the default mesh's own error."""

import statistics
from functools import partial
from time import perf_counter

import xarray as xr

import mol_hotpress as hp
from mol_hotpress.case.case import on_one_mesh
from mol_hotpress.errors import already_warned

from .measuring import header, on_mesh, row, side_by_side
from .surveys import in_parallel

EXAMPLES = (
    "three_layer_mat",
    "laboratory_panel",
    "industrial_board",
    "long_cycle",
    "closing_cycle",
    "continuous_line",
    "preheated_mat",
)
TOLERANCES = (2.0, 1.0, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005)
_FINER = 1.5
#: It makes `industrial_board` close.
CLOSING_GAP = [[0, 0.081], [12, 0.0288], [30, 0.018]]


def _on_a_finer_mesh(name: str) -> xr.DataArray:
    default = on_one_mesh(hp.load_case(name))
    counts = {
        f"mesh.{key}": round(_FINER * getattr(default.mesh, key))
        for key in ("thickness_elements", "plane_elements")
    }
    with already_warned():
        return hp.simulate(default.replace(counts)).core_temperature


def _timed(case: hp.Case) -> tuple[xr.DataArray, float]:
    began = perf_counter()
    return hp.simulate(case).core_temperature, perf_counter() - began


def _race(name: str, fine: xr.DataArray) -> float:
    """Print and return the gain at the loosest tolerance that is as accurate as the default."""
    case = hp.load_case(name)
    coarse, slow = _timed(on_one_mesh(case))
    exact = fine + (fine - coarse) / (_FINER**2 - 1)
    allowed = abs(coarse - exact).max().item()
    for tolerance in TOLERANCES:
        core, quick = _timed(case.replace({"mesh.tolerance": tolerance}))
        if (error := abs(core - exact).max().item()) <= allowed:
            break
    row(name, allowed, slow, tolerance, error, quick, slow / quick)
    return slow / quick


def examples() -> None:
    """Print the gain on the examples, and the cost of a full-size board that closes."""
    header("Example", "Default: K", "s", "Tolerance", "K", "s", "Gain")
    gains = map(_race, EXAMPLES, in_parallel(_on_a_finer_mesh, EXAMPLES))
    print(f"\nThe median gain is {statistics.median(gains):.2g}.")
    board = hp.load_case("industrial_board", {"mesh.tolerance": 0.2})
    cases = (board.replace({"press.gap": CLOSING_GAP}), on_mesh("humphrey_air", 40))
    large, small = side_by_side(
        {n: partial(hp.simulate, c) for n, c in enumerate(cases)}, 1
    ).values()
    print(
        f"industrial_board, closing, at 0.2 K: {large / small:.0f} times humphrey_air on 40 × 40."
    )
