"""Fits to logs as machines write them: late clocks, biased sensors, spikes. All are synthetic."""

import re
import tomllib

import numpy as np
import pytest
from support import RESIN, ROOT, disc, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.ui.studies.fit import digest

CONDUCTIVITY = "model.conductivity_factor"
CORE = "core_temperature"


def write(path, columns):
    table = np.transpose(list(columns.values()))
    np.savetxt(path, table, "%.6f", ",", header=",".join(columns), comments="")
    return path


def holds(fit, name, truth):
    entry = fit.sel(parameter=name)
    return bool(entry.confidence_low < truth < entry.confidence_high)


@pytest.fixture(scope="module")
def truth():
    run = hp.simulate(slab({CONDUCTIVITY: 1.2, "output.interval": 2}))
    noise = np.random.default_rng(3).standard_normal((2, run.time.size))
    gas = run.core_gas_pressure.values + 1e3 * noise[1]
    return run.time.values, run.core_temperature.values + 0.5 * noise[0], gas


@pytest.fixture
def fit_to(truth, tmp_path):
    """Fit the conductivity to the true log, with some of its columns replaced."""

    def fit_to(columns, store=None, **options):
        log = write(tmp_path / "log.csv", {"time": truth[0], CORE: truth[1]} | columns)
        return hp.fit(slab(), log, CONDUCTIVITY, store, pressure="absolute", workers=1, **options)

    return fit_to


def test_a_sensor_that_reads_high_is_named_and_its_offset_found(fit_to, truth):
    with pytest.warns(hp.HotpressWarning, match=f"{CORE} disagrees.*first row.* K high.*offsets"):
        naive = fit_to({CORE: truth[1] + 2})
    fit = fit_to({CORE: truth[1] + 2}, offsets=CORE)
    assert naive.value.item() > 1.24
    assert max_difference(fit.value, [1.2, 2]) < 0.2
    assert fit.value[0].item() == pytest.approx(1.2, abs=0.01)
    assert holds(fit, f"{CORE}_offset", 2)
    assert fit.parameter_units.values.tolist() == ["1", "K"]
    assert fit[f"residual_{CORE}"].std() < 0.6


@pytest.mark.parametrize("late", [-3.3, 6.1])
def test_a_clocks_offset_is_found_with_no_run_of_its_own(late, fit_to, truth):
    times, core = (each[(truth[0] > 4) & (truth[0] < 190)] for each in truth[:2])
    fit = fit_to({"time": times + late, CORE: core}, offsets="time")
    assert holds(fit, CONDUCTIVITY, 1.2)
    assert fit.value.sel(parameter="time_offset").item() == pytest.approx(late, abs=0.6)
    assert fit.attrs["runs"] <= fit_to({}).attrs["runs"] + 4


def test_a_schedule_from_the_same_log_moves_with_its_clock(truth, tmp_path):
    platen = np.interp(truth[0], [0, 20], [30, 170])
    log = write(tmp_path / "log.csv", {"time": truth[0] + 4, CORE: truth[1], "platen": platen})
    case = slab(
        {"platen.temperature": {"file": log, "temperature": "platen"}, "cycle.duration": 210}
    )
    with pytest.warns(hp.HotpressWarning) as caught:
        fit = hp.fit(case, log, CONDUCTIVITY, offsets="time", bounds={"time_offset": (-3, 3)})
    assert "shares their clock" in str(caught[0].message)
    assert fit.value[0].item() == pytest.approx(1.2, abs=0.005)
    hot_at = next(time for time, value in fit.hotpress.case.platen.temperature if value == 170)
    assert hot_at == pytest.approx(24 - fit.value[1].item())


