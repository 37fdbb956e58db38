"""The linear solver, against SciPy's on the system's own Jacobian."""

import numpy as np
import pytest
from support import BOARDS, CLOSING, RESIN, STEAM, disc, max_difference, rectangle, slab

import mol_hotpress as hp
from mol_hotpress.model.fem.laws import AIR
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.sinks import MemorySink
from mol_hotpress.simulation.run import Run
from mol_hotpress.solvers import linear as solving
from mol_hotpress.solvers.linear import BalanceSolver
from mol_hotpress.solvers.problem import problem_of
from mol_hotpress.solvers.slopes import Hierarchy
from mol_hotpress.solvers.stepping import Tally

NARROW = BOARDS / "hard/narrow_panel.toml"


def newton_system(case, time, gamma):
    """Return a solution's amounts, those that its pressures give, and the exact ones.

    The linear solver balances each node's count of air. So the exact matrix is that of the rates
    of the temperature, the moisture and that count, with the count in the pressure's place.
    """
    run = Run(case)
    run.kept, run.times = [], np.array([0.0, time])
    run.execute(MemorySink(run.observer.constants()), None)
    system = Discretization(case, is_split=True)
    state, size = run.kept[-1][: len(system.scale)], len(system.scale)
    equation, balances = problem_of(system).step_equation(Tally()), system.balances
    amounts = system.unknowns.places([balances.temperature, balances.moisture, balances.air])[0]
    own = system.unknowns.places(list(balances.own))[0]
    right = np.zeros(size)
    right[amounts] = system.scale[amounts] * np.random.default_rng(1).standard_normal(len(amounts))

    def counted(state):
        equation.state[:] = state
        equation.find_rate(time)
        return equation.state[amounts]

    steps = 1e-6 * np.minimum(system.scale, 1e5)[:, None] * np.eye(size)
    storage = np.transpose([counted(state + d) - counted(state - d) for d in steps[own]])
    storage /= 2 * steps[own, own]
    slopes = system.jacobian(time, state).toarray()[np.ix_(amounts, own)]
    exact = storage @ np.linalg.solve(storage - gamma * slopes, right[amounts])
    counted(state)
    equation.change[:] = right
    equation.linearise(True)
    equation.add_storage_slopes()
    equation.factor(gamma)
    equation.solve_linear(1e-9, False)
    assert not np.delete(equation.change, [*amounts, *own]).any()
    found = equation.change[amounts], storage @ equation.change[own], exact
    return [each / system.scale[amounts] for each in found]


@pytest.mark.parametrize("solver", ["multigrid", "superlu"])
@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        (slab, {}),
        (disc, {}),
        (disc, {"mesh.quadrature": "gauss", "model.energy": "nigro-storti"}),
        (disc, {"model.air": False, "platen.heat_transfer_coefficient": 300}),
        (disc, {"steam": [STEAM | {"end": 90}]}),
        (disc, {"material": "mdf", "vent": [{"start": 30, "end": 90}]}),
        (rectangle, {}),
        (rectangle, {"mesh.quadrature": "gauss"}),
    ],
)
def test_linear_solver_inverts_the_newton_matrix(shape, changes, solver):
    case = shape({"solver.linear_solver": solver} | changes)
    *found, exact = newton_system(case, 80, 2)
    assert max_difference(found, [exact, exact]) < 1e-4 * max_difference(exact, 0)


@pytest.mark.parametrize("solver", ["multigrid", "superlu"])
@pytest.mark.parametrize("changes", [{}, {"material": "mdf", "cycle.opens_at": 100}])
def test_with_closing_it_inverts_the_balances_part_of_that_matrix(changes, solver):
    case = disc(CLOSING | {"resin": RESIN, "solver.linear_solver": solver} | changes)
    *found, exact = newton_system(case, 8, 0.5)
    # It leaves out the slopes of the little heat that shrinking pores free.
    assert max_difference(found, [exact, exact]) < 1e-2 * max_difference(exact, 0)


def test_a_rise_in_pressure_at_both_ends_of_a_link_drives_no_flow():
    layers = [{"fraction": 0.5, "dry_density": 60, "moisture": each} for each in (2, 20)]
    board = {"shape": "slab", "thickness": 0.015, "temperature": 80, "layers": layers}
    system = Discretization(slab({"material": "mdf", "board": board, "platen.temperature": 80}))
    system.rhs(0, system.initial_state, np.empty(len(system.scale)))
    hierarchy = Hierarchy(system, coarsen=False)
    hierarchy.renew_finest()
    slopes = hierarchy.grids.slopes[:, :, AIR, AIR]
    assert max_difference(slopes.sum(axis=1), 0) < 1e-6 * max_difference(slopes, 0)


def test_a_narrow_board_takes_the_steps_of_a_direct_solver_whichever_way_it_is_turned():
    case = hp.load_case(NARROW, {"mesh.plane_elements": 12})
    direct = hp.simulate(case.replace({"solver.linear_solver": "superlu"}))
    for turn in ({}, {"board.length": 0.1, "board.width": 0.5}):
        assert hp.simulate(case.replace(turn)).attrs["steps"] <= 1.1 * direct.attrs["steps"]
        loose = hp.simulate(case.replace(turn | {"solver.rtol": 1e-3}))
        assert max_difference(loose.core_gas_pressure, direct.core_gas_pressure) < 100


def test_cycles_that_do_not_converge_never_pass(monkeypatch):
    case = hp.load_case(NARROW, {"mesh.plane_elements": 6})
    wanted, direct, solve = hp.simulate(case), [], BalanceSolver._solve_directly
    monkeypatch.setattr(solving, "_MOST_CYCLES", 1)
    monkeypatch.setattr(BalanceSolver, "_solve_directly", lambda s: direct.append(1) or solve(s))
    assert max_difference(hp.simulate(case).temperature, wanted.temperature) < 0.02
    assert len(direct) > 50
