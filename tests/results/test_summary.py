"""Values of the summary and counts of work, against closed forms and independent counts."""

import pytest
from support import RESIN, disc, max_difference, slab, wrap_compiled

import mol_hotpress as hp
from mol_hotpress.physics.energy import heat_per_dry_mass
from mol_hotpress.solvers.stepping.newton import Corrector

#: A dry mat, in a room as warm as it is, so that nothing moves until the platens do.
STILL = {
    "board.moisture": 0,
    "ambient.relative_humidity": 0,
    "board.temperature": 100,
    "ambient.temperature": 100,
    "platen.temperature": 100,
    "solver.rtol": 1e-8,
}


@pytest.mark.parametrize(("opens_at", "pressed"), [(47.3, 47.3), (None, 200)])
def test_the_exit_cure_is_that_as_the_press_opens(opens_at, pressed):
    ds = hp.simulate(slab(STILL | {"resin": RESIN, "cycle.opens_at": opens_at}))
    assert max_difference(ds.hotpress.summary().exit_cure, 1 - 0.1 ** (pressed / 60)) < 1e-6


def test_the_heat_per_volume_is_what_warms_the_mat():
    case = slab(
        STILL | {"platen.temperature": 150, "cycle.duration": 20000, "output.interval": 5000}
    )
    air = case.board.porosity(600) * 101325 / (287.05 * 373.15) * 1005
    stored = (600 * heat_per_dry_mass(125, 0) + air) * 50
    assert max_difference(hp.simulate(case).hotpress.summary().heat_per_volume / stored, 1) < 1e-5


def test_rejected_steps_are_the_attempts_that_were_not_kept(binding, monkeypatch):
    attempts = []

    def counted(self, solve, time, gamma):
        attempts.append(time)
        solve(time, gamma)

    wrap_compiled(monkeypatch, Corrector, "solve", counted)
    case = disc({"solver.binding": binding, "platen.temperature": [[0, 180], [90, 180], [91, 30]]})
    ds = hp.simulate(case)
    assert ds.attrs["rejected_steps"] == len(attempts) - ds.attrs["steps"] > 5
