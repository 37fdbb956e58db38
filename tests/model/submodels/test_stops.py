"""A press stops at its stops, however long the steps with which it arrives."""

import numpy as np
import pytest
from support import FAULTS, slab

import mol_hotpress as hp
from mol_hotpress.model.system import Discretization

pytestmark = pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
OLD_LAWS = {"press.springback": False, "mat.dry_hardening": 0}
CASES = {
    "at its limit": lambda: hp.load_case(FAULTS / "limit_meets_stops.toml"),
    "by its gap": lambda: slab(
        {"press.gap": [[0, 0.03], [60, 0.015]], "mat.modulus": 2e9, "cycle.duration": 80}
    ),
}


def worst_loss_of_stress(case, count):
    """Return the largest share by which the stress falls short, at tolerances near 1e-4."""
    case = case.replace({"output.interval": case.cycle.duration / 400})
    exact = hp.simulate(case.replace({"solver.rtol": 1e-7})).mat_stress
    runs = (
        hp.simulate(case.replace({"solver.rtol": rtol})) for rtol in np.linspace(1e-4, 3e-4, count)
    )
    return max((1 - ds.mat_stress / exact).where(exact > 2e5).max().item() for ds in runs)


@pytest.mark.parametrize("count", [6, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CASES)
def test_the_mat_keeps_its_stress_as_the_press_arrives(name, count):
    assert worst_loss_of_stress(CASES[name](), count) < 0.1


@pytest.mark.parametrize("count", [4, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("laws", [{}, OLD_LAWS])
def test_a_dense_mat_ends_no_thinner_than_it_should(laws, count):
    case = hp.load_case(FAULTS / "past_the_stops.toml", laws)
    exact = hp.simulate(case.replace({"solver.rtol": 1e-7})).thickness
    for rtol in np.linspace(0.8e-4, 1.2e-4, count):
        assert (exact - hp.simulate(case.replace({"solver.rtol": rtol})).thickness).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_without_the_check_of_each_step_it_would_not(name, monkeypatch):
    monkeypatch.setattr(Discretization, "is_overshot", lambda self, step: False)
    assert worst_loss_of_stress(CASES[name](), 60) > 0.2
