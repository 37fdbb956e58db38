"""The report, in a real browser with no network."""

import shutil

import pytest
from playwright.sync_api import sync_playwright
from support import RESIN, disc, need, rectangle, slab

import mol_hotpress as hp

TITLE = "</title></script><script>document.body.remove()</script> $x_ & $y"


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    path = next(found, None)
    need(path, "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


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


def test_the_slider_moves_through_the_run_and_a_title_stays_text(view):
    with pytest.warns(hp.HotpressWarning):
        ds = hp.simulate(disc({"title": TITLE, "resin": RESIN, "board.dry_density": 900}))
    page = view(ds)
    assert page.title() == page.inner_text("h1") == TITLE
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


def test_a_rectangle_has_a_plan_view(view):
    page = view(hp.simulate(rectangle({"platen.top": 150})))
    assert page.get_by_alt_text("Plan view of temperature").is_visible()


def test_an_unfinished_run_says_so_at_the_top(view, tmp_path):
    with pytest.raises(hp.SolverError):
        hp.simulate(
            slab({"solver.method": "forward-euler", "solver.step": 1}), tmp_path / "run.zarr"
        )
    assert view(tmp_path / "run.zarr").inner_text("body").startswith("Unfinished (failed)")


def test_20000_frames_fit_in_10_mb(tmp_path):
    ds = hp.simulate(disc({"resin": RESIN, "output.interval": 0.01}))
    assert hp.write_report(ds, tmp_path / "report.html").stat().st_size < 10e6


def test_a_report_replaces_only_a_report(slab_run, tmp_path):
    (tmp_path / "page.html").write_text("mine")
    with pytest.raises(hp.InputError, match="exists"):
        hp.write_report(slab_run, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text() == "mine"
