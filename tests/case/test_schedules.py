"""Schedules, their simplification, stopping, and long cycles."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings, strategies as st
from support import EVERY_METHOD, METHODS, RESIN, assert_balanced, disc, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.case.schedule import Schedule


def test_a_schedule_is_linear_between_points_and_held_beyond():
    schedule = Schedule([[10, 30], [20, 130], [20, 50], [30, 70]])
    assert [schedule(t) for t in (0, 15, 20, 25, 99)] == [30, 80, 130, 60, 70]
    assert schedule.jumps.tolist() == [20]


@pytest.mark.parametrize(
    "pulse",
    [[[500, 30], [500, 80], [500.1, 80], [500.1, 30]], [[500, 30], [500.05, 80], [500.1, 30]]],
)
def test_no_step_passes_over_a_pulse(pulse, binding):
    base = {"cycle.duration": 600, "solver.binding": binding, "platen.temperature": pulse}
    sparse = hp.simulate(slab(base | {"output.interval": 100}))
    # The board is at rest until the pulse, so a run that starts there resolves the same thing.
    fine = hp.simulate(
        slab(
            {
                "platen.temperature": [[time - 500, value] for time, value in pulse],
                "cycle.duration": 100,
                "solver.method": "scipy-radau",
                "solver.rtol": 1e-8,
            }
        )
    )
    assert fine.heat_supplied[-1] > 50
    assert sparse.heat_supplied[-1].item() == pytest.approx(fine.heat_supplied[-1].item(), rel=0.01)


def test_the_bars_of_a_fixed_step_hold_a_pulse_that_it_skips():
    pulse = {"platen.temperature": [[50.2, 30], [50.25, 80], [50.3, 30]]}
    ds = hp.simulate(slab(pulse | {"solver.method": "backward-euler", "solver.step": 5}))
    missed = (hp.simulate(slab(pulse)).heat_supplied - ds.heat_supplied).sel(time=60)
    assert 300 < missed < ds.heat_supplied_error.sel(time=60) < 2 * missed


GAPS = st.sampled_from([0, 1e-12, 1e-6, 1e-3, 0.1, 1 / 3, 7.3, 1234.56789])


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(points=st.lists(st.tuples(GAPS, st.integers(25, 200)), min_size=1, max_size=6), tail=GAPS)
@example(points=[(1e-3, 25), (1e-6, 25)], tail=1e-3)
def test_any_schedule_runs_to_its_end(binding, points, tail):
    times = np.cumsum([pause for pause, _ in points])
    changes = {
        "platen.temperature": [
            [time, value] for time, (_, value) in zip(times, points, strict=True)
        ],
        "cycle.duration": max(times[-1] + tail, 1e-3),
        "output.times": times,
        "mesh.thickness_elements": 4,
        "board.moisture": 5,
    }
    own = {"solver.binding": binding, "solver.rtol": 1e-7}
    ds = hp.simulate(slab(changes | own))
    assert ds.time[-1] == ds.step_time[-1] == changes["cycle.duration"]
    # Steps that grow quickly after a short ramp magnify the rounding of those before them.
    assert_balanced(ds, water=2e-11)
    check = hp.simulate(slab(changes | {"solver.method": "scipy-bdf", "solver.rtol": 1e-7}))
    if any(0 < b[0] < 1e-4 and a[1] != b[1] for a, b in pairwise(points)):
        # Under so sudden a ramp, SciPy's faces follow their platens through a finite contact.
        ds = hp.simulate(slab(changes | own | {"platen.heat_transfer_coefficient": 1e8}))
    assert max_difference(ds.temperature, check.temperature) < 1e-3


def test_stop_times_need_not_fit_single_precision(binding):
    corners = [[0, 30], [20.3, 170], [50.77, 120], [120.01, 150]]
    case = disc({"platen.temperature": corners, "cycle.duration": 150.1, "solver.rtol": 1e-10})
    ds = hp.simulate(case.replace({"solver.binding": binding}))
    check = hp.simulate(case.replace({"solver.method": "scipy-radau", "solver.rtol": 1e-9}))
    assert np.isin([20.3, 50.77, 120.01, 150.1], ds.step_time).all()
    assert max_difference(ds.temperature, check.temperature) < 3e-6


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_results_do_not_depend_on_the_output_times(method):
    case = slab({"solver.method": method, "cycle.duration": 60} | METHODS[method])
    sparse, dense = (hp.simulate(case.replace({"output.interval": i})) for i in (30, 0.1))
    assert max_difference(sparse.temperature, dense.temperature.sel(time=sparse.time)) == 0
    assert max_difference(sparse.step_time, dense.step_time) == 0


@given(st.integers(0, 999), st.floats(0.01, 3), st.floats(0, 1), st.integers(3, 400))
def test_simplification_keeps_its_bound_and_every_jump(seed, bound, noise, count):
    random = np.random.default_rng(seed)
    times = 1 + np.cumsum(random.choice([1e-3, 1, 1, 1, 30], count))
    times[count // 2] = times[count // 2 - 1]
    values = 100 + 50 * np.sin(times / 100) + noise * random.standard_normal(count)
    values[count // 2 :] += 40
    original = Schedule(np.column_stack([times, values]))
    simple, distance = original.simplified(bound)
    probes = np.concatenate([times, times + 1e-4])
    assert max(abs(simple(t) - original(t)) for t in probes) <= distance + 1e-9 <= bound + 2e-9
    assert simple.jumps.tolist() == original.jumps.tolist()


def programme(seconds, noise):
    times = np.arange(seconds + 1.0)
    smooth = np.interp(times / seconds, [0, 0.02, 0.5, 0.6], [30, 180, 180, 120])
    points = np.column_stack(
        [times, smooth + noise * np.random.default_rng(0).normal(size=len(times))]
    )
    return {
        "platen.temperature": points,
        "cycle.duration": seconds,
        "output.interval": seconds / 20,
    }


def test_a_noisy_log_needs_little_more_work_than_its_smooth_programme():
    board = {"board.thickness": 0.05, "board.moisture": 6}
    noisy, smooth = (hp.simulate(slab(board | programme(7200, noise))) for noise in (0.3, 0))
    assert noisy.attrs["rhs_evaluations"] < 3 * smooth.attrs["rhs_evaluations"]
    assert noisy.attrs["schedule_points"] == len(noisy.hotpress.case.platen.temperature) == 7201
    error, bound = (noisy.attrs[f"schedule_simplification_{name}"] for name in ("error", "bound"))
    assert 0 < error <= bound <= 1.5
    assert max_difference(noisy.core_temperature, smooth.core_temperature) < 0.05


def test_simplification_can_be_switched_off_at_a_linear_cost():
    work = []
    for stride in (4, 1):
        changes = programme(600, 0.3) | {"board.moisture": 5}
        changes["platen.temperature"] = changes["platen.temperature"][::stride]
        ds = hp.simulate(slab(changes | {"platen.simplify": False}))
        assert np.isin(np.arange(stride, 600, stride), ds.step_time).all()
        assert ds.attrs["schedule_simplification_error"] == 0
        work.append(ds.attrs["rhs_evaluations"])
    assert work[1] < 4.4 * work[0]
    assert max_difference(ds.core_temperature, hp.simulate(slab(changes)).core_temperature) < 0.1


def test_a_pulse_in_a_noisy_log_survives_simplification():
    changes = programme(1000, 0.3) | {"output.interval": 1, "board.moisture": 5}
    changes["platen.temperature"][300, 1] += 50
    assert hp.simulate(slab(changes)).platen_temperature.sel(time=300) > 228


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_stop_when_ends_at_the_located_event(method):
    case = disc({"solver.method": method, "output.interval": 100} | METHODS[method])
    ds = hp.simulate(case.replace({"cycle.stop_when": {"core_temperature": 80}}))
    dense = hp.simulate(case.replace({"output.interval": 0.1}))
    assert ds.attrs["status"] == "stopped"
    assert ds.core_temperature[-1].item() == pytest.approx(80, abs=1e-6)
    assert ds.time[-1].item() == pytest.approx(
        np.interp(80, dense.core_temperature, dense.time), abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [("core_cure", 0.3), ("mean_moisture_content", 9.9), ("core_gas_pressure", 110e3)],
)
def test_stop_when_on_other_values(name, value):
    ds = hp.simulate(disc({"resin": RESIN, "cycle.stop_when": {name: value}}))
    assert ds[name][-1].item() == pytest.approx(value, rel=1e-7)


def test_stop_when_can_wait_for_the_cooling():
    changes = {
        "platen.temperature": [[0, 170], [200, 170], [210, 30]],
        "cycle.duration": 3000,
        "cycle.stop_when": {"core_temperature": 60, "after": 200},
    }
    ds = hp.simulate(disc(changes | {"board.moisture": 6}))
    assert ds.time[-1] > 210
    assert ds.core_temperature[-1].item() == pytest.approx(60)


@pytest.mark.parametrize("frames", [2, 10_000])
def test_a_24_hour_cycle(frames, binding):
    changes = {
        "platen.temperature": [[0, 30], [60, 170], [80000, 170], [80000, 40]],
        "cycle.duration": "24 h",
        "output.times": np.linspace(0, 86400, frames),
        "solver.binding": binding,
    }
    ds = hp.simulate(disc(changes))
    assert (ds.attrs["status"], ds.sizes["time"]) == ("complete", frames)
    assert ds.core_temperature[-1].item() == pytest.approx(40, abs=0.1)
    assert_balanced(ds)
