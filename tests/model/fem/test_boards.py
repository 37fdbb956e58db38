"""Rectangles, layers, unequal platens, cure and opening the press."""

import numpy as np
import pytest
from support import RESIN, assert_balanced, disc, max_difference, rectangle, slab

import mol_hotpress as hp

TIGHT = {"solver.rtol": 1e-8}


def layers(*rows):
    return [dict(zip(("fraction", "dry_density", "moisture"), row, strict=True)) for row in rows]


def test_a_strip_is_the_middle_of_a_very_long_rectangle():
    changes = {"board.length": 50, "board.width": 0.2, "mesh.plane_elements": 6} | TIGHT
    long = hp.simulate(rectangle(changes)).sel(x=0)
    section = hp.simulate(rectangle(changes | {"board.shape": "strip", "board.length": None}))
    assert section.temperature.dims == ("time", "z", "y")
    assert max_difference(section.temperature, long.temperature) < 1e-4
    assert max_difference(section.gas_pressure / long.gas_pressure, 1) < 5e-7
    assert_balanced(section)


def test_a_wide_board_is_a_slab_until_the_edges_are_felt():
    wide = hp.simulate(rectangle({"board.length": 30, "board.width": 20, "mesh.plane_elements": 8}))
    sealed = hp.simulate(slab({"mesh.thickness_elements": 5}))
    assert max_difference(wide.temperature.sel(x=0, y=0), sealed.temperature) < 0.02
    assert max_difference(hp.simulate(rectangle()).core_temperature, sealed.core_temperature) > 2


def test_a_square_is_symmetric_and_close_to_the_disc_of_equal_area():
    mesh = {"mesh.thickness_elements": 5, "mesh.plane_elements": 10, "solver.rtol": 1e-7}
    square = hp.simulate(rectangle(mesh | {"board.width": 0.4}))
    circle = hp.simulate(disc(mesh | {"board.radius": 0.4 / np.sqrt(np.pi)}))
    assert max_difference(square.temperature, square.temperature.transpose(..., "x", "y")) < 1e-10
    assert max_difference(square.core_temperature, circle.core_temperature) < 0.5
    assert max_difference(square.core_gas_pressure / circle.core_gas_pressure, 1) < 0.02
    assert_balanced(square)


@pytest.mark.parametrize("shape", [slab, disc, rectangle])
def test_layers_lie_on_element_boundaries_and_hold_their_water(shape):
    rows = [(0.13, 850, 13), (0.01, 700, 3), (0.56, 550, 6), (0.3, 800, 11)]
    ds = hp.simulate(shape({"board.layers": layers(*rows)}))
    for interface in 0.015 * (np.array([0.13, 0.14, 0.7]) - 0.5):
        assert np.abs(ds.z - interface).min() < 1e-15
    fraction, density, moisture = np.transpose(rows)
    mean = np.average(moisture, weights=fraction * density)
    assert ds.mean_moisture_content[0].item() == pytest.approx(mean, rel=1e-13)
    by_mass = ds.hotpress.volume_average("moisture_content", by_mass=True)
    assert max_difference(by_mass, ds.mean_moisture_content) < 1e-12
    assert 0 in ds.z
    assert_balanced(ds)


def test_identical_layers_give_the_uniform_result():
    same = layers((0.2, 600, 10), (0.35, 600, 10), (0.45, 600, 10))
    assert (
        max_difference(
            hp.simulate(disc({"board.layers": same})).temperature, hp.simulate(disc()).temperature
        )
        < 1e-9
    )


def test_layers_conduct_in_series():
    changes = {
        "board.layers": layers((0.3, 850, 0), (0.7, 450, 0)),
        "model.air": False,
        "platen.top": 30.1,
        "platen.bottom": 30,
        "cycle.duration": 5000,
    }
    ds = hp.simulate(slab(changes | TIGHT))
    lower, upper = np.array([0.3, 0.7]) / (1.172e-2 + 1.319e-4 * np.array([850, 450]))
    share = (ds.hotpress.thermocouple(z=-0.003)[-1].item() - 30) / 0.1
    assert share == pytest.approx(lower / (lower + upper), rel=1e-3)


def test_a_density_profile_is_read_from_a_file(tmp_path):
    (tmp_path / "profile.csv").write_text("Depth (mm);Rho (g/cm³)\n0;0,85\n5;0,55\n15;0,75\n")
    profile = {"file": str(tmp_path / "profile.csv"), "position": "depth", "density": "rho"}
    ds = hp.simulate(disc({"board.density_profile": profile | {"moisture": 0}}))
    assert ds.hotpress.thickness_average("dry_density").item() == pytest.approx(2000 / 3, rel=1e-12)
    assert ds.dry_density[0] > ds.dry_density[-1] > ds.dry_density.sel(z=0)
    assert_balanced(ds)


