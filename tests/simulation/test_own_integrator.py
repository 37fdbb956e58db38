"""Any stiff integrator solves the system: through `hp.discretize`, and as a rival in `compare`."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import BDF, LSODA, RK45, DenseOutput, OdeSolver, solve_ivp
from scipy.sparse import identity
from scipy.sparse.linalg import splu
from support import CLOSING, RESIN, disc, max_difference, rectangle, slab

import mol_hotpress as hp
from mol_hotpress.ui.studies import comparison
from mol_hotpress.ui.studies.comparison import digest

TINY = {"mesh": {"thickness_elements": 6, "plane_elements": 3}}


def restarting_at_jumps(case, rtol=1e-6):
    """Return the last fields, and the steps, of a program that knows nothing of the unknowns."""
    system, end = hp.discretize(case), case.cycle.duration
    state, steps = system.initial_state, 0
    for span in pairwise([0, *(time for time in system.jumps if 0 < time < end), end]):
        options = {"jac": system.jacobian, "rtol": rtol, "atol": rtol * system.scale}
        with np.errstate(all="ignore"):
            found = solve_ivp(system.rhs, span, state, "BDF", **options)
        assert found.success, found.message
        state, steps = found.y[:, -1], steps + len(found.t) - 1
    return system.fields(end, state), steps


def test_scipy_solves_a_real_press_in_about_our_own_steps():
    case = hp.load_case("closing_cycle", TINY)
    (fields, steps), ds = restarting_at_jumps(case, 1e-5), hp.simulate(case)
    assert steps < 2 * ds.attrs["steps"]
    assert max_difference(fields["temperature"], ds.temperature[-1]) < 0.05
    assert max_difference(fields["dry_density"], ds.dry_density[-1]) < 0.5


def test_so_does_stock_cvode(binding):
    case = hp.load_case("closing_cycle", TINY | {"solver.binding": binding})
    ds, stock = hp.simulate(case), hp.simulate(case.replace({"solver.method": "cvode-stock"}))
    assert stock.attrs["steps"] < 2 * ds.attrs["steps"]
    assert max_difference(stock.core_temperature, ds.core_temperature) < 0.05


def test_scipy_solves_a_very_loose_mat():
    """With no tolerance on the mat's excess height, it takes over twenty times the steps."""
    loose = {"material": "mdf", "press.gap": [[0, 0.5], [140, 0.015]], "platen.temperature": 190}
    case = disc(loose | {"press.mat_height": 0.5, "cycle.duration": 20})
    ds, other = hp.simulate(case), hp.simulate(case.replace({"solver.method": "scipy-bdf"}))
    assert other.attrs["steps"] < 2 * ds.attrs["steps"]
    assert max_difference(other.dry_density / ds.dry_density, 1) < 0.01


@pytest.mark.parametrize("ramp", [0, 1e-12, 1e-6, 2e-4, 0.05, 5])
@pytest.mark.parametrize("start", [20, 1234.5])
def test_the_air_stays_however_suddenly_a_platen_heats(start, ramp):
    schedule = [[0, 60], [start, 60], [start + ramp, 200]]
    case = slab({"platen.temperature": schedule, "cycle.duration": start + 60, "solver.rtol": 1e-7})
    ds = hp.simulate(case)
    other = hp.simulate(case.replace({"solver.method": "scipy-bdf"})).isel(time=-1)
    for fields in (restarting_at_jumps(case)[0], other):
        assert max_difference(fields["temperature"], ds.temperature[-1]) < 5e-3
        assert max_difference(fields["gas_pressure"], ds.gas_pressure[-1]) < 30
        assert max_difference(fields["air_density"], ds.air_density[-1]) < 5e-4


def test_forward_euler_keeps_the_air_across_a_jump():
    case = slab({"platen.temperature": [[1, 30], [1, 90]], "cycle.duration": 2})
    case = case.replace(
        {"mesh.thickness_elements": 2, "solver.method": "forward-euler", "solver.step": 1e-3}
    )
    assert max_difference(hp.simulate(case).air_balance_error, 0) < 1e-4


MONTH = slab({"cycle.duration": 30 * 86400, "output.interval": 3600})


@pytest.mark.parametrize("method", ["cvode", "scipy-bdf", "cvode-stock"])
def test_a_sealed_slab_keeps_its_air_for_a_month(method):
    ds = hp.simulate(MONTH.replace({"solver.method": method}))
    assert max_difference(ds.air_balance_error, 0) < 1e-3


@pytest.mark.parametrize(
    ("method", "each"), [("cvode", 1e-13), ("scipy-bdf", 1.6e-5), ("cvode-stock", 3e-5)]
)
def test_a_swing_of_the_platens_costs_little_air_and_none_where_it_is_counted(method, each):
    swings = [[86400 * day + at, hot] for day in range(30) for at, hot in ((600, 90), (4e4, 30))]
    ds = hp.simulate(MONTH.replace({"platen.temperature": swings, "solver.method": method}))
    assert max_difference(ds.air_balance_error, 0) < each * len(swings)


