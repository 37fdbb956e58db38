"""A press that starts open, and one that is driven by pressure alone."""

import numpy as np
import pytest
from support import (
    BELT,
    EVERY_METHOD,
    METHODS,
    RESIN,
    STEAM,
    assert_balanced,
    disc,
    integrate,
    max_difference,
    slab,
)

import mol_hotpress as hp

CLOSING = [[10, 0.06], [20, 0.025], [30, 0.015]]
#: The top platen comes down from 100 mm, and meets the mat at 10 s.
DAYLIGHT = {
    "press.gap": [[0, 0.1], [5, 0.1], *CLOSING],
    "press.mat_height": 0.06,
    "platen.temperature": 180,
    "resin": RESIN,
    "cycle.duration": 60,
    "output.interval": 1,
}


@pytest.fixture(scope="module")
def daylight_run():
    return hp.simulate(slab(DAYLIGHT))


def test_a_mat_as_high_as_the_first_gap_changes_nothing():
    case = disc({"press.gap": [[0, 0.06], [20, 0.015]], "cycle.duration": 60})
    before, after = hp.simulate(case), hp.simulate(case.replace({"press.mat_height": "60 mm"}))
    assert max_difference(after.temperature, before.temperature) == 0
    assert max_difference(after.press_pressure, before.press_pressure) == 0


def test_the_bottom_face_heats_and_cures_first(daylight_run):
    bottom, top = daylight_run.isel(z=0), daylight_run.isel(z=-1)
    assert max_difference(bottom.temperature.sel(time=[1, 10]), 180) < 0.01
    assert max_difference(top.temperature.sel(time=slice(0, 10)), 30) < 3
    assert max_difference(top.temperature.sel(time=slice(11, None)), 180) < 0.01
    assert bottom.cure.sel(time=10) > 0.99
    assert top.cure.sel(time=10) < 0.01
    density = daylight_run.dry_density.isel(time=-1).values
    assert max_difference(density, density[::-1]) > 5


def test_nothing_presses_on_the_mat_in_daylight(daylight_run):
    waiting = daylight_run.sel(time=slice(0, 9))
    assert max_difference(waiting.press_pressure, 0) == 0
    assert max_difference(waiting.thickness, 0.06) < 1e-12
    assert max_difference(waiting.gap.sel(time=[0, 5]), 0.1) == 0
    assert max_difference(waiting.gas_pressure.isel(z=-1), 101325) < 1
    assert daylight_run.water_lost.sel(time=10) == pytest.approx(daylight_run.water_lost[-1])


def test_daylight_is_a_top_face_that_vents_and_meets_the_ambient():
    ambient = {"ambient": {"temperature": 60, "relative_humidity": 10}}
    ambient["platen.heat_transfer_coefficient"] = 10
    common = DAYLIGHT | ambient | {"cycle.duration": 10, "solver.rtol": 1e-7}
    by_hand = {
        "press.gap": [[0, 0.06], [10, 0.06], [30, 0.015]],
        "platen.top": 60,
        "platen.bottom": 180,
        "vent": [{"start": 0, "end": 10, "faces": "top"}],
    }
    open_press = hp.simulate(slab(common))
    vented = hp.simulate(slab(common).replace(by_hand))
    assert max_difference(open_press.temperature, vented.temperature) < 1e-3
    from_the_ambient = (vented.heat_supplied - open_press.heat_supplied)[-1]
    assert (
        max_difference((vented.energy_lost - open_press.energy_lost)[-1] / from_the_ambient, 1)
        < 1e-3
    )
    assert 1000 < from_the_ambient < 4000


@pytest.mark.parametrize("extra", [{}, BELT, {"material": "mdf", "cycle.opens_at": 50}])
def test_the_balances_close(extra, binding):
    assert_balanced(hp.simulate(disc(DAYLIGHT | extra | {"solver.binding": binding})))


@pytest.mark.parametrize("method", EVERY_METHOD)
@pytest.mark.filterwarnings("ignore:.* fell (far )?below zero")  # A fixed first step undershoots.
def test_every_method_agrees(method, daylight_run):
    ds = hp.simulate(slab(DAYLIGHT | METHODS[method] | {"solver.method": method}))
    allowed = 1.0 if METHODS[method] else 0.01
    assert max_difference(ds.core_temperature, daylight_run.core_temperature) < allowed


