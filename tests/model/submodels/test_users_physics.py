"""Users' fields, sources and tracers, against the built-in physics and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import (
    BELT,
    CLOSING,
    EVERY_METHOD,
    METHODS,
    RESIN,
    STEAM,
    assert_balanced,
    disc,
    integrate,
    max_difference,
    rectangle,
    slab,
    strip,
)

import mol_hotpress as hp
from benchmarks.own_physics import try_on, twin_of_the_air
from mol_hotpress.model.submodels.users.solving import TracerSolver
from mol_hotpress.physics.constants import GAS_CONSTANT
from mol_hotpress.physics.energy import heat_per_dry_mass

OPENING = {"cycle.opens_at": 150, "vent": [{"start": 130, "end": 150, "faces": "top"}]}
#: A board that nothing heats, and from which nothing escapes.
SEALED = {"platen.temperature": 30, "platen.heat_transfer_coefficient": 0.1, "cycle.duration": 100}
DRY = {"board.moisture": 0, "ambient.relative_humidity": 0}


def arrhenius(s):
    return (
        np.log(10) / 60 * np.exp(70e3 / GAS_CONSTANT * (1 / 373.15 - 1 / (s.temperature + 273.15)))
    )


MY_CURE = hp.Field("my_cure", lambda s: arrhenius(s) * (1 - s.my_cure), scale=0.3)
BOND = hp.Field(
    "bond", lambda s: 0.05 * (s.cure * 1e3 * s.dry_density - s.bond), scale=1e5, units="Pa"
)
RADIO = hp.Source(heat=lambda s: 2e4 * s.moisture_content * (s.time < 60))
FUME = hp.Tracer("fume", source=lambda s: 1e-4 * s.cure, scale=1e-3)
ALL = [BOND, RADIO, FUME]


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_field_written_as_the_cure_equals_it(method):
    case = disc(CLOSING | METHODS[method] | {"resin": RESIN, "solver.method": method})
    ds = hp.simulate(case, physics=[MY_CURE])
    assert ds.cure.max() > 0.99
    assert max_difference(ds.my_cure, ds.cure) < 1e-11


def test_a_source_written_as_the_heat_of_cure_equals_it(binding):
    common = {"solver.rtol": 1e-7, "solver.binding": binding}
    built_in = hp.simulate(disc(common | {"resin": RESIN | {"heat_of_reaction": 4e5}}))
    per_kg = 4e5 * 0.085 / 1.085
    heat = hp.Source(heat=lambda s: per_kg * s.dry_density * arrhenius(s) * (1 - s.my_cure))
    own = hp.simulate(disc(common), physics=[MY_CURE, heat])
    assert max_difference(own.temperature, built_in.temperature) < 2e-3
    assert (
        max_difference(
            own.heat_added / built_in.heat_of_cure[-1],
            built_in.heat_of_cure / built_in.heat_of_cure[-1],
        )
        < 2e-6
    )
    assert_balanced(own)


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        (slab, {}),
        (slab, CLOSING | OPENING),
        (disc, {"mesh.quadrature": "gauss"}),
        (disc, CLOSING | OPENING | {"material": "mdf"}),
        (strip, {"steam": [STEAM]}),
        (rectangle, {"material": "mdf"}),
    ],
)
@pytest.mark.filterwarnings("ignore:The air density fell below zero")  # Gauss's points undershoot.
@pytest.mark.parametrize("is_matched", [True, False])
def test_a_tracer_given_the_airs_start_equals_the_air(shape, changes, is_matched, monkeypatch):
    if not is_matched:  # Matching the flows to the air would hide a fault in them from this test.
        monkeypatch.setattr(TracerSolver, "match_the_air", lambda self, step: None)
    case = shape(changes | {"solver.rtol": 1e-6})
    ds, plain = hp.simulate(case, physics=twin_of_the_air(case)), hp.simulate(case)
    assert max_difference(ds.twin, ds.air_density) < 3e-4
    assert max_difference(ds.temperature, plain.temperature) < 0.01
    # Unmatched, noise sets the steps, which vary by a third with rounding. A fault would stay.
    for rtol in () if is_matched else (0.99e-6, 0.98e-6, 0.97e-6, 0.96e-6, 0.95e-6):
        if ds.attrs["steps"] >= 2 * plain.attrs["steps"]:
            case = case.replace({"solver.rtol": rtol})
            ds, plain = hp.simulate(case, physics=twin_of_the_air(case)), hp.simulate(case)
    assert ds.attrs["steps"] < 2 * plain.attrs["steps"]


@pytest.mark.parametrize("method", [*EVERY_METHOD, "forward-euler"])
def test_every_method_carries_a_tracer(method):
    steps = METHODS.get(method, {"solver.step": 2e-3, "cycle.duration": 2, "output.interval": 1})
    case = slab(
        steps
        | {"solver.method": method, "mesh.thickness_elements": 3, "model.permeability_factor": 0.01}
    )
    if method == "cvode-stock":  # Its air is not counted, and drifts by 8e-4 at the usual rtol.
        case = case.replace({"solver.rtol": 1e-7})
    ds = hp.simulate(case, physics=twin_of_the_air(case))
    assert max_difference(ds.air_density[-1], ds.air_density[0]) > 1e-3
    assert max_difference(ds.twin, ds.air_density) < 1e-4


def test_a_sealed_board_keeps_all_the_tracer_that_it_sets_free():
    freed = hp.Tracer("freed", source=lambda s: 1e-7 * s.dry_density, start=2e-3)
    case = slab(CLOSING)
    ds = hp.simulate(case, physics=freed)
    pores = ds.thickness * case.board.porosity(ds.dry_mass / ds.thickness)
    held = ds.mean_freed * pores
    assert max_difference(held - held[0], 1e-7 * ds.dry_mass * ds.time) < 1e-15
    assert (ds.least_freed > 0).all()


def test_uniform_heat_in_a_sealed_slab_matches_its_closed_form():
    radio = hp.Source(heat=lambda s: 5e5)
    case = slab(SEALED | DRY | {"platen.temperature": [[0, 30], [100, 90]], "solver.rtol": 1e-8})
    ds = hp.simulate(case, physics=radio)
    assert max_difference(ds.heat_added, 5e5 * 0.015 * ds.time) < 5e-6
    # The fibre's capacity is linear in the temperature, and the pores hold 1.16 kg/m³ of air.
    capacity = 600 * heat_per_dry_mass((ds.core_temperature + 30) / 2, 0)
    capacity += case.board.porosity(600) * 1.164 * 1005
    stored = capacity * (ds.core_temperature - 30)
    assert max_difference(stored[1:] / (5e5 * ds.time[1:]), 1) < 2e-5
    assert max_difference(ds.energy_balance_error, 0) < 1e-7


def test_uniform_water_in_a_sealed_slab_matches_its_closed_form():
    spray = hp.Source(water=lambda s: 0.3)
    ds = hp.simulate(slab(SEALED | {"solver.rtol": 1e-7}), physics=spray)
    assert max_difference(ds.mean_moisture_content - 100 * 0.3 * ds.time / 600, 10) < 1e-12
    assert max_difference(ds.water_added, 0.3 * 0.015 * ds.time) < 3e-12
    assert max_difference(ds.evaporation_rate, 0) < 1e-3
    # The water frees its heat of sorption, which is a small part of that of condensation.
    assert 3 < ds.core_temperature[-1] - 30 < 12
    assert_balanced(ds)


@pytest.mark.parametrize(
    "changes", [{}, BELT, CLOSING | OPENING, {"model.air": False}, {"solver.method": "scipy-bdf"}]
)
def test_sources_are_in_the_balances(changes):
    drying = hp.Source(
        heat=lambda s: 3e3 * (150 - s.temperature), water=lambda s: 0.05 * (8 - s.moisture_content)
    )
    ds = hp.simulate(disc(changes), physics=[drying, RADIO])
    assert ds.heat_added[-1] > 2e5
    assert abs(ds.water_added[-1]) > 0.01
    assert_balanced(ds)


@pytest.mark.parametrize("method", ["cvode", "scipy-bdf", "backward-euler"])
def test_stiff_rates_and_sources_take_few_steps(method):
    """A thermometer follows the mat at once, and heats it as a heat capacity of its own would."""
    probe = hp.Field("probe", lambda s: 1e6 * (s.temperature - s.probe), start=30, scale=30)
    load = hp.Source(heat=lambda s: -5e5 * 1e6 * (s.temperature - s.probe))
    case = slab(DRY | METHODS[method] | {"solver.method": method})
    ds, plain = hp.simulate(case, physics=[probe, load]), hp.simulate(case)
    assert max_difference(ds.probe, ds.temperature) < 1e-4
    stored = 5e5 * 0.015 * (ds.hotpress.volume_average("temperature") - 30)
    assert max_difference(ds.heat_added, -stored) < 1e-6 * stored[-1]
    assert ds.attrs["steps"] < 2 * plain.attrs["steps"]


def test_a_stiff_thermostat_holds_the_mat():
    thermostat = hp.Source(heat=lambda s: 1e10 * (80 - s.temperature))
    ds = hp.simulate(disc({"platen.heat_transfer_coefficient": 300}), physics=thermostat)
    assert max_difference(ds.core_temperature[1:], 80) < 1e-7
    assert ds.attrs["steps"] < 600
    assert_balanced(ds)


def test_robertsons_stiff_reactions_match_scipy():
    def rates(a, b, c):
        return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2

    physics = [
        hp.Field(name, lambda s, i=i: rates(s.a, s.b, s.c)[i], start=float(i == 0), scale=scale)
        for i, (name, scale) in enumerate({"a": 1, "b": 1e-5, "c": 1}.items())
    ]
    ds = hp.simulate(slab(SEALED), physics=physics)
    exact = solve_ivp(
        lambda t, y: rates(*y), (0, 100), [1, 0, 0], "Radau", ds.time, rtol=1e-10, atol=1e-14
    ).y
    assert (
        max_difference([ds.core_a, ds.core_b / 3e-5, ds.core_c], exact / [[1], [3e-5], [1]]) < 3e-4
    )
    assert ds.attrs["steps"] < 400


def test_a_tracer_may_be_stiffly_bound_to_the_fibres_and_to_other_tracers():
    def uptake(s):
        return 1e5 * (50 * s.one - s.bound)

    def reaction(s):
        return 1e6 * (2 * s.one - s.two)

    physics = [
        hp.Field("bound", uptake, start=0.05, scale=0.05),
        hp.Tracer("one", source=lambda s: -uptake(s) - reaction(s), start=1e-3),
        hp.Tracer("two", source=reaction, start=2e-3),
        *(hp.Tracer(f"inert{number}", start=1e-3) for number in range(3)),
    ]
    ds, plain = hp.simulate(disc(), physics=physics), hp.simulate(disc())
    assert max_difference(ds.bound, 50 * ds.one) < 5e-7
    assert max_difference(ds.two, 2 * ds.one) < 3e-8
    assert max_difference(ds.inert0, ds.inert2) < 1e-12
    assert ds.mean_bound[-1] < 0.0499
    assert ds.attrs["steps"] < 2 * plain.attrs["steps"]


@pytest.mark.parametrize(
    ("pulse", "seconds"),
    [
        (lambda t: 150.1 < t < 151.3, 1.2),
        (lambda t: t <= 60, 60),
        (lambda t: t % 50 >= 49, 4),
        (lambda t: np.interp(t, [170, 171, 172], [0, 1, 0]), 1),
        (lambda t: t / 60 >= 200 / 60, 0),
    ],
)
def test_no_step_passes_over_a_pulse(pulse, seconds, binding):
    clock = hp.Field("clock", lambda s: pulse(s.time))
    ds = hp.simulate(
        slab(SEALED | {"cycle.duration": 200, "solver.binding": binding}), physics=clock
    )
    assert max_difference(ds.core_clock[-1], seconds) < 2e-4
    assert ds.attrs["rescues"] == 0


def test_functions_see_the_datasets_own_values():
    names = [
        "time",
        "distance",
        "z",
        "y",
        "height",
        "temperature",
        "moisture_content",
        "air_density",
        "vapor_pressure",
        "gas_pressure",
        "relative_humidity",
        "dry_density",
        "cure",
    ]
    line = {"line": {"speed": 0.1, "length": 10}, "cycle.duration": None, "resin": RESIN}
    plain = hp.simulate(case := strip(CLOSING | line))
    scales = {name: float(abs(plain[name]).max()) for name in names}
    physics = [
        hp.Field(
            f"seen_{n}",
            lambda s, n=n: 1e5 * (getattr(s, n) - getattr(s, f"seen_{n}")),
            scale=scales[n],
        )
        for n in names
    ]
    ds = hp.simulate(case, physics=physics).isel(time=slice(2, None))
    for name in names:
        assert max_difference((ds[f"seen_{name}"] - ds[name]) / scales[name], 0) < 2e-4, name


def test_physics_that_treats_the_halves_unlike_gets_both_meshed():
    upper = hp.Source(heat=lambda s: 1e6 * (s.z > 0.004))
    outer = hp.Source(heat=lambda s: 1e6 * (abs(s.z) > 0.004))
    one_side, both = (hp.simulate(slab(SEALED), physics=each) for each in (upper, outer))
    assert both.z.min() == 0
    assert max_difference(2 * one_side.heat_added, both.heat_added) < 3e-8
    assert one_side.temperature[-1, -1] > one_side.temperature[-1, 0] + 10


def test_a_function_may_change_its_arrays():
    def careless(s):
        kelvin = s.temperature
        kelvin += 273.15
        return 0 * kelvin

    ds = hp.simulate(slab(), physics=hp.Source(heat=careless))
    assert max_difference(ds.temperature, hp.simulate(slab()).temperature) < 5e-3


def test_a_law_that_fails_only_at_wild_iterates_is_no_error():
    root = hp.Field(
        "root", lambda s: np.sqrt(s.cure) + s.moisture_content**0.5 + s.air_density**0.5
    )
    fading = hp.Field("fading", lambda s: -50 * s.fading * (1 + np.log(s.fading)), start=1)
    case = disc({"resin": RESIN, "platen.temperature": 240, "solver.rtol": 1e-3})
    assert max_difference(hp.simulate(case, physics=[root, fading]).fading[-1], 1 / np.e) < 1e-9


def test_an_outside_integrator_gets_the_physics_too():
    case = disc(CLOSING | {"resin": RESIN, "cycle.duration": 50})
    system, ds = hp.discretize(case, physics=ALL), hp.simulate(case, physics=ALL)
    assert system.jumps.tolist() == []
    assert hp.discretize(disc({"resin": RESIN}), physics=ALL).jumps.tolist() == [60]
    state = integrate(system, 50)
    fields = system.fields(50, state)
    assert max_difference(fields["bond"], ds.bond[-1]) < 1e-3 * ds.bond.max()
    assert max_difference(fields["fume"], ds.fume[-1]) < 1e-3 * ds.fume.max()
    rates, outside = system.rhs(50, state), system.sparsity.toarray() == 0
    for column in range(0, len(state), 7):
        nudged = state + 1e-6 * system.scale * (np.arange(len(state)) == column)
        assert max_difference((system.rhs(50, nudged) - rates)[outside[:, column]], 0) == 0


@pytest.mark.parametrize("seed", [*range(10, 14), 4078, 4121])  # The last two have noisy flows.
@pytest.mark.slow
def test_a_slice_of_the_survey(seed):
    found = try_on(seed)
    assert (found.get("failure"), found.get("rescues")) == (None, 0)
    assert found["steps"] < 2
    assert found["twin"] < 10 * found["rtol"]
    assert found["water"] < 1e-11
