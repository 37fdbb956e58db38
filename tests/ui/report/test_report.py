"""The report, in a real browser with no network."""

import re

import pytest
from matplotlib.figure import Figure
from support import CLOSING, RESIN, disc, rectangle, slab

import mol_hotpress as hp

TITLE = "</title></script><script>document.body.remove()</script> $x_ & $y"


@pytest.fixture
def view(browser, tmp_path):
    context, trouble = browser.new_context(offline=True), []

    def view(result):
        path, page = hp.write_report(result, tmp_path / "report.html"), context.new_page()
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("request", lambda r: r.url == path.as_uri() or trouble.append(r.url))
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
        return page

    yield view
    context.close()
    assert not trouble


def unfold(page):
    for summary in page.locator("summary").all():
        summary.click()
    return page


@pytest.mark.slow
def test_the_slider_moves_through_the_run_and_a_title_stays_text(view):
    with pytest.warns(hp.HotpressWarning):
        ds = hp.simulate(disc({"title": TITLE, "resin": RESIN, "board.dry_density": 900}))
    page = view(ds)
    assert page.title() == page.inner_text("h1") == TITLE
    assert not page.locator("#picture").is_visible()
    unfold(page)
    for words in (
        "Core reaches 100 °C",
        "blow limit",
        "permeability table",
        "Jacobians",
        "board.radius",
    ):
        assert words in page.inner_text("body")
    assert page.locator(".unfinished").count() == 0
    pictures = set()
    for frame in (0, 4, 10):
        page.fill("#time", str(frame))
        core = ds.core_temperature[frame].item()
        assert page.inner_text("#reading") == f"t = {20 * frame} s, core {core:.4g}"
        pictures.add(page.evaluate("document.getElementById('picture').toDataURL()"))
    assert len(pictures) == 3
    page.select_option("#field", index=1)
    assert page.inner_text("#reading").endswith(f"{ds.core_moisture_content[-1].item():.4g}")


@pytest.mark.slow
def test_a_rectangle_has_a_plan_view(view):
    page = unfold(view(hp.simulate(rectangle({"platen.top": 150}))))
    assert page.get_by_alt_text("Plan view of temperature").is_visible()


@pytest.mark.slow
def test_an_unfinished_run_says_so_at_the_top(view, tmp_path):
    with pytest.raises(hp.SolverError):
        hp.simulate(
            slab({"solver.method": "forward-euler", "solver.step": 1}), tmp_path / "run.zarr"
        )
    assert view(tmp_path / "run.zarr").inner_text("body").startswith("Unfinished (failed)")


@pytest.mark.slow
def test_20000_frames_fit_in_10_mb(tmp_path):
    ds = hp.simulate(disc({"resin": RESIN, "output.interval": 0.01}))
    assert hp.write_report(ds, tmp_path / "report.html").stat().st_size < 10e6


def test_a_report_replaces_only_a_report(slab_run, tmp_path):
    (tmp_path / "page.html").write_text("mine")
    with pytest.raises(hp.InputError, match="exists"):
        hp.write_report(slab_run, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text() == "mine"


VENTED = CLOSING | {"resin": RESIN, "vent": [{"start": 170, "end": 180}], "cycle.opens_at": 180}


def test_the_answer_comes_first_and_the_pointer_reads_the_curves(view):
    ds = hp.simulate(slab(VENTED | {"output.interval": 1}))
    page = view(ds)
    assert page.inner_text("h1 + p") == ds.hotpress.verdict()
    assert [each.is_visible() for each in page.locator(".figures").all()] == [1, 1, 0, 0]
    diagram = page.locator("figure").first
    diagram.hover()
    place, *rows = diagram.locator(".tip div").all_inner_texts()
    there = ds.interp(time=float(place.removesuffix(" s")))
    read = {name: text.split() for name, text in (row.split(": ") for row in rows)}
    for name, value, unit in (
        ("Core", there.core_temperature, "°C"),
        ("Gap", 1e3 * there.gap, "mm"),
        ("Press pressure", there.press_pressure / 1e6, "MPa"),
    ):
        assert (float(read[name][0]), read[name][1]) == (
            pytest.approx(value.item(), rel=3e-3),
            unit,
        )
    unfold(page).fill("#time", "100")
    picture, frame = (page.locator(each).bounding_box() for each in ("#picture", "#press"))
    assert picture["height"] > 0.95 * frame["height"]
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_several_runs_share_a_page_with_the_keys_that_differ(view, cli, tmp_path):
    hp.simulate(slab(VENTED), tmp_path / "dry.zarr")
    hp.simulate(disc({"board.moisture": 12, "title": TITLE}), tmp_path / "$wet_$.zarr")
    page = view([tmp_path / "dry.zarr", tmp_path / "$wet_$.zarr"])
    differences = page.locator("table").first.inner_text()
    assert "board.moisture\t10 %\t12 %" in differences
    assert "board.thickness" not in differences
    assert [each[:4] for each in page.locator(".answer").all_inner_texts()] == ["dry.", "$wet"]
    page.locator("figure").first.hover()
    assert page.locator(".tip .curve").last.inner_text().startswith("$wet_$: ")


def test_only_runs_share_a_page(cli, slab_run):
    hp.simulate(slab(), "a.zarr")
    hp.sweep(slab(), {"board.moisture": [6]}, "b.zarr", workers=1)
    done = cli("report", "a.zarr", "b.zarr", "-o", "both.html")
    assert (done.status, "Only runs" in done.err) == (2, True)
    for wrong in ([], [slab_run] * 13, [slab_run, 3]):
        with pytest.raises(hp.InputError):
            hp.write_report(wrong, "both.html")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "is cured .* and stays clear of a blow .* could open from"),
        ({"vent": None, "cycle.blow_limit": 2e4}, r"is cured .* but would blow [^.]*\d kPa\)\. "),
        ({"vent": None, "cycle.opens_at": 40}, "after 40 s, the board is not yet cured"),
        ({"resin": None}, "cure is not known"),
    ],
)
def test_the_verdict(changes, words):
    assert re.search(words, hp.simulate(slab(VENTED).replace(changes)).hotpress.verdict())


def test_a_miss_within_its_error_bar_is_no_verdict():
    case = slab(VENTED | {"vent": None, "mesh.tolerance": 0.5})
    pressure = hp.simulate(case).hotpress.summary().exit_gauge_pressure.item()
    close = hp.simulate(case.replace({"cycle.blow_limit": pressure + 1}))
    assert "on the verge of a blow" in close.hotpress.verdict()


def test_the_press_diagram_marks_cure_venting_and_opening():
    ds = hp.simulate(slab(VENTED))
    ax = hp.figures.press_diagram(ds, Figure().add_subplot())
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names[-3:] == ["Venting", "Core cured", "Press opens"]
    moments = [each.get_segments()[0][0, 0] for each in ax.collections]
    assert moments == pytest.approx([ds.hotpress.summary().time_to_cure.item(), 180], abs=0.01)
