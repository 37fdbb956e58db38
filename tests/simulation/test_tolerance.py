"""`mesh.tolerance` meets what it is asked, and says how well."""

import numpy as np
import pytest
from support import CLOSING, RESIN, disc, gap, slab

import mol_hotpress as hp
from mol_hotpress.simulation.refinement import ladder

FINE = {"mesh.thickness_elements": 300, "solver.rtol": 1e-8}


@pytest.mark.parametrize("press", [{}, CLOSING])
@pytest.mark.parametrize("tolerance", [0.5, 0.02])
def test_the_true_error_is_within_the_tolerance_and_its_bar(tolerance, press):
    case = slab(press | {"mesh.tolerance": tolerance, "resin": RESIN})
    ds, exact = hp.simulate(case), hp.simulate(case.replace(FINE))
    assert "core_temperature_error" not in exact
    assert gap(ds.core_temperature, exact.core_temperature) < tolerance
    assert tolerance / 100 < ds.core_temperature_error.max() <= tolerance
    found, wanted = ds.hotpress.summary(), exact.hotpress.summary()
    for name in ("time_to_100", "time_to_cure", "peak_core_gauge_pressure"):
        assert abs(found[name] - wanted[name]) < 2 * found[f"{name}_error"] < 0.1 * wanted[name]


def test_a_disc_streams_stops_and_resumes(tmp_path):
    case = disc({"mesh.tolerance": 0.2})
    whole = hp.simulate(case)
    stopping = case.replace({"cycle.stop_when": {"core_temperature": 100}})
    stopped = hp.simulate(stopping, tmp_path / "run.zarr")
    assert stopped.attrs["status"] == "stopped"
    assert stopped.core_temperature[-1].item() == pytest.approx(100, abs=0.2)
    resumed = hp.resume(tmp_path / "run.zarr", 200).sel(time=whole.time)
    assert gap(resumed.core_temperature, whole.core_temperature) < 0.3


def test_the_terminal_and_a_sweep_give_the_errors(cli):
    assert "±" in cli("run", "sealed_slab", "--set=mesh.tolerance=0.2").out
    swept = hp.sweep(slab({"mesh.tolerance": 0.2}), {"board.moisture": [6, 9]}, workers=1)
    assert np.all(swept.time_to_100_error > 0)


def test_a_tolerance_out_of_reach_says_what_was_reached(monkeypatch):
    monkeypatch.setitem(ladder._COUNTS, "thickness", ladder._COUNTS["thickness"][:4])
    with pytest.warns(hp.HotpressWarning, match="tolerance"):
        ds = hp.simulate(slab({"mesh.tolerance": 0.001}))
    assert ds.attrs["reached_tolerance"] > 0.001
