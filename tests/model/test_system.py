"""The system that `hp.discretize` exposes, and the linear solver that works on it."""

import copy
import gc
import pickle

import numpy as np
import pytest
from support import (
    BELT,
    RESIN,
    STEAM,
    disc,
    integrate,
    max_difference,
    rectangle,
    slab,
    strip,
    usual_sizes,
)

import mol_hotpress as hp

SMALL = {"mesh.thickness_elements": 3, "mesh.plane_elements": 2}
CLOSING = {"press.gap": [[0, 0.04], [80, 0.015]]}
MDF = {"material": "mdf"}
CASES = {
    "slab": lambda: slab(SMALL),
    "disc": lambda: disc(SMALL),
    "paper": lambda: disc(SMALL | {"model.energy": "nigro-storti", "model.air": False}),
    "tryding with cure": lambda: disc(SMALL | {"model.isotherm": "tryding", "resin": RESIN}),
    "caul": lambda: disc(SMALL | {"platen.top": 150, "platen.heat_transfer_coefficient": 300}),
    "gauss": lambda: disc(SMALL | {"mesh.quadrature": "gauss"}),
    "closing": lambda: disc(SMALL | CLOSING | {"resin": RESIN}),
    "limited": lambda: rectangle(SMALL | CLOSING | {"press.pressure_limit": 3e5}),
    "steam and belt": lambda: strip(SMALL | CLOSING | BELT | {"steam": [STEAM | {"end": 70}]}),
    "opened": lambda: disc(SMALL | CLOSING | {"cycle.opens_at": 40, "model.steam": "iapws"}),
    "free water": lambda: disc(SMALL | {"board.moisture": 36}),
    "mdf": lambda: disc(SMALL | CLOSING | MDF | {"resin": RESIN | {"heat_of_reaction": 2e5}}),
    "mdf opened": lambda: strip(SMALL | MDF | {"cycle.opens_at": 40}),
    "rectangle": lambda: rectangle(SMALL),
    "gauss rectangle": lambda: rectangle(SMALL | {"mesh.quadrature": "gauss"}),
}


@pytest.mark.parametrize("name", CASES)
def test_jacobian_and_pattern_match_dense_differences(name):
    system = hp.discretize(CASES[name]())
    state = integrate(system, 60)
    steps = 3e-7 * (np.abs(state) + 0.01 * usual_sizes(system))
    dense = np.column_stack(
        [system.rhs(60, state + d) - system.rhs(60, state - d) for d in np.diag(steps)]
    ) / (2 * steps)
    assert not dense[system.sparsity.toarray() == 0].any()
    sizes = np.abs(state) + usual_sizes(system)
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
    assert max_difference(fields["temperature"], hp.simulate(case).temperature[-1]) < 1e-3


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


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_a_copy_of_a_system_works_on_arrays_of_its_own(duplicate):
    system = hp.discretize("closing_cycle")
    wanted = system.rhs(5, state := 0.99 * system.initial_state)
    twin = duplicate(system)
    del system
    gc.collect()
    np.testing.assert_array_equal(twin.rhs(5, state), wanted)
