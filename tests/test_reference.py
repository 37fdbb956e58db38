"""The model against an independent solver, the paper's statements and published trends."""

import numpy as np
import pytest
from support import ROOT, assert_balanced, disc, expected, max_difference

import mol_hotpress as hp
from mol_hotpress.physics.steam import saturation_pressure, steam_laws

#: The share of the specified bounds that each case may use. A slab has no edge, whose layer is
#: what the two solvers resolve differently.
SHARES = {"humphrey": 1, "humphrey_air": 1, "sealed_slab": 0.03, "thick_cooled": 1}


@pytest.mark.parametrize("name", SHARES)
def test_reference_cases(name, binding):
    wanted = expected(name)
    ds = hp.simulate(hp.load_case(name, {"solver.binding": binding})).sel(time=wanted["time"])
    assert ds.attrs["binding"] == binding
    assert max_difference(ds.core_temperature, wanted["core_temperature"]) < 0.5 * SHARES[name]
    for moisture in ("core_moisture_content", "mean_moisture_content"):
        assert max_difference(ds[moisture], wanted[moisture]) < 0.15 * SHARES[name]
    assert (
        max_difference(ds.core_gas_pressure / wanted["core_gas_pressure"], 1) < 0.02 * SHARES[name]
    )
    assert max_difference(ds.water_balance_error, 0) < 1e-13
    if name != "humphrey":
        assert_balanced(ds)


def test_a_moisture_wave_runs_ahead_of_the_heat(paper_run):
    axis = paper_run.sel(time=50, r=0)
    crest = axis.isel(axis.moisture_content.argmax(["z"]))
    assert crest.moisture_content > 11.5
    assert 0 < crest.z < axis.z[-1]
    assert crest.temperature < (axis.temperature[0] + axis.temperature[-1]) / 2


def test_the_board_is_nearly_one_dimensional_away_from_the_edge(paper_run):
    inner = paper_run.temperature.sel(time=[50, 100], r=slice(0, 0.1))
    assert max_difference(inner - inner.sel(r=0), 0) < 2


def test_faces_lose_more_water_than_the_core_gains(paper_run):
    change = paper_run.moisture_content.sel(time=400, r=0) - 11
    assert change[0] > 0
    assert paper_run.hotpress.thickness_average(change) < 0


def test_the_core_heats_faster_than_by_conduction(paper_run):
    dry = hp.simulate(
        hp.load_case("humphrey", {"board.moisture": 0, "ambient.relative_humidity": 0})
    )
    assert paper_run.core_temperature.sel(time=100) > dry.core_temperature.sel(time=100) + 5


def test_newton_takes_about_four_iterations_for_ten_orders():
    ds = hp.simulate(
        hp.load_case("humphrey", {"solver.method": "backward-euler", "solver.step": 2})
    )
    assert 3 < ds.step_newton_iterations.mean() < 5
    assert ds.step_residual_reduction.max() <= 1e-10


def test_core_vapor_pressure_is_near_one_atmosphere_not_two(paper_run):
    assert paper_run.core_gas_pressure.max() / 101325 == pytest.approx(1.1, abs=0.1)


def test_the_papers_energy_form_does_not_conserve(paper_run):
    assert max_difference(paper_run.energy_balance_error, 0) > 0.1


def plateau(changes):
    """Return the peak pressure, the core temperature then, and how long the core stays near it."""
    mesh = {"mesh.thickness_elements": 16, "mesh.plane_elements": 10}
    ds = hp.simulate(disc(mesh | {"cycle.duration": 1500, "output.interval": 5} | changes))
    top = ds.isel(time=ds.core_gas_pressure.argmax("time"))
    near = abs(ds.core_temperature - top.core_temperature) < 5
    return top.core_gas_pressure.item(), top.core_temperature.item(), 5 * near.sum().item()


def test_a_denser_mat_reaches_a_higher_pressure_and_a_hotter_plateau():
    found = [plateau({"board.dry_density": density}) for density in (550, 650, 750)]
    assert (np.diff(found, axis=0)[:, :2] > 0).all()


