"""The methods that `compare` fields against CVODE: their orders, and their work."""

import numpy as np
import pytest
from support import CLOSING, MILD, RESIN, disc, max_difference, slab, slope

import mol_hotpress as hp
from mol_hotpress.case.schema import case_schema
from mol_hotpress.case.tables import ADAPTIVE_METHODS
from mol_hotpress.solvers.stepping import newton

AUTO = {"newton_tolerance": "auto"}
CASES = {
    # Most of these outputs lie between steps, so the interpolation must have the order too.
    "closed": slab(MILD).replace({"output.times": (10 + np.pi * np.arange(9)).tolist()}),
    "closing": slab(MILD | {"press.gap": [[0, 0.018], [40, 0.015]], "resin": RESIN}),
}
PRESS = disc(CLOSING | {"cycle.duration": 40, "resin": RESIN, "mesh.plane_elements": 2})


def run(case, **solver):
    return hp.simulate(case.replace({"solver": solver}))


def error(ds, exact):
    return max_difference(ds.temperature, exact.temperature)


@pytest.fixture(scope="module", params=CASES)
def case_and_answer(request):
    return CASES[request.param], run(CASES[request.param], rtol=1e-12)


@pytest.fixture(scope="module")
def pressed():
    return run(PRESS, rtol=1e-9)


@pytest.mark.parametrize("newton", [pytest.param({}, marks=pytest.mark.slow), AUTO], ids=str)
@pytest.mark.parametrize(("method", "order"), [("backward-euler", 1), ("bdf2", 2), ("sdirk3", 3)])
def test_a_fixed_method_has_its_order(method, order, newton, case_and_answer):
    (case, exact), steps = case_and_answer, (0.25, 0.125, 0.0625)
    errors = [error(run(case, method=method, step=step, **newton), exact) for step in steps]
    assert slope(steps, errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("order", [1, 2])
def test_a_twin_has_its_order(order, case_and_answer):
    case, exact = case_and_answer
    runs = [run(case, method=f"cvode-bdf{order}", rtol=rtol) for rtol in (1e-5, 1e-6, 1e-7)]
    steps, errors = [ds.attrs["steps"] for ds in runs], [error(ds, exact) for ds in runs]
    assert slope(steps, errors) == pytest.approx(-order, abs=0.2)
    assert runs[-1].step_order.max() == order


def test_a_twin_leaves_the_next_run_its_full_order(binding):
    assert run(slab(), method="cvode-bdf1", binding=binding, rtol=1e-3).step_order.max() == 1
    assert run(slab(), binding=binding).step_order.max() == 5


@pytest.mark.parametrize(
    "solver",
    [
        {"method": "cvode-stock", "rtol": 1e-7},
        {"method": "cvode-bdf1", "rtol": 1e-7},
        {"method": "cvode-bdf2", "rtol": 1e-6},
        {"method": "backward-euler", "step": 0.005} | AUTO,
        {"method": "bdf2", "step": 0.05} | AUTO,
        {"method": "sdirk3", "step": 0.25} | AUTO,
        {"method": "sdirk3", "step": 0.25},
    ],
    ids=lambda solver: "-".join(map(str, solver.values())),
)
def test_all_converge_to_one_answer_on_a_closing_press(solver, pressed):
    ds = run(PRESS, **solver)
    assert error(ds, pressed) < 0.01
    assert max_difference(ds.cure, pressed.cure) < 1e-3
    assert max_difference(ds.dry_density / pressed.dry_density, 1) < 1e-3


@pytest.mark.parametrize("method", ["backward-euler", "bdf2", "sdirk3"])
def test_auto_saves_work_and_keeps_the_error(method, pressed):
    full, auto = (run(PRESS, method=method, step=0.5, **newton) for newton in ({}, AUTO))
    assert error(auto, pressed) == pytest.approx(error(full, pressed), rel=0.2)
    assert auto.attrs["jacobian_evaluations"] < full.attrs["jacobian_evaluations"] / 4
    assert full.step_residual_reduction.median() <= 1e-10 < auto.step_residual_reduction.median()
    assert max_difference(auto.water_balance_error, 0) < 2e-12


def test_only_hard_steps_are_damped(monkeypatch):
    def counted(self, time, *arguments):
        times.append(time)
        return solve(self, time, *arguments)

    times, solve = [], newton.DampedNewton.solve
    monkeypatch.setattr(newton.DampedNewton, "solve", counted)
    run(slab(MILD), method="bdf2", step=1, **AUTO)
    assert not times
    ds = run(disc({"platen.temperature": 230}), method="backward-euler", step=50, **AUTO)
    assert times[0] == 50
    assert ds.step_size.values.tolist() == [50] * 4


@pytest.mark.parametrize("method", ["cvode-stock", "cvode-bdf1", "cvode-bdf2", "sdirk3"])
def test_a_stopped_run_resumes(method, tmp_path):
    solver = {"rtol": 1e-6} if method in ADAPTIVE_METHODS else {"step": 0.7} | AUTO
    case = slab({"solver": solver | {"method": method}, "cycle.duration": 100})
    until_hot = case.replace({"cycle.stop_when.core_temperature": 60})
    stopped = hp.simulate(until_hot, tmp_path / "run.zarr")
    assert stopped.core_temperature[-1] == pytest.approx(60, abs=1e-4)
    ds, exact = hp.resume(tmp_path / "run.zarr", 100), run(case, rtol=1e-8)
    assert max_difference(ds.temperature[-1], exact.temperature[-1]) < 0.02


@pytest.mark.parametrize(
    ("method", "rtol"),
    [("cvode", 1e-4), ("cvode-bdf2", 1e-5), ("cvode-bdf1", 1e-6), ("cvode-stock", 1e-6)],
)
def test_a_mesh_tolerance_gives_each_method_an_rtol_that_is_as_accurate(method, rtol):
    case = slab({"cycle.duration": 60})
    assert run(case.replace({"mesh": {"tolerance": 1}}), method=method).attrs[
        "rtol"
    ] == pytest.approx(rtol)
    # The error bars allow 300 K for each unit of cvode's rtol.
    assert error(run(case, method=method, rtol=rtol), run(case, rtol=1e-9)) < 300 * 1e-4


def test_newton_tolerance_takes_a_number_or_auto():
    case = slab({"solver": AUTO})
    assert hp.Case.model_validate_json(case.model_dump_json()).solver.newton_tolerance == "auto"
    assert 'newton_tolerance = "auto"' in case.to_toml()
    forms = case_schema()["$defs"]["Solver"]["properties"]["newton_tolerance"]["anyOf"]
    assert {"enum": ["auto"]} in forms
    with pytest.raises(hp.InputError, match=r'newton_tolerance.*or "auto"'):
        slab({"solver.newton_tolerance": "automatic"})