def test_spikes_are_discounted_and_marked(fit_to, truth, tmp_path):
    spiked, rows = truth[1].copy(), [0, 17, 40, 41, 42, 43, 44, 45, 46, 77]
    spiked[rows] += [30, -12, 25, 25, 25, 25, 25, 25, 25, 8]
    with pytest.warns(hp.HotpressWarning) as caught:
        naive = fit_to({CORE: spiked})
    assert "robust" in " ".join(str(each.message) for each in caught)
    fit, clean = fit_to({CORE: spiked}, robust=True), fit_to({}, robust=True)
    assert np.flatnonzero(fit[f"discounted_{CORE}"]).tolist() == rows
    assert not clean[f"discounted_{CORE}"].any()
    assert (
        max_difference(fit.value, clean.value)
        < 0.003
        < 0.03
        < max_difference(naive.value, clean.value)
    )
    assert fit.weighted_rms_residual < 1.2
    assert digest(fit).tables[-1].rows[0][-1] == "10"
    marks = {line.get_label(): line for line in hp.figures.fit_overlay(fit).lines}
    assert marks["Discounted"].get_xdata().tolist() == truth[0][rows].tolist()


@pytest.mark.parametrize(("first", "words"), [(0, "looks dead:"), (50, "looks dead from 100 s")])
def test_a_dead_sensor_is_named(first, words, fit_to, truth):
    gas = np.where(np.arange(len(truth[2])) < first, truth[2], truth[2][first])
    with pytest.warns(hp.HotpressWarning) as caught:
        fit_to({"core_gas_pressure": gas})
    assert f"core_gas_pressure {words}" in str(caught[0].message)
    with pytest.warns(hp.HotpressWarning, match=f"{words}.*were discounted"):
        fit = fit_to({"core_gas_pressure": gas}, robust=True)
    assert fit.value.item() == pytest.approx(1.2, abs=0.01)


@pytest.mark.parametrize("robust", [False, True])
def test_a_thermocouple_left_in_the_room_is_dead(robust, fit_to, truth):
    room = 30 + 0.5 * np.random.default_rng(0).standard_normal(len(truth[0]))
    with pytest.warns(hp.HotpressWarning, match=f"{CORE} looks dead"):
        fit = fit_to({CORE: room, "core_gas_pressure": truth[2]}, robust=robust)
    assert fit.value.item() == pytest.approx(1.2, abs=0.01)
    with pytest.raises(hp.InputError, match=f"no more usable readings.*{CORE} looks dead"):
        fit_to({CORE: room}, robust=robust)


def test_the_interval_counts_the_meshs_error(tmp_path):
    exact = hp.simulate(slab({CONDUCTIVITY: 1.2, "mesh.thickness_elements": 80}))
    log = write(tmp_path / "log.csv", {"time": exact.time, CORE: exact.core_temperature})
    fit = hp.fit(slab({"mesh.thickness_elements": 4}), log, CONDUCTIVITY, temperature_noise=1)
    assert holds(fit, CONDUCTIVITY, 1.2)
    assert 0.8 < fit.mesh_error.item() / abs(fit.value.item() - 1.2) < 2


def test_each_log_has_its_own_columns_options_and_start(truth, tmp_path):
    times, core, gas = truth
    first = write(tmp_path / "a.csv", {"t": times / 60, "TC1": 32 + 1.8 * core})
    second = write(tmp_path / "b.csv", {"time": times + 30, "P": (gas - 101325) / 1e3})
    logs = [
        {"file": first, "time": "t", "time_unit": "min", "core_temperature_unit": "degF"},
        {"file": second, "core_gas_pressure": 2, "pressure_unit": "kPa", "pressure": "gauge"},
    ]
    options = {"columns": {"TC1": CORE}, "log_options": [None, {"start": 30}], "workers": 1}
    fit = hp.fit([slab()] * 2, logs, CONDUCTIVITY, **options)
    assert max_difference(fit[f"measured_{CORE}"][0], core) < 1e-5
    assert max_difference(fit.measured_core_gas_pressure[1], gas) < 0.01
    assert max_difference(fit.time[1], times) == 0
    with pytest.raises(hp.InputError, match="No log has a column 'TC9'"):
        hp.fit(
            [slab()] * 2,
            logs,
            CONDUCTIVITY,
            **options | {"columns": {"TC1": CORE, "TC9": "temperature@z=1mm"}},
        )


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        ({"file": None}, {}, "needs a file"),
        ({"strat": 3}, {}, "Did you mean start"),
        ({"pressure": "Force"}, {}, "press_pressure for the load"),
        ({"gap": ["a"]}, {}, "Give the header"),
        ({}, {"offsets": "core_temprature"}, f"Did you mean {CORE}"),
        ({}, {"offsets": "time", "bounds": {"time_offset": (1, 2)}}, "0 between them"),
    ],
)
def test_a_wrong_reference_or_offset_is_refused(log, options, words, truth, tmp_path):
    path = write(tmp_path / "log.csv", {"time": truth[0], CORE: truth[1]})
    log = {key: value for key, value in ({"file": path} | log).items() if value is not None}
    with pytest.raises(hp.InputError, match=words):
        hp.fit(slab(), log, CONDUCTIVITY, **options)


