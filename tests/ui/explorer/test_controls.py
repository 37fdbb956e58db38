"""What the sliders change, and the runs behind them."""

import threading

import numpy as np
import pytest
from hypothesis import given, reject, strategies as st
from support import LET_OFF, ROOT, UNLOADING, disc, max_difference, slab

import mol_hotpress as hp
from benchmarks.boards import any_board
from mol_hotpress.case import examples
from mol_hotpress.errors import already_warned
from mol_hotpress.ui.explorer.controls import controls_for, with_sliders
from mol_hotpress.ui.explorer.runs import Runner
from mol_hotpress.ui.explorer.subject import measurements, uploaded


def moved(name, vary=None, **values):
    case = hp.load_case(name) if isinstance(name, str) else name
    controls = controls_for(case, vary or {})
    given = [values.pop(each.key.partition(".")[2] or each.key, None) for each in controls]
    assert not values
    return with_sliders(case, controls, given)


@pytest.mark.parametrize("name", examples())
def test_every_slider_of_an_example_gives_a_valid_case_at_both_ends(name):
    case = hp.load_case(name)
    controls = controls_for(case, {})
    assert len(controls) >= 5
    with already_warned():
        for control in controls:
            for end in (control.low, control.high):
                values = [end if each is control else None for each in controls]
                assert with_sliders(case, controls, values) != case or end == control.start


@given(st.integers(0, 10_000), st.lists(st.none() | st.floats(0, 1), min_size=7, max_size=7))
def test_any_sliders_of_any_board_give_a_case_or_a_message(seed, shares):
    with already_warned():
        controls = controls_for(case := any_board(seed), {})
        values = [
            None if share is None else each.low + share * (each.high - each.low)
            for each, share in zip(controls, shares, strict=False)
        ]
        try:
            found = controls_for(with_sliders(case, controls, values), {})
        except hp.InputError:
            reject()  # Hypothesis fails a test that rejects most of its inputs.
    for value, after in list(zip(values, found, strict=False))[1:4]:
        assert value is None or after.start == pytest.approx(value, rel=2e-3, abs=1e-3)


def test_the_venting_ends_as_the_press_opens():
    assert moved("closing_cycle", venting=40.0).press.gap[-2:] == ((145, 0.016), (185, 0.0168))
    sooner = moved("closing_cycle", venting=10.0, opens_at=150.0)
    assert sooner.press.gap[-2:] == ((140, 0.016), (150, 0.0168))
    let_off = moved(disc(LET_OFF), venting=44.0, opens_at=170.0).press.pressure_limit
    assert let_off[1:] == ((126, 2e7), (132, 2e5), (170, 0))
    line = moved("continuous_line", venting=2 * 13.846, speed=0.25)
    assert line.press.gap[-2][0] * 0.25 == pytest.approx(34, abs=0.01)
    held = disc(UNLOADING | {"press.gap": UNLOADING["press.gap"][:-1]})
    assert controls_for(held, {})[-1].is_unset
    assert moved(held, venting=30.0).press.gap[-3:] == ((20, 0.015), (130, 0.015), (160, 0.01575))
    assert "venting" not in [each.key for each in controls_for(disc(), {})]


def test_what_belongs_to_a_value_moves_with_it():
    case = moved("closing_cycle", thickness=0.024, gap=35.0, opens_at=120.0)
    assert case.press.gap[0] == (0, 0.108)
    assert case.press.gap[-3:] == ((35, 0.024), (100, 0.024), (120, 0.0252))
    assert case.cycle.duration == 175
    vented = disc({"cycle.opens_at": 185, "vent": [{"start": 170, "end": 185}]})
    assert moved(vented, opens_at=120.0).vent[0].start == 105
    assert moved("humphrey", temperature=200.0).platen.temperature == ((0, 30), (72, 200))
    layers = moved("three_layer_mat", moisture=10.384, dry_density=756.8).board.layers
    assert (
        max_difference(
            [(each.moisture, each.dry_density) for each in layers[:2]], [(13, 902), (8, 660)]
        )
        < 0.01
    )
    line = moved("continuous_line", {"vent.0.end": ("1 m", "5 m")}, speed=0.25, **{"0.end": 2.0})
    assert (line.cycle.duration, line.vent[0].end) == (160, 8)


def test_what_leads_up_to_the_opening_moves_with_it():
    eased = [[0, 0.06], [20, 0.015], [160, 0.015], [180, 0.0153]]
    case = slab({"press.gap": eased, "vent": [{"start": 0, "end": 180}], "cycle.opens_at": 180})
    sooner = with_sliders(case, controls_for(case, {})[-2:-1], [120.0])
    assert [time for time, _ in sooner.press.gap] == [0, 20, 100, 120]
    assert (sooner.vent[0].start, sooner.vent[0].end) == (0, 120)


def test_a_sensor_away_from_the_core_is_not_drawn_as_the_core():
    with pytest.raises(hp.InputError, match="no curve for temperature@z=3mm"):
        uploaded(slab(), "a.csv", b"time,TC\n0,30\n9,40\n", '"temperature@z=3mm" = "TC"')


def test_a_newer_case_replaces_the_run_in_hand():
    found, has_begun = [], threading.Event()

    def deliver(number, outcome):
        found.append((number, outcome))
        has_begun.set()

    runner = Runner(deliver, None)
    endless = {
        "solver.method": "backward-euler",
        "solver.step": 1e-5,
        "mesh.thickness_elements": 99,
    }
    runner.request(lambda: slab(endless))
    assert has_begun.wait(120)
    runner.request(lambda: slab({"mesh.tolerance": 0.5})).result(60)
    assert [(n, each.is_rough) for n, each in found] == [(1, True), (2, True), (2, False)]
    rough, accurate = (each.run.core_temperature[-1] for _, each in found[1:])
    assert 0 < max_difference(rough, accurate) < 3
    runner.request(lambda: slab({"solver.method": "forward-euler", "solver.step": 1})).result(60)
    assert "solver failed" in found[-1][1]


def test_a_log_is_shown_in_the_units_of_the_curves_and_beyond_the_cycle():
    log = "time,TC1 (degF),core_gas_pressure (bar abs)\n0,86,1.01325\n500,212,2.01325\n"
    found = {
        c.name: c for c in uploaded(slab(), "../a.csv", log.encode(), 'core_temperature = "TC1"')
    }
    assert max_difference(found["Core"].x, [0, 500]) == 0
    assert max_difference([found["Core"].y, found["Core pressure"].y], [[30, 100], [0, 100]]) < 1e-9
    line = measurements(hp.load_case("continuous_line"), ROOT / "configs/synthetic_press_log.csv")
    assert np.diff(line[0].x)[0] == pytest.approx(2 * 13 / 60)


@pytest.mark.parametrize("keys", ['file = "other.csv"', "no keys", "}{"])
def test_the_keys_of_a_sent_log_can_name_no_file(keys):
    with pytest.raises(hp.InputError, match="no file"):
        uploaded(slab(), "a.csv", b"time,core_temperature\n0,30\n9,40\n", keys)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--vary=board.moistur=1,2", "Did you mean"),
        ("--vary=board.moisture=9,3", "lower one first"),
        ("--vary=board.moisture=9", "two values"),
        ("--log=none.csv", "none.csv"),
    ],
)
def test_bad_input_is_refused_before_anything_listens(option, words, cli):
    done = cli("explore", "sealed_slab", option)
    assert (done.status, words in done.err, done.out) == (2, True, "")


def test_without_panel_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setattr("mol_hotpress.ui.explorer.find_spec", lambda name: None)
    assert '".[explore]"' in cli("explore", "sealed_slab").err
