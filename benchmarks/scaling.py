"""How time and memory grow with the mesh, at the default tolerance."""

import math
import tracemalloc
from functools import partial

import mol_hotpress as hp

from .measuring import header, in_new_process, on_mesh, row, side_by_side
from .speed import CASES, quarter_board


def _footprint(case: hp.Case) -> tuple[float, float]:
    return in_new_process("hp.simulate(hp.Case(**given))", case.model_dump(exclude_unset=True))


def _allocated(case: hp.Case) -> float:
    """Return the peak of a warm run's allocations in MB, which leaves out SUNDIALS' own vectors.

    A process's size would hide the growth behind that of its libraries.
    """
    tracemalloc.start()
    hp.simulate(case)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def growth() -> None:
    """Print the exponents of time and memory against the unknowns, from 20 × 20 to 80 × 80."""
    header("Case", "Time (s)", "Exponent", "Allocated (MB)", "Exponent")
    for name in CASES:
        cases = {elements: on_mesh(name, elements) for elements in (20, 80)}
        small, large = (len(hp.discretize(case).initial_state) for case in cases.values())
        times = side_by_side({n: partial(hp.simulate, case) for n, case in cases.items()})
        cells: list[object] = []
        for first, last in (times.values(), map(_allocated, cases.values())):
            cells += [f"{first:.3g} to {last:.3g}", math.log(last / first, large / small)]
        row(name, *cells)


def largest() -> None:
    """Print the time and peak memory of the largest meshes."""
    header("Case", "Time (s)", "Peak memory (MB)")
    row("humphrey_air, 200 × 200", *_footprint(on_mesh("humphrey_air", 200)))
    row("quarter board, 16 × 16 × 16, 400 s", *_footprint(quarter_board()))