def test_an_outside_integrator_agrees(daylight_run):
    system = hp.discretize(slab(DAYLIGHT))
    assert 10 in system.jumps
    found = system.fields(60, integrate(system, 60))["temperature"]
    assert max_difference(found, daylight_run.temperature[-1]) < 0.05


def test_the_top_caul_arrives_at_its_own_temperature():
    ds = hp.simulate(slab(DAYLIGHT | BELT).replace({"output.times": [10, 10.02]}))
    cold, warm = ds.temperature.isel(z=-1).sel(time=[10, 10.02])
    assert cold < 33
    at_once = {"press.gap": [[0, 0.06], [20, 0.015]], "output.times": [0.02]}
    shut = hp.simulate(slab(DAYLIGHT | BELT).replace(at_once))
    assert max_difference(warm, shut.temperature.isel(z=-1).sel(time=0.02)) < 0.3


@pytest.mark.parametrize("material", ["paper", "mdf"])
@pytest.mark.parametrize("limit", [4e6, [[0, 0], [20, 4e6]]])
def test_a_pressure_driven_closing_equals_the_gap_driven_one_that_it_gives(limit, material):
    common = {"material": material, "cycle.duration": 60, "solver.rtol": 1e-7}
    press = {"mat_height": 0.06, "gap": 0.015, "pressure_limit": limit}
    driven = hp.simulate(slab(common | {"press": press}))
    assert_balanced(driven)
    assert driven.gap[-1] == 0.015
    assert 3.5e6 < driven.step_press_pressure.max() < 4e6 + 1e3
    assert driven.attrs["steps"] < 2000
    gaps = [[0, 0.06], *np.transpose([driven.step_time, driven.step_gap]).tolist()]
    replayed = hp.simulate(slab(common | {"press": {"gap": gaps, "simplify": False}}))
    assert max_difference(replayed.core_temperature, driven.core_temperature) < 0.01
    assert max_difference(replayed.dry_density[-1], driven.dry_density[-1]) < 1
    assert max_difference(replayed.mat_stress[1:], driven.mat_stress[1:]) < 4e4


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"press.gap": 0.015}, "Give a press.pressure_limit"),
        ({"press.mat_height": 0.005}, "mat_height = 5 mm leaves no pores"),
        ({"press.mat_height": 1.5}, "mat_height is 1500 mm.*too loose"),
        ({"press.mat_height": 72}, 'write "72 mm"'),
        ({"steam": [STEAM | {"start": 5}]}, "before the top platen has come down"),
    ],
)
def test_what_cannot_be_pressed_is_refused(changes, words):
    with pytest.raises(hp.InputError, match=words):
        slab(DAYLIGHT | changes)


@pytest.mark.parametrize(
    ("press", "words"),
    [
        ({"gap": [[0, 0.2], *CLOSING]}, "looks like daylight: the mat would have only 45 kg"),
        ({"gap": [[0, 0.08], [5, 0.08], *CLOSING]}, "looks like daylight: the press waits"),
        ({"gap": [[0, 0.06], [10, 0.04]]}, "never closes: it comes down only to 40 mm"),
        ({"gap": 0.02, "mat_height": 0.018}, "never closes"),
        ({"gap": 0.015, "pressure_limit": 4e6}, "press.mat_height"),
    ],
)
def test_a_doubtful_gap_gets_a_warning(press, words):
    with pytest.warns(hp.HotpressWarning, match=words):
        slab({"press": press})


@pytest.mark.parametrize(
    ("last_gap", "first_load", "words"), [(80, 50, "opens to it again"), (15, 0, "with no load")]
)
def test_a_log_shows_daylight_in_other_ways(last_gap, first_load, words, tmp_path):
    rows = f"0,80,0\n5,60,{first_load}\n20,15,4000\n190,15,4000\n200,{last_gap},0"
    (log := tmp_path / "log.csv").write_text(f"time,gap (mm),pressure (kPa)\n{rows}")
    press = {"gap": {"file": log}, "pressure_limit": {"file": log}}
    with pytest.warns(hp.HotpressWarning, match=words):
        slab({"press": press, "cycle.opens_at": 190})
    mended = slab({"press": press | {"mat_height": 0.06}, "cycle.opens_at": 190})
    assert mended.press.touches_at == 5


def test_a_press_that_never_touches_the_mat_heats_it_from_below():
    with pytest.warns(hp.HotpressWarning, match="never closes"):
        ds = hp.simulate(slab(DAYLIGHT | BELT | {"press.gap": 0.1}))
    assert_balanced(ds)
    assert ds.temperature.isel(z=-1).max() < 60
