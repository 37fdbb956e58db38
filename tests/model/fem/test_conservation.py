"""Balances and bounds, over the whole range of boards that the defaults are meant for."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from support import assert_balanced, disc, max_difference, rectangle, slab

import mol_hotpress as hp
from mol_hotpress.physics.energy import enthalpy
from mol_hotpress.physics.sorption import glass
from mol_hotpress.physics.steam import steam_laws

pytestmark = pytest.mark.filterwarnings(
    "ignore:Free water would fill", "ignore:.*permeability table"
)


def pressed_until_dry(thickness, density, moisture, platen):
    duration = 60 + 6e6 * thickness**2
    return {
        "board.thickness": thickness,
        "board.dry_density": density,
        "board.moisture": moisture,
        "platen.temperature": platen,
        "cycle.duration": duration,
        "output.times": (duration * np.geomspace(1e-5, 1, 40)).tolist(),
    }


def assert_bounded(ds, platen):
    assert_balanced(ds)
    assert ds.air_density.min() > -1e-3
    assert ds.moisture_content.min() > -0.01
    assert ds.temperature.max() < platen + 0.5


@settings(max_examples=30)
@given(
    st.sampled_from([slab, disc, rectangle]),
    st.sampled_from(["glass", "tryding"]),
    st.booleans(),
    st.floats(0.003, 0.1),
    st.floats(400, 1000),
    st.floats(2, 20),
    st.floats(110, 230),
)
def test_any_board_conserves_and_stays_bounded(
    shape, isotherm, air, thickness, density, moisture, platen
):
    model = {"model.isotherm": isotherm, "model.air": air}
    ds = hp.simulate(shape(model | pressed_until_dry(thickness, density, moisture, platen)))
    assert_bounded(ds, platen)


@pytest.mark.parametrize("board", [(0.003, 1000, 2), (0.1, 400, 12)])
def test_extreme_discs_on_the_default_mesh(board):
    ds = hp.simulate(disc(pressed_until_dry(*board, 230) | {"mesh": None}))
    assert_bounded(ds, 230)
    assert ds.mean_moisture_content[-1] < 0.2 * board[2]


@pytest.mark.parametrize("board", [(0.003, 400, 20), (0.1, 1000, 2)])
def test_default_slab_is_close_to_a_finer_one(board):
    case = slab(pressed_until_dry(*board, 230) | {"mesh": None})
    finer = {"mesh.thickness_elements": 3 * case.mesh.thickness_elements}
    ds, fine = hp.simulate(case), hp.simulate(case.replace(finer))
    assert max_difference(ds.core_temperature, fine.core_temperature) < 0.5
    assert max_difference(ds.core_moisture_content, fine.core_moisture_content) < 0.15
    assert max_difference(ds.core_gas_pressure / fine.core_gas_pressure, 1) < 0.02


def test_balances_close_when_worked_out_from_the_fields(any_run):
    ds, board = any_run, any_run.hotpress.case.board
    content = enthalpy(
        steam_laws("paper"),
        ds.temperature,
        ds.moisture_content,
        ds.hotpress.vapor_density(),
        ds.air_density,
        board.dry_density,
        board.porosity(board.dry_density),
    )
    heat = board.thickness * ds.hotpress.volume_average(content)
    water = (
        board.thickness * board.dry_density * ds.hotpress.volume_average("moisture_content") / 100
    )
    assert max_difference(water + ds.water_lost, water[0]) < 1e-13 * water[0]
    assert (
        max_difference(heat - heat[0], ds.heat_supplied - ds.energy_lost)
        < 1e-4 * ds.heat_supplied[-1]
    )
    assert (ds.water_lost[-1] > 1e-3) == (board.shape != "slab")


def test_water_lost_is_the_integral_of_the_flux_through_the_edge():
    changes = {"model.air": False, "output.interval": 0.5, "mesh.plane_elements": 40}
    ds = hp.simulate(disc(changes)).sel(time=slice(100, None))
    # Darcy's and Fick's laws on a ring inside the edge, applied to the stored fields.
    ring, board = {"r": 30}, ds.hotpress.case.board
    vapor = ds.hotpress.vapor_density()
    diffusivity = 2.2e-5 * 101325 / ds.gas_pressure * (1 + ds.temperature / 273.15)
    flux = vapor * ds.hotpress.gas_velocity().sel(component="r")
    flux -= board.porosity(600) * diffusivity * vapor.differentiate("r")
    passed = ds.hotpress.thickness_average(flux.isel(ring)).integrate("time") * 2 / ds.r[30]
    inside = ds.hotpress.volume_average(ds.moisture_content.isel(r=slice(31)))
    assert passed.item() == pytest.approx(6 * (inside[0] - inside[-1]).item(), rel=0.01)


def test_the_edge_is_held_at_the_ambient_state(disc_run):
    edge = disc_run.isel(r=-1, time=slice(1, None))
    assert (
        max_difference(edge.vapor_pressure, 0.65 * 10 ** (10.745 - 2141 / 303.15)) < 0.01 * 101325
    )
    assert max_difference(edge.gas_pressure, 101325) < 15


@pytest.mark.parametrize("material", ["paper", "mdf"])
def test_a_board_in_equilibrium_stays_as_it_is(material):
    rest = {"platen.temperature": 30, "ambient.relative_humidity": 100 * float(glass(30.0, 10.0))}
    # CVODE leaves a step unsolved if its residual is under a hundredth of the tolerance.
    ds = hp.simulate(disc(rest | {"material": material, "solver.rtol": 1e-7}))
    assert max_difference(ds.temperature, 30) < 1e-7
    assert max_difference(ds.gas_pressure, 101325) < 1e-5
