"""Every submodel runs as plain Python, and with its bounds checked, to the same result."""

import json

import numpy as np
import pytest
from support import (
    BELT,
    EVERYTHING,
    METHODS,
    RESIN,
    STEAM,
    disc,
    max_difference,
    python,
    rectangle,
    strip,
)

import mol_hotpress as hp
from mol_hotpress.errors import already_warned
from mol_hotpress.model.submodels import SUBMODELS

TINY = {"mesh.thickness_elements": 2, "mesh.plane_elements": 3, "solver.rtol": 1e-4}
SPRINGS = {
    "press": {"gap": [[0, 0.018], [2, 0.015], [3, 0.015], [4, 0.018]], "springback": True},
    "resin": RESIN,
    "platen.temperature": 150,
    "cycle.duration": 5,
    "output.interval": 1,
}
CASES = {
    "everything": disc(
        EVERYTHING
        | TINY
        | {
            "press.gap": [[0, 0.018], [2, 0.015]],
            "steam": [STEAM | {"start": 2, "end": 3}],
            "platen.temperature": 150,
            "cycle.opens_at": 4,
            "cycle.duration": 5,
            "output.interval": 1,
        }
    ),
    # At the usual rtol, the error of these slits' widths alone is worth 0.1 K at the face.
    "let off": disc(
        TINY | SPRINGS | {"press.pressure_limit": [[3, 2e7], [4, 0]], "solver.rtol": 1e-6}
    ),
    "eased, with a caul": disc(TINY | SPRINGS | BELT | {"solver.rtol": 1e-6}),
    "line": strip(TINY | {"line": {"speed": 1, "length": 4}, "cycle": {}}),
    "gauss": rectangle(TINY | {"mesh.quadrature": "gauss", "cycle.duration": 2}),
}
PHYSICS = [
    hp.Field("lag", lambda s: s.temperature - s.lag, scale=100),
    hp.Source(heat=lambda s: 1e3 * s.lag, water=lambda s: 1e-3 * s.temperature),
    hp.Tracer("fume", source=lambda s: 1e-6 * s.lag, scale=1e-3),
]


def cases_with(methods):
    for name, case in CASES.items():
        for method in methods if name == "everything" else methods[:1]:
            case = case.replace({"solver.method": method} | METHODS[method])
            if method == "cvode-stock":  # Its error at the usual rtol is above the bound.
                case = case.replace({"solver.rtol": 1e-7})
            yield case, PHYSICS if name == "line" else []


def temperatures(methods):
    with already_warned():
        runs = [hp.simulate(case, physics=physics) for case, physics in cases_with(methods)]
    return np.concatenate([each.temperature.values.ravel() for each in runs]).tolist()


def test_these_cases_have_every_submodel():
    systems = [hp.discretize(case, physics=own)._inner for case, own in cases_with(["cvode"])]
    assert {type(each) for system in systems for each in system.submodels} == set(SUBMODELS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("switch", "methods"),
    [("NUMBA_DISABLE_JIT", ["cvode", "scipy-bdf", "bdf2"]), ("NUMBA_BOUNDSCHECK", list(METHODS))],
)
def test_a_switch_changes_no_result(switch, methods):
    code = f"import runpy; print(runpy.run_path({__file__!r})['temperatures']({methods}))"
    assert max_difference(json.loads(python(code, env={switch: "1"})), temperatures(methods)) < 0.05


@pytest.mark.slow
def test_as_plain_python_a_debugger_reaches_the_kernels():
    code = """
import sys, support, mol_hotpress as hp
seen = set()
sys.setprofile(lambda frame, *_: seen.add(frame.f_code.co_name))
hp.simulate(support.slab({"mesh.thickness_elements": 2, "cycle.duration": 0.1}))
print({"link_flow", "_sweep", "_correct"} <= seen)
"""
    assert python(code, env={"NUMBA_DISABLE_JIT": "1"}) == "True\n"
