"""What is assumed of a user's functions is checked as a run goes, and they are never lost."""

import numpy as np
import pint
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from support import EVERY_METHOD, FAULTS, METHODS, disc, max_difference

import mol_hotpress as hp
from mol_hotpress.model.submodels.users import checks

Quantity = pint.get_application_registry().Quantity
RADIO = [hp.Source(heat=lambda s: 3e5 * (s.time < 60))]
REFINED = {"mesh.thickness_elements": None, "mesh.tolerance": 1}


def slab(changes=None):
    return hp.load_case(FAULTS / "archive_slab.toml", changes)


def heated(case, heat, store=None):
    return hp.simulate(case, store, physics=[hp.Source(heat=heat)])


@pytest.fixture(params=["foreseen", "unforeseen"])
def either(request, monkeypatch):
    """Unforeseen, the invented states are all cold, so that only the run can find anything out."""
    if request.param == "unforeseen":
        monkeypatch.setitem(checks._RANGES, "temperature", (0, 30))
        monkeypatch.setattr(checks, "_BEYOND", ())


def lower_half(s):
    return 3e5 * (s.z < 0) * (s.temperature > 60)


@pytest.mark.usefixtures("either")
@pytest.mark.parametrize("side", [-1, 1])
def test_a_source_in_one_half_with_a_condition(side, tmp_path):
    for store in (None, tmp_path / "a.zarr"):
        case = slab({"solver.rtol": 1e-6})
        ds = heated(case, lambda s: 3e5 * (side * s.z > 0) * (s.temperature > 60), store)
        assert ds.heat_added[-1].item() == approx(522_821, rel=2e-4)  # At an rtol of 1e-9.
        assert (ds.attrs["status"], ds.time.size) == ("complete", 126)


@pytest.mark.slow
@pytest.mark.usefixtures("either")
def test_every_study_meshes_both_halves(tmp_path):
    physics, options = [hp.Source(heat=lower_half)], {"workers": 1}
    direct = hp.simulate(slab(), physics=physics)
    wanted = direct.core_temperature[-1].item()
    grid = hp.sweep(slab(), {"board.moisture": [8]}, physics=physics, **options)
    assert grid.final_core_temperature.item() == approx(wanted)
    compared = hp.compare(slab(), method="cvode", rtol=[1e-5], physics=physics)
    assert compared.temperature_error.item() < 0.1
    refined = hp.simulate(
        slab({**REFINED, "mesh.tolerance": 2}), tmp_path / "a.zarr", physics=physics
    )
    assert refined.z[0] < 0
    assert refined.core_temperature[-1].item() == approx(wanted, abs=3)
    direct.core_temperature.to_dataframe().to_csv(tmp_path / "log.csv")
    free = ["model.conductivity_factor"]
    fit = hp.fit(slab(), tmp_path / "log.csv", free, physics=physics, **options)
    assert fit.value.item() == approx(1, abs=0.01)


@pytest.mark.usefixtures("either")
def test_halves_that_differ_only_in_a_longer_run(tmp_path):
    top = [hp.Source(heat=lambda s: 3e5 * (s.z > 0) * (s.time > 300))]
    hp.simulate(slab(), tmp_path / "a.zarr", physics=top)
    ds = hp.resume(tmp_path / "a.zarr", duration=400, physics=top)
    assert ds.heat_added[-1].item() == approx(233_906, rel=1e-5)
    grid = hp.sweep(slab(), {"cycle.duration": [250, 400]}, physics=top, workers=1)
    assert grid.final_core_temperature[-1].item() == approx(145.7, abs=0.05)
    longer = hp.resume(tmp_path / "a.zarr", duration=500, physics=top)
    assert longer.heat_added[-1].item() == approx(2 * 233_906, rel=1e-5)


def test_an_outside_integrator_is_told_of_halves_that_differ(monkeypatch):
    monkeypatch.setitem(checks._RANGES, "temperature", (0, 30))
    physics = [hp.Source(heat=lower_half)]
    system = hp.discretize(slab(), physics=physics)
    with pytest.raises(hp.SolverError, match=r"add hp\.Field\('side'"):
        solve_ivp(system.rhs, (0, 60), system.initial_state, "BDF")
    side = hp.Field("side", lambda s: 0, start=lambda s: s.z)
    assert hp.discretize(slab(), physics=[*physics, side]).coords["z"][0] < 0


