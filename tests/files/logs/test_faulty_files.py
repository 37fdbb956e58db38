"""Files that were once misread or refused. Their values are invented."""

from contextlib import nullcontext

import numpy as np
import pytest
from support import CLOSING, FAULTS, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.case.fields import value_at
from mol_hotpress.studies.fit.sensors import read_sensors

PLATEN, LIMIT, ISOTHERM = "platen.temperature", "press.pressure_limit", "model.isotherm"


@pytest.fixture
def read(tmp_path):
    """Return the points that a key gets from one of the files, or from a file's own text."""

    def read(key, file, **options):
        path = FAULTS / file if "\n" not in file else tmp_path / "log.csv"
        if "\n" in file:
            path.write_text(file, "utf-8")
        found = value_at(slab(CLOSING | {key: {"file": str(path)} | options}), key)
        return np.array(found.measured if key == ISOTHERM else found)

    return read


def times_of(read, *stamps, **options):
    rows = "".join(f"{stamp};{100 + row}\n" for row, stamp in enumerate(stamps))
    return read(PLATEN, f"time;temperature\n{rows}", **options)[:, 0].tolist()


TRAVEL = {"gap": "Travel", "gap_scale": -1, "gap_offset": "72 mm"}
SORPTION = {"humidity": "% P/Po", "moisture": "Sorption"}


@pytest.mark.parametrize(
    ("key", "file", "options", "last"),
    [
        (LIMIT, "scaled_pressure.csv", {}, [50, 4e6]),
        (PLATEN, "scaled_time.csv", {}, [200, 180]),
        (PLATEN, "recorder_fahrenheit.txt", {"time": 1, "temperature": 2}, [20, 130]),
        (PLATEN, "unix_milliseconds.csv", {}, [10, 102]),
        (PLATEN, "compact_stamp.csv", {}, [10, 102]),
        (PLATEN, "clock_change.csv", {"time_zone": "Europe/Berlin"}, [15, 103]),
        (LIMIT, "load_newton.csv", {"pressure": "Load", "area": "0.25 m2"}, [50, 1e6]),
        (LIMIT, "travel_force.csv", {"pressure": "Force", "area": "500 cm2"}, [70, 5e6]),
        ("press.gap", "travel_force.csv", TRAVEL, [70, 0.016]),
        ("model.conductivity", "milliwatt.csv", {}, [700, 0.098]),
        (
            "model.permeability",
            "mobility.csv",
            {"permeability_unit": "m2", "permeability_scale": 1.8e-5},
            [900, 7.2e-15],
        ),
        (ISOTHERM, "wet_basis.csv", {}, [20, 95, 25]),
        (ISOTHERM, "dry_basis.csv", {}, [20, 80, 14]),
        (ISOTHERM, "wide.csv", {}, [80, 80, 12.2]),
        (ISOTHERM, "wide.csv", {"humidity": 1}, [80, 80, 12.2]),
        (ISOTHERM, "wide.csv", {"humidity": "RH", "temperature": 20}, [20, 80, 16]),
        (ISOTHERM, "wide.csv", {"humidity": 1, "temperature": 20, "moisture": 2}, [20, 80, 16]),
        (ISOTHERM, "wide.csv", {"temperature": "50 °C", "moisture": "50"}, [50, 80, 14.4]),
        (ISOTHERM, "one_temperature.csv", SORPTION | {"temperature": "77 °F"}, [25, 90, 18]),
        (ISOTHERM, "one_temperature.csv", SORPTION | {"temperature": 25}, [25, 90, 18]),
        (ISOTHERM, "RH;EMC at 68 °F;EMC at 50°C\n30;6;5\n60;11;9\n80;16;14\n", {}, [50, 80, 14]),
        (
            ISOTHERM,
            "20,30,5\n20,60,9\n20,80,14\n",
            {"temperature": 1, "humidity": 2, "moisture": 3},
            [20, 80, 14],
        ),
        (PLATEN, "time,temperature\n0.1 s,0.1 °C\n0,250\n600,1805\n", {}, [60, 180.5]),
        (LIMIT, "time,pressure\ns,0.1 MPa\n0,1\n50,40\n", {}, [50, 4e6]),
        (PLATEN, "min,°F\ntime,temperature\n0,77\n2,212\n", {}, [120, 100]),
        (PLATEN, "Temperature unit: F\n\ntime,temperature\n0,77\n2,212\n", {}, [2, 100]),
        (PLATEN, "h;K\n0;300\n0.01;373.15\n", {"time": 1, "temperature": 2}, [36, 100]),
        (PLATEN, "Unit,Press 4\nInterval,1 s\ntime,temperature (°C)\n0,20\n2,90\n", {}, [2, 90]),
        (PLATEN, "time,temperature\nType,K\nKind,Min\n0,20\n2,90\n", {}, [2, 90]),
        (PLATEN, "time,temperature\n0,20\n20,90\n", {"time_unit": "0.1 s"}, [2, 90]),
        (PLATEN, "temperature\n20\n90\n", {"interval": "5 s"}, [5, 90]),
        (
            PLATEN,
            "sample,time,temperature\n151.0,0,9\n152.0,0,20\n152.0,5,90\n",
            {"where": {"sample": 152}},
            [5, 90],
        ),
    ],
)
def test_the_last_point(key, file, options, last, read):
    assert read(key, file, **options)[-1] == pytest.approx(last, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("key", "file", "options", "words"),
    [
        (LIMIT, "load_newton.csv", {"pressure": "Load"}, "'N' is not a unit like Pa.*area"),
        (LIMIT, "travel_force.csv", {"pressure": "Force"}, "area"),
        ("press.gap", "travel_force.csv", {"gap": "Travel"}, "gap_scale and gap_offset"),
        ("model.permeability", "mobility.csv", {}, "permeability_scale = 1.8e-5"),
        (ISOTHERM, "one_temperature.csv", SORPTION, 'temperature = "25 °C"'),
        (ISOTHERM, "wide.csv", {"temperature": 30}, "no column for 30 °C"),
        (PLATEN, "clock_change.csv", {"time_zone": "Mars"}, "Europe/Berlin"),
        (PLATEN, "Unit,°F\ntime,temperature (°C)\n0,77\n", {}, "several units"),
        (PLATEN, "scaled_time.csv", {"time_scale": "twice"}, "time_scale = 'twice'"),
        (LIMIT, "time,pressure (MPa)\n0,-1\n5,4\n", {}, "pressure_limit_scale"),
    ],
)
def test_a_refusal_names_the_key_that_works(key, file, options, words, read):
    with pytest.raises(hp.InputError, match=words):
        read(key, file, **options)


