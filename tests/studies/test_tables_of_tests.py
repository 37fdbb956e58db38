"""No board of a laboratory's table is lost, moved or made up. The values are invented."""

import csv
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import library, slab

import mol_hotpress as hp
from mol_hotpress.studies.fit.laboratory import read_tests

CASE = slab()
SIX = [0.61, 0.66, 0.58, 0.70, 0.64, 0.62]
NAMES = ["north", "south", "east", "west", "upper", "lower"]


def read(path, content, count=None, **options):
    """Return the records and the description of some text, or of rows in a workbook."""
    if isinstance(content, str):
        (path := path / "t.csv").write_text(content, "utf-8")
    else:
        book = library("openpyxl").Workbook()
        for row in content:
            book.active.append([cell[0] if isinstance(cell, tuple) else cell for cell in row])
            for place, cell in enumerate(row, 1):
                if isinstance(cell, tuple):
                    book.active.cell(book.active.max_row, place).number_format = cell[1]
        book.save(path := path / "t.xlsx")
    return read_tests({"file": path} | options, CASE, {}, count)


def megapascals(*arguments, **options):
    records, _ = read(*arguments, **options)
    return [round(sum(each.measured.values()) / 1e6, 9) or None for each in records]


def table(labels, *more, header="board,IB (MPa)"):
    return "\n".join([header, *(f"{a},{b}" for a, b in zip(labels, SIX, strict=True)), *more, ""])


@pytest.mark.parametrize(
    "text",
    [
        table(
            (f"{n},{who}" for n, who in enumerate(["SD", "KL", "Max"] * 2)), header="n,by,IB (MPa)"
        ),
        table(["SD", "KL"] * 3),
        table(["1,KL", "2,KL", "3,KL", "4,KL", "5,Max", "6,KL"], header="n,by,IB (MPa)"),
        table(["#12-1", "#12-2", "#A3", "13", "14", "15"]),
        table("ABCDEF"),
        table(NAMES),
        table(["Control", 1, 2, "Ref", 3, 4]),
        table(["A", "", "", "B", "", ""]),
        table(range(6), "Mean,0.635", "SD,0.042", "Min,0.58", "Max,0.70"),
        table(NAMES, "Average,0.635", "Std. dev.,0.04", "Max,0.7"),
        table(range(6), "Tested on Monday", header="IB (MPa)\nLaboratory 2\nboard,IB (MPa)"),
        table(range(6)).replace("\n3,", "\n\nboard,IB (MPa)\n# A second day\nSeries B\n3,"),
        table(f"Run {n}" for n in range(6)).replace(",", "\t").replace("IB (", "IB("),
        table(range(6), header="n,IB (MPa),remark")
        .replace("1\n", "1,broke in core\n")
        .replace(",", "\t"),
        table(range(6), header="n,IB (MPa),remark")
        .replace("1\n", "1,broke in core\n")
        .replace(",", " "),
        *(
            table(range(6)).replace("\n", f"{scatter}\n").replace(f"(MPa){scatter}", "(MPa)")
            for scatter in (" ± 0.05", "+/-0.1", " (0.04)", " (6.5 %)")
        ),
        table(range(6), header="n,IB\n1,MPa"),
        table(range(6), header="n,IB (MPa)\n-,-"),
        "IB (MPa)\n" + "".join(f"{each} ± 0.05\n" for each in SIX),
    ],
)
def test_six_boards(text, tmp_path):
    assert megapascals(tmp_path, text) == SIX


@pytest.mark.parametrize("labels", [range(1, 7), "ABCDEF", NAMES, [f"P-{n}" for n in range(6)]])
@pytest.mark.parametrize(
    "rows",
    [
        ["x̄,0.635", "s,0.042"],
        ["X,0.64", "S,0.04", "R,0.12"],
        ["Mean value,0.635"],
        ["Ø,0.635", "CV (%),6.6", "Range,0.12"],
        ["Mean (n=6),0.635"],
        ["", ",0.635"],
        ["Mean,0.9"],
    ],
)
def test_a_refusal_of_statistics_names_the_keys_that_settle_it(labels, rows, tmp_path):
    with pytest.raises(hp.InputError, match="may sum up") as refusal:
        read(tmp_path, text := table(labels, *rows))
    lines = [int(n) for n in re.search(r"skip_rows = \[(.*?)\]", str(refusal.value))[1].split(",")]
    assert megapascals(tmp_path, text, skip_rows=lines) == SIX
    assert len(megapascals(tmp_path, text, keep_rows=lines)) == 6 + len(list(filter(None, rows)))


