"""CVODE as it comes, through both bindings, and as the stand-in for our own iteration."""

import sys

import numpy as np
import pytest
from support import disc, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.solvers import stepping
from mol_hotpress.solvers.stepping import sundials


def stock(case, binding, **options):
    solver = {"method": "cvode-stock", "binding": binding, "rtol": 1e-7}
    return hp.simulate(case.replace({"solver": solver}), **options)


def assert_agrees(ds, case, **options):
    exact = hp.simulate(case.replace({"solver.rtol": 1e-9}), **options)
    assert max_difference(ds.temperature, exact.temperature) < 2e-3


def test_it_agrees_with_ours_between_its_steps(binding):
    case = disc({"output.interval": 0.37})
    ds = stock(case, binding)
    assert_agrees(ds, case)
    assert (ds.attrs["method"], ds.attrs["binding"]) == ("cvode-stock", binding)
    assert ds.attrs["steps"] < 1500
    for count in ("rejected_steps", "factorizations"):
        assert 0 < ds.attrs[count] < ds.attrs["steps"] / 3
    assert ds.step_order.max() == (5 if binding == "scikits.odes" else 0)


def test_it_stops_at_each_of_many_corners_that_single_precision_would_miss(binding):
    times = 0.1 + 0.37 * np.arange(130)
    schedule = [[time, 60 + 30 * (n % 2)] for n, time in enumerate(times.tolist())]
    case = slab({"platen": {"temperature": schedule, "simplify": False}, "cycle.duration": 50})
    case = case.replace({"mesh.thickness_elements": 3, "output.times": (times + 1e-7).tolist()})
    ds = stock(case, binding)
    assert np.isin(times, ds.step_time).all()
    assert ds.attrs["rescues"] == 0
    assert_agrees(ds, case)


def test_it_begins_afresh_at_a_ramp_after_a_rest(binding, capfd):
    schedule = [[0, 30], [20_000, 30], [20_100, 170]]
    case = slab({"platen.temperature": schedule, "cycle.duration": 20_100, "output.interval": 6700})
    ds = stock(case, binding)
    assert ds.attrs["rescues"] == 0
    assert "CVode" not in capfd.readouterr().out
    assert_agrees(ds, case)


def test_it_runs_a_users_physics_and_passes_on_its_failure(binding):
    def lag(s):
        if s.time > 250:
            raise KeyError("my mistake")
        return (s.temperature - s.lag) / 10

    physics = [hp.Field("lag", lag, start=30, scale=30), hp.Source(heat=lambda s: 1e3 * s.lag)]
    assert_agrees(stock(slab(), binding, physics=physics), slab(), physics=physics)
    with pytest.raises(hp.HotpressError, match="my mistake"):
        stock(slab({"cycle.duration": 300}), binding, physics=physics)


@pytest.mark.parametrize("fault", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("call", [2, 8, 200])
def test_an_exception_in_a_rate_comes_through_cvode(binding, call, fault, in_each_rate):
    def fail(*_):
        calls.append(None)
        if len(calls) == call:
            raise fault

    calls = []
    in_each_rate(fail)
    with pytest.raises(fault):
        stock(slab(), binding)


@pytest.mark.parametrize(("method", "order"), [("cvode", 5), ("cvode-bdf2", 2)])
def test_it_stands_in_if_our_iteration_cannot_attach(binding, method, order, monkeypatch):
    module = stepping._BINDINGS[binding][0]
    monkeypatch.delitem(sys.modules, f"{stepping.__name__}.{module}", raising=False)
    monkeypatch.setattr(
        sundials, "_SOLVE", sundials._SOLVE + 1
    )  # As if it were laid out otherwise.
    case = slab({"solver": {"method": method, "binding": binding, "rtol": 1e-8}})
    with pytest.warns(
        hp.HotpressWarning, match="refuses our nonlinear solver. So cvode-stock runs"
    ):
        ds = hp.simulate(case)
    assert ds.attrs["method"] == "cvode-stock"
    assert ds.step_order.max() == (order if binding == "scikits.odes" else 0)
    monkeypatch.undo()
    assert_agrees(ds, slab())