def test_an_assumed_unit_beside_unknown_text_warns(read):
    log = "Time ticks,temperature\n0,20\n5,90\n"
    with pytest.warns(hp.HotpressWarning, match="'ticks' was not understood.*time_unit"):
        read(PLATEN, log, time="Time ticks")
    assert read(PLATEN, log, time="Time ticks", time_unit="2 s")[-1, 0] == 10


@pytest.mark.parametrize(
    ("text", "wanted"),
    [("10³ kg/m³", 1000), ("6.5×10² kg/m³", 650), ("7 x 10^2 kg/m3", 700), ("10⁰ g/cm³", 1000)],
)
def test_powers_of_ten_in_a_case(text, wanted):
    assert slab({"board.dry_density": text}).board.dry_density == wanted


def test_other_powers_are_refused():
    with pytest.raises(hp.InputError, match="wrong unit"):
        slab({"board.dry_density": "25² kg/m³"})


@pytest.mark.parametrize(
    "form",
    [
        "20260131{h}{m}{s}",
        "20260131{h}{m}{s}000",
        "260131{h}{m}{s}",
        "20260131T{h}{m}{s}Z",
        "20260131_{h}{m}{s}",
        "20260131-{h}{m}{s}",
        "2026-01-31-{h}-{m}-{s}",
        "{h}-{m}-{s}",
        "2026-01-31_{h}-{m}-{s}",
        "31-01-2026 {h}-{m}-{s}",
        "31.01.2026 {h}.{m}.{s}",
        "20260131{h}{m}{s}.0",
    ],
)
def test_stamps_without_colons(form, read):
    clocks = [("14", "59", "50"), ("14", "59", "55"), ("15", "00", "00")]
    assert times_of(read, *(form.format(h=h, m=m, s=s) for h, m, s in clocks)) == [0, 5, 10]