def test_each_entry_of_the_state_has_its_name_its_unit_and_its_place():
    fume = hp.Tracer("fume", source=lambda s: 1e-4 * s.cure, scale=1e-3)
    case = rectangle(CLOSING | {"press.pressure_limit": 3e6, "resin": RESIN})
    system = hp.discretize(case, physics=fume)
    state = system.initial_state + 0.01 * system.scale * np.sin(np.arange(len(system.scale)))
    table = system.unknowns.assign(value=("entry", state)).to_dataframe()
    assert dict(zip(table["name"], table.unit, strict=True)) == {
        "temperature": "degC",
        "moisture_content": "%",
        "gauge_pressure": "Pa",
        "cure": "1",
        "stretch": "1",
        "fume": "kg/m^3",
        "height": "m",
        "excess_height": "m",
        "mean_height": "m",
        "lift": "m",
    }
    gauge = (
        table[table["name"] == "gauge_pressure"].set_index(list(system.coords)).value.to_xarray()
    )
    assert max_difference(gauge + 101325, system.fields(1, state)["gas_pressure"]) < 1e-9
    heights, lift = (table[table["name"] == name] for name in ("height", "lift"))
    assert heights.z.isna().all()
    assert len(heights.drop_duplicates(["x", "y"])) == gauge.x.size * gauge.y.size
    assert lift[["x", "y", "z"]].isna().all(axis=None)


def test_without_air_the_gas_pressure_is_that_of_the_vapor():
    case = disc({"model.air": False, "cycle.duration": 50, "solver.rtol": 1e-7})
    pressure = restarting_at_jumps(case)[0]["gas_pressure"]
    assert max_difference(pressure, hp.simulate(case).vapor_pressure[-1]) < 5


class Line(DenseOutput):
    def __init__(self, since, time, before, after):
        super().__init__(since, time)
        self.before, self.slope = before, (after - before) / (time - since)

    def _call_impl(self, time):
        return self.before + (time - self.t_old) * self.slope


class Stepless(OdeSolver):
    """Linearly implicit Euler steps of 1000 s times rtol. It takes no `atol`, and no extras."""

    def __init__(self, fun, t0, y0, t_bound, rtol, jac):
        super().__init__(fun, t0, y0, t_bound, vectorized=False)
        self.jac, self.size = jac, 1e3 * rtol

    def _step_impl(self):
        end = min(self.t + self.size, self.t_bound)
        size, self.before = end - self.t, self.y
        matrix = identity(self.n, format="csc") - size * self.jac(end, self.y)
        self.t, self.y = end, self.y + splu(matrix).solve(size * self.fun(end, self.y))
        self.nlu += 1
        return True, None


class Mine(Stepless):
    def _dense_output_impl(self):
        return Line(self.t_old, self.t, self.before, self.y)


class Copy(BDF):
    pass


RAMP = slab({"platen.temperature": [[0, 30], [10.3, 80]], "cycle.duration": 20})


def test_a_users_solver_gets_its_own_rows_steps_and_figures(tmp_path):
    methods = ["scipy-bdf", Mine, Copy, LSODA]
    hp.compare(RAMP, tmp_path / "c.zarr", method=methods, rtol=[2e-4, 1e-4])
    study = hp.open_result(tmp_path / "c.zarr")
    assert study.integrator.values.tolist() == ["scipy-bdf", "Mine", "Copy", "LSODA"]
    assert (study["status"] == "complete").all()
    scipy, mine, copy, lsoda = (study.isel(run=slice(n, n + 2)) for n in (0, 2, 4, 6))
    assert max_difference(copy.temperature_error, scipy.temperature_error) == 0
    assert lsoda.temperature_error.max() < 0.05
    assert mine.observed_order[1].item() == pytest.approx(1, abs=0.1)
    assert mine.steps[0] == mine.factorizations[0] == mine.jacobian_evaluations[0] == 101
    assert 10.3 in mine.step_time[0]
    assert "Step size and order of Mine" in [chart[0] for chart in comparison.charts(study)]
    assert len({line.get_color() for line in hp.figures.work_precision(study).lines[:4]}) == 4
    assert "Mine" in str(digest(study))


@pytest.mark.filterwarnings("error")
def test_an_explicit_solver_is_not_troubled_with_the_jacobian():
    case = RAMP.replace({"mesh.thickness_elements": 2, "cycle.duration": 1})
    assert hp.compare(case, method=RK45, rtol=1e-6).temperature_error < 1e-3


def test_a_users_solver_that_fails_keeps_its_row():
    class Wild(Mine):
        def _step_impl(self):
            self.t, self.y = self.t + 1e-3, np.nan * self.y
            return True, None

    study = hp.compare(RAMP, method=["cvode", Wild], rtol=1e-4)
    assert study["status"].values.tolist() == ["complete", "failed"]
    assert "Wild's step gained no time, or is not finite" in study.reason[1].item()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (solve_ivp, "neither a name nor a subclass"),
        ([Mine, type("Mine", (BDF,), {})], "Two methods are called 'Mine'"),
        (Stepless, "Stepless cannot interpolate.*_dense_output_impl"),
    ],
)
def test_what_cannot_be_raced_is_refused(method, message):
    with pytest.raises(hp.InputError, match=message):
        hp.compare(RAMP, method=method, rtol=3e-4)