@pytest.mark.parametrize("shape", [disc, rectangle])
def test_swapping_the_platens_mirrors_the_result(shape):
    hot, warm = [[0, 30], [20, 190]], [[0, 30], [40, 150]]
    up = hp.simulate(shape(TIGHT | {"platen.top": hot, "platen.bottom": warm}))
    down = hp.simulate(shape(TIGHT | {"platen.top": warm, "platen.bottom": hot}))
    assert max_difference(up.z, -down.z[::-1]) == 0
    assert (
        max_difference(up.temperature[-1, -1], 190)
        == max_difference(up.temperature[-1, 0], 150)
        == 0
    )
    assert max_difference(up.temperature, down.temperature[:, ::-1]) < 1e-4
    assert max_difference(up.core_temperature, up.hotpress.thermocouple()) == 0
    assert_balanced(up)


def test_the_whole_thickness_agrees_with_its_half():
    half = hp.simulate(disc(TIGHT))
    whole = hp.simulate(disc(TIGHT | {"platen.top": [[0, 30], [10, 100], [20, 170]]}))
    assert max_difference(whole.temperature, half.hotpress.mirrored().temperature) < 5e-5
    assert max_difference(whole.heat_supplied, half.heat_supplied) < 1e-7 * half.heat_supplied[-1]


def test_a_caul_slows_the_heating_and_vanishes_in_the_limit(disc_run):
    poor, perfect = (hp.simulate(disc({"platen.heat_transfer_coefficient": h})) for h in (100, 1e8))
    assert poor.core_temperature.sel(time=100) < disc_run.core_temperature.sel(time=100) - 5
    assert max_difference(perfect.temperature, disc_run.temperature) < 0.05
    assert_balanced(poor)


@pytest.mark.parametrize("celsius", [100, 110])
@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_cure_follows_the_isothermal_solution(order, celsius):
    still = {"board.temperature": celsius, "platen.temperature": celsius, "output.interval": 5}
    ds = hp.simulate(slab(still | {"resin": RESIN | {"order": order}, "solver.rtol": 1e-7}))
    age = ds.time / 60 * np.exp(70e3 / 8.314 * (1 / 373.15 - 1 / (273.15 + celsius)))
    left = {0.5: np.maximum(1 - age * (1 - 0.1**0.5), 0) ** 2, 1: 0.1**age, 2: 1 / (1 + 9 * age)}[
        order
    ]
    assert max_difference(ds.core_cure, 1 - left) < 2e-5


def test_cure_is_under_error_control_and_changes_nothing_else(disc_run):
    tight = hp.simulate(disc(TIGHT | {"resin": RESIN}))
    assert max_difference(disc_run.cure, tight.cure) < 1e-3
    assert max_difference(tight.temperature, hp.simulate(disc(TIGHT)).temperature) < 1e-4


@pytest.fixture(scope="module")
def dense_mat():
    changes = {"board.dry_density": 800, "board.moisture": 7, "cycle.duration": 2400}
    return disc(changes | {"resin": RESIN, "output.times": [600]})


def test_opening_waits_for_the_pressure_to_fall(dense_mat):
    case = dense_mat.replace({"cycle.blow_limit": "50 kPa"})
    summary = hp.simulate(case).hotpress.summary()
    dense = hp.simulate(case.replace({"output.interval": 0.5}))
    gauge = dense.gas_pressure.sel(r=0).max("z") - 101325
    assert summary.earliest_opening.item() == pytest.approx(
        dense.time[gauge > 50e3][-1].item(), abs=0.6
    )
    assert summary.time_to_cure.item() == pytest.approx(
        dense.time[dense.core_cure < 0.9][-1].item(), abs=0.6
    )
    assert summary.time_to_cure < summary.earliest_opening
    assert summary.final_gauge_pressure.item() == pytest.approx(gauge[-1].item())


def test_opening_waits_for_the_cure_or_never_comes(dense_mat):
    lenient = hp.simulate(dense_mat.replace({"cycle.blow_limit": "5 bar"})).hotpress.summary()
    assert lenient.earliest_opening == lenient.time_to_cure
    short = hp.simulate(dense_mat.replace({"cycle.duration": 300, "cycle.blow_limit": 2e4}))
    assert np.isfinite(short.hotpress.summary().time_to_cure)
    assert np.isnan(short.hotpress.summary().earliest_opening)


@pytest.mark.parametrize("name", ["laboratory_panel", "industrial_board", "three_layer_mat"])
def test_bundled_boards_cure_and_close_their_balances(name):
    ds = hp.simulate(hp.load_case(name, {"mesh.thickness_elements": 8, "mesh.plane_elements": 5}))
    assert np.isfinite(ds.hotpress.summary().time_to_cure)
    assert_balanced(ds)
