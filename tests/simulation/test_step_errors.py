"""A fixed step has error bars, which hold, and which the verdict respects."""

import numpy as np
import pytest
import xarray as xr
from support import FAULTS, RESIN, disc, slab

import mol_hotpress as hp
from mol_hotpress.simulation import api, step_errors

FIXED = {"solver.method": "backward-euler", "solver.step": 1}
ADAPTIVE = {"solver": {"rtol": 1e-8}}
SQUEEZE = {
    "press.gap": [
        *([0, 0.06], [10, 0.024], [20, 0.016]),
        *([40.2, 0.016], [41, 0.0125], [41.8, 0.016], [70, 0.015]),
    ],
    "press.springback": False,
    "resin": RESIN,
    "cycle.duration": 100,
    "solver.step": 2,
}


def assert_within_bars(ds, exact):
    """Check every bar, and that none is more than twice the error that it stands for."""
    found, wanted = ds.hotpress.summary(), exact.hotpress.summary()
    for name in (each for each in wanted if "balance" not in each and found[each] == found[each]):
        error, bar = abs(found[name] - wanted[name]), found[f"{name}_error"]
        assert bar == np.inf if error.isnull() else error <= bar + 1e-9, name
    shared = ds.sel(time=np.intersect1d(ds.time, exact.time))
    for name in ("core_temperature", "core_gas_pressure", "mean_moisture_content"):
        assert (abs(shared[name] - exact[name]) <= shared[f"{name}_error"]).all(), name
    error = abs(shared.core_temperature - exact.core_temperature).max()
    assert shared.core_temperature_error.max() < 2 * error


@pytest.mark.parametrize(("name", "truth"), [("snap", "stays clear"), ("fast_vent", "would blow")])
def test_a_fixed_step_does_not_flip_the_verdict(name, truth):
    case = hp.load_case(FAULTS / "verdict" / f"{name}.toml", FIXED)
    ds, exact = hp.simulate(case), hp.simulate(case.replace(ADAPTIVE))
    assert (ds.hotpress.summary().blow_ratio > 1) != (exact.hotpress.summary().blow_ratio > 1)
    assert truth in exact.hotpress.verdict()
    assert "on the verge of a blow" in ds.hotpress.verdict()
    assert "take a smaller step" in ds.hotpress.verdict()
    assert "could open" not in ds.hotpress.verdict()
    assert_within_bars(ds, exact)


def test_the_bars_hold_a_squeeze_that_the_step_passes_over():
    ds, exact = (hp.simulate(slab(FIXED | SQUEEZE).replace(each)) for each in ({}, ADAPTIVE))
    assert ds.thickness[-1] > exact.thickness[-1] + 1e-3
    assert_within_bars(ds, exact)


@pytest.mark.parametrize("target", [{"core_temperature": 50}, {"core_temperature": 100}])
def test_they_hold_whichever_run_stops_first(target):
    case = slab(FIXED | {"solver.step": 10, "cycle.stop_when": target})
    assert_within_bars(hp.simulate(case), hp.simulate(case.replace(ADAPTIVE)))


def test_a_tolerance_has_them_too():
    case = slab(FIXED | {"solver.step": 8, "mesh.tolerance": 0.2})
    exact = hp.simulate(case.replace(ADAPTIVE | {"mesh.thickness_elements": 200}))
    assert_within_bars(hp.simulate(case), exact)


def test_a_store_a_resumed_run_and_a_sweep_have_the_same(tmp_path):
    case = disc(FIXED | {"solver.step": 5, "resin": RESIN, "product.bond": 8e5})
    wanted = hp.simulate(case)
    xr.testing.assert_equal(hp.simulate(case, tmp_path / "a.zarr"), wanted)
    hp.simulate(case.replace({"cycle.duration": 100}), tmp_path / "b.zarr")
    resumed = hp.resume(tmp_path / "b.zarr", 200)
    for name in ("core_temperature_error", "exit_cure_error"):
        xr.testing.assert_allclose(resumed[name], wanted[name], rtol=1e-4)
    swept = hp.sweep(case, {"product.bond": [8e5, 4e5]}, workers=1).internal_bond_error
    assert swept.values == pytest.approx(wanted.internal_bond_error.item() * np.array([1, 0.5]))


def test_a_run_that_is_cut_short_before_its_bars_has_no_verdict_until_resumed(
    tmp_path, monkeypatch
):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(api, "StepErrors", interrupt)
        hp.simulate(slab(FIXED), tmp_path / "a.zarr")
    assert "no verdict" in hp.open_result(tmp_path / "a.zarr").hotpress.verdict()
    xr.testing.assert_equal(hp.resume(tmp_path / "a.zarr"), hp.simulate(slab(FIXED)))


def test_without_an_adaptive_run_there_is_no_verdict(monkeypatch, tmp_path):
    def fail(*_):
        raise hp.SolverError(0, "it failed", "")

    monkeypatch.setattr(step_errors._Histories, "commit", fail)
    ds = hp.simulate(slab(FIXED))
    assert "error of the fixed step is not known" in ds.hotpress.verdict()
    assert "± ?" in hp.write_report(ds, tmp_path / "a.html").read_text("utf-8")


def test_a_comparison_pays_nothing_for_them(monkeypatch):
    monkeypatch.delattr(api, "StepErrors")
    found = hp.compare(slab({"cycle.duration": 20}), method="bdf2", step=[4, 2])
    assert (found.status == "complete").all()


@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
@pytest.mark.parametrize("method", ["bdf2", "sdirk3"])
def test_a_step_that_would_turn_the_mat_inside_out_is_taken_by_backward_euler(method):
    press = {"gap": 0.015, "mat_height": 0.1, "pressure_limit": 1e6}
    case = slab({"press": press, "cycle.duration": 20, "solver.method": method, "solver.step": 2})
    ds, exact = hp.simulate(case), hp.simulate(case.replace({"solver": {}}))
    assert ds.step_size.values.tolist() == [2] * 10
    assert ds.step_order[1 if method == "bdf2" else 0] == 1 < ds.step_order[-1]
    assert ds.dry_density.min() > 0
    assert ds.thickness[-1].item() == pytest.approx(exact.thickness[-1].item(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bdf2", "sdirk3"])
def test_a_press_that_snaps_shut_finishes_with_steps_of_a_second(method):
    case = hp.load_case(FAULTS / "verdict/snap.toml")
    ds = hp.simulate(case.replace({"solver": {"method": method, "step": 1}}))
    exact = hp.simulate(case)
    assert (ds.step_size.values.tolist(), ds.out_of_range.max()) == ([1] * 220, 0)
    assert ds.thickness[-1].item() == pytest.approx(exact.thickness[-1].item(), abs=1e-5)
    assert (abs(ds.core_temperature - exact.core_temperature) <= ds.core_temperature_error).all()