def test_a_wetter_mat_reaches_a_higher_pressure_but_no_hotter_plateau():
    # Experiments find a hotter one. Here a drier core is further below saturation, so hotter.
    pressures, temperatures, _ = np.transpose([plateau({"board.moisture": h}) for h in (6, 9, 12)])
    assert (np.diff(pressures) > 0).all()
    assert temperatures[0] - temperatures[-1] == pytest.approx(1.7, abs=0.5)


def test_a_hotter_platen_shortens_the_plateau():
    lengths = [plateau({"platen.temperature": platen})[2] for platen in (160, 180, 200)]
    assert (np.diff(lengths) < 0).all()


@pytest.mark.parametrize("density", [550, 650, 750])
def test_plateau_and_peak_pressure_follow_the_saturation_curve(density):
    pressure, temperature, _ = plateau({"board.dry_density": density})
    assert 0.85 < pressure / saturation_pressure(steam_laws("paper"), temperature) < 1.01


#: The error allowed in each variable, and whether it is relative.
BOUNDS = {
    "core_temperature": (0.5, False),
    "core_moisture_content": (0.15, False),
    "mean_moisture_content": (0.15, False),
    "core_gas_pressure": (0.02, True),
    "core_cure": (0.01, False),
    "thickness": (0.002, True),
    "core_density": (0.005, True),
    "peak_density": (0.015, True),
    "highest_moisture": (1.5, False),
    "skin_density": (0.015, True),
}


@pytest.mark.parametrize(
    "name",
    [
        "wet_cooled",
        "closing_panel",
        "belt_press",
        "mdf_panel",
        "skin_panel",
        pytest.param("steam_injection", marks=pytest.mark.slow),
    ],
)
def test_reference_cycles(name, binding):
    wanted = expected(name)
    case = hp.load_case(ROOT / f"tests/reference/{name}.toml", {"solver.binding": binding})
    if (binding, name) == ("scikit-sundae", "steam_injection"):  # It is by far the slowest.
        case = case.replace({"mesh.plane_elements": 14})
    ds = hp.simulate(case).sel(time=wanted["time"])
    ds["highest_moisture"] = ds.moisture_content.max(ds.moisture_content.dims[1:])
    if "skin_density" in wanted:  # The mean over the outer twentieth of the half's mass.
        heights = ds.height.sel(r=0)
        depth = heights.isel(z=-1) - heights.interp(z=0.95 * ds.z[-1].item())
        ds["skin_density"] = 0.05 * ds.dry_mass / 2 / depth
    for variable in BOUNDS.keys() & wanted.keys():
        bound, is_relative = BOUNDS[variable]
        bound *= (
            2
            if name == "steam_injection"
            and variable.startswith("core")
            and variable != "core_density"
            else 1
        )
        error = (ds[variable] - wanted[variable]) / (wanted[variable] if is_relative else 1)
        assert max_difference(error, 0) < bound, variable
    if stress := wanted.get("mat_stress"):
        assert (abs(ds.mat_stress - stress) < np.maximum(0.02 * np.array(stress), 1e4)).all()
    assert_balanced(ds)


@pytest.mark.filterwarnings("ignore:The density leaves the range")
def test_the_eased_panel(binding):
    wanted = {name: np.array(values) for name, values in expected("eased_panel").items()}
    case = hp.load_case(ROOT / "tests/reference/eased_panel.toml", {"solver.binding": binding})
    ds = hp.simulate(case).sel(time=wanted["time"])
    load = (ds.centre_stress + ds.gas_pressure.isel(z=-1, r=0)).where(ds.time <= 185, 101325)
    ds["core_tension"] = ds.core_gas_pressure - load
    absolute = {"core_temperature": 0.75, "core_moisture_content": 0.2, "core_cure": 0.01}
    absolute |= {"mean_moisture_content": 0.2}
    relative = {"core_gas_pressure": 0.03, "peak_density": 0.03, "core_density": 0.01}
    relative |= {"thickness": 0.003}
    bounds = absolute | {name: share * wanted[name] for name, share in relative.items()}
    for name in ("mat_stress", "press_pressure", "core_tension"):
        bounds[name] = np.maximum(0.03 * np.abs(wanted[name]), 5e3)
    for name, bound in bounds.items():
        assert (abs(ds[name] - wanted[name]) < bound).all(), name
    assert_balanced(ds)