@pytest.mark.parametrize("zeros", [0, 3, 6, 9])
def test_unix_times_in_any_unit(zeros, read):
    assert times_of(read, *(f"{1767225600 + s}{'0' * zeros}" for s in (0, 5, 10))) == [0, 5, 10]


def test_stamps_of_whole_minutes(read):
    assert times_of(read, 202601312359, 202602010001) == times_of(read, 2601312359, 2602010001)
    assert times_of(read, 202601312359, 202602010001) == [0, 120]


@pytest.mark.parametrize(
    ("stamps", "unit"),
    [
        ((140550, 140555, 140600), "hh:mm:ss"),
        (("10-05-10", "10-05-15", "10-05-20"), "hh:mm:ss"),
        ((639028224000000000, 639028224050000000, 639028224100000000), "100 ns"),
    ],
)
def test_a_doubtful_stamp_is_never_seconds_in_silence(stamps, unit, read):
    with pytest.raises(hp.InputError, match="time_unit"):
        times_of(read, *stamps)
    assert times_of(read, *stamps, time_unit=unit) == [0, 5, 10]


AUTUMN = [f"2026-10-25 {clock}" for clock in ("02:59:50", "02:59:55", "02:00:00", "02:00:05")]


def test_changes_of_summer_time(read):
    with pytest.raises(hp.InputError, match=r"row 4.*time_zone"):
        read(PLATEN, "clock_change.csv")
    with pytest.warns(hp.HotpressWarning, match="row 4.*time_zone"):
        assert times_of(read, *AUTUMN) == [0, 5, 10, 15]
    assert read(PLATEN, "clock_change.csv", time_zone="UTC")[-1, 0] == 3615
    assert times_of(read, *AUTUMN, "2026-10-25 03:00:00", time_zone="Europe/Berlin")[-2:] == [
        15,
        3610,
    ]
    named = [f"{stamp} {'CEST' if row < 2 else 'CET'}" for row, stamp in enumerate(AUTUMN)]
    assert times_of(read, *named) == [0, 5, 10, 15]


def test_a_clock_that_starts_before_zero(read):
    assert read(PLATEN, "negative_clock.csv").tolist() == [[0, 102], [3, 105], [8, 110]]
    assert times_of(read, "-00:00:02", "00:00:03", start=-2) == [0, 5]


def test_a_gap_that_only_opens_warns(read):
    with pytest.warns(hp.HotpressWarning, match="gap_scale"):
        read("press.gap", "ram_position.csv", gap="Position")


def test_noise_about_zero_is_zero(read):
    assert read(LIMIT, "zero_noise.csv")[:2, 1].tolist() == [0, 1000]


@pytest.mark.parametrize(
    ("header", "readings", "options"),
    [
        ("Force (kN)", (0.4, -500, -1000), {"area": 0.25}),
        ("Force (kN)", (-0.4, 500, 1000), {"area": "0.25 m2"}),
        ("Force (kN)", (0.4, -500, -1000), {"area": 0.25, "pressure_scale": -1}),
        ("Stress (MPa)", (0.001, -2, -4), {}),
        ("Hydraulic (bar)", (-0.1, 100, 200), {"pressure_scale": 0.2}),
    ],
)
def test_a_load_may_have_either_sign_or_be_the_oils(header, readings, options, read):
    rows = "".join(f"{10 * row},{value}\n" for row, value in enumerate(readings))
    found = read(LIMIT, f"time,{header}\n{rows}", pressure=2, **options)
    assert found[:, 1].tolist() == [0, 2e6, 4e6]


def test_the_oils_pressure_is_not_taken_for_the_mats_in_silence(read):
    with pytest.raises(hp.InputError, match=r"oil's pressure.*pressure_limit_scale"):
        read(LIMIT, "time,Hydraulic (bar)\n0,0\n10,200\n", pressure="Hydraulic")
    as_it_is = read(LIMIT, "time,Hydraulic (bar)\n0,0\n10,40\n", pressure=2, pressure_limit_scale=1)
    assert as_it_is[-1, 1] == pytest.approx(4e6)
    assert read(LIMIT, "time,Oil (bar)\n0,0\n10,200\n", pressure=2, pressure_limit_scale=0.2)[
        -1, 1
    ] == pytest.approx(4e6)


