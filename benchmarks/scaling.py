"""How time and memory grow with the mesh and with the cycle, at the default tolerance."""

import math
import tempfile
from collections.abc import Mapping

import mol_hotpress as hp

from .measuring import header, in_new_process, on_mesh, row
from .speed import quarter_board

_DAY = 86_400


def _table(title: str, cases: Mapping[int, hp.Case], is_stored: bool = False) -> None:
    """Print each case's cost in a process of its own, and the exponents from the one before."""
    header(title, "Time (s)", "Exponent", "Added memory (MB)", "Exponent")
    before = None
    for size, case in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            given = case.model_dump(exclude_unset=True), f"{folder}/run.zarr" if is_stored else None
            cost = in_new_process("hp.simulate(hp.Case(**given[0]), given[1])", given)
        now = size, cost.seconds, cost.added
        powers = [math.log(now[i] / before[i], size / before[0]) if before else "" for i in (1, 2)]
        row(size, cost.seconds, powers[0], cost.added, powers[1])
        before = now
    print()


def _cycling(days: float) -> hp.Case:
    """Return a board that is heated and cooled every 2.4 hours, with a frame every hour."""
    shape = (0, 40), (300, 150), (4000, 150), (4900, 40)
    points = [[0.1 * _DAY * n + t, hot] for n in range(round(10 * days)) for t, hot in shape]
    changes = {"platen.temperature": points, "platen.simplify": False}
    changes |= {"cycle.duration": days * _DAY, "output.interval": 3600}
    return on_mesh("humphrey_air", 8).replace(changes)


def growth() -> None:
    """Print the growth up to ten times the nodes of 80 × 80, and up to 30 days."""
    _table("Nodes of a disc", {(n + 1) ** 2: on_mesh("humphrey_air", n) for n in (80, 256)})
    _table("Nodes of a rectangle", {(n + 1) ** 3: quarter_board(n) for n in (18, 40)})
    _table("Days", {days: _cycling(days) for days in (3, 30)}, is_stored=True)