def test_the_command_takes_references_offsets_and_robust(cli, truth, tmp_path):
    write(tmp_path / "log.csv", {"t": truth[0], "TC": truth[1] + 2})
    log = '{file = "log.csv", time = "t", core_temperature = "TC"}'
    mesh = ["--set", "mesh.thickness_elements=4", "--set", "platen.temperature=[[0,30],[20,170]]"]
    done = cli("fit", "sealed_slab", log, "--offset", f"time,{CORE}", "--robust", *mesh)
    assert done.status == 0, done.err
    assert re.search(r"time_offset +0 s +-?[\d.]+ s", done.out)
    assert "sealed_slab-fit.material.toml" in done.out
    assert cli("fit", "sealed_slab", "{file = log.csv}", "--offset", "time").status == 2


@pytest.mark.parametrize("base", ["paper", "mdf", "mine.toml"])
@pytest.mark.filterwarnings("ignore:The data cannot determine")
def test_the_fitted_material_goes_into_another_case(base, truth, tmp_path, monkeypatch):
    (tmp_path / "mine.toml").write_text('material = "mdf"\n[model]\ndiffusivity_factor = 3')
    monkeypatch.chdir(tmp_path)
    own = {"model.conductivity": [[400, 0.07], [900, 0.13]], "ambient.temperature": 12}
    case = slab(own | {"material": base, "resin": RESIN})
    log = write(tmp_path / "log.csv", {"time": truth[0], CORE: truth[1]})
    free, store = [CONDUCTIVITY, "board.temperature"], tmp_path / "out" / "lab.zarr"
    fit = hp.fit(case, log, free, store, temperature_noise=20, workers=1, bounds={free[1]: (1, 90)})
    (tmp_path / "mine.toml").unlink()
    written = tmp_path / "out" / "lab.material.toml"
    assert "board" not in tomllib.loads(written.read_text("utf-8"))
    line = hp.load_case("continuous_line", {"material": str(written)})
    assert line.model.conductivity_factor == fit.value[0].item()
    assert line.model.model_dump() == fit.hotpress.case.model.model_dump()
    assert line.ambient.temperature != 12


TRUTH = {
    "model.diffusivity_factor": 1.5,
    CONDUCTIVITY: 1.15,
    "model.permeability_factor": 2.0,
    "mat.strength": 1.3e7,
}
AREA = np.pi * 0.2**2


