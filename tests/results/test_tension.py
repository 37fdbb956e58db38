"""The tension in a board that unloads, and all that is made of it."""

import numpy as np
import pytest
import xarray as xr
from support import LET_OFF, UNLOADING, disc, library, max_difference, rectangle, slab

import mol_hotpress as hp
from mol_hotpress.ui.plots import diagrams

HELD = {"press.gap": UNLOADING["press.gap"][:-1]}


@pytest.fixture(scope="module")
def vented():
    return hp.simulate(disc(UNLOADING | {"output.interval": 1}))


def summary(ds):
    return {name: each.item() for name, each in ds.hotpress.summary().items()}


def test_it_is_the_gas_pressure_less_the_columns_load(vented):
    stress = 1e8 / 0.015 * np.maximum(2 * vented.height.isel(z=-1) - vented.gap, 0)
    load = stress + vented.gas_pressure.isel(z=-1)
    tension = vented.gas_pressure - load.where(vented.time <= 160, vented.ambient_pressure)
    assert max_difference(vented.highest_tension, tension.max(["z", "r"])) < 1e-3
    assert vented.highest_tension.sel(time=100) < -1e5 < 1e3 < vented.highest_tension.sel(time=155)
    slit = np.clip(vented.gap - 2 * vented.height.isel(z=-1), 0, None) / 2 * (vented.time <= 160)
    assert max_difference(vented.slit_width, slit.transpose("time", "r")) < 1e-12


def test_the_peak_is_found_between_frames_and_the_verdict_says_when_and_where(vented):
    values, coarse = (
        summary(vented),
        summary(hp.simulate(disc(UNLOADING | {"output.interval": 90}))),
    )
    assert values["peak_tension"] == coarse["peak_tension"]
    # It is that of a step. A parabola's top is above that by at most a quarter of the next drop.
    steps = vented.step_highest_tension.values
    drop = steps.max() - steps[steps.argmax() + np.array([-1, 1])].min()
    assert values["peak_tension"] == steps.max() > vented.highest_tension.max() - drop / 4
    assert 140 < values["time_of_unloading"] < values["time_of_peak_tension"] <= 160
    text = vented.hotpress.verdict()
    assert f"a tension of {values['peak_tension'] / 1e3:.3g} kPa" in text
    assert f"The tension is highest at {values['time_of_peak_tension']:.4g} s, " in text
    assert "load came off" not in text


@pytest.mark.parametrize("changes", [{}, {"cycle.opens_at": None, "cycle.duration": 160}])
def test_a_board_that_is_let_go_at_once_has_the_whole_gauge_pressure(changes, vented):
    held = summary(hp.simulate(disc(UNLOADING | HELD | changes)))
    assert held["peak_tension"] == pytest.approx(held["exit_gauge_pressure"], rel=1e-3)
    assert held["time_of_peak_tension"] == pytest.approx(160, abs=0.1)
    assert held["peak_tension"] > 1.5 * summary(vented)["peak_tension"]


def test_a_blow_before_the_opening_counts(vented):
    values = summary(vented)
    limit = (values["peak_tension"] + values["exit_gauge_pressure"]) / 2
    assert values["exit_gauge_pressure"] < limit < values["peak_tension"]
    case = disc(UNLOADING | {"cycle.blow_limit": limit})
    assert "would blow" in hp.simulate(case).hotpress.verdict()
    study = hp.uncertainty(case, {"resin.cure_time": "60+-1"}, samples=4, workers=1)
    assert study.blow_probability == 1


def test_the_earliest_opening_is_still_that_of_opening_at_once(vented):
    held = hp.simulate(disc(UNLOADING | HELD))
    assert summary(vented)["earliest_opening"] == pytest.approx(
        summary(held)["earliest_opening"], abs=0.01
    )


def test_the_verdict_tells_of_a_load_that_came_off_too_soon():
    changes = {"resin.cure_time": 200, "cycle.opens_at": 200, "cycle.duration": 200}
    ds = hp.simulate(disc(UNLOADING | changes))
    values = summary(ds)
    assert values["cure_at_unloading"] < 0.9 < values["exit_cure"]
    assert "before the core had cured" in ds.hotpress.verdict()


def test_steam_at_one_face_pulls_nothing_apart():
    steam = {"start": 1, "end": 3, "pressure": 3e5, "faces": "top"}
    changes = {
        "steam": [steam],
        "platen.temperature": 170,
        "cycle.duration": 3,
        "cycle.opens_at": None,
    }
    ds = hp.simulate(slab(UNLOADING | changes | {"mat.strength": 1e6}))
    assert ds.gas_pressure.max() > 2.9e5
    assert ds.step_highest_tension[ds.step_time > 1].max() < 1e4


