"""A plant's archives, and what recorders write around their data. The values are invented."""

import time

import numpy as np
import pytest
from pytest import approx
from support import CLOSING, FAULTS, slab

import mol_hotpress as hp
from mol_hotpress.case.fields import value_at

pytestmark = pytest.mark.filterwarnings("ignore:The log of .* ends at")
PLATEN, NAMES = "platen.temperature", {"time": "Timestamp", "temperature": "Value"}


@pytest.fixture
def read(tmp_path):
    def read(file, key=PLATEN, **options):
        path = FAULTS / file if isinstance(file, str) else tmp_path / "log.csv"
        if not isinstance(file, str):
            path.write_text("\n".join(",".join(map(str, row)) for row in file), "utf-8")
        return np.array(
            value_at(
                slab(CLOSING | {"cycle.duration": 7000, key: {"file": str(path)} | options}), key
            )
        )

    return read


def stamp(seconds):
    return f"2026-03-14 10:{seconds // 60:02}:{seconds % 60:02}"


def across_midnight(seconds):
    return time.strftime("%H:%M:%S", time.gmtime(86390 + seconds))


def test_the_tags_of_one_file_share_its_zero():
    case = hp.load_case(FAULTS / "tags_start_apart.toml")
    assert case.platen.temperature == ((30, 180), (60, 180), (70, 120), (250, 120))
    assert [time for time, _ in case.press.gap] == [0, 10, 20, 250]


@pytest.mark.parametrize("header", ["Tag", "Messstelle"])
@pytest.mark.parametrize(
    "order", [lambda row: row[1], lambda row: row[0], lambda row: row[0] < "B"]
)
@pytest.mark.parametrize("time_of", [stamp, lambda time: 1773482400 + time, across_midnight])
def test_however_the_rows_are_sorted_and_stamped(header, order, time_of, read):
    rows = [("A", 0, 20), ("A", 50, 21), ("A", 200, 22), ("B", 30, 180), ("B", 250, 190)]
    rows = [(tag, time_of(time), value) for tag, time, value in sorted(rows, key=order)]
    found = read([(header, "Timestamp", "Value"), *rows], **NAMES, where={header: "B"})
    assert found.tolist() == [[30, 180], [250, 190]]


@pytest.mark.parametrize("time_of", [stamp, lambda time: time])
def test_each_of_several_runs_keeps_its_own_zero(time_of, read):
    rows = [
        (run, tag, time_of(600 * run + time + 10 * (tag == "B")), 100 + run)
        for run in range(3)
        for time in (0, 100)
        for tag in "AB"
    ]
    found = read(
        [("Run", "Tag", "Timestamp", "Value"), *rows], **NAMES, where={"Run": 1, "Tag": "B"}
    )
    zero = 0 if time_of is stamp else 600
    assert found.tolist() == [[zero + 10, 101], [zero + 110, 101]]


def test_a_phase_between_others_is_a_run(read):
    rows = [(phase, stamp(20 * i), 100 + i) for i, phase in enumerate(["idle", "on", "on", "idle"])]
    found = read([("Phase", "Timestamp", "Value"), *rows], **NAMES, where={"Phase": "on"})
    assert found[:, 0].tolist() == [0, 20]


def test_a_tag_that_begins_far_later_is_named(read):
    rows = [
        ("Tag", "Timestamp", "Value"),
        ("A", stamp(0), 20),
        ("B", stamp(900), 180),
        ("B", stamp(950), 190),
    ]
    with pytest.warns(hp.HotpressWarning, match="add start = 900"):
        read(rows, **NAMES, where={"Tag": "B"})
    assert read(rows, **NAMES, where={"Tag": "B"}, start=900)[:, 0].tolist() == [0, 50]


def test_bad_readings_are_skipped():
    with pytest.warns(hp.HotpressWarning, match="marks 5 reading.* as 'Bad'"):
        case = hp.load_case(FAULTS / "archive_slab.toml", {PLATEN: {"file": "quality.csv"} | NAMES})
    assert hp.simulate(case).hotpress.summary().time_to_100.item() == approx(151.3, abs=0.05)


