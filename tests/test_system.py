"""The system that `hp.discretize` exposes, and the linear solver that works on it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import identity
from scipy.sparse.linalg import spsolve
from support import RESIN, disc, gap, rectangle, slab

import mol_hotpress as hp
from mol_hotpress.fem.system import Discretization
from mol_hotpress.linear.solver import BalanceSolver

SMALL = {"mesh.thickness_elements": 3, "mesh.plane_elements": 2}
CASES = {
    "slab": lambda: slab(SMALL),
    "disc": lambda: disc(SMALL),
    "paper": lambda: disc(SMALL | {"model.energy": "nigro-storti", "model.air": False}),
    "tryding with cure": lambda: disc(SMALL | {"model.isotherm": "tryding", "resin": RESIN}),
    "caul": lambda: disc(SMALL | {"platen.top": 150, "platen.heat_transfer_coefficient": 300}),
    "gauss": lambda: disc(SMALL | {"mesh.quadrature": "gauss"}),
    "rectangle": lambda: rectangle(SMALL),
    "gauss rectangle": lambda: rectangle(SMALL | {"mesh.quadrature": "gauss"}),
}


def integrate(system, end):
    return solve_ivp(
        system.rhs, (0, end), system.initial_state, "BDF",
        jac=system.jacobian, rtol=1e-6, atol=1e-6 * system.scale,
    ).y[:, -1]  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_jacobian_and_pattern_match_dense_differences(name):
    system = hp.discretize(CASES[name]())
    state = integrate(system, 60)
    steps = 1e-6 * (np.abs(state) + 0.01 * system.scale)
    dense = np.column_stack(
        [system.rhs(60, state + d) - system.rhs(60, state - d) for d in np.diag(steps)]
    ) / (2 * steps)
    assert not dense[system.sparsity.toarray() == 0].any()
    sizes = np.abs(state) + system.scale
    error = np.abs(system.jacobian(60, state).toarray() - dense) * sizes
    assert (error.max(axis=1) <= 1e-4 * (np.abs(dense) * sizes).max(axis=1)).all()


def test_pattern_grows_only_with_the_unknowns():
    pattern = hp.discretize(
        disc({"mesh.thickness_elements": 60, "mesh.plane_elements": 60})
    ).sparsity
    assert pattern.nnz <= 15 * pattern.shape[0]


def test_air_is_no_unknown_when_it_is_off():
    with_air, without = hp.discretize(disc()), hp.discretize(disc({"model.air": False}))
    assert len(with_air.initial_state) - len(without.initial_state) == 7 * 6


def test_an_outside_integrator_gets_the_same_answer():
    case = disc({"cycle.duration": 100, "solver.rtol": 1e-7})
    system = hp.discretize(case)
    fields = system.fields(100, integrate(system, 100))
    assert gap(fields["temperature"], hp.simulate(case).temperature[-1]) < 0.005


def test_rhs_is_finite_for_wild_iterates_and_leaves_them_alone():
    system = hp.discretize(disc())
    noise = np.random.default_rng(0).standard_normal(len(system.scale))
    state = system.initial_state + 5 * system.scale * noise
    before = state.copy()
    assert np.isfinite(system.rhs(10, state)).all()
    assert (state == before).all()


def test_a_state_of_the_wrong_size_is_refused():
    with pytest.raises(hp.InputError, match="like initial_state"):
        hp.discretize(disc()).rhs(0, np.zeros(3))


@pytest.mark.parametrize("solver", ["multigrid", "superlu"])
@pytest.mark.parametrize("shape", [slab, disc, rectangle])
def test_linear_solver_inverts_the_newton_matrix(shape, solver):
    case = shape({"solver.linear_solver": solver, "resin": RESIN})
    state, system = integrate(hp.discretize(case), 80), Discretization(case)
    right = system.scale * np.random.default_rng(1).standard_normal(len(state))
    exact = spsolve(identity(len(state), format="csc") - 2 * system.jacobian(80, state), right)
    linear, rate = BalanceSolver(system), np.empty(len(state))
    system.rhs(80, state, rate)
    linear.linearise(80, rate)
    linear.factor(2)
    assert linear.solve(right, 1e-9)
    assert gap(right / system.scale, exact / system.scale) < 1e-4 * gap(exact / system.scale, 0)


def test_the_second_thread_changes_nothing(monkeypatch):
    case = disc({"mesh.thickness_elements": 50, "mesh.plane_elements": 50, "cycle.duration": 10})
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    threaded = hp.simulate(case)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert gap(hp.simulate(case).temperature, threaded.temperature) == 0
