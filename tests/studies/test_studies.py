"""`compare` and `converge`."""

import numpy as np
import pytest
import xarray as xr
from support import disc, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.studies.comparison.costs import cost_at


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    store = tmp_path_factory.mktemp("compare") / "compare.zarr"
    methods = ["cvode", "backward-euler", "forward-euler"]
    return hp.compare(slab(), store, method=methods, rtol=[1e-3, 1e-6], step=[2, 1]), store


def test_a_comparison_reports_what_single_runs_give(comparison):
    row = comparison[0].isel(run=3)
    single = hp.simulate(slab({"solver.method": "backward-euler", "solver.step": 1}))
    exact = hp.simulate(slab({"solver.method": "scipy-radau", "solver.rtol": 1e-8}))
    assert (row["method"], row["step"], row.steps) == ("backward-euler", 1, 200)
    assert row.rhs_evaluations == single.attrs["rhs_evaluations"]
    for name in ("temperature", "moisture_content", "gas_pressure"):
        assert row[f"{name}_error"] == pytest.approx(
            max_difference(single[name], exact[name]), rel=1e-3
        )
        assert row[f"{name}_error_history"].max() == row[f"{name}_error"] > row[f"{name}_rms_error"]
    assert row.observed_order == pytest.approx(1, abs=0.15)


def test_the_references_own_error_is_far_under_every_runs(comparison):
    study = comparison[0]
    assert 0 < study.reference_temperature_error < study.temperature_error.min() / 20


def test_a_failed_run_keeps_its_row(comparison):
    row = comparison[0].isel(run=-1)
    assert row["status"] == "failed"
    assert "stability limit" in row.reason.item()
    assert np.isnan(row.temperature_error)


def test_a_stored_comparison_opens_in_plain_xarray(comparison):
    study, store = comparison
    xr.testing.assert_equal(xr.open_zarr(store).load(), study)
    assert all({"units", "long_name"} <= v.attrs.keys() for v in study.variables.values())


@pytest.mark.parametrize(
    ("target", "cost", "extrapolated"), [(0.1, 10, False), (1e-3, 1000, True), (5, 1, False)]
)
def test_cost_at_a_target(target, cost, extrapolated):
    found = cost_at(np.array([np.nan, 1, 0.01]), np.array([np.nan, 1, 100]), target)
    assert found == (pytest.approx(cost), extrapolated)


def test_compare_refuses_a_bad_ladder_before_it_writes(tmp_path):
    with pytest.raises(hp.InputError, match="Did you mean bdf2"):
        hp.compare(slab(), tmp_path / "out.zarr", method="bdf-2")
    assert not list(tmp_path.iterdir())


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