def test_the_mean_of_each_series_and_one_above_the_boards(tmp_path):
    text = "batch,n,IB (MPa)\n1,1,.5\n1,2,.6\n1,{0},.55\n2,1,.7\n2,2,.9\n2,{0},.8\n"
    assert megapascals(tmp_path, text.format("Mean")) == [0.5, 0.6, 0.7, 0.9]
    with pytest.raises(hp.InputError, match=r"skip_rows = \[4, 7\]"):
        read(tmp_path, text.format("Ø"))
    assert megapascals(tmp_path, table(range(6), header="n,IB (MPa)\nMean,0.635")) == SIX


@pytest.mark.parametrize(
    ("content", "words", "options", "wanted"),
    [
        (
            "n,IB (MPa)\n1,.5\n\nn,IB (MPa),board.moisture (%)\n2,.8,8\n",
            "row 4 seems to be a second header",
            {"skip_rows": [1, 2]},
            [0.8],
        ),
        ("n\tMOE (N/mm²)\n1\t2.750\n2\t2.910\n", "decimal", {"decimal": ","}, [2750, 2910]),
        ("n,MOE (MPa)\n1,2.750\n", "decimal", {"decimal": "."}, [2.75]),
        ("n,IB (MPa)\n1,.5\n# 2,.6\n3,.7\n", "row 3 may be", {"skip_rows": [3]}, [0.5, 0.7]),
        (
            "n IB(MPa) note\nRun 1 0.61 ok\n2 0.6 ok\n",
            "row 2 has 4 cells",
            {"skip_rows": [2]},
            [0.6],
        ),
        (
            [["n", "IB (MPa)"], [None, "min", "mean", "max"], [1, 0.5, 0.6, 0.7]],
            "spans several columns",
            {"columns": {3: "internal_bond"}, "internal_bond_unit": "MPa"},
            [0.6],
        ),
        (
            "n,IB (MPa),,\n,min,mean,max\n1,.5,.6,.7\n",
            "spans several columns",
            {"columns": {"3": "internal_bond"}, "internal_bond_unit": "MPa"},
            [0.6],
        ),
        (
            "IB min (MPa),IB mean (MPa)\n.5,.6\n",
            "both 'IB min",
            {"columns": {"IB mean": "internal_bond"}},
            [0.6],
        ),
        ("IB (MPa),note\n.5,bad edge\n.6\n", "row 2 is marked", {"keep_rows": [2]}, [0.5, 0.6]),
        ("n,IB (MPa)\n1,.5\nn,Swelling\n2,8\n", "second header", {"skip_rows": [3, 4]}, [0.5]),
        ("MOE\nMPa\n2500\nGPa\n2.6\n", "second header", {"skip_rows": [4, 5]}, [2500]),
        ("IB (MPa),IB (MPa)\n.5,.6\n", "Two columns", {"columns": {2: "internal_bond"}}, [0.6]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*are left out")
def test_what_can_be_read_in_two_ways(content, words, options, wanted, tmp_path):
    with pytest.raises(hp.InputError, match=words):
        read(tmp_path, content)
    assert megapascals(tmp_path, content, **options) == wanted


def test_a_point_is_a_decimal_one_if_thousands_would_make_no_sense(tmp_path):
    assert megapascals(tmp_path, "n\tMOE (GPa)\n1\t2.750\n") == [2750]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("n,IB (MPa)\n1,.5\n2,\n3,.7\n", {}),
        ("n,IB (MPa)\n1,.5\n\n2\n3,.7\n", {}),
        ("n,IB (MPa)\n1,.5\n2,not tested\n3,.7\n", {}),
        ("n,IB (MPa),Status\n1,.5,ok\n2,.1,Bad\n3,.7,ok\n", {}),
        ("n,IB (MPa),Validity\n1,.5,1\n2,.1,0\n3,.7,1\n", {"where": {"Validity": 1}}),
        ("n,IB (MPa),remark\n1,.5,\n2,.1,bad\n3,.7,fine\n", {}),
        ("IB (MPa)\n.5\nn/a\n.7\n", {}),
        ("IB (MPa)\n.5\n\n.7\n", {"keep_rows": [3]}),
        ("n,IB (MPa)\nnorth,.5\nsouth,\neast,.7\n", {"keep_rows": [3]}),
    ],
)
def test_an_untested_board_keeps_its_place(text, options, tmp_path):
    with pytest.warns(hp.HotpressWarning) as said:
        assert megapascals(tmp_path, text, 3, **options) == [0.5, None, 0.7]
    assert any("has no test in row" in str(each.message) for each in said)


@pytest.mark.parametrize(
    "text", ["IB (MPa)\n.5\n\n.7\n", "n,IB (MPa)\nnorth,.5\nsouth,\neast,.7\n"]
)
def test_a_gap_is_refused_only_where_it_could_move_a_board(text, tmp_path):
    with pytest.raises(hp.InputError, match=r"keep_rows = \[3\].*skip_rows = \[3\]"):
        read(tmp_path, text, 3)
    with warnings.catch_warnings(action="ignore"):
        assert megapascals(tmp_path, text, 2) == megapascals(tmp_path, text) == [0.5, 0.7]


@pytest.mark.parametrize(
    ("header", "options"),
    [("hold_out (yes/no)", {}), ("Held out?", {}), ("Check", {"columns": {"Check": "hold_out"}})],
)
def test_boards_are_held_out(header, options, tmp_path):
    records, words = read(tmp_path, f"IB (MPa),{header}\n.8,no\n.5,yes\n", **options)
    assert [each.is_held_out for each in records] == [False, True]
    assert "left out" not in words


def test_a_wet_basis_and_percent_cells(tmp_path):
    def first(content):
        return read(tmp_path, content)[0][0]

    wet = first("board.moisture (% wet basis),final_moisture_content (% w.b.)\n10,20\n")
    assert wet.changes["board.moisture"] == pytest.approx(100 / 9)
    assert wet.measured["final_moisture_content"] == 25
    for header in ("board.moisture (%)", "board.moisture", "board.moisture (fraction)"):
        found = first([[header, "exit_cure"], [(0.08, "0.0%"), (0.95, "0%")]])
        assert found.changes == {"board.moisture": 8}
        assert found.measured == {"exit_cure": 0.95}
    shown = first([["board.moisture (%)", "exit_cure"], [(8, '0.0" %"'), 0.9]])
    assert shown.changes == {"board.moisture": 8}


def test_too_many_boards(tmp_path):
    with pytest.raises(hp.InputError, match="limit of 10000 boards"):
        read(tmp_path, "IB (MPa)\n" + "0.5\n" * 10_001)


WORDS = ["SD", "Mean", "Max", "sum", "#", "#12-1", "# 3", "Run 1", "x̄", "Bad", "", "A", "7", "IB"]
LABELS = st.sampled_from(WORDS) | st.text(st.characters(exclude_categories=["C", "Z"]), max_size=6)


@given(
    st.lists(st.tuples(LABELS, st.none() | st.integers(30, 36)), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.booleans(),
)
def test_no_board_is_lost_or_moved_whatever_its_labels(tmp_path_factory, boards, mark, has_numbers):
    """A refusal counts only if the key that it names then gives every board."""
    # A row with nothing in it is only spacing.
    boards = [*(each for each in boards if any(each) or has_numbers), ("last 1", 99)]
    rows = [[n] * has_numbers + [a, b and f"{b / 100:.2f}"] for n, (a, b) in enumerate(boards)]
    with (path := tmp_path_factory.mktemp("tests") / "t.csv").open("w", encoding="utf-8") as file:
        header = ["n"] * has_numbers + ["board", "IB (MPa)"]
        csv.writer(file, delimiter=mark, lineterminator="\n").writerows([header, *rows])
    kept, wanted = [], [np.nan if bond is None else 1e4 * bond for _, bond in boards]
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                records, _ = read_tests({"file": path, "keep_rows": kept}, CASE, {}, len(boards))
            break
        except hp.InputError as error:
            named = re.search(r"keep_rows = \[(.*?)\]", str(error))
            assert named, error
            more = [int(n) for n in named[1].split(",")]
            assert len(set(more)) > len(kept)
            kept = more
    found = [each.measured.get("internal_bond", np.nan) for each in records]
    np.testing.assert_allclose(found, wanted)