@pytest.mark.usefixtures("either")
@pytest.mark.filterwarnings("ignore:The moisture content fell")
@pytest.mark.parametrize("method", EVERY_METHOD)
def test_pulses_with_a_condition_are_not_stepped_over(method):
    steps = {"solver.step": 37} if METHODS[method] else {}
    case = slab({"cycle.duration": 1800, "solver.method": method} | steps)
    ds = heated(case, lambda s: 1e5 * (s.time > 800) * (s.time % 450 < 20.3) * (s.temperature > 60))
    assert ds.heat_added[-1].item() == approx(2 * 1e5 * 0.016 * 20.3, rel=2e-3)
    assert ds.solver_step.values.tolist() == list(range(1, ds.attrs["steps"] + 1))


@pytest.mark.usefixtures("either")
@pytest.mark.parametrize("rtol", [2e-5, 1.3e-5, 1.1e-5, 9e-6, 3e-6])
def test_a_jump_that_the_integrator_meets_by_itself_is_located_too(rtol):
    case = slab({"cycle.duration": 1800, "solver.rtol": rtol, "board.moisture": 12})
    ds = heated(case, lambda s: 1e4 * (s.time > 800) * (s.time % 450 < 20.3) * (s.temperature > 60))
    assert np.isin([900, 920.3, 1350, 1370.3], ds.step_time).all()
    assert ds.heat_added[-1].item() == approx(2 * 1e4 * 0.016 * 20.3, rel=1e-9)


@pytest.mark.usefixtures("either")
def test_a_pulse_in_the_lower_half_and_a_smooth_one():
    case = slab({"cycle.duration": 1800})
    lower = heated(case, lambda s: 1e5 * (900 < s.time < 920) * (s.temperature > 60) * (s.z < 0))
    assert lower.heat_added[-1].item() == approx(16_000, rel=0.03)
    case = case.replace({"solver.rtol": 1e-6})  # 1 % of it is 0.005 K, the error of usual steps.
    smooth = heated(
        case, lambda s: 1e5 * np.exp(-(((s.time - 1200) / 4) ** 2)) * (s.temperature > 60)
    )
    assert smooth.heat_added[-1].item() == approx(1e5 * 0.016 * 4 * np.sqrt(np.pi), rel=0.01)


def film(s):
    return 5e6 * (abs(s.z) > 0.002) * (abs(s.z) < 0.0021)


def test_a_source_between_the_nodes_is_named():
    with pytest.warns(hp.HotpressWarning, match="does not resolve a Source: its nodes see 0%"):
        heated(slab(), film)
    with pytest.warns(hp.HotpressWarning, match="does not resolve a Source"):
        heated(disc(), lambda s: 5e6 * (abs(s.r - 0.03) < 0.005))


def test_a_source_between_the_nodes_does_not_pass_for_converged():
    with pytest.warns(hp.HotpressWarning, match="mesh.tolerance = 1 K was not met"):
        ds = heated(slab(REFINED), film)
    assert ds.core_temperature[-1].item() == approx(129.5, abs=ds.attrs["reached_tolerance"])
    assert ds.heat_added[-1].item() == approx(250_000, rel=0.1)


def test_a_smooth_source_needs_no_finer_mesh():
    plain, smooth = (
        hp.simulate(slab(REFINED)),
        heated(slab(REFINED), lambda s: 1e5 * np.cos(200 * s.z)),
    )
    assert smooth.z.size <= 2 * plain.z.size


