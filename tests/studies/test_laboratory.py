"""Fits to what a laboratory measured on the boards. All the measurements here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from support import CLOSING, RESIN, library, slab

import mol_hotpress as hp
from mol_hotpress.studies import runs
from mol_hotpress.studies.fit.laboratory import read_tests

TRUTH = {"product.bond": 9e5, "product.bond_exponent": 1.8}
TRUTH |= {"product.modulus": 2.7e9, "product.modulus_exponent": 1.3}
NAMES = ["internal_bond", "bending_modulus"]
CASE = slab(CLOSING | {"resin": RESIN, "product.sanding": 4e-4})


@pytest.fixture(scope="module")
def boards():
    """Return the keys of 40 pressings, and the values that their boards truly have."""
    rows = np.random.default_rng(1).uniform([500, 130], [780, 220], (40, 2))
    keys = [{"board.dry_density": density, "cycle.duration": time} for density, time in rows]
    runs = (hp.simulate(CASE.replace(TRUTH | each)) for each in keys)
    return keys, np.array([run.hotpress.summary()[NAMES].to_dataarray() for run in runs])


def noisy(boards, seed):
    keys, clean = boards
    measured = clean * np.random.default_rng(seed).normal(1, 0.08, clean.shape)
    rows = zip(keys, measured, strict=True)
    return [
        own | dict(zip(NAMES, values, strict=True)) | {"hold_out": number >= 30}
        for number, (own, values) in enumerate(rows)
    ]


def test_thirty_tests_give_the_constants_and_predict_ten_more(boards, tmp_path, monkeypatch):
    calls, run = [], runs.run_in_memory
    monkeypatch.setattr(runs, "run_in_memory", lambda *a, **k: calls.append(a) or run(*a, **k))
    fit = hp.fit(CASE, None, list(TRUTH), tmp_path / "f.zarr", tests=noisy(boards, 2), workers=1)
    assert (fit.attrs["runs"], len(calls)) == (40, 70)  # A coarser mesh for each that is fitted.
    truth = np.array(list(TRUTH.values()))
    assert ((fit.confidence_low < truth) & (truth < fit.confidence_high)).all()
    assert ((fit.confidence_high - fit.confidence_low)[::2] < 0.25 * truth[::2]).all()
    assert fit.held_out.values.tolist() == [False] * 30 + [True] * 10
    for name, clean in zip(NAMES, boards[1].T, strict=True):
        assert np.abs(fit[f"fitted_{name}"] / clean - 1)[30:].max() < 0.06

    mill = CASE.replace({"material": str(tmp_path / "f.material.toml")} | boards[0][35])
    assert hp.simulate(mill).hotpress.summary().internal_bond == pytest.approx(
        fit.fitted_internal_bond[35].item(), rel=1e-4
    )
    page = hp.write_report(tmp_path / "f.zarr", tmp_path / "f.html").read_text("utf-8")
    assert "For the 10 board(s) that were held out, the prediction misses internal_bond" in page
    assert "Predicted against measured internal_bond" in page
    legend = hp.figures.fit_parity(fit, "bending_modulus").get_legend().get_texts()
    assert legend[1].get_text().startswith("Held out: 10 boards")
    assert len(pd.read_csv(hp.export(fit, tmp_path / "f.csv"))) == 40


@pytest.mark.slow
def test_the_intervals_hold_as_often_as_they_say(boards):
    truth, held = np.array(list(TRUTH.values())), []
    for seed in range(100, 130):
        fit = hp.fit(CASE, None, list(TRUTH), tests=noisy(boards, seed)[:30], workers=1)
        held.append((fit.confidence_low < truth) & (truth < fit.confidence_high))
    assert 0.88 < np.mean(held) < 1


def test_a_robust_fit_leaves_out_a_mistyped_board(boards):
    tests = noisy(boards, 3)[:20]
    tests[7]["internal_bond"] *= 10
    fit = hp.fit(CASE, None, list(TRUTH), tests=tests, robust=True, workers=1)
    assert np.flatnonzero(fit.discounted_internal_bond).tolist() == [7]
    assert fit.value[0] == pytest.approx(9e5, rel=0.15)


def test_any_value_of_the_summary_can_fit_a_key_that_changes_the_run():
    cases = [CASE.replace({"board.dry_density": density}) for density in (550, 650, 750)]
    names = ["final_thickness", "time_to_100", "peak_density"]
    runs = (hp.simulate(case.replace({"mat.strength": 15e6})) for case in cases)
    tests = [{n: each.item() for n, each in run.hotpress.summary()[names].items()} for run in runs]
    fit = hp.fit(
        cases[:2],
        None,
        "mat.strength",
        tests=tests,
        hold_out=(cases[2], None),
        noise={"final_thickness": "0.005 mm"},
        workers=1,
    )
    assert fit.value.item() == pytest.approx(15e6, rel=0.01)
    assert abs(fit.residual_final_thickness[2]) < 5e-6


def test_logs_and_tests_together(tmp_path):
    cases = [CASE.replace({"board.dry_density": density}) for density in (550, 650, 750)]
    runs = [hp.simulate(c.replace(TRUTH | {"model.conductivity_factor": 1.2})) for c in cases]
    runs[0].core_temperature.to_dataframe().to_csv(tmp_path / "log.csv")
    tests = [{"internal_bond": run.hotpress.summary().internal_bond.item()} for run in runs]
    free = ["model.conductivity_factor", "product.bond", "product.bond_exponent"]
    fit = hp.fit(
        cases,
        [tmp_path / "log.csv", None, None],
        free,
        tests=tests,
        noise={"internal_bond": "5 kPa"},
        workers=1,
    )
    assert fit.value.values == pytest.approx([1.2, 9e5, 1.8], rel=0.01)
    assert fit.measured_core_temperature.dims == ("pressing", "reading")
    page = hp.write_report(fit, tmp_path / "f.html").read_text("utf-8")
    assert "Model over core_temperature, pressing 1" in page


def test_a_fit_with_a_tolerance_predicts_what_a_run_gives(boards):
    case = CASE.replace({"mesh": {"tolerance": 1}})
    fit = hp.fit(case, None, ["product.bond", "product.modulus"], tests=noisy(boards, 4)[:4])
    again = hp.simulate(fit.hotpress.case).hotpress.summary()
    assert fit.fitted_internal_bond[0] == pytest.approx(again.internal_bond.item(), rel=1e-5)
    assert (fit.mesh_error > 0).all() and (fit.mesh_error < 0.02 * fit.value).all()


WANTED = [
    ({"internal_bond": 6.2e5}, {"board.thickness": 0.016}, False),
    ({"internal_bond": 5.5e5, "bending_modulus": 2.45e9}, {"board.thickness": 0.0125}, True),
]


@pytest.mark.parametrize(
    "text",
    [
        "board.thickness (mm),internal_bond (MPa),bending_modulus (GPa),hold_out\n"
        "16,0.62,,\n12.5,0.55,2.45,yes\n",
        "Laboratory 2\n\nBoard;IB [N/mm²];MOE [N/mm²];board.thickness [mm];Held out;Remark\n"
        "A-1;0,62;n/a;16;no;fine\n#2;0,55;2450;12,5;x;\nMean;0,585;2450;14,25;;\n",
        "# A remark\nNo\tInternal bond\tbending_modulus\tboard.thickness\thold_out\n"
        "\tkPa\tMPa\tmm\t\n1\t620\t\t16\t0\n\n2\t550\t2450\t12.5\t1\n",
        "IB (MPa), MOE (MPa), BOARD.THICKNESS (mm), HOLD_OUT\n0.62,,16,0.0\n0.55,2450,12.5,1.0\n",
    ],
)
def test_tables_as_laboratories_write_them(text, tmp_path):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    assert read_tests(tmp_path / "t.csv", CASE, {})[0] == WANTED


def test_a_workbook_a_data_frame_and_other_headers(tmp_path):
    book = library("openpyxl").Workbook()
    for row in (
        ["d (mm)", "QZ (MPa)", "E (MPa)", "hold_out"],
        [16, 0.62],
        [12.5, 0.55, 2450, True],
    ):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    names = {"d": "board.thickness", "QZ": "internal_bond", "E": "bending_modulus"}
    assert read_tests(tmp_path / "t.xlsx", CASE, names)[0] == WANTED
    frame = pd.DataFrame([a | b | {"hold_out": c} for a, b, c in WANTED])
    assert read_tests(frame, CASE, {})[0] == WANTED


@given(st.lists(st.integers(10, 3000), min_size=1, max_size=8), st.sampled_from(".,"))
def test_one_column_alone(tmp_path_factory, bonds, mark):
    path = tmp_path_factory.mktemp("tests") / "t.csv"
    path.write_text("IB (MPa)\n" + "".join(f"{b / 100:.2f}\n".replace(".", mark) for b in bonds))
    found = [each.measured["internal_bond"] for each in read_tests(path, CASE, {})[0]]
    assert found == pytest.approx([1e4 * each for each in bonds])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("internal_bond\n0.62\n0.5\n", "0.62 Pa is outside"),
        ("a,b\n1,2\n", "no header row with a value of the summary"),
        ("IB (MPa)\n", "no rows of data"),
        ("IB (MPa),IB (MPa)\n0.5,0.6\n", "Two columns"),
        ("IB (MPa),board.thicknes (mm)\n0.5,16\n", "cannot hold board.thicknes.*board.thickness"),
        ("IB (MPa),hold_out\n0.5,perhaps\n", "row 2, is not allowed. Give yes or no"),
        ("IB (MPa),hold_out\n0.5,1\n0.6,1\n", "Every pressing is held out"),
        ("IB (MPa),MOE (MPa)\n0.5,2000\n0.6,2100\n", "needs a value for product.modulus, or"),
        ("MOE (MPa)\n2000\n", "product.bond can be fitted only to tests of internal_bond"),
        ("IB (MPa)\n0.5\n", "no more usable readings than there are free keys"),
        ("IB (MPa),cycle.duration (s),time_to_cure (s)\n0.5,30,9\n0.6,30,9\n", "no time_to_cure"),
    ],
)
def test_a_table_that_cannot_be_used(text, words, tmp_path):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    with pytest.raises(hp.InputError, match=words):
        hp.fit(CASE, None, "product.bond", tests=tmp_path / "t.csv", workers=1)


@pytest.mark.parametrize(
    ("cases", "tests", "words"),
    [
        (CASE, None, "Give one log for each case, or tests"),
        (CASE, [], "There are 0 tests"),
        (CASE, 5, "Give a file, or a dictionary for each board"),
        (CASE, [{"internal_bnd": 6e5}], "neither a value of the summary.*internal_bond"),
        (CASE, [{"internal_bond": 0.6}], 'write "0.6 MPa"'),
        (CASE, [{"internal_bond": 6e5, "board.moisture": -1}], "In test 1: board.moisture"),
        ([CASE] * 2, [{"internal_bond": 6e5}] * 3, "3 tests for 2 pressing"),
    ],
)
def test_tests_that_cannot_be_used(cases, tests, words):
    with pytest.raises(hp.InputError, match=words):
        hp.fit(cases, None, "product.bond", tests=tests, workers=1)


@pytest.mark.parametrize(
    ("header", "outcome"),
    [
        ("thickness (mm)", pytest.warns(hp.HotpressWarning, match=r"'thickness .mm.' are left")),
        ("board.thickness (mm)", pytest.raises(hp.InputError, match="not the gap")),
    ],
)
def test_a_column_that_would_mislead_is_named(header, outcome, tmp_path):
    (tmp_path / "t.csv").write_text(f"IB (MPa),{header}\n0.5,15\n0.52,16\n0.55,16\n", "utf-8")
    with outcome:
        hp.fit(CASE, None, "product.bond", tests=tmp_path / "t.csv", workers=1)


def test_an_empty_cell_of_a_key_gets_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text("IB (MPa),board.moisture (%)\n0.5,8\n0.6,\n", "utf-8")
    with pytest.warns(hp.HotpressWarning, match=r"no board.moisture in 1 row\(s\), from row 3"):
        records, _ = read_tests(tmp_path / "t.csv", CASE, {})
    assert [each.changes for each in records] == [{"board.moisture": 8}, {}]


def test_an_untested_board_is_left_out_and_the_others_keep_their_numbers(tmp_path):
    (tmp_path / "t.csv").write_text("board,IB (MPa)\n1,\n2,0.6\n3,Bad\n4,0.7\n5,0.62\n")
    with pytest.warns(hp.HotpressWarning, match="no test in row 2, 4"):
        fit = hp.fit(CASE, None, "product.bond", tests=tmp_path / "t.csv", workers=1)
    assert fit.measured_internal_bond.to_series().to_dict() == {2: 6e5, 4: 7e5, 5: 6.2e5}
    assert "left out of the readings: row(s) 2, 4 and column(s) 'board'" in fit.attrs["logs"]
    assert "internal_bond" in hp.write_report(fit, tmp_path / "f.html").read_text("utf-8")


def test_an_untested_board_moves_no_test_to_another_pressing(tmp_path):
    (tmp_path / "t.csv").write_text("board,MOE (MPa)\n1,2200\n2,\n3,2800\n4,3120\n")
    cases = [slab({"board.dry_density": each}) for each in (550, 620, 700, 780)]
    options = {"tests": tmp_path / "t.csv", "hold_out": (cases[3], None), "workers": 1}
    with pytest.warns(hp.HotpressWarning, match="no test in row 3"):
        fit = hp.fit(cases[:3], None, "product.modulus", **options)
    assert fit.value.item() == pytest.approx(2.8e9, rel=1e-3)
    assert fit.held_out.to_series().to_dict() == {1: False, 3: False, 4: True}


def test_the_command(cli, tmp_path):
    rows = "600,0.6\n700,0.71\n800,0.79\n650,0.66,1\n"
    (tmp_path / "t.csv").write_text(f"rho (kg/m3),IB (MPa),hold_out\n{rows}", "utf-8")
    options = (
        "--free",
        "product.bond",
        "--column",
        "rho=board.dry_density",
        "--set=cycle.duration=5",
    )
    done = cli(
        "fit", "sealed_slab", "--tests", "t.csv", *options, "--set=output={}", "-o", "f.zarr"
    )
    assert done.status == 0, done.err
    assert "internal_bond (held out)" in done.out
    bond = hp.load_case("sealed_slab", {"material": "f.material.toml"}).product.bond
    assert bond == pytest.approx(7e5, rel=0.01)
