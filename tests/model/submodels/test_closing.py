"""The press that closes, against closed forms, its own limits and published trends."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import (
    CLOSING,
    EVERY_METHOD,
    METHODS,
    RESIN,
    assert_balanced,
    disc,
    integrate,
    library,
    max_difference,
    rectangle,
    slab,
    slope,
    strip,
    usual_sizes,
)

import mol_hotpress as hp

#: A mat in which nothing but creep happens.
INERT = {
    "board.moisture": 0,
    "ambient.relative_humidity": 0,
    "board.temperature": 20,
    "platen.temperature": 20,
    "mat.temperature_softening": 0,
    "mat.moisture_softening": 0,
    "mat.dry_hardening": 0,
    "solver.rtol": 1e-8,
}
LAYERS = [
    {"fraction": 0.3, "dry_density": 750, "moisture": 12},
    {"fraction": 0.7, "dry_density": 550, "moisture": 7},
]
EVERYTHING = CLOSING | {
    "resin": RESIN,
    "press.pressure_limit": [[20, 1.5e6], [60, 8e6]],
    "mat.recovery": 0.1,
    "cycle.opens_at": 160,
    "vent": [{"start": 140, "end": 160, "faces": "top"}],
}


def strength(density, case):
    densest = 1 / (1 - case.board.porosity(1.0))
    return 1e7 * (density / 700) ** 3 / (1 - (density / densest) ** 6)


def test_a_uniform_mat_creeps_under_a_held_pressure_as_the_closed_form():
    held = {"press.gap": [[0, 0.06], [1, 0.015]], "press.pressure_limit": 1e5}
    held["vent"] = [{"start": 0, "end": 200}]  # Trapped air would carry a part of the load.
    with pytest.warns(hp.HotpressWarning, match="limit"):
        ds = hp.simulate(slab(INERT | held)).sel(time=slice(20, None))
    assert max_difference(ds.mat_stress / 1e5, 1) < 1e-5
    # So light a mat has S = S0 (rho/700)³, and then rho^30 grows linearly with time.
    grown = ((ds.core_density / 700) ** 30).diff("time") / 20
    assert max_difference(grown / (30 * 0.01 * (1e5 / 1e7) ** 10), 1) < 1e-3


def test_a_uniform_mat_relaxes_at_a_held_gap_as_the_closed_form():
    case = slab(INERT | CLOSING | {"mat.modulus": 5e10, "solver.rtol": 1e-11})
    ds = hp.simulate(case).sel(time=slice(40, None))
    # A spring this stiff keeps the density, and then stress^(1 - m) grows linearly with time.
    soft = strength(ds.core_density[-1].item(), case)
    grown = ((ds.mat_stress / soft) ** -9).diff("time") / 20
    assert max_difference(grown / (9 * 0.01 * 5e10 / soft), 1) < 2e-3


def test_a_uniform_mat_follows_the_law_as_one_equation():
    case = slab(INERT | CLOSING | {"output.interval": 4})

    def stress(time, height):
        return (
            1e8
            / 0.015
            * np.maximum(height - np.interp(time, *zip(*case.press.gap, strict=True)), 0)
        )

    def rate(time, height):
        return -0.01 * height * (stress(time, height) / strength(9 / height, case)) ** 10

    ds = hp.simulate(case)
    exact = solve_ivp(rate, (0, 200), [0.06], "Radau", ds.time, rtol=1e-10, atol=1e-14).y[0]
    assert max_difference(ds.thickness / exact, 1) < 1e-6
    assert max_difference(ds.mat_stress, stress(ds.time.values, exact)) < 100


def test_trapped_air_follows_the_gas_law():
    case = slab(INERT | CLOSING)
    ds = hp.simulate(case)
    pores = case.board.porosity(ds.core_density) * ds.thickness
    amount = ds.core_gas_pressure * pores / (ds.core_temperature + 273.15)
    assert ds.core_gas_pressure[-1] > 5e5
    assert max_difference(amount / amount[0], 1) < 1e-6


def test_a_press_held_at_the_target_gap_is_the_closed_press():
    # A press that closes bounds a perfect contact, so both get a finite one.
    alike = {"solver.rtol": 1e-8, "platen.heat_transfer_coefficient": 1e5}
    held, closed = (hp.simulate(disc(alike | each)) for each in ({"press.gap": 0.015}, {}))
    assert max_difference(held.temperature, closed.temperature) < 1e-4
    assert max_difference(held.mat_stress, 0) < 1


@pytest.mark.parametrize("shape", [slab, disc, strip, rectangle])
def test_mass_and_energy_are_conserved_through_a_whole_cycle(shape):
    uneven = {"board.layers": LAYERS, "platen": {"top": 190, "bottom": 160}}
    ds = hp.simulate(shape(EVERYTHING | uneven))
    assert_balanced(ds)
    thickness = ds.height.isel(z=-1) - ds.height.isel(z=0)
    mass = ds.hotpress.thickness_average(ds.dry_density) * thickness
    assert max_difference(mass / (0.015 * 610), 1) < 1e-12
    assert ds.press_pressure.sel(time=20).item() == pytest.approx(1.5e6)
    assert max_difference(ds.mat_stress.sel(time=[180, 200]), 0) == 0
    assert max_difference(ds.gas_pressure.isel(time=-1, z=[0, -1]), 101325) < 100


def test_second_order_in_space():
    case = slab(CLOSING | {"cycle.duration": 60, "solver.rtol": 1e-8})
    counts = np.array([16, 32, 64, 128])
    runs = [hp.simulate(case.replace({"mesh.thickness_elements": int(n)})) for n in counts]
    for name in ("core_temperature", "core_density"):
        changes = np.abs(np.diff([ds[name][-1] for ds in runs]))
        assert slope(1 / counts[1:], changes) == pytest.approx(2, abs=0.25)


@pytest.fixture(scope="module")
def cycle():
    return hp.simulate(disc(EVERYTHING | {"solver.rtol": 1e-7}))


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_every_integrator(method, cycle):
    ds = hp.simulate(disc(EVERYTHING | {"solver.method": method} | METHODS[method]))
    allowed = 1.5 if METHODS[method] else 0.05
    assert max_difference(ds.core_temperature, cycle.core_temperature) < allowed
    assert max_difference(ds.core_density, cycle.core_density) < 5 * allowed


def test_the_column_solve_follows_the_rate_where_steam_collapses_a_face():
    # The face creeps faster than 100/s here, where the law leaves the power law. SciPy's BDF knows
    # only the rate, so it is a check on the solve that CVODE uses.
    case = slab(
        {
            "press.gap": [[0, 0.034], [120, 0.015]],
            "board.moisture": 4,
            "steam": [{"start": 40, "end": 40.1, "pressure": 5e5}],
            "mat.moisture_softening": 0.2,
            "mat.creep_exponent": 14,
            "platen.heat_transfer_coefficient": 10,
            "mesh.thickness_elements": 20,
            "cycle.duration": 40.1,
            "output.times": [40, 40.1],
            "solver.rtol": 1e-7,
        }
    )
    ours, scipys = (
        hp.simulate(case.replace({"solver.method": method})).dry_density
        for method in ("cvode", "scipy-bdf")
    )
    assert max_difference(scipys[-1], scipys[-2]) > 100
    assert max_difference(ours, scipys) < 0.01


def test_the_jacobian_is_true_and_sparse():
    system = hp.discretize(disc(EVERYTHING))
    state = integrate(system, 15)
    jacobian = system.jacobian(15, state)
    step = 1e-7 * usual_sizes(system) * np.random.default_rng(0).standard_normal(len(state))
    change = (system.rhs(15, state + step) - system.rhs(15, state - step)) / 2
    size = abs(jacobian) @ np.abs(step)
    assert (np.abs(jacobian @ step - change) <= 1e-3 * size + 1e-14).all()
    assert jacobian.nnz < 40 * len(state)


def test_a_stopped_run_resumes(cycle, tmp_path):
    first = EVERYTHING | {"cycle.stop_when": {"core_temperature": 60}, "solver.rtol": 1e-7}
    assert hp.simulate(disc(first), tmp_path / "run.zarr").attrs["status"] == "stopped"
    resumed = hp.resume(tmp_path / "run.zarr", 200).sel(time=cycle.time)
    assert max_difference(resumed.temperature, cycle.temperature) < 0.01
    assert max_difference(resumed.dry_density, cycle.dry_density) < 0.1


def test_the_profile_and_probes_use_true_heights(cycle):
    profile = cycle.hotpress.density_profile()
    assert np.ptp(profile.height.values) == pytest.approx(cycle.thickness[-1].item())
    assert profile.max() > 1.1 * profile.min()
    layer = cycle.isel(time=-1, z=3, r=0)
    probed = cycle.hotpress.thermocouple(height=layer.height.item())[-1]
    assert probed.item() == pytest.approx(layer.temperature.item())
    summary = cycle.hotpress.summary()
    assert summary.final_thickness == cycle.thickness[-1]
    assert summary.peak_press_pressure >= cycle.press_pressure.max()


def test_paraview_sees_the_mat_being_squeezed(cycle, tmp_path):
    hp.export(cycle, tmp_path / "run.xdmf")
    reader = library("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    reader.SetFileName(str(tmp_path / "run.xdmf"))
    for time in (0, 200):
        reader.UpdateInformation()
        reader.UpdateTimeStep(time)
        shown = reader.GetOutputDataObject(0)
        grid = shown.GetBlock(0) if shown.IsA("vtkMultiBlockDataSet") else shown
        assert grid.GetBounds()[5] == pytest.approx(cycle.height.sel(time=time).max().item())


def test_the_studies_take_a_closing_case():
    case = slab(CLOSING | {"cycle.duration": 40})
    assert hp.converge(case).core_temperature_error.notnull().any()
    swept = hp.sweep(case, {"mat.strength": [5e6, 2e7]}, workers=1)
    assert swept.peak_press_pressure[1] > 1.5 * swept.peak_press_pressure[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"press.gap": [[0, 0.06], [5, 0.06], [5, 0.015]]}, "jump"),
        (CLOSING | {"press.pressure_limit": [[0, 1e6], [5, 1e6], [5, 2e6]]}, "jump"),
        ({"press.gap": [[0, 0.06], [10, 0.005]]}, "pores"),
        ({"press.gap": [[0, 1.0], [10, 0.015]]}, "loose"),
        ({"vent": [{"start": 0, "end": 20}, {"start": 10, "end": 30}]}, "overlap"),
        ({"press.pressure_limit": 1e6}, "gap"),
        ({"cycle.opens_at": 100, "vent": [{"start": 90, "end": 120}]}, "opens_at"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(hp.InputError, match=words):
        slab(changes)
