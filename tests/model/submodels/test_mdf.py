"""The laws of real MDF: the vapor resistance, the film and the heat of cure."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import (
    CLOSING,
    EVERY_METHOD,
    METHODS,
    RESIN,
    assert_balanced,
    disc,
    max_difference,
    rectangle,
    slab,
    strip,
)

import mol_hotpress as hp
from mol_hotpress.model.fem.laws import Laws
from mol_hotpress.physics.gas import film_flux

MDF = {"material": "mdf"}
WARMING = {"resin": RESIN | {"heat_of_reaction": 2e5}}


@pytest.mark.parametrize(("resistance", "factor", "film"), [(20, 1, 0.002), (4, 2, 0.005)])
def test_a_steady_flux_through_a_resistance_and_a_film(resistance, factor, film):
    """Vapor from a wet layer crosses 0.5 mm of board and the film, through stagnant air."""
    layers = [{"fraction": share, "dry_density": 300, "moisture": 25} for share in (0.99, 0.01)]
    layers[0]["dry_density"] = 900
    case = hp.Case(
        board={"shape": "slab", "thickness": 0.05, "temperature": 70, "layers": layers},
        platen={"temperature": 70},
        vent=[{"start": 0, "end": 3000, "faces": "top"}],
        cycle={"duration": 3000},
        ambient={"relative_humidity": 0, "mass_transfer_coefficient": film},
        model={
            "vapor_resistance": [[300, resistance], [900, 0.1]],
            "diffusivity_factor": factor,
            "conductivity_factor": 1000,
            "permeability": [[300, 1e-11], [900, 1e-11]],
        },
        output={"times": [2900, 3000]},
    )
    ds = hp.simulate(case)
    flux = ds.water_lost.diff("time")[-1] / 100
    share = ds.vapor_pressure[-2:].mean("time").sel(z=0.0245, method="nearest") / 101325
    diffusivity = factor * 2.2e-5 * 343.15 / 273.15 / resistance
    stefan = 101325 / (8314 / 18 * 343.15) * -np.log(1 - share) / (5e-4 / diffusivity + 1 / film)
    assert share > 0.2  # So Fick's law alone would be more than 10 % short.
    assert flux.item() == pytest.approx(stefan.item(), 0.005)


@pytest.mark.parametrize("velocity", [-1, -0.02, -1e-5, 0, 9e-5, 1.1e-4, 0.02, 100])
def test_the_film_follows_its_formula(velocity):
    half = abs(velocity) / 0.01 / 2
    blocking = half / np.tanh(half) - half if half else 1
    wanted = velocity * (0.6 if velocity > 0 else 0.1) + 0.01 * blocking * 0.5
    assert film_flux(velocity, 0.01, 0.6, 0.1) == pytest.approx(wanted, 1e-8)


def test_the_resistance_is_logarithmic_between_its_points_and_held_beyond():
    found = 1 / Laws(slab(MDF)).at_density("diffusion", np.array([15, 425, 600, 1400]))
    assert found == pytest.approx([1.5, 10, 20, 65])


def test_the_factor_also_multiplies_the_papers_diffusion():
    usual, halved = (Laws(slab({"model.diffusivity_factor": each})) for each in (1, 0.5))
    assert max_difference(halved.of_density.diffusion, usual.of_density.diffusion / 2) == 0


@pytest.mark.parametrize("method", ["cvode", "scipy-bdf", "bdf2"])
def test_the_adiabatic_rise_from_the_heat_of_cure(method):
    insulated = {"platen.heat_transfer_coefficient": 0.1, "platen.temperature": 109}
    dry = {"board.moisture": 0, "board.temperature": 100, "board.thickness": 0.1}
    solver = {"solver.method": method, "cycle.duration": 600} | METHODS[method]
    ds = hp.simulate(slab(insulated | dry | solver | WARMING))
    stored = quad(lambda t: 4180 * (0.268 + 0.0011 * t), 100, ds.core_temperature[-1].item())[0]
    assert ds.core_cure[-1] > 0.9999
    assert stored == pytest.approx(2e5 * 0.085 / 1.085, 1e-3)
    assert ds.heat_of_cure[-1].item() == pytest.approx(600 * 0.1 * stored, 1e-3)


def test_a_held_face_passes_its_heat_of_cure_to_the_platen():
    held = {"board.moisture": 0, "board.temperature": 120, "platen.temperature": 120}
    ds = hp.simulate(slab(held | WARMING | {"cycle.duration": 6000, "mesh.thickness_elements": 2}))
    assert ds.heat_supplied[-1].item() == pytest.approx(-9 * 2e5 * 0.085 / 1.085, 1e-4)


@pytest.mark.parametrize("shape", [slab, disc, strip, rectangle])
def test_the_balances_close_on_every_shape(shape):
    faces = {"vent": [{"start": 0, "end": 10}], "cycle.opens_at": 150}
    assert_balanced(hp.simulate(shape(MDF | WARMING | CLOSING | faces)))


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_every_integrator_gives_the_same_cycle(method):
    case = slab(
        MDF | WARMING | CLOSING | {"vent": [{"start": 0, "end": 30}], "cycle.duration": 100}
    )
    step = METHODS[method] and {"solver.step": 0.2}
    ds = hp.simulate(case.replace({"solver.method": method} | step))
    wanted = hp.simulate(case.replace({"solver.rtol": 1e-7}))
    bound = {"backward-euler": 0.3, "bdf2": 0.05}.get(method, 0.03)
    assert max_difference(ds.core_temperature, wanted.core_temperature) < bound


def test_an_edge_that_steam_pours_through_is_hot():
    ds = hp.simulate(disc(MDF | {"cycle.duration": 300, "mesh.plane_elements": 12}))
    assert 95 < ds.temperature[-1].sel(z=0)[-1] < ds.core_temperature[-1]


def test_a_mat_of_15_kg_per_cubic_metre_closes():
    loose = {"press.gap": [[0, 0.6], [10, 0.05], [30, 0.015]], "vent": [{"start": 0, "end": 10}]}
    ds = hp.simulate(disc(MDF | loose | {"press.mat_height": 0.6}))
    assert max_difference(ds.dry_density[0], 15) < 1e-9
    assert ds.thickness[-1].item() == pytest.approx(0.015, 0.005)
    assert ds.attrs["steps"] < 2000
    assert_balanced(ds)


@pytest.mark.parametrize(
    ("key", "true", "start"),
    [
        ("model.diffusivity_factor", 1.7, 1),
        ("model.vapor_resistance", 12, 25),
        ("resin.heat_of_reaction", 1.5e5, 0),
        ("resin.heat_of_reaction", 0, 5e4),
        ("ambient.mass_transfer_coefficient", 0.003, 0.01),
    ],
)
def test_each_new_constant_can_be_fitted(key, true, start, tmp_path):
    early = {"vent": [{"start": 0, "end": 200}], "board.thickness": 0.008, "output.interval": 5}
    case = slab(MDF | early | {"resin": RESIN})
    truth = hp.simulate(case.replace({key: true}))
    log = truth.core_temperature.to_dataframe()[["core_temperature"]]
    log.to_csv(tmp_path / "log.csv")
    found = hp.fit(case.replace({key: start}), tmp_path / "log.csv", [key])
    assert found["value"].item() == pytest.approx(true, 0.02, 0 if true else 3e3)


@pytest.mark.parametrize("name", ["closing_cycle", "continuous_line", "steam_board"])
def test_venting_does_not_raise_the_cores_pressure(name):
    case = hp.load_case(name, {"mesh": {"thickness_elements": 16, "plane_elements": 5}})
    if not case.vent:  # These vent along a slit, and a screen would open the faces instead.
        start, end = (point[0] for point in case.press.gap[-2:])
        screened = {"press.gap": case.press.gap[:-1], "vent": [{"start": start, "end": end}]}
        case = case.replace(screened)
    (vent,) = case.vent
    times = vent.start + np.geomspace(1e-3, vent.end - vent.start, 40)
    ds = hp.simulate(case.replace({"output": {"times": [vent.start, *times[:-1]]}}))
    pressure = ds.core_gas_pressure.sel(time=slice(vent.start, vent.end))
    assert pressure.max() < pressure[0] + 1e3


@pytest.mark.parametrize("name", ["industrial_board", "three_layer_mat"])
def test_the_examples_of_a_blow_show_one(name):
    ds = hp.simulate(hp.load_case(name, {"mesh": {"thickness_elements": 12, "plane_elements": 5}}))
    assert ds.core_gas_pressure[-1] - ds.ambient_pressure > 1.1 * ds.hotpress.case.cycle.blow_limit


def test_a_loose_mat_conducts_as_measured_and_a_denser_one_as_in_the_paper():
    mdf, paper = (Laws(slab({"material": name})) for name in ("mdf", "paper"))
    assert mdf.at_density("conductivity", np.array([25, 90])) == pytest.approx([0.043, 0.032])
    assert mdf.at_density("conductivity", np.arange(10, 150)).min() > 0.026
    denser = np.arange(150, 1500)
    assert (
        max_difference(*(each.at_density("conductivity", denser) for each in (mdf, paper))) < 1e-15
    )
