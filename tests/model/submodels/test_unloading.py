"""Springback, the slit and the whole load, against closed forms and against each other."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from support import (
    BELT,
    BOARDS,
    EVERY_METHOD,
    LET_OFF,
    METHODS,
    STEAM,
    UNLOADING,
    assert_balanced,
    board,
    disc,
    max_difference,
    rectangle,
    slab,
    strip,
)

import mol_hotpress as hp
from mol_hotpress.model.system import Discretization
from mol_hotpress.solvers.problem import Turns

#: A dry mat at the room's temperature, whose resin never cures.
COLD = {
    "board.moisture": 0,
    "ambient.relative_humidity": 0,
    "platen.temperature": 30,
    "resin": {"cure_time": 1e6, "activation_energy": 1e5},
    "solver.rtol": 1e-8,
}


@pytest.mark.parametrize("film", [None, 0.01])
@pytest.mark.parametrize(("shape", "wave_number"), [(strip, np.pi / 0.6), (disc, 2.404826 / 0.2)])
def test_gas_leaves_along_the_slit_by_the_cubic_law(shape, wave_number, film):
    changes = {
        "press.gap": [[0, 0.0151], [0.001, 0.015], [0.1, 0.015], [0.101, 0.0152]],
        "mat": {"recovery": 0, "strength": 1e4},
        "model": {"permeability_factor": 1000, "permeability_anisotropy": 0.01},
        "model.diffusivity_factor": 0.01,
        "ambient.mass_transfer_coefficient": film,
        "mesh.plane_elements": 30,
        "cycle.duration": 0.1 + 45 / wave_number**2,
        "output.times": [0.1 + each / wave_number**2 for each in (25, 45)],
    }
    ds = hp.simulate(shape(COLD | changes)).isel(time=[-2, -1])
    gauge, height = (ds.core_gas_pressure - ds.ambient_pressure).values, ds.thickness[0].item()
    width, kelvin = ds.slit_width.values.flat[0], 303.15
    assert width == pytest.approx((0.0152 - height) / 2)
    pores = height - 0.015 * 600 / ds.hotpress.case.board.solid_density
    viscosity = 1.112e-5 * kelvin**1.5 / 3241
    of_mat = ds.plane_permeability.mean().item() * height  # That is 2 % of the whole.
    decay = wave_number**2 * 101325 * (2 * width**3 / 12 + of_mat) / viscosity / pores
    assert np.log(gauge[0] / gauge[1]) / np.ptp(ds.time.values) == pytest.approx(decay, rel=0.01)


@pytest.mark.parametrize(("gap", "width"), [(0.0152, 1e-4), (0.017, 1e-3), (0.03, 2e-3)])
@pytest.mark.parametrize("contact", [None, 500])
def test_heat_crosses_the_slit_by_conduction(gap, width, contact):
    changes = {"press.gap": [[0, 0.015], [1, gap]], "platen.temperature": 90}
    changes |= {"platen.heat_transfer_coefficient": contact, "output.times": [19.9, 20, 20.1]}
    ds = hp.simulate(slab(COLD | changes | {"cycle.duration": 20.1}))
    inflow = ds.heat_supplied.differentiate("time").sel(time=20) / 2
    drop = 90 - ds.temperature.sel(time=20)[-1]
    assert drop / inflow == pytest.approx(width / 0.03 + 1 / (contact or np.inf), rel=1e-3)


SQUEEZED = COLD | {"press.gap": [[0, 0.045], [10, 0.015]], "model.diffusivity_factor": 0.01}


def test_an_unloaded_mat_recovers_along_a_logistic_curve():
    changes = {"cycle.opens_at": 12, "mat": {"recovery": 0.3, "recovery_time": 8}}
    ds = hp.simulate(slab(SQUEEZED | changes | {"output.interval": 4})).sel(time=slice(12, None))
    left = (0.045 / ds.thickness[0] - 1) * np.exp(-0.3 / 8 * (ds.time - 12))
    assert max_difference(ds.thickness, 0.045 / (1 + left)) < 1e-7
    assert ds.thickness[-1] > 0.044


def test_a_mat_that_follows_the_platen_pushes_with_a_share_of_its_strength():
    changes = {"press.gap": [[0, 0.045], [10, 0.015], [20, 0.02]], "mat.creep_exponent": 30}
    end = hp.simulate(slab(SQUEEZED | changes | {"cycle.duration": 400})).isel(time=-1)
    density, solid = end.core_density.item(), slab().board.solid_density
    strength = 1e7 * (density / 700) ** 3 / (1 - (density / solid) ** 6) * np.exp(-0.2 + 1 + 1.5)
    assert end.mat_stress == pytest.approx(0.4 * (1 - 200 / density) * strength, rel=1e-4)
    assert end.slit_width == 0


def test_a_loose_mat_and_a_cured_board_stay_as_they_are():
    loose = hp.simulate(
        slab(COLD | {"press.mat_height": 0.045, "press.gap": [[150, 0.05], [190, 0.015]]})
    )
    assert max_difference(loose.thickness.sel(time=slice(0, 140)), 0.045) < 1e-15
    cured = hp.simulate(disc(UNLOADING)).sel(time=slice(140, None))
    assert np.ptp(cured.thickness.values) < 1e-6
    uncured = hp.simulate(disc(UNLOADING | {"resin.cure_time": 3000}))
    assert uncured.thickness[-1] > 1.1 * cured.thickness[-1]


FALLING_LIMITS = pytest.mark.parametrize(
    "case",
    [
        disc(LET_OFF),
        strip(LET_OFF | BELT | {"board.temperature": 30}),
        rectangle(LET_OFF | {"platen.bottom": 150}),
    ],
    ids=["disc", "belt", "rectangle"],
)


@FALLING_LIMITS
def test_a_falling_limit_is_followed(case):
    case = case.replace({"output.interval": 0.25})
    ds = hp.simulate(case)
    late = ds.sel(time=slice(141, 160))
    limit = np.interp(late.time, *np.transpose(case.press.pressure_limit))
    assert max_difference(late.press_pressure, limit) < 1e4
    assert max_difference((late.press_pressure - limit)[:20], 0) < 100  # Just after a corner.
    assert late.centre_slit_width[-1] > 5e-5
    assert late.core_gas_pressure[-1] < late.core_gas_pressure.max() - 5e3
    assert_balanced(ds)


@FALLING_LIMITS
def test_a_falling_limit_equals_the_gap_that_it_gives(case):
    # A micrometre is about 7 kPa to the mat, so the default rtol would blur the two runs' match.
    case = case.replace({"output.interval": 0.25, "solver.rtol": 1e-7})
    ds = hp.simulate(case)
    late = ds.sel(time=slice(141, 160))
    # The limit can set in within a step, so the steps alone would cut that corner of the gap.
    times, first = np.unique(np.append(ds.step_time, ds.time), return_index=True)
    gaps = np.column_stack([times, np.append(ds.step_gap, ds.gap)[first]])[times <= 160].tolist()
    again = hp.simulate(case.replace({"press": {"gap": gaps, "simplify": False}}))
    assert max_difference(again.core_temperature, ds.core_temperature) < 0.02
    assert max_difference(again.core_gas_pressure, ds.core_gas_pressure) < 100
    assert max_difference(again.thickness, ds.thickness) < 2e-6
    assert max_difference(again.press_pressure.sel(time=late.time), late.press_pressure) < 5e3


@pytest.mark.filterwarnings("ignore:The board ends")
def test_the_limit_holds_while_only_some_columns_touch():
    # The rim is higher than the centre. By the mean height alone the load would be far too high.
    changes = {"board.radius": 0.05, "resin.cure_time": 30}
    ds = hp.simulate(case := disc(LET_OFF | changes))
    late = (ds.step_time > 141) & (ds.step_time <= 160)
    limit = np.interp(ds.step_time, *np.transpose(case.press.pressure_limit))
    assert (late & (ds.step_centre_stress == 0) & (ds.step_mat_stress > 3e4)).any()
    assert max_difference((ds.step_press_pressure - limit)[late], 0) < 1e4


@pytest.mark.parametrize(
    "changes",
    [
        BELT,
        BELT | {"press.mat_height": 0.05},
        {"platen.top": 200, "press.mat_height": 0.05},
        {"steam": [STEAM], "vent": [{"start": 145, "end": 150, "faces": "top"}]},
        {"material": "paper", "resin.heat_of_reaction": 2e5},
    ],
    ids=["caul", "caul and daylight", "unequal", "open faces", "paper"],
)
@pytest.mark.parametrize("programme", [UNLOADING, LET_OFF], ids=["gap", "limit"])
def test_water_air_and_energy_balance(programme, changes):
    ds = hp.simulate(disc(programme | changes))
    assert ds.slit_width.max() > 5e-5
    assert_balanced(ds)


@pytest.mark.parametrize("changes", [{"press.springback": False}, {"resin": None}])
def test_a_mat_that_does_not_spring_back_still_vents(changes):
    # A resin that hardens nothing is then without effect.
    inert = UNLOADING | {"mat.cure_hardening": 0, "solver.rtol": 1e-7}
    inert["press.gap"] = [*inert["press.gap"][:3], [60, 0.015], [80, 0.0157]]  # Before the cure.
    ds, wanted = hp.simulate(disc(inert | changes)), hp.simulate(disc(inert | {"mat.recovery": 0}))
    assert ds.slit_width.max() > 5e-5
    assert max_difference(ds.core_gas_pressure, wanted.core_gas_pressure) < 5
    assert max_difference(ds.dry_density, wanted.dry_density) < 0.05
    assert max_difference(hp.simulate(disc(inert)).dry_density, wanted.dry_density) > 5


def test_the_bound_on_a_perfect_contact_hardly_moves_the_core():
    tight = {"solver.rtol": 1e-7}
    bounded, perfect = (hp.simulate(disc(tight | each)) for each in ({"press.gap": 0.015}, {}))
    assert 0 < max_difference(bounded.core_temperature, perfect.core_temperature) < 0.02


def test_a_caul_keeps_its_platens_temperature_while_the_face_cools():
    ds = hp.simulate(disc(UNLOADING | BELT)).sel(time=160)
    caul = 150 + ds.caul_heat / (2 * 0.003 * 3.8e6)
    assert 165 < caul < 170
    assert ds.temperature.isel(z=-1, r=0) < caul - 5


#: A hot one would flash the face's water within the first of a fixed method's steps.
COLD_BELT = BELT | {"platen.caul": {"thickness": 0.003, "temperature": 55}}


@pytest.mark.parametrize("method", EVERY_METHOD)
@pytest.mark.parametrize(
    "programme",
    [UNLOADING, pytest.param(LET_OFF | COLD_BELT, marks=pytest.mark.slow)],
    ids=["gap", "limit"],
)
def test_every_method_agrees(programme, method):
    case = disc(programme | {"mesh": {"thickness_elements": 4, "plane_elements": 2}})
    exact = hp.simulate(case.replace({"solver.rtol": 1e-8}))
    changes = METHODS[method] | {"solver.method": method}
    ds = hp.simulate(
        case.replace(changes | ({"solver.step": 0.1} if "solver.step" in changes else {}))
    )
    assert max_difference(ds.core_temperature, exact.core_temperature) < 0.2
    assert max_difference(ds.thickness, exact.thickness) < 2e-5
    assert ds.step_highest_tension.max().item() == pytest.approx(
        exact.step_highest_tension.max().item(), rel=0.08
    )


@pytest.mark.parametrize("shape", [slab, disc, rectangle])
def test_the_jacobian_has_every_slope(shape):
    mesh = {"mesh": {"thickness_elements": 2, "plane_elements": 3}}
    system = hp.discretize(
        shape(LET_OFF | BELT | mesh | {"press.gap": [[0, 0.02], [7, 0.015], [7.5, 0.0205]]})
    )
    state = system.initial_state * np.random.default_rng(1).uniform(0.999, 1.001, len(system.scale))
    rates, pattern = system.rhs(8.0, state), system.sparsity.toarray() > 0
    for entry in range(len(state)):
        nudged = state + 1e-5 * abs(state) * (np.arange(len(state)) == entry)
        assert not (system.rhs(8.0, nudged) != rates)[~pattern[:, entry]].any()
    direction = 1e-8 * np.abs(state) * np.random.default_rng(2).standard_normal(len(state))
    change = (system.rhs(8.0, state + direction) - system.rhs(8.0, state - direction)) / 2
    jacobian = system.jacobian(8.0, state)
    assert (abs(jacobian @ direction - change) <= 1e-3 * (abs(jacobian) @ abs(direction))).all()


@pytest.mark.filterwarnings("ignore:press.gap never closes")
@settings(max_examples=40)
@given(
    st.floats(3, 30),
    st.floats(0.01, 1),
    st.floats(-3, 3).map(lambda power: 10**power),
    st.floats(0.0105, 0.05),
    st.integers(0, 1000),
)
def test_the_solve_of_a_column_meets_the_law_from_a_poor_guess(
    exponent, recovery, gamma, gap, seed
):
    changes = {"press.gap": [[0, 0.06], [1, gap]], "mat.creep_exponent": exponent}
    system = Discretization(slab(UNLOADING | changes | {"mat.recovery": recovery}))
    random, unknowns = np.random.default_rng(seed), system.unknowns.by_name
    base, rate = system.initial_state.copy(), np.zeros(len(system.scale))
    for name, span in {"temperature": (20, 200), "cure": (0, 1), "stretch": (0.5, 2.5)}.items():
        base[unknowns[name].entries[:-1]] = random.uniform(*span, 10)
    own = unknowns["stretch"].entries[:-1]
    heights = [unknowns[name].entries[0] for name in ("height", "mean_height")]
    base[heights] = 2 * system.balances.elements.height[:-1] @ base[own]
    state, solver = base.copy(), next(each for each in system.submodels if hasattr(each, "law"))
    Turns(system, [solver], state, base).solving(None)(5.0, gamma)
    system.rhs(5.0, state, rate)
    moved = state[own] - base[own]
    assert max_difference(moved, gamma * rate[own]) <= 1e-3 * np.abs(moved).max() + 1e-9


@pytest.mark.repeats
@pytest.mark.parametrize("path", sorted(BOARDS.glob("floating/*.toml")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
def test_presses_that_float_on_their_gas_do_not_crawl(path):
    case = hp.load_case(path)
    ds, plain = (hp.simulate(case.replace({"press.springback": each})) for each in (True, False))
    assert ds.attrs["rescues"] == 0
    assert ds.attrs["steps"] < 3 * plain.attrs["steps"]


@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
def test_a_platen_that_barely_touches_does_not_cycle():
    ds = hp.simulate(board("barely_touching"))
    assert ds.attrs["rescues"] == 0
    assert ds.attrs["steps"] < 8000


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (slab(LET_OFF), "a slab has no rim"),
        (disc(UNLOADING | {"press.pressure_limit": 2e4}), "kept the press from reaching its stops"),
    ],
)
def test_warnings(case, words):
    with pytest.warns(hp.HotpressWarning, match=words):
        hp.simulate(case)


def test_keys_that_do_not_go_together():
    with pytest.warns(hp.HotpressWarning, match=r"mat.recovery has no effect without a \[resin\]"):
        disc(UNLOADING | {"resin": None, "mat.recovery": 0.2})
    with pytest.warns(hp.HotpressWarning, match="no effect with press.springback = false"):
        disc(UNLOADING | {"press.springback": False, "mat.recovery": 0.2})
    with pytest.warns(hp.HotpressWarning, match='the run uses "lobatto"'):
        gauss = hp.simulate(disc(UNLOADING | {"mesh.quadrature": "gauss"}))
    assert gauss.temperature.equals(hp.simulate(disc(UNLOADING)).temperature)
