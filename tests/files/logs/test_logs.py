"""Logs as people save them give the clean file's schedule, or a message with the key to set."""

import datetime as dt

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from support import ROOT, slab

import mol_hotpress as hp

CLEAN = ((0, 25), (30, 100.5), (90, 160), (3630, 42.25))


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "log.csv"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        reference = {"file": str(path), "time": "time", "temperature": "platen"} | keys
        return slab({"platen.temperature": reference}).platen.temperature

    return read


def log(times="0 30 90 3630", values="25 100.5 160 42.25", header="time,platen", between=","):
    rows = zip(times.split("|" if "|" in times else None), values.split(), strict=True)
    return "\n".join([header, *map(between.join, rows)]) + "\n"


GERMAN = log(values="25 100,5 160 42,25", header="Time [s];Platen [°C]", between=";")
FORMS = {
    "clean": log(),
    "mark": log().encode("utf-8-sig"),
    "utf-16": log(header="time\tplaten (°C)", between="\t").encode("utf-16"),
    "code page": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": GERMAN,
    "quoted decimal commas": log(values='25 "100,5" 160 "42,25"'),
    "titles": "Press 4, run 17\n\nOperator: A. N. Other\n" + log() + "End of log\n",
    "row of units": log("0 0.5 1.5 60.5", "77 212.9 320 108.05", "time,platen\nmin,°F"),
    "empty rows and cells": log().replace("90,", "\n,\n45,\n90,"),
    "case and spacing": log(header="  TIME , Pla ten "),
    "kelvin": log(values="298.15 373.65 433.15 315.4", header="time_s,platen_K"),
    "other columns": log(values="a,25 b,100.5 c,160 d,42.25", header="time,note,platen"),
    "line breaks in cells": log(header='"Time\n(s)","Platen\n(°C)"'),
    "stray quotes": log(values='25,"a 100.5,b" 160,"c 42.25,d', header="time,platen,note"),
    "stray byte": b"Run \xff\n" + log(header="time,platen (°C)").encode(),
    "wide brackets": log(header="time（s）,platen（℃）"),
    "mm:ss": log("00:00 00:30 01:30 60:30"),
    "past midnight": log("23:59:00 23:59:30 00:00:30 00:59:30"),
    "twelve hours": log("11:59:00 PM|11:59:30 PM|12:00:30 AM|12:59:30 AM"),
    "iso": log("2026-01-31T23:59:00 2026-01-31T23:59:30 2026-02-01T00:00:30 2026-02-01T00:59:30"),
    "day first": log("1.2.2026 23:59:00|1.2.2026 23:59:30|2.2.2026 0:00:30|2.2.2026 0:59:30"),
    "month first": log("2/1/26 23:59:00|2/1/26 23:59:30|2/2/26 0:00:30|2/2/26 0:59:30"),
    "unix time": log("1800000000 1800000030 1800000090 1800003630"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_schedule(form, read):
    assert read(FORMS[form]) == CLEAN


@pytest.mark.parametrize(
    "time_of",
    [
        float,
        lambda seconds: dt.timedelta(seconds=seconds),
        lambda seconds: dt.datetime(2026, 1, 31, 23, 59) + dt.timedelta(seconds=seconds),
        lambda seconds: (dt.datetime(2026, 1, 31, 23, 59) + dt.timedelta(seconds=seconds)).time(),
    ],
)
def test_workbooks(time_of, read):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("data")
    for row in [["Run 17"], [], ["Time", "Platen (°C)"], *([time_of(t), v] for t, v in CLEAN)]:
        sheet.append(row)
    assert read(book) == CLEAN


@pytest.mark.parametrize("dropout", ["-999", "-999.0", "9999", "-32768", "850"])
def test_a_dropout_is_never_a_temperature(dropout, read):
    with pytest.warns(hp.HotpressWarning, match="skipped 1 sensor dropout"):
        assert read(log().replace("90,", f"45,{dropout}\n90,")) == CLEAN


@pytest.mark.parametrize(
    ("content", "keys", "last"),
    [
        (log("1 2", "20,125 30,250", "time;platen", ";"), {"decimal": ","}, (2, 30.25)),
        (log("46085.5 46085.5625", "20 30"), {"time_unit": "day"}, (5400, 30)),
        (log("14:05 14:06", "20 30"), {"time_unit": "hh:mm"}, (60, 30)),
        (log("0 9", "300 433.15"), {"temperature_unit": "K"}, (9, 160)),
        (log("0 9", "20 30", "time (ticks),platen"), {"time_unit": "min"}, (540, 30)),
        (log("0 9", "20 30", "time,плита").encode("cp1251"), {"encoding": "cp1251"}, (9, 30)),
    ],
)
def test_an_ambiguous_log_names_the_key_that_settles_it(content, keys, last, read):
    column = {"temperature": "плита"} if "encoding" in keys else {}
    with pytest.raises(hp.InputError, match=next(iter(keys))):
        read(content, **column)
    assert read(content, **column, **keys)[-1] == last


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header row"),
        ("time,platen\n", "no rows of data"),
        (log(header="time,top"), r"headers seem to be \['time', 'top'\]"),
        (log("0 30 20 40"), "row 4.*out of order"),
        (log(values="25 1O0 160 42"), "row 3.*'1O0'"),
        (log(values="25 100,5 160 42,25"), "row 3 has more cells"),
        (b"PK\x03\x04 broken", "as xlsx"),
    ],
)
def test_a_broken_log_is_explained(content, words, read):
    with pytest.raises(hp.InputError, match=words):
        read(content)


def test_oversized_logs_are_refused(read):
    with pytest.raises(hp.InputError, match="limit of 50 MB"):
        read(b"0,20\n" * 10_000_001)
    with pytest.raises(hp.InputError, match="limit of 1000000 rows"):
        read(b"time,platen\n" + b"0,20\n" * 1_100_000)


def test_start_moves_the_zero(read):
    assert read(log(), start=15) == ((0, 62.75), (15, 100.5), (75, 160), (3615, 42.25))


def test_a_logs_path_is_relative_to_the_case(tmp_path):
    text = (ROOT / "configs/long_cycle.toml").read_text().replace("synthetic_platen_log", "log")
    (tmp_path / "case.toml").write_text(text)
    (tmp_path / "log.csv").write_text(log())
    assert hp.load_case(tmp_path / "case.toml").platen.temperature == CLEAN


REUSING_THE_FILE = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@REUSING_THE_FILE
@given(
    st.lists(st.integers(0, 25000), min_size=2, max_size=20),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " ."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_dialect_round_trips(read, hundredths, marks, encoding, newline):
    points = tuple((i / 2, value / 100) for i, value in enumerate(hundredths))
    rows = [f"{t:.1f}|{value:.2f}".replace(".", marks[1]) for t, value in points]
    text = newline.join(["time|platen(°C)", *rows]).replace("|", marks[0])
    assert read(text.encode(encoding)) == points


@REUSING_THE_FILE
@given(st.text('0123456789,;.:-e" \n\t°F', max_size=40))
def test_any_text_gives_a_schedule_or_a_message(read, noise):
    try:
        points = np.array(read("time,platen\n0,20\n" + noise))
    except (hp.InputError, hp.HotpressWarning) as error:
        assert "log.csv" in str(error) or "platen.temperature" in str(error)
    else:
        assert (np.diff(points[:, 0]) >= 0).all()
        assert np.isfinite(points).all()
