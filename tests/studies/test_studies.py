"""`converge`."""

import pytest
from support import disc, max_difference, slab

import mol_hotpress as hp


def test_richardsons_estimate_matches_the_true_mesh_error():
    study = hp.converge(slab({"mesh.thickness_elements": 24}))
    fine = hp.simulate(slab({"mesh.thickness_elements": 400, "solver.rtol": 1e-8}))
    true_error = max_difference(study.core_temperature[1], fine.core_temperature)
    assert study.thickness_elements.values.tolist() == [12, 24, 48]
    assert study.core_temperature_order == pytest.approx(2, abs=0.15)
    assert study.core_temperature_error[1] == pytest.approx(true_error, rel=0.1)


def test_converge_tells_when_time_limits_the_accuracy():
    study = hp.converge(disc({"solver.method": "backward-euler", "solver.step": 20}))
    assert study.core_temperature_time_error > study.core_temperature_error[0]
