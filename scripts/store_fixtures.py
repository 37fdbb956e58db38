"""Write a tiny store of each kind, in the present format, for ``tests/stores/``.

A fixture that exists is left as it is, since it stands for a released format. With
``--release``, it writes those that stand for this version of the package.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import mol_hotpress as hp
from mol_hotpress.errors import already_warned
from mol_hotpress.results.variables import FORMAT_VERSION

ROOT = Path(__file__).parents[1]
CASE = hp.Case(
    board={
        "shape": "disc",
        "radius": 0.2,
        "thickness": 0.015,
        "dry_density": 600,
        "moisture": 10,
        "temperature": 30,
    },
    platen={"temperature": 170},
    press={"gap": [[0, 0.04], [20, 0.015]]},
    cycle={"duration": 40},
    resin={"cure_time": 60, "activation_energy": 70e3},
    mesh={"thickness_elements": 2, "plane_elements": 1},
    output={"interval": 20},
)
WHOLE_PRESS = {
    "material": "mdf",
    "resin.heat_of_reaction": 2e5,
    "platen.heat_transfer_coefficient": 900,
    "platen.caul": {"thickness": 0.003, "temperature": 150},
    "steam": [{"start": 25, "end": 30, "pressure": 1.5e5}],
}
LOG, FACTOR = ROOT / "configs" / "synthetic_core_log.csv", "model.conductivity_factor"
WRITERS = {
    "run": lambda store: hp.simulate(CASE, store),
    # Every submodel that has entries in the state, whose order a checkpoint depends on.
    "whole-press": lambda store: hp.simulate(CASE.replace(WHOLE_PRESS), store),
    "comparison": lambda store: hp.compare(CASE, store, method="cvode", rtol=[1e-3, 1e-4]),
    "convergence": lambda store: hp.converge(CASE, store),
    "sweep": lambda store: hp.sweep(CASE, {"board.moisture": [6, 9]}, store, workers=1),
    "fit": lambda store: hp.fit(CASE, LOG, FACTOR, store, pressure="gauge"),
    "optimization": lambda store: hp.optimize(
        CASE, {FACTOR: (1, 2)}, store, maximize="final_core_temperature"
    ),
    "uncertainty": lambda store: hp.uncertainty(CASE, {FACTOR: (1, 2)}, store, samples=8),
}
SLAB = {"board.shape": "slab", "board.radius": None}
EASED = {
    "material": "mdf",
    "press.springback": True,
    "press.gap": [[0, 0.04], [20, 0.015], [30, 0.015], [35, 0.016]],
    "press.pressure_limit": 4e6,
    "cycle.opens_at": 35,
    "product.bond": 8e5,
}
RELEASE = f"release-{hp.__version__}"
OF_RELEASE = {f"{RELEASE}-{kind}": write for kind, write in WRITERS.items()} | {
    RELEASE: lambda store: hp.simulate(
        CASE.replace(SLAB | {"material": "mdf", "mesh.tolerance": 2}), store
    ),
    f"{RELEASE}-eased": lambda store: hp.simulate(CASE.replace(EASED), store),
}

if __name__ == "__main__":
    for kind, write in (OF_RELEASE if "--release" in sys.argv else WRITERS).items():
        archive = ROOT / "tests" / "stores" / f"format-{FORMAT_VERSION}-{kind}.zip"
        if not archive.exists():
            with tempfile.TemporaryDirectory() as folder, already_warned():
                write(store := Path(folder, "fixture.zarr"))
                shutil.make_archive(str(archive.with_suffix("")), "zip", store)
