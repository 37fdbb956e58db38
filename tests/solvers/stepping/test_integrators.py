"""Orders in time, agreement between methods, and honest counts."""

import gc
import weakref
from collections import Counter
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    EVERY_METHOD,
    METHODS,
    MILD,
    assert_balanced,
    disc,
    max_difference,
    slab,
    slope,
    wrap_compiled,
)

import mol_hotpress as hp
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.variables import outputs_of
from mol_hotpress.solvers import stepping as integrators
from mol_hotpress.solvers.linear import BalanceSolver
from mol_hotpress.studies.runs import StudyRun

TEN_JUMPS = [[10 * (i // 2 + 1), (60, 140, 140, 60)[i % 4]] for i in range(20)]


def fixed(case, method, step):
    return hp.simulate(case.replace({"solver.method": method, "solver.step": step}))


@pytest.mark.parametrize(
    ("shape", "changes", "method", "steps", "order"),
    [
        (disc, {"cycle.duration": 60}, "backward-euler", (0.5, 0.25, 0.125), 1),
        (disc, {"cycle.duration": 60}, "bdf2", (0.5, 0.25, 0.125), 2),
        (slab, MILD, "forward-euler", (0.04, 0.02, 0.01), 1),
    ],
)
def test_order_in_time(shape, changes, method, steps, order):
    case = shape(changes)
    exact = hp.simulate(case.replace({"solver.rtol": 1e-10}))
    errors = [
        max_difference(fixed(case, method, step).temperature, exact.temperature) for step in steps
    ]
    assert slope(steps, errors) == pytest.approx(order, abs=0.15)
    assert errors[-1] < 0.1


def test_bdf2_keeps_its_order_between_steps():
    case = slab(MILD).replace({"output.times": (10 + np.pi * np.arange(9)).tolist()})
    exact, steps = hp.simulate(case.replace({"solver.rtol": 1e-10})), (0.5, 0.25, 0.125)
    errors = [
        max_difference(fixed(case, "bdf2", step).temperature, exact.temperature) for step in steps
    ]
    assert slope(steps, errors) == pytest.approx(2, abs=0.15)


@pytest.fixture(scope="module")
def radau_reference():
    return hp.simulate(disc({"solver.method": "scipy-radau", "solver.rtol": 1e-10}))


def test_cvode_error_falls_with_rtol_in_every_field(binding, radau_reference):
    runs = [
        hp.simulate(disc({"solver.binding": binding, "solver.rtol": 10.0**-digits}))
        for digits in range(3, 9)
    ]
    for name in with_role(outputs_of(disc()), "field", "detail"):
        errors = [max_difference(run[name], radau_reference[name]) for run in runs]
        assert (np.diff(errors) < 0).all(), name
        assert errors[-1] < 1e-3 * errors[0], name


@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
@pytest.mark.parametrize("name", ["humphrey_air", "thick_cooled"])
def test_a_loose_tolerance_is_safe(name):
    case = hp.load_case(name, {"mesh.thickness_elements": 20, "mesh.plane_elements": 20})
    usual = hp.simulate(case)
    for rtol in (1e-2, 2e-3, 1e-3):
        loose = hp.simulate(case.replace({"solver.rtol": rtol}))
        assert loose.moisture_content.min() > -0.1
        assert max_difference(loose.core_temperature, usual.core_temperature) < 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {"solver.method": "scipy-bdf", "solver.rtol": 1e-7},
        {"solver.linear_solver": "superlu", "solver.rtol": 1e-7},
        {"solver.method": "bdf2", "solver.step": 0.2},
    ],
)
def test_methods_converge_to_one_answer(changes, radau_reference):
    ds = hp.simulate(disc(changes))
    assert max_difference(ds.temperature, radau_reference.temperature) < 0.01
    assert_balanced(ds)


@pytest.fixture
def calls(monkeypatch, in_each_rate):
    """Count, from outside the integrators, what they ask of the model."""
    counts, jacobian = Counter(), Discretization.jacobian

    def counted_jacobian(*arguments):
        before, matrix = counts["rhs"], jacobian(*arguments)
        counts["jacobian"], counts["rhs"] = counts["jacobian"] + 1, before
        return matrix

    def counted(name, solver, original, *numbers):
        counts[name] += 1
        original(*numbers)

    in_each_rate(lambda *_: counts.update(["rhs"]))
    monkeypatch.setattr(Discretization, "jacobian", counted_jacobian)
    for name in ("linearise", "factor"):
        wrap_compiled(monkeypatch, BalanceSolver, name, partial(counted, name))
    return counts


def assert_counted(ds, calls):
    assert ds.attrs["rhs_evaluations"] == calls["rhs"] > 0
    assert ds.attrs["jacobian_evaluations"] == calls["jacobian"] + calls["linearise"] > 0
    assert ds.attrs["steps"] == ds.sizes["solver_step"]
    assert np.isin([time for time, _ in TEN_JUMPS], ds.step_time).all()
    if calls["linearise"]:
        assert ds.attrs["factorizations"] == calls["factor"]


def test_cvode_counts_hold_over_ten_jumps(binding, calls):
    changes = {"platen.temperature": TEN_JUMPS, "cycle.duration": 110, "solver.binding": binding}
    ds = hp.simulate(disc(changes))
    assert_counted(ds, calls)
    assert set(ds.step_order.values) == {1, 2, 3, 4, 5}
    assert ds.step_size.sum() == pytest.approx(110)
    assert_balanced(ds)


@pytest.mark.parametrize("method", [*EVERY_METHOD, "forward-euler"])
def test_every_methods_counts_hold_over_ten_jumps(method, calls):
    changes = {"platen.temperature": TEN_JUMPS, "cycle.duration": 110, "solver.method": method}
    case = slab(MILD | changes | METHODS.get(method, {"solver.step": 0.01}))
    ds = StudyRun.on_mesh(case).sink.dataset()  # With no second run for error bars.
    assert_counted(ds, calls)


@pytest.mark.parametrize("method", ["backward-euler", "bdf2"])
def test_fixed_and_adaptive_results_subtract_whole(method):
    case = disc({"cycle.duration": 1.05, "output.interval": 0.1})
    stepped = fixed(case, method, 0.07)
    difference = hp.simulate(case).temperature - stepped.temperature
    assert difference.shape == (12, 7, 6)
    assert difference.time.values.tolist() == [i / 10 for i in range(11)] + [1.05]
    assert max_difference(difference.sel(r=0), 0) < 0.1
    assert max_difference(stepped.step_size, 0.07) < 1e-12


def test_a_fixed_step_is_cut_only_at_a_jump_and_at_the_end():
    case = slab({"platen.temperature": [[2.5, 30], [2.5, 150]], "cycle.duration": 5})
    assert fixed(case, "bdf2", 1).step_time.values.tolist() == [1, 2, 2.5, 3.5, 4.5, 5]


def test_a_long_step_onto_a_hot_platen_stays_long():
    ds = fixed(disc({"platen.temperature": 230}), "backward-euler", 50)
    assert ds.step_size.values.tolist() == [50] * 4


def test_newtons_failure_is_reported(monkeypatch):
    monkeypatch.setattr(BalanceSolver, "solve", lambda self: self.vector.fill(np.nan))
    with pytest.raises(hp.SolverError, match=r"t = 0 s.*even with damping.*smaller solver.step"):
        fixed(slab(), "backward-euler", 1)


def test_forward_eulers_limit_is_two_over_the_spectral_radius():
    case = disc({"cycle.duration": 1e-7})
    system = hp.discretize(case)
    radius = np.abs(np.linalg.eigvals(system.jacobian(0, system.initial_state).toarray())).max()
    limit = fixed(case, "forward-euler", 1e-8).attrs["stability_limit"]
    assert limit == pytest.approx(2 / radius, rel=0.01)
    with pytest.raises(hp.SolverError, match=f"stability limit of {limit:.3g} s") as failure:
        fixed(disc({"cycle.duration": 0.01}), "forward-euler", 1.1 * limit)
    assert failure.value.time == 0


def test_forward_euler_stops_when_its_limit_shrinks(tmp_path):
    changes = {"platen.temperature": [[0, 30], [100, 200]], "cycle.duration": 400}
    case = slab(MILD | changes | {"solver.method": "forward-euler", "solver.step": 0.1})
    with pytest.raises(hp.SolverError, match="stability limit") as failure:
        hp.simulate(case, tmp_path / "run.zarr")
    ds = hp.open_result(tmp_path / "run.zarr")
    assert failure.value.time > 10
    assert ds.attrs["status"] == "failed"
    assert 29 < ds.temperature.min(skipna=False) < ds.temperature.max() <= 200


def test_auto_prefers_scikits_odes_and_falls_back(binding, monkeypatch):
    if binding == "scikit-sundae":
        monkeypatch.setitem(integrators._BINDINGS, "scikits.odes", ("absent", "Absent"))
        with pytest.raises(hp.InputError, match="make setup"):
            hp.simulate(slab({"solver.binding": "scikits.odes"}))
    assert hp.simulate(slab()).attrs["binding"] == binding


@pytest.mark.odes
def test_scikits_odes_takes_the_steps_itself_but_never_sees_a_stop(monkeypatch):
    from mol_hotpress.solvers.stepping import cvode_odes

    class Watched(cvode_odes.cvode.CVODE):
        def step(self, end):
            answers.append(super().step(end))
            return answers[-1]

    answers = []
    monkeypatch.setattr(cvode_odes, "_IDLE", cvode_odes._IdleSolvers())
    monkeypatch.setattr(cvode_odes, "cvode", SimpleNamespace(CVODE=Watched))
    ds = hp.simulate(disc({"platen.temperature": [[0, 30], [50, 150], [90, 170]]}))
    assert 0.6 * ds.attrs["steps"] < len(answers) < ds.attrs["steps"]
    assert all(each.tstop.t is None for each in answers)


@pytest.mark.odes
def test_scikits_odes_keeps_only_the_solvers_that_were_used_last(slab_run, monkeypatch):
    from mol_hotpress.solvers.stepping import cvode_odes

    class Counted(cvode_odes._Solver):
        def __init__(self, size):
            super().__init__(size)
            made.append(weakref.ref(self))

    made = []
    monkeypatch.setattr(cvode_odes, "_IDLE", cvode_odes._IdleSolvers())
    monkeypatch.setattr(cvode_odes, "_Solver", Counted)
    for count in (*range(2, 42), 41, 30):
        hp.simulate(slab({"mesh.thickness_elements": count, "cycle.duration": 0.01}))
    gc.collect()
    assert [solver() is not None for solver in made] == [False] * 16 + [True] * 24


@pytest.mark.odes
@pytest.mark.parametrize("shift", [-16, -8, 8, 16, 10_000])
def test_scikits_odes_is_refused_if_cvodes_memory_is_not_where_it_should_be(shift):
    from mol_hotpress.solvers.stepping import cvode_odes

    with pytest.raises(ImportError, match="does not keep CVODE's memory"):
        cvode_odes._checked(cvode_odes._MEMORY_OFFSET + shift)