@pytest.mark.parametrize("header", ["Force", "Force (t)"])
def test_a_small_force_with_no_unit_is_not_taken_for_newtons_in_silence(header, read):
    log, options = f"time,{header}\n0,0\n10,400\n", {"pressure": 2, "area": 0.25}
    with pytest.raises(hp.InputError, match=r"only 1.6 kPa. Set pressure_limit_unit"):
        read(LIMIT, log, **options)
    for unit, newtons in {"kN": 1e3, "tf": 9806.65, "lbf": 4.44822}.items():
        found = read(LIMIT, log, pressure_limit_unit=unit, **options)
        assert found[-1, 1] == pytest.approx(1600 * newtons, 1e-5)


def test_a_scan_loses_its_water(read):
    scan = "position (mm),density\n0,963\n7.5,642\n15,963\n"
    assert (
        max_difference(read("board.density_profile", scan, moisture="7 %")[:, 1], [900, 600, 900])
        < 1e-9
    )
    with pytest.raises(hp.InputError, match=r"dry specimen.*moisture = 7"):
        read("board.density_profile", scan)
    assert read("board.density_profile", scan, moisture=0)[0, 1] == 963
    assert read("board.density_profile", scan.replace("density", "dry density"))[0, 1] == 963
    with pytest.raises(hp.InputError, match="moisture = 70 is outside"):
        read("board.density_profile", scan, moisture=70)


def test_replicates_give_their_mean(read):
    found = read("model.permeability", "replicates.csv") / [1, 9.869233e-16]
    assert max_difference(found, [[400, 325], [600, 50], [900, 7]]) < 1e-3
    typed = slab({"model.conductivity": [[400, 0.06], [400, 0.07], [400, 0.11], [900, 0.1]]})
    assert max_difference(typed.model.conductivity, [[400, 0.08], [900, 0.1]]) < 1e-12


def test_a_scan_without_positions(read):
    found = read("board.density_profile", "scan_no_positions.csv", interval="2.5 mm", moisture=0)
    assert max_difference(found[:, 0], np.linspace(0, 0.015, 7)) < 1e-12
    assert found[:4, 1].tolist() == [880, 760, 640, 600]


@pytest.mark.parametrize("gap_", ["", "NaN", "#N/A"])
def test_a_missing_reading_keeps_its_place_among_counted_rows(gap_, read):
    with nullcontext() if gap_ else pytest.warns(hp.HotpressWarning, match="row 3 is empty"):
        found = read(PLATEN, f"temperature\n20\n{gap_}\n# a note\n90\n\n", interval=5)
    assert found.tolist() == [[0, 20], [10, 90]]


def test_a_column_that_is_left_out_of_a_wide_isotherm_is_named(read):
    with pytest.warns(hp.HotpressWarning, match="about 50"):
        found = read(ISOTHERM, "RH,2.0E+01,about 50\n30,6,5\n60,11,9\n80,16,14\n")
    assert found[:, 0].tolist() == [20] * 3


@pytest.mark.parametrize("mark", ["+OVER", "-OVER", "Over Range", "+++++", "BURN OUT", "<under>"])
def test_an_instruments_fault_is_skipped(mark, read):
    text = (FAULTS / "over.csv").read_text().replace("+OVER", mark)
    assert read(PLATEN, text).tolist() == [[0, 25], [10, 180]]


def test_a_fit_takes_travel_and_force():
    columns = {"Travel": "gap", "Force": "press_pressure"}
    options = {"gap_scale": -1, "gap_offset": "72 mm", "area": 0.25}
    _, sensors, _ = read_sensors(FAULTS / "travel_force.csv", slab(CLOSING), columns, None, options)
    assert {each.name: each.readings[-1] for each in sensors} == {
        "gap": 0.016,
        "press_pressure": 1e6,
    }