def machine_record(platen, closing, folder, random):
    """Return a case, its log and its scan, from a finer mesh."""
    gaps = [[0, 0.09], [3, 0.09], [6, 0.06], [6 + closing / 2, 0.022], [6 + closing, 0.015]]
    case = disc(
        {
            "material": "mdf",
            "platen.temperature": platen,
            "platen.heat_transfer_coefficient": 1500,
            "press": {"gap": gaps, "mat_height": 0.06},
            "resin": RESIN,
            "cycle.duration": 170,
            "mesh.thickness_elements": 16,
            "mesh.plane_elements": 6,
        }
    )
    finer = {"mesh.thickness_elements": 48, "mesh.plane_elements": 16, "output.interval": 0.5}
    run = hp.simulate(case.replace(TRUTH | finer))
    rows, late = run.sel(time=slice(0, 165)), random.uniform(1, 4)
    noise = random.standard_normal((4, rows.time.size))
    noise[2, random.choice(rows.time.size, 6)] += random.uniform(15, 80, 6)
    path = write(
        folder / f"{platen}.csv",
        {
            "Time (s)": rows.time + late,
            "Travel (mm)": 90 - 1e3 * rows.gap + 0.002 * noise[0],
            "Force (N)": -AREA * (rows.press_pressure + 2e4 * noise[1]),
            "TC (degC)": rows.core_temperature + random.uniform(-3, 3) + 0.5 * noise[2],
            "P (kPag)": (rows.core_gas_pressure - 101325) / 1e3 + random.uniform(-2, 2) + noise[3],
        },
    )
    travel = {"file": str(path), "gap": "Travel", "gap_scale": -1, "gap_offset": "90 mm"}
    log = travel | {"press_pressure": "Force", "area": AREA, CORE: "TC", "core_gas_pressure": "P"}
    profile, depths = run.hotpress.density_profile(), np.linspace(0, 15, 76)
    bottom, top = profile.height.values[[0, -1]]
    mass = np.append(
        0, np.cumsum(np.diff(profile.height) * (profile.values[1:] + profile.values[:-1]) / 2)
    )
    ends = [
        np.clip(bottom + (depths / 15) * (top - bottom) + side * 1e-4, bottom, top)
        for side in (-1, 1)
    ]
    dry = np.diff([np.interp(each, profile.height, mass) for each in ends], axis=0)[0] / (
        ends[1] - ends[0]
    )
    moist = {"position (mm)": depths, "density": 1.07 * dry + 10 * random.standard_normal(76)}
    scan = {"file": write(folder / f"scan{platen}.csv", moist), "moisture": 7}
    return case, log, scan, late


@pytest.mark.slow
def test_three_machine_records_give_the_material_and_predict_a_fourth(tmp_path):
    random = np.random.default_rng(0)
    settings = [(170, 16), (190, 50), (215, 26), (180, 36)]
    records = [machine_record(*each, tmp_path, random) for each in settings]
    cases, logs, scans, lates = zip(*records, strict=True)
    fit = hp.fit(
        cases[:3],
        logs[:3],
        list(TRUTH),
        hold_out=(cases[3], logs[3]),
        profile=scans,
        offsets=["time", CORE, "core_gas_pressure"],
        robust=True,
        workers=1,
    )
    assert all(holds(fit, key, value) for key, value in TRUTH.items())
    shared = fit.sel(parameter=list(TRUTH))
    assert (shared.confidence_high / shared.confidence_low < [3, 1.15, 1.4, 1.1]).all()
    clocks = fit.value.sel(parameter=[f"time_offset[{n}]" for n in (1, 2, 3, 4)])
    assert (abs(clocks - lates) < 0.01).all()
    unseen = fit.sel(pressing=4)
    for name, allowed in ((CORE, 0.8), ("press_pressure", 4e4), ("core_gas_pressure", 1.3e3)):
        kept = unseen[f"residual_{name}"].where(~unseen[f"discounted_{name}"])
        assert np.sqrt((kept**2).mean()) < allowed
        assert unseen[f"discounted_{name}"].sum() < 10


@pytest.mark.slow
def test_the_strength_in_the_plain_log_lies_within_its_interval():
    truth = {"model.permeability_factor": 2, CONDUCTIVITY: 1.1, "mat.strength": 12e6}
    case = hp.load_case("closing_cycle", {"mesh.tolerance": 1})
    fit = hp.fit(case, ROOT / "configs/synthetic_press_log.csv", list(truth), workers=1)
    assert all(holds(fit, key, value) for key, value in truth.items())
