"""The error of the default mesh and tolerance, at the corners of the range that they serve."""

from itertools import product

import numpy as np

import mol_hotpress as hp

from .measuring import header, row

_PLANES = {"slab": {}, "disc": {"radius": 0.3}, "rectangle": {"length": 0.6, "width": 0.45}}


def _board(material: str, shape: str, thickness: float, density: float, moisture: float) -> hp.Case:
    """Return a board under a step to 230 °C, for long enough to dry it or, if sealed, to settle."""
    duration = 200 + 4e6 * thickness**2
    mat = {"thickness": thickness, "dry_density": density, "moisture": moisture, "temperature": 25}
    return hp.Case(
        material=material,
        board={"shape": shape, **mat, **_PLANES[shape]},
        platen={"temperature": 230},
        cycle={"duration": duration},
        output={"times": duration * np.geomspace(1e-3, 1, 60)},
    )


def survey() -> None:
    """Print the largest errors, as a third of the change on a mesh half as fine (second order)."""
    header(
        "Material",
        "Shape",
        "mm",
        "kg/m³",
        "%",
        "Core (K)",
        "Core (%)",
        "Mean (%)",
        "Pressure (%)",
        "Time (s)",
    )
    corners = product(("slab", "disc"), (0.003, 0.1), (400, 1000), (2, 20))
    usual = ("disc", 0.016, 700, 12), ("rectangle", 0.016, 700, 12)
    for material, board in product(("mdf", "paper"), (*corners, *usual)):
        case = _board(material, *board)
        counts = ("thickness_elements", "plane_elements")
        halved = {f"mesh.{name}": max(getattr(case.mesh, name) // 2, 1) for name in counts}
        run, coarse = hp.simulate(case), hp.simulate(case.replace(halved))
        changes = (
            run.core_temperature - coarse.core_temperature,
            run.core_moisture_content - coarse.core_moisture_content,
            run.mean_moisture_content - coarse.mean_moisture_content,
            100 * (run.core_gas_pressure / coarse.core_gas_pressure - 1),
        )
        errors = (f"{abs(change).max().item() / 3:.2g}" for change in changes)
        row(material, board[0], 1e3 * board[1], *board[2:], *errors, run.attrs["wall_time"])