def test_quantities_keep_their_units():
    ds = heated(slab(), lambda s: Quantity(100.0, "kW/m^3"))
    assert ds.heat_added[-1].item() == approx(400_000)
    start, rate = Quantity(np.float64(0.3), "MPa"), Quantity(6, "kPa/min")
    bond = hp.Field("bond", lambda s: rate, start=start, scale=start, units="Pa")
    warm = hp.Field("warm", lambda s: Quantity(1, "K/min"), start=Quantity(300, "K"), units="degC")
    ds = hp.simulate(slab(), physics=[bond, warm])
    assert max_difference(ds.core_bond, 3e5 + 100 * ds.time) < 1
    assert max_difference(ds.core_warm, 26.85 + ds.time / 60) < 1e-4
    with pytest.raises(hp.InputError, match=r"kilowatt, which does not convert to W/m\^3"):
        heated(slab(), lambda s: Quantity(100.0, "kW"))
    with pytest.raises(hp.InputError, match="The start of Field 'bond' is a quantity in"):
        hp.Field("bond", lambda s: 0, start=start)


def test_a_case_that_was_made_with_physics_says_so(tmp_path, cli):
    best = hp.optimize(
        slab(),
        {"platen.temperature": (140, 220)},
        minimize="platen.temperature",
        limits={"time_to_100": (None, 120)},
        physics=RADIO,
        store=tmp_path / "best.zarr",
        workers=1,
    )
    written = tmp_path / "best.toml"
    assert "# Made with physics=[hp.Source(heat=...)]." in written.read_text("utf-8")
    for case in (written, best.hotpress.case, best.hotpress.case.replace({"board.moisture": 8})):
        with pytest.warns(hp.HotpressWarning, match="made with its own physics"):
            plain = hp.simulate(case)
        assert "Made with" not in plain.hotpress.case.to_toml()
        assert hp.simulate(case, physics=RADIO).hotpress.summary().time_to_100 < 120.1
    assert "made with its own physics" in cli("run", written, "-o", "b.zarr").err
    assert hp.load_case(written).to_toml().count("Made with") == 1


def test_a_fit_that_was_made_with_physics_says_so(tmp_path):
    log, options = tmp_path / "log.csv", {"workers": 1}
    hp.simulate(slab(), physics=RADIO).core_temperature.to_dataframe().to_csv(log)
    free = ["model.conductivity_factor"]
    fit = hp.fit(slab(), log, free, physics=RADIO, store=tmp_path / "fit.zarr", **options)
    hp.uncertainty(slab(), {}, fit=fit, samples=2, physics=RADIO, **options)
    with pytest.warns(hp.HotpressWarning, match="The fit was made with its own physics"):
        hp.uncertainty(slab(), {}, fit=fit, samples=2, **options)
    other = slab({"material": str(tmp_path / "fit.material.toml")})
    hp.simulate(other, physics=RADIO)
    with pytest.warns(hp.HotpressWarning, match="material was made with its own physics"):
        hp.simulate(other)


@pytest.mark.slow
@pytest.mark.parametrize(
    "heat",
    [
        lambda power, s: power,
        lambda power, s: 1e4 + power * (s.temperature > 150),
        lambda power, s: 1e4 + power * (101 < s.time < 103),
    ],
)
def test_a_store_notices_a_changed_function(heat, tmp_path):
    def interrupt(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    def physics(power):
        return [hp.Source(heat=lambda s: heat(power, s))]

    def sweep(power, **more):
        return hp.sweep(
            slab(), {"board.moisture": [6, 9]}, physics=physics(power), workers=1, **more
        )

    for name in "ab":
        with pytest.raises(KeyboardInterrupt):
            sweep(1e5, store=tmp_path / name, progress=interrupt)
    counts = []
    sweep(1e5, store=tmp_path / "a", progress=lambda done, total: counts.append(done))
    assert counts == [2]
    with pytest.warns(hp.HotpressWarning, match="all its runs are made again"):
        continued = sweep(5e5, store=tmp_path / "b")
    assert max_difference(continued.final_core_temperature, sweep(5e5).final_core_temperature) == 0
    hp.simulate(slab(), tmp_path / "c", physics=physics(1e5))
    hp.resume(tmp_path / "c", 300, physics=physics(1e5))
    with pytest.warns(hp.HotpressWarning, match="mixes the two"):
        hp.resume(tmp_path / "c", 350, physics=physics(5e5))
