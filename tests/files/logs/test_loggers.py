"""Files in the layouts of real data loggers give the right values, or a refusal that helps."""

import cProfile
import pstats

import numpy as np
import pytest
from support import ROOT, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.studies.fit.sensors import read_sensors

FILES = ROOT / "tests/files/logs/files"
THREE = [25.5, 120.5, 180.5]


def platen(file, time="time", temperature="platen", **keys):
    reference = {"file": str(FILES / file), "time": time, "temperature": temperature}
    return slab({"platen.temperature": reference | keys})


@pytest.mark.parametrize(
    ("file", "time", "temperature", "times", "values"),
    [
        (
            "unit_inside_header.csv",
            "Date Time, GMT+00:00",
            "Temp, °F (LGR S/N: 111, SEN S/N: 111)",
            [0, 30, 60],
            [25, 100, 130],
        ),
        ("other_unit_spellings.csv", "Zeit [Min.]", "Platte [oF]", [0, 30, 180], [25, 100, 130]),
        ("milliseconds_column.csv", "Date&Time", "CH1", [0, 0.5, 1, 1.5], [25, 30, 35, 40]),
        ("settings_above_data.csv", "Date&Time", "CH1", [0, 10, 20], THREE),
        ("colon_milliseconds.csv", "Time", "101 (C)", [0, 1.99, 4], [25.5, 90.5, 180.5]),
        ("unnamed_time_column.csv", 1, "Platen Ave. (C)", [0, 10, 20], [25.4, 119.8, 180.1]),
        ("no_header.csv", 1, 2, [0, 60, 120], THREE),
        ("twin_time_headers.csv", 1, "No.1", [0, 60], [25.5, 180.5]),
        ("no_time_values.lvm", "X_Value", "Platen", [0, 5, 10], THREE),
        ("clock_before_date.csv", "Time", "Temperature", [0, 60], [25.5, 180.5]),
        ("year_first.csv", "Date Time", "Temp", [0, 30, 60], THREE),
        ("date_and_time_apart.tsv", "Time", "Temperature", [0, 64800], [180.5, 60.5]),
    ],
)
def test_files_that_need_only_their_columns(file, time, temperature, times, values):
    found = platen(file, time, temperature).platen.temperature
    assert max_difference(found, np.transpose([times, values])) < 1e-9


def test_tags_are_never_merged():
    file = ("tag_value_rows.csv", "TimeString", "VarValue")
    with pytest.raises(hp.InputError, match="where") as refusal:
        platen(*file)
    assert all(tag in str(refusal.value) for tag in ("RamBar", "PlatenTop", "HallTemp", file[0]))
    found = platen(*file, where={"VarName": "PlatenTop"}).platen.temperature
    assert found == ((0, 180.5), (60, 181.5), (120, 180.9))


def test_days_are_never_read_as_seconds():
    file = ("day_numbers.csv", "DateTime", "Temperature (°C)")
    with pytest.raises(hp.InputError, match="time_unit"):
        platen(*file)
    assert (
        max_difference(
            platen(*file, time_unit="day").platen.temperature[:2], [[0, 25], [86.4, 180]]
        )
        < 1e-4
    )


def test_a_log_that_starts_after_the_cycle_warns():
    with pytest.warns(hp.HotpressWarning, match="start"):
        platen("starts_after_cycle.csv")


def test_a_log_of_many_weeks_serves_a_short_cycle():
    assert hp.simulate(platen("over_30_days.csv")).temperature[-1, -1] == pytest.approx(180)


def test_the_air_around_a_scan_is_trimmed():
    scan = {"file": str(FILES / "scan_with_air.csv"), "position": "pos", "density": "rho"}
    scan["moisture"] = 0
    with pytest.warns(hp.HotpressWarning, match="air"):
        case = slab({"board.density_profile": scan})
    assert [density for _, density in case.board.density_profile] == [900, 600, 900]


def gauge_pressures(path):
    _, (sensor,), _ = read_sensors(path, slab(), {"P": "core_gas_pressure"}, "gauge", {})
    return sensor.readings - 101325


def test_a_pressure_in_bar_gauge():
    assert (
        max_difference(gauge_pressures(FILES / "pressure_in_bar_gauge.csv"), [0, 40e3, 90e3]) < 1e-6
    )


@pytest.mark.parametrize(
    ("unit", "pascals"),
    [("kN/m2", 1e3), ("mmHg", 133.322), ("Torr", 133.322), ("kgf/cm2", 98066.5), ("psig", 6894.76)],
)
def test_other_units_of_pressure(unit, pascals, tmp_path):
    (tmp_path / "log.csv").write_text(f"time,P [{unit}]\n0,0\n10,2\n")
    assert gauge_pressures(tmp_path / "log.csv")[1] == pytest.approx(2 * pascals, rel=1e-5)


def test_an_unknown_unit_is_refused_and_not_dropped(tmp_path):
    (tmp_path / "log.csv").write_text("time,platen [mV]\n0,25\n10,30\n")
    with pytest.raises(hp.InputError, match=r"platen \[mV\].*temperature_unit"):
        platen(tmp_path / "log.csv")


def test_a_garbled_first_time_is_refused_and_a_row_of_statistics_is_not(tmp_path):
    (tmp_path / "log.csv").write_text("time,platen\nabout 0,25\n5,30\n")
    with pytest.raises(hp.InputError, match="row 2"):
        platen(tmp_path / "log.csv")
    (tmp_path / "log.csv").write_text("time,platen\nMax,30\n0,25\n5,30\n")
    assert platen(tmp_path / "log.csv").platen.temperature == ((0, 25), (5, 30))


def test_a_gap_log_that_lacks_the_mats_height_warns(cli, tmp_path):
    (tmp_path / "gap.csv").write_text("time,gap [mm]\n0,NaN\n2,50\n20,18\n")
    with pytest.warns(hp.HotpressWarning, match="begins at 2 s"):
        hp.load_case("sealed_slab", {"press.gap": {"file": "gap.csv"}})


def test_a_run_says_what_it_understood(cli):
    reference = f'{{file="{FILES}/other_unit_spellings.csv", time="Zeit", temperature="Platte"}}'
    said = " ".join(cli("run", "sealed_slab", f"--set=platen.temperature={reference}").out.split())
    assert all(words in said for words in ("other_unit_spellings.csv", "Platte", "180 s", "130"))


def test_ten_times_the_rows_take_ten_times_the_calls(tmp_path):
    def calls(rows):
        lines = (f"2026-03-14 09:{i // 600:02}:{i % 600 / 10:04.1f},{100 + i % 7}" for i in rows)
        (tmp_path / "log.csv").write_text("time,platen\n" + "\n".join(lines))
        with cProfile.Profile() as profile:
            platen(tmp_path / "log.csv")
        return pstats.Stats(profile).total_calls

    calls(range(10))
    assert calls(range(10_000)) < 11 * calls(range(1000))