def test_a_closed_press_has_none_of_it(disc_run):
    assert np.isnan(summary(disc_run)["peak_tension"])
    assert not {"slit_width", "highest_tension"} & set(disc_run)
    with pytest.raises(hp.InputError, match=r"It needs a \[press\] table"):
        hp.optimize(disc(), {"board.moisture": (5, 9)}, minimize="peak_tension")


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("shape", "dims"), [(slab, ("time",)), (disc, ("time", "r")), (rectangle, ("time", "y", "x"))]
)
def test_the_slit_lies_in_the_plane_wherever_a_result_goes(shape, dims, tmp_path):
    ds = hp.simulate(case := shape(UNLOADING), tmp_path / "run.zarr")
    assert ds.slit_width.dims == dims
    centre = ds.slit_width.isel(dict.fromkeys(dims[1:], 0))
    assert max_difference(centre, ds.centre_slit_width) == 0 < centre.max()
    other = hp.simulate(case.replace({"mesh.thickness_elements": 4, "mesh.plane_elements": 3}))
    picked = hp.combine([ds, other]).isel(run=0)
    assert picked.hotpress.verdict() == ds.hotpress.verdict()
    assert ds.isel(time=[0, -1], z=0).hotpress.verdict() == ds.hotpress.verdict()
    assert "Peak tension" in hp.write_report(ds, tmp_path / "a.html").read_text("utf-8")
    assert "highest_tension" in hp.export(ds, tmp_path / "a.csv").read_text("utf-8")
    library("h5py")
    hp.export(ds, tmp_path / "a.xdmf")
    with xr.open_dataset(hp.export(ds, tmp_path / "a.nc")) as exported:
        assert exported.slit_width.dims == dims


def test_a_verdict_is_refused_without_the_tension(vented):
    with pytest.raises(hp.InputError, match="step_highest_tension"):
        vented.drop_vars("step_highest_tension").hotpress.verdict()


def test_the_press_diagram_has_the_slit_and_the_tension(vented):
    curves = {each.name: each for each in diagrams.press(vented).curves}
    assert curves["Tension"].y.max() == pytest.approx(summary(vented)["peak_tension"] / 1e3)
    assert curves["Slit"].y.max() == pytest.approx(1e3 * vented.centre_slit_width.max())


@pytest.mark.slow
@pytest.mark.parametrize("programme", [UNLOADING, LET_OFF, UNLOADING | HELD])
def test_the_bars_hold_and_are_of_use(programme):
    ds = hp.simulate(disc(programme | {"mesh": {"tolerance": 0.3}}))
    meshes = [{"mesh.thickness_elements": 4 * n, "mesh.plane_elements": n} for n in (8, 16)]
    coarse, fine = (hp.simulate(disc(programme | mesh)) for mesh in meshes)
    values, rough, close = map(summary, (ds, coarse, fine))
    for name in ("peak_tension", "time_of_peak_tension", "time_of_unloading", "cure_at_unloading"):
        assert (
            abs(values[name] - (4 * close[name] - rough[name]) / 3)
            <= values[f"{name}_error"] + 1e-6
        )
    assert values["peak_tension_error"] < 0.15 * values["peak_tension"]
    exact = (4 * fine.highest_tension - coarse.highest_tension) / 3
    assert (abs(ds.highest_tension - exact) <= ds.highest_tension_error + 1e-6).mean() >= 0.9


@pytest.mark.repeats
@pytest.mark.parametrize(
    "name",
    [
        *("highest_tension", "slit_width", "peak_tension", "centre_stress", "lift", "blow_ratio"),
        *("tension_ratio", "opening_ratio", "out_of_range", "steam_heat", "thickness_miss"),
    ],
)
def test_a_users_field_keeps_a_new_name(name):
    mine = [hp.Field(name, lambda s: 2.0, units="m", scale=100)]
    ds = hp.simulate(disc(LET_OFF | {"mesh": {"tolerance": 3}}), physics=mine)
    assert max_difference(ds[name] - 2 * ds.time, 0) < 1e-6
    assert "the board is cured" in ds.hotpress.verdict()
    diagrams.press(ds)


def test_a_run_resumes_while_it_vents(tmp_path):
    whole = hp.simulate(case := disc(LET_OFF | {"output.interval": 2}))
    with pytest.warns(hp.HotpressWarning, match="never opens"):
        hp.simulate(case.replace({"cycle.duration": 158}), tmp_path / "run.zarr")
    resumed = hp.resume(tmp_path / "run.zarr", duration=180)
    assert max_difference(resumed.core_gas_pressure, whole.core_gas_pressure) < 20
