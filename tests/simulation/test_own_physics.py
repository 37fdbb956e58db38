"""Users' physics in stores, reports, exports and studies; and its faults."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import RESIN, disc, max_difference, slab

import mol_hotpress as hp

CURING = {"resin": RESIN, "cycle.opens_at": 155.5, "mesh.thickness_elements": 6}


def physics(secret=0.05):
    return [
        hp.Field(
            "bond",
            lambda s: secret * (s.cure * 1e3 * s.dry_density - s.bond),
            scale=1e5,
            units="Pa",
        ),
        hp.Source(heat=lambda s: 2e4 * s.moisture_content * (s.time < 60)),
        hp.Tracer("fume", source=lambda s: 1e-4 * s.cure, scale=1e-3),
    ]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("own") / "run.zarr"
    hp.simulate(disc(CURING | {"output.interval": 0.5}), path, physics=physics())
    return path


def test_values_are_in_the_store_the_probes_and_the_summary(store):
    ds = hp.open_result(store)
    assert (ds.bond.dims, ds.bond.units, ds.fume.units) == (("time", "z", "r"), "Pa", "kg m-3")
    assert max_difference(ds.hotpress.probe("bond"), ds.core_bond) == 0
    assert max_difference(ds.hotpress.volume_average("bond", by_mass=True), ds.mean_bond) < 1e-8
    assert max_difference(ds.fume.min(["z", "r"]), ds.least_fume) == 0
    assert 60 < ds.hotpress.time_to(core_bond="0.1 MPa") < 155
    summary, at_exit = ds.hotpress.summary(), ds.sel(time=155.5)
    for name in ("core_bond", "mean_bond", "least_bond", "core_fume", "mean_fume", "least_fume"):
        assert summary[f"exit_{name}"].item() == pytest.approx(at_exit[name].item(), 1e-9)
    assert summary.exit_least_bond.units == "Pa"
    assert summary.exit_least_bond < summary.exit_mean_bond


def test_a_store_keeps_names_and_no_code(store):
    assert [each.get("name") for each in json.loads(xr.open_zarr(store).attrs["physics"])] == [
        "bond",
        "fume",
        None,
    ]
    texts = b"".join(path.read_bytes() for path in store.rglob("zarr.json"))
    assert b"lambda" not in texts
    assert b"secret" not in texts
    assert hp.open_result(store).hotpress.case == disc(CURING | {"output.interval": 0.5})


@pytest.mark.slow
def test_the_report_and_the_exports_have_them(store, tmp_path):
    page = hp.write_report(store, tmp_path / "run.html").read_text("utf-8")
    for words in ("bond at the exit", "fume over time", "Bond (kPa)", "the result keeps no code"):
        assert words in page
    table = pd.read_csv(hp.export(store, tmp_path / "run.csv"))
    assert {"least_bond (Pa)", "core_fume (kg m-3)", "heat_added (J m-2)"} <= set(table)
    with xr.open_dataset(hp.export(store, tmp_path / "run.nc")) as copy:
        assert max_difference(copy.bond, hp.open_result(store).bond) == 0
    few = hp.open_result(store).isel(time=[0, -1])
    assert 'Name="fume"' in hp.export(few, tmp_path / "run.xdmf").read_text("utf-8")


def test_units_stay_text_in_pages(tmp_path):
    odd = hp.Field("odd", lambda s: 1, units="</script><b>$x^{$")
    ds = hp.simulate(slab({"mesh.thickness_elements": 2, "cycle.duration": 20}), physics=odd)
    assert "</script><b>" not in hp.write_report(ds, tmp_path / "run.html").read_text("utf-8")


@pytest.mark.parametrize("mesh", [{}, {"mesh.tolerance": 1}])
def test_resuming_needs_the_same_physics(mesh, tmp_path, cli):
    path, case = tmp_path / "run.zarr", slab(CURING).replace(mesh)
    hp.simulate(case.replace({"cycle.duration": 160}), path, physics=physics())
    for wrong in (None, physics()[:2], [*physics(), hp.Tracer("more")]):
        with pytest.raises(hp.InputError, match=r"physics=\[hp.Field\('bond'.*hp.Source\(heat="):
            hp.resume(path, 200, physics=wrong)
    assert cli("resume", path, "--duration", 200).status == 2
    whole, resumed = (
        hp.simulate(case, physics=physics()),
        hp.resume(path, 200, physics=physics()[::-1]),
    )
    assert max_difference(resumed.core_bond, whole.core_bond) < 1e-3 * whole.core_bond.max()
    assert max_difference(resumed.heat_added, whole.heat_added) < 1e-4 * whole.heat_added.max()


def test_a_plain_run_cannot_take_on_physics(tmp_path):
    hp.simulate(slab(CURING), path := tmp_path / "run.zarr")
    with pytest.raises(hp.InputError, match="Leave out physics"):
        hp.resume(path, 300, physics=physics())


def test_error_bars_hold():
    case = slab(CURING).replace({"mesh.tolerance": 0.5})
    found = hp.simulate(case, physics=physics()).hotpress.summary()
    exact = hp.simulate(
        case.replace({"mesh.thickness_elements": 300, "solver.rtol": 1e-7}), physics=physics()
    )
    for name in (
        "exit_core_bond",
        "exit_mean_bond",
        "exit_least_bond",
        "exit_core_fume",
        "exit_mean_fume",
    ):
        value = exact.hotpress.summary()[name]
        assert abs(found[name] - value) < found[f"{name}_error"] < 0.05 * value, name


@pytest.mark.repeats
@pytest.mark.parametrize("where", ["here", "workers", "dask"])
def test_a_sweep_has_them_wherever_it_runs(where, request):
    options = {"workers": 1 + (where == "workers")}
    options |= {"client": request.getfixturevalue("client")} if where == "dask" else {}
    study = hp.sweep(
        slab(CURING), {"board.moisture": [8, 10]}, fields=True, physics=physics(), **options
    )
    alone = hp.simulate(slab(CURING), physics=physics())
    own = study.sel(board_moisture=10)
    assert own.exit_mean_bond.item() == alone.hotpress.summary().exit_mean_bond.item()
    assert (
        max_difference(own.fume, alone.fume) == max_difference(own.core_bond, alone.core_bond) == 0
    )
    assert study.hotpress.summary().exit_least_bond.units == "Pa"


@pytest.mark.slow
def test_limits_and_samples_can_use_them(tmp_path):
    case, limits = slab(CURING), {"exit_least_bond": ("0.3 MPa", None)}
    common = {"limits": limits, "physics": physics(), "workers": 1}
    best = hp.optimize(case, {"cycle.opens_at": (80, 190)}, minimize="cycle.opens_at", **common)
    assert best.exit_least_bond.item() == pytest.approx(3e5, 0.003)
    spread = hp.uncertainty(best.hotpress.case, {"resin.cure_time": "60+-5"}, samples=8, **common)
    assert spread.chance_within_limits == 0.5
    assert spread.exit_least_bond_quantiles.units == spread.core_bond_band.units == "Pa"
    for study in (best, spread):
        assert "exit_least_bond" in hp.write_report(study, tmp_path / "s.html").read_text("utf-8")
    with pytest.raises(hp.InputError, match="neither a value of the summary"):
        hp.uncertainty(case, {"resin.cure_time": "60+-5"}, limits=limits)


@pytest.mark.parametrize("column", ["core_bond", "bond@z=3mm", "exit_mean_bond"])
@pytest.mark.slow
def test_a_fit_can_follow_them(column, tmp_path):
    truth = hp.simulate(slab(CURING).replace({"resin.cure_time": 90}), physics=physics())
    readings = {
        "core_bond": truth.core_bond,
        "bond@z=3mm": truth.hotpress.probe("bond", z="3 mm"),
        "exit_mean_bond": 0 * truth.time + truth.hotpress.summary().exit_mean_bond,
    }[column]
    noisy = readings / 1e3 + 0.1 * np.random.default_rng(0).standard_normal(truth.time.size)
    pd.DataFrame({"time": truth.time, "Bond (kPa)": noisy}).to_csv(
        tmp_path / "log.csv", index=False
    )
    log = {"file": tmp_path / "log.csv", column: "Bond"}
    fit = hp.fit(slab(CURING), log, "resin.cure_time", physics=physics(), noise={"bond": "0.1 kPa"})
    assert fit.value.item() == pytest.approx(90, 0.01)
    assert "kPa" in hp.figures.fit_overlay(fit, column).get_ylabel()


@pytest.mark.slow
def test_comparisons_and_convergence_studies_measure_them():
    case = slab(CURING)
    compared = hp.compare(case, method="cvode", rtol=[1e-3, 1e-6], physics=physics())
    assert compared.bond_error[1] < 0.1 * compared.bond_error[0]
    assert 1.5 < hp.converge(case, physics=physics()).core_bond_order < 2.5


def fails_from_50_s(fault):
    return hp.Field("odd", lambda s: fault(s) if s.time > 50 else 0.0)


@pytest.mark.parametrize("method", ["cvode", "scipy-bdf", "bdf2"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda s: 1 / 0, "raised ZeroDivisionError"),
        (lambda s: np.log(-s.temperature), "is not finite: it gives nan for temperature = "),
        (lambda s: s.temperature[1:], r"shape \(10,\).*shape \(11,\)"),
        (lambda s: None, "returned None"),
    ],
)
def test_a_fault_names_its_function_and_the_time_and_keeps_the_frames(
    fault, words, method, tmp_path
):
    case = slab({"solver.method": method} | ({"solver.step": 1} if method == "bdf2" else {}))
    with pytest.raises(hp.SolverError, match=f"the rate of Field 'odd' .*{words}") as caught:
        hp.simulate(case, tmp_path / "run.zarr", physics=fails_from_50_s(fault))
    assert 50 <= caught.value.time < 60  # It is the end of a step, before the next frame.
    kept = hp.open_result(tmp_path / "run.zarr")
    assert kept.time.values.tolist() == [0, 20, 40]
    assert kept.attrs["status"] == "failed"
    assert kept.attrs["rescues"] == 0


def test_a_field_that_blows_up_is_named():
    with pytest.raises(hp.SolverError, match="Field 'boom' grew"):
        hp.simulate(slab(), physics=hp.Field("boom", lambda s: s.boom**2, start=0.02))


def test_a_source_that_overheats_the_mat_is_named():
    with pytest.raises(hp.SolverError, match="Source"):
        hp.simulate(slab(), physics=hp.Source(heat=lambda s: 1e8))


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        ({}, "the heat of the Source keeps switching to and fro with temperature.*np.clip"),
        ({"solver.method": "bdf2", "solver.step": 1}, "switches with the state.*np.clip"),
    ],
)
def test_a_thermostat_without_a_band_is_named(solver, words):
    with pytest.raises(hp.SolverError, match=words):
        hp.simulate(disc(solver), physics=hp.Source(heat=lambda s: 2e6 * (s.temperature < 120)))


def test_stiff_rates_and_switches_in_time_are_no_chatter(monkeypatch):
    monkeypatch.setattr("mol_hotpress.model.submodels.users.checks._MOST_STEPS", 0)
    monkeypatch.setattr("mol_hotpress.model.submodels.users.checks._WINDOW", 10)
    monkeypatch.setattr("mol_hotpress.model.submodels.users.checks._PATIENCE", 1)
    physics = [
        hp.Field("lag", lambda s: 1e6 * (s.temperature - s.lag), scale=100),
        hp.Field("dose", lambda s: s.temperature > 100, scale=100),
        hp.Source(heat=lambda s: 1e5 * (s.time % 40 < 20)),
    ]
    assert hp.simulate(slab(), physics=physics).attrs["status"] == "complete"


def field(name="mine", rate=lambda s: 0, **options):
    return hp.Field(name, rate, **options)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        *[
            (lambda name=name: [field(name)], "is taken")
            for name in (
                "cure",
                "Temperature",
                "status",
                "time",
                "z",
                "moisture_content",
                "step_x",
                "a_error",
                "in",
            )
        ],
        (lambda: [field(), hp.Tracer("mine")], "Tracer 'mine' cannot be added: its name is taken"),
        (lambda: [field(), field("core_mine")], "is taken"),
        (lambda: [field("my bond")], "cannot name a Field"),
        (lambda: [field(rate=3.0)], "Give a function of the state"),
        (lambda: [field(scale=0)], "usual size"),
        (lambda: [field(start=np.nan)], "finite number"),
        (lambda: [field(units=None)], "Give text"),
        (lambda: [hp.Tracer("mine", ambient=-1)], "from 0 up"),
        (lambda: [hp.Source()], "needs heat or water"),
        (lambda: [lambda s: 0], "Give a list of hp.Field"),
        (lambda: [field(rate=lambda s: s.temprature)], "t = 0 s.*Did you mean temperature"),
        (lambda: [field(rate=lambda s: s.cure)], r"add a \[resin\]"),
        (lambda: [field(rate=lambda s: 1 if s.temperature > 9 else 0)], "np.where"),
        (lambda: [field(rate=lambda s: 1j)], "real numbers"),
        (lambda: [field(rate=lambda: 0)], "TypeError"),
        (lambda: [field(start=lambda s: 1 / s.z)], "the start of Field 'mine' is not finite"),
        (lambda: [hp.Source(water=lambda s: np.inf)], "the water of the Source is not finite"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_is_written(make, words, tmp_path):
    with pytest.raises(hp.InputError, match=words):
        hp.simulate(slab(), tmp_path / "run.zarr", physics=make())
    assert not list(tmp_path.iterdir())
