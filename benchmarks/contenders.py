"""Ways to integrate one case. All call the same compiled right-hand side.

Each takes a tolerance, and returns the temperature at every node and output time. Ours
is timed through `hp.simulate`, with its set-up and its dataset. The others are spared both.
"""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import mol_hotpress as hp
from mol_hotpress.arrays import Array
from mol_hotpress.case.case import output_times
from mol_hotpress.model.system import Discretization
from mol_hotpress.simulation.own_integrator import System

Contender = Callable[[float], Array]


def ours(case: hp.Case, **solver: str) -> Contender:
    """Return `hp.simulate` with some keys of ``[solver]`` set, as a function of the rtol."""

    def run(rtol: float) -> Array:
        changed = case.replace({"solver": solver | {"rtol": rtol}})
        return hp.simulate(changed).temperature.values[1:]

    return run


def scipy_bdf(case: hp.Case, with_jacobian: bool) -> Contender:
    """Return SciPy's BDF, given our Jacobian or only its pattern."""
    system, times = hp.discretize(case), output_times(case)[1:]
    given = {"jac": system.jacobian} if with_jacobian else {"jac_sparsity": system.sparsity}

    def run(rtol: float) -> Array:
        with np.errstate(all="ignore"):
            solution = solve_ivp(
                system.rhs,
                (0, times[-1]),
                system.initial_state,
                "BDF",
                times,
                rtol=rtol,
                atol=rtol * system.scale,
                **given,
            )
        if not solution.success:
            raise RuntimeError(solution.message)
        return _temperatures(system, times, solution.y.T)

    return run


def odes_band(case: hp.Case, seconds: float = 300) -> Contender:
    """Return scikits.odes with its band solver and own Jacobian, given `seconds` for a run."""
    from scikits_odes_sundials.cvode import CVODE

    inner, times = Discretization(case), output_times(case)
    system = System(inner)
    width = int(np.abs(np.subtract(*system.sparsity.nonzero())).max())

    def run(rtol: float) -> Array:
        deadline = perf_counter() + seconds

        def rhs(time: float, state: Array, out: Array) -> int:
            inner.rhs(time, state, out)
            return -2 if perf_counter() > deadline else 0

        solver = CVODE(
            rhs,
            linsolver="band",
            lband=width,
            uband=width,
            rtol=rtol,
            atol=rtol * system.scale,
            max_steps=10**6,
            err_handler=lambda code, module, function, message: None,
            old_api=False,
        )
        solution = solver.solve(times, system.initial_state.copy())
        if perf_counter() > deadline:
            raise TimeoutError(f"reached {solution.errors.t:.0f} s of the cycle in {seconds} s")
        if solution.flag < 0:
            raise RuntimeError(solution.message)
        return _temperatures(system, times[1:], solution.values.y[1:])

    return run


def _temperatures(system: System, times: Array, states: Any) -> Array:
    pairs = zip(times, states, strict=True)
    return np.array([system.fields(time, state)["temperature"] for time, state in pairs])
