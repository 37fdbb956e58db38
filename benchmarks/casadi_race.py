"""The default path against CasADi's CVODES and SciPy's BDF, at three numbers of nodes.

CasADi solves its own finite volumes, with as many cells as we have nodes. So each contender's error
is that of its time stepping, against a tight run of its own. CasADi's build time does not count.
"""

import contextlib
import tempfile
from functools import cache, partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import mol_hotpress as hp
from mol_hotpress.arrays import Array
from mol_hotpress.case.case import output_times

from .contenders import Contender, ours, scipy_bdf
from .measuring import header, row, side_by_side
from .speed import FIRST_RTOL, TARGET, loosest

#: Rings and layers.
_SHAPES = ((5, 10), (7, 19), (21, 21))
#: Each of these is tried in turn, and kept if it is faster at equal error.
_CHANGES = (
    {"linear_solver": "qr", "is_banded": True},
    {"linear_solver": "mumps", "is_banded": False},
    {"nonlin_conv_coeff": 0.02},
    {"max_order": 4},
)
_COMPILED = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O1", "-march=native"]}}


class _Settings(NamedTuple):
    linear_solver: str = "csparse"
    is_banded: bool = False
    nonlin_conv_coeff: float = 0.1
    max_order: int = 5


def _casadi(shape: tuple[int, int], times: Array, settings: _Settings, **more: Any) -> Contender:
    import casadi

    from .casadi_press import SCALES, by_least_degree, equations, in_bands

    options = settings._asdict() | more | {"max_num_steps": 100_000}
    numbers = (in_bands if options.pop("is_banded") else by_least_degree)(*shape)
    system, start = equations(numbers)

    @cache
    def built(rtol: float) -> Any:
        tolerances = {"reltol": rtol, "abstol": rtol}
        return casadi.integrator("press", "cvodes", system, 0, list(times), options | tolerances)

    return lambda rtol: SCALES[0] * np.array(built(rtol)(x0=start)["xf"])[3 * numbers]


def _tuned(shape: tuple[int, int], times: Array) -> tuple[_Settings, float, Array]:
    """Return CasADi's best settings, with their rtol; and its exact temperatures."""
    exact = _casadi(shape, times, _Settings())(1e-9)

    def ready(settings: _Settings) -> Any:
        run = _casadi(shape, times, settings)
        return partial(run, loosest(run, exact, TARGET, FIRST_RTOL).setting)

    best = _Settings()
    calls = {best: ready(best)}
    for change in _CHANGES:
        other = best._replace(**change)
        calls[other] = ready(other)
        found = side_by_side({each: calls[each] for each in (best, other)}, 3)
        best = min(found, key=found.__getitem__)
    return best, calls[best].args[0], exact


def _race(shape: tuple[int, int]) -> None:
    elements = {"mesh.plane_elements": shape[0] - 1, "mesh.thickness_elements": shape[1] - 1}
    case = hp.load_case("humphrey_air", elements)
    times, exact = output_times(case)[1:], ours(case)(1e-9)
    settings, rtol, own_exact = _tuned(shape, times)
    began, compiled = perf_counter(), _casadi(shape, times, settings, **_COMPILED)
    error, built = float(np.abs(compiled(rtol) - own_exact).max()), perf_counter() - began
    rivals = {"ours": ours(case), "SciPy BDF, our Jacobian": scipy_bdf(case, with_jacobian=True)}
    found = {name: loosest(run, exact, TARGET, FIRST_RTOL)[:2] for name, run in rivals.items()}
    rivals["CasADi, compiled"], found["CasADi, compiled"] = compiled, (rtol, error)
    seconds = side_by_side({n: partial(run, found[n][0]) for n, run in rivals.items()}, 9)
    print(f"\n{np.prod(shape)} nodes. CasADi builds in {built:.0f} s, with {settings}.\n")
    header("Contender", "rtol", "Error (K)", "Time (s)", "Ratio")
    for name, each in seconds.items():
        row(name, *found[name], each, each / seconds["ours"])


def race() -> None:
    """Print the three races."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # CasADi litters.
        for shape in _SHAPES:
            _race(shape)