@pytest.mark.parametrize(
    ("header", "good", "bad"), [("Validity", 1, 0), ("Quality", 192, 24), ("Status", 0, 8)]
)
def test_other_marks_of_quality_get_a_key_that_works(header, good, bad, read):
    marks = [bad, good, bad, bad, good]
    rows = [(stamp(10 * i), 180 * (mark == good), mark) for i, mark in enumerate(marks)]
    rows = [("Timestamp", "Value", header), *rows]
    with pytest.raises(hp.InputError, match=f'where = {{ "{header}" = "{good}" }}'):
        read(rows, **NAMES)
    assert read(rows, **NAMES, where={header: str(good)}).tolist() == [[10, 180], [40, 180]]


def test_a_column_of_phases_is_no_quality(read):
    rows = [("time", "temperature", "Status"), (0, 30, "Heating"), (9, 180, "Holding")]
    assert len(read(rows)) == 2


def test_a_note_in_a_column_gives_the_unit(read):
    assert read("notes.csv")[:, 0].tolist() == [0, 5, 10, 100, 250]
    assert read([("time", "temperature", "place"), (0, 180, "Unit F"), (9, 180, "")])[0, 1] == 180


@pytest.mark.parametrize("options", [{}, {"missing": "I/O Timeout"}])
def test_words_in_place_of_a_reading_are_skipped_and_counted(options):
    case = slab({PLATEN: {"file": str(FAULTS / "status_words.csv")} | options})
    assert case.platen.temperature == ((0, 180), (30, 181), (250, 180))
    assert "without 2 row(s) that say 'I/O Timeout'" in case.logs[0][1]


def test_words_with_digits_are_skipped_only_if_they_are_named(read):
    rows = [("time", "temperature"), (0, 30), (5, "Error 12"), (9, 180)]
    with pytest.raises(hp.InputError, match="give it as missing"):
        read(rows)
    assert read(rows, missing="error 12").tolist() == [[0, 30], [9, 180]]


def test_what_a_log_leaves_out_is_named(tmp_path):
    text = "Press 4\ntime,temperature,shift\n0,20,A\n# a note\n5,,A\nlO,90,A\n20,180,B\nEnd\n"
    (path := tmp_path / "log.csv").write_text(text)
    with pytest.raises(hp.InputError, match=r"skip_rows = \[6\]"):
        slab({PLATEN: {"file": str(path)}})
    case = slab({PLATEN: {"file": str(path), "skip_rows": [6]}})
    assert case.platen.temperature == ((0, 20), (20, 180))
    assert case.logs[0][1].endswith(
        "left out of the readings: row(s) 1, 4-6, 8 and column(s) 'shift'"
    )


def test_counted_rows_have_no_statistics_and_a_header_no_second_column(read):
    rows = [("No", "temperature"), (1, 20), (2, 90), (3, 130)]
    assert len(read([*rows, ("Mean", 80)], interval=5)) == 3
    with pytest.raises(hp.InputError, match=r"skip_rows = \[5\]"):
        read([*rows, ("Ø", 80)], interval=5)
    rows = [("time", "temperature", ""), ("s", "top", "bottom"), (0, 20, 25), (9, 180, 170)]
    with pytest.raises(hp.InputError, match="spans several columns"):
        read(rows)


def test_the_limit_counts_only_the_rows_of_data(read, monkeypatch):
    monkeypatch.setattr("mol_hotpress.files.logs.tables.MOST_ROWS", 2)
    rows = [("time", "temperature"), ("s", "°C"), (0, 20), (5, 90)]
    assert len(read(rows)) == 2
    with pytest.raises(hp.InputError, match="more than the limit"):
        read([*rows, (9, 180)])


def test_units_may_stand_apart_between_spaces(read):
    rows = [("time (min) pressure (bar) temperature (°F)",), ("0 1 77",), ("2 5 212",)]
    assert read(rows).tolist() == [[0, 25], [120, 100]]


def test_a_recorders_settings_are_no_data(read):
    by_name, by_number = (read("recorder.csv", "press.gap", time=1, gap=gap) for gap in ("GAP", 3))
    assert by_name.shape == (21, 2)
    assert by_name.tolist() == by_number.tolist()


def test_a_scan_may_have_a_footer_but_no_text_among_its_rows(read):
    options = {"interval": "0.2 mm", "moisture": 0}
    path = str(FAULTS / "scan_footer.txt")
    case = slab({"board.thickness": 0.016, "board.density_profile": {"file": path} | options})
    assert len(case.board.density_profile) == 81
    with pytest.raises(hp.InputError, match="'Mean' is not a number"):
        read([("temperature",), (20,), (90,), ("Mean",), (55,)], interval=5)
