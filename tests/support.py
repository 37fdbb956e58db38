"""Cases and checks that several test modules share."""

import importlib.util
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mol_hotpress as hp
from mol_hotpress.jit.routines import bind

ROOT = Path(__file__).parents[1]
#: Each of these cases has crawled, failed or gone wrong for a reason of its own.
BOARDS = ROOT / "tests" / "boards"
FAULTS = ROOT / "tests" / "faults"
COMMAND = [sys.executable, "-m", "mol_hotpress"]
BINDINGS = ("scikits.odes", "scikit-sundae")
METHODS = {
    "cvode": {},
    "scipy-bdf": {},
    "scipy-radau": {},
    "backward-euler": {"solver.step": 0.5},
    "bdf2": {"solver.step": 0.5},
    "sdirk3": {"solver.step": 0.5, "solver.newton_tolerance": "auto"},
    "cvode-bdf2": {},
    "cvode-stock": {},
}
#: The quick set has one of each kind: our adaptive method, a fixed one and another library's.
EVERY_METHOD = [
    pytest.param(name, marks=[] if name in ("cvode", "bdf2", "scipy-bdf") else [pytest.mark.slow])
    for name in METHODS
]
RESIN = {"cure_time": 60, "activation_energy": 70e3}
CLOSING = {"press.gap": [[0, 0.06], [10, 0.025], [20, 0.015]]}
#: A mat that springs back, and is vented by easing the gap, or by letting off the pressure.
UNLOADING = {
    "material": "mdf",
    "model.permeability_factor": 0.1,
    "board.temperature": 55,
    "press.gap": [[0, 0.06], [10, 0.025], [20, 0.015], [140, 0.015], [160, 0.0157]],
    "resin": RESIN,
    "cycle.opens_at": 160,
    "cycle.duration": 180,
}
LET_OFF = UNLOADING | {
    "press.gap": UNLOADING["press.gap"][:3],
    "press.pressure_limit": [[0, 2e7], [138, 2e7], [141, 2e5], [160, 0]],
}
# Without air, and on even elements, forward Euler is stable at steps that a test can afford.
MILD = {
    "model.air": False,
    "mesh": {"thickness_elements": 4, "thickness_grading": 1, "core_grading": 1},
    "platen.temperature": [[0, 30], [40, 110]],
    "cycle.duration": 40,
    "output.interval": 10,
}
STEAM = {"start": 30, "end": 40, "pressure": 2e5}
BELT = {
    "platen.heat_transfer_coefficient": 900,
    "platen.caul": {"thickness": 0.003, "temperature": 150},
}


def need(present, what):
    """Skip where something optional is missing, except in CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def library(name):
    """Import what only some tests need, as `need` has it."""
    need(importlib.util.find_spec(name.partition(".")[0]), name)
    return importlib.import_module(name)


def needs_posix(what):
    return pytest.mark.skipif(os.name != "posix", reason=f"Only POSIX has {what}")


def _case(board, mesh, changes):
    base = hp.Case(
        material="paper",
        board={"thickness": 0.015, "dry_density": 600, "moisture": 10, "temperature": 30} | board,
        platen={"temperature": [[0, 30], [20, 170]]},
        cycle={"duration": 200},
        mesh=mesh,
        output={"interval": 20},
    )
    return base.replace(changes or {})


def slab(changes=None):
    return _case({"shape": "slab"}, {"thickness_elements": 10}, changes)


def disc(changes=None):
    mesh = {"thickness_elements": 6, "plane_elements": 5}
    return _case({"shape": "disc", "radius": 0.2}, mesh, changes)


def strip(changes=None):
    mesh = {"thickness_elements": 6, "plane_elements": 5}
    return _case({"shape": "strip", "width": 0.6}, mesh, changes)


def rectangle(changes=None):
    mesh = {"thickness_elements": 5, "plane_elements": 4}
    return _case({"shape": "rectangle", "length": 0.4, "width": 0.3}, mesh, changes)


def board(name, changes=None):
    return hp.load_case(BOARDS / f"{name}.toml", changes)


def expected(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.expected.json").read_text())


def integrate(system, end):
    """Return the state that SciPy finds, as an outside user would."""
    return solve_ivp(
        system.rhs,
        (0, end),
        system.initial_state,
        "BDF",
        jac=system.jacobian,
        rtol=1e-6,
        atol=1e-6 * system.scale,
    ).y[:, -1]


def usual_sizes(system):
    """Return the scales, but none for the drive's lift, which acts through far smaller changes."""
    return np.where(system.unknowns.name == "lift", 0.0, system.scale)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def max_difference(a, b):
    """Return the largest difference between two arrays of one shape; NaN fails any bound."""
    a, b = np.asarray(a), np.asarray(b)
    assert a.shape == b.shape or b.ndim == 0
    return np.abs(a - b).max()


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def assert_balanced(ds, water=2e-12):
    assert max_difference(ds.water_balance_error, 0) < water
    is_counted = "air" in ds.attrs.get("unknowns", "air").split(", ")
    assert max_difference(ds.get("air_balance_error", 0), 0) < (1e-10 if is_counted else 1e-4)
    assert max_difference(ds.energy_balance_error, 0) < 1e-4


def python(code, *arguments, **options):
    """Run code in a new interpreter that can import this module, and return what it prints."""
    path = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path} | options.pop("env", {})
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        env=environment,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


EVERYTHING = (
    CLOSING
    | BELT
    | {
        "resin": RESIN | {"heat_of_reaction": 2e5},
        "steam": [STEAM],
        "cycle.opens_at": 80,
        "cycle.duration": 100,
        "material": "mdf",
        "board.moisture": 33,
        "press.pressure_limit": 3e6,
    }
)


def wrap_compiled(monkeypatch, owner, name, wrapper):
    """Replace a compiled method by `wrapper(self, original, first, second)`, in Python."""
    method, routines = getattr(owner, name), {}

    def wrapped(self, first, second):
        if self not in routines:
            routines[self] = bind(method.__get__(self))
        wrapper(self, routines[self], first, second)

    monkeypatch.setattr(owner, name, wrapped)
