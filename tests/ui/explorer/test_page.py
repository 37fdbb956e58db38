"""The explorer in a real browser, and what its server refuses."""

import http.client
from urllib.parse import urlsplit

import psutil
import pytest
from support import ROOT, library, max_difference

import mol_hotpress as hp
from benchmarks.explorer import ACCURATE, served

TITLE = "<img src=x onerror=alert(1)> $$x$$"
LOG = ROOT / "configs/synthetic_press_log.csv"
CURVE = "name => Array.from(Bokeh.documents[0].get_model_by_name(name).data_source.data.y)"


def expect(locator):
    check = library("playwright.sync_api").expect
    check.set_options(timeout=90_000)
    return check(locator)


@pytest.fixture(scope="module")
def case_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("explorer") / "panel.toml"
    path.write_text(
        hp.load_case("closing_cycle", {"title": TITLE, "mesh.tolerance": 2}).to_toml(), "utf-8"
    )
    return path


@pytest.fixture(scope="module")
def address(case_file):
    with served(case_file, "--vary", "mat.strength=1 MPa,100 MPa") as address:
        yield address


@pytest.fixture
def page(browser, address):
    page, trouble = browser.new_page(), []
    page.on("pageerror", lambda error: trouble.append(error.stack))
    page.on("request", lambda r: r.url.startswith((address, "blob:")) or trouble.append(r.url))
    page.goto(address)
    expect(page.get_by_text(ACCURATE)).to_be_visible()
    yield page
    page.close()
    assert not trouble


def type_in(page, key, value):
    page.locator(f".{key} input").fill(str(value))
    page.locator(f".{key} input").press("Enter")


def await_run(page, case):
    run = hp.simulate(case)
    expect(page.get_by_role("status").first).to_have_text(run.hotpress.verdict())
    expect(page.get_by_text(ACCURATE)).to_be_visible()
    return run


def saved(page, label, path):
    with page.expect_download(timeout=90_000) as download:
        page.get_by_text(label).click()
    download.value.save_as(path)
    return path.read_text("utf-8")


def test_slide_pin_compare_and_save(page, case_file, tmp_path):
    case = hp.load_case(case_file)
    assert page.title() == page.locator("h2").inner_text() == TITLE
    first = await_run(page, case)
    page.get_by_text("Pin this run").click()
    for _ in range(5):
        page.locator(".board-moisture [role=slider]").press("ArrowRight")
    expect(page.locator(".board-moisture input")).to_have_value("9.5")
    type_in(page, "mat-strength", 12)
    case = case.replace({"board.moisture": 9.5, "mat.strength": 12e6})
    second = await_run(page, case)
    for layer, run in (("now", second), ("pinned", first)):
        assert (
            max_difference(
                page.evaluate(CURVE, f"{layer}: Dry density"), run.hotpress.density_profile()
            )
            < 1e-6
        )
        assert page.evaluate(CURVE, f"{layer}: Core")[-1] == pytest.approx(
            run.core_temperature[-1].item()
        )
    expect(page.get_by_role("row", name="Moisture 9.5 % 9 %")).to_be_visible()
    assert "# UF resins were measured" in saved(page, "Save the case", tmp_path / "case.toml")
    assert hp.load_case(tmp_path / "case.toml") == case
    assert "The keys that differ" in saved(page, "Save the report", tmp_path / "report.html")
    page.get_by_text("Reset the sliders").click()
    await_run(page, hp.load_case(case_file))
    expect(page.locator(".board-moisture input")).to_have_value("9")
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("document.documentElement.scrollWidth <= 360")


@pytest.mark.slow
def test_bad_values_and_logs_are_messages_on_a_page_that_still_works(page, case_file):
    type_in(page, "board-dry_density", 1590)
    expect(page.get_by_role("status").first).to_contain_text("leaves no pores")
    expect(page.get_by_role("button", name="Save the case")).to_be_disabled()
    chooser = page.locator("input[type=file]")
    chooser.set_input_files(
        {"name": "<b>.csv", "mimeType": "text/csv", "buffer": b"t,TC\n0,30\n9,41\n"}
    )
    expect(page.get_by_role("status").last).to_contain_text("<b>.csv")
    page.get_by_label("Its columns and options").fill('time = "t", core_temperature = "TC"')
    page.get_by_label("Its columns and options").press("Enter")
    expect(page.get_by_text("<b>.csv gives: core.")).to_be_visible()
    type_in(page, "board-dry_density", 700)
    await_run(page, hp.load_case(case_file, {"board.dry_density": 700}))
    assert page.evaluate(CURVE, "measured: Core") == [30, 41]


@pytest.mark.slow
def test_a_log_of_any_size_is_read_or_the_limit_is_named(page, tmp_path):
    chooser, path = page.locator("input[type=file]"), tmp_path / "archive.csv"
    with path.open("wb") as file:
        file.truncate(80_000_000)
    chooser.set_input_files(path)
    expect(page.get_by_text("archive.csv is larger than the limit of 50 MB")).to_be_visible()
    chooser.set_input_files({"name": "empty.csv", "mimeType": "text/csv", "buffer": b""})
    expect(page.get_by_role("status").last).to_contain_text("empty.csv")
    # This is more than Bokeh or Jupyter would take in one message.
    rows = (f"{time},{30 + time / 10},{'x' * 25_000}\n" for time in range(1000))
    path.write_text("time,core_temperature,remark\n" + "".join(rows))
    chooser.set_input_files(path)
    expect(page.get_by_text("archive.csv gives: core.")).to_be_visible()
    curve = "Bokeh.documents[0].get_model_by_name('measured: Core')"  # It follows the note.
    page.wait_for_function(f"{curve}?.data_source.data.y.length == 1000")
    assert page.evaluate(CURVE, "measured: Core") == [30 + time / 10 for time in range(1000)]


@pytest.mark.slow
def test_the_last_of_many_quick_changes_is_the_one_that_shows(page, case_file):
    for last in (5, 8, 11):
        for step in range(8):
            type_in(page, "board-moisture", last - 0.1 * (7 - step))
            page.wait_for_timeout(20 * step)
        await_run(page, hp.load_case(case_file, {"board.moisture": last}))


@pytest.mark.slow
def test_nothing_changes_before_the_browser_has_drawn_the_page(browser, address):
    page, held = browser.new_page(), []
    page.route("**/bokeh-widgets*", lambda route: held.append(route))
    sent = []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda f: sent.append(str(f))))
    page.goto(address, wait_until="commit")
    page.wait_for_timeout(2000)
    held[0].continue_()
    expect(page.get_by_text(ACCURATE)).to_be_visible()
    page.close()
    first = next(frame for frame in sent if '"roots"' in frame)
    assert "The first run is on its way" in first
    assert "The case is running" not in first


def answer_to(address, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request("GET", path, headers={k.replace("_", "-"): v for k, v in headers.items()})
    response = connection.getresponse()
    connection.close()
    return response


def test_it_listens_only_to_this_machine(address):
    children = psutil.Process().children()
    sockets = [socket.laddr for child in children for socket in child.net_connections()]
    found = {each.ip for each in sockets if each.port == urlsplit(address).port}
    if psutil.WINDOWS and not found:
        pytest.skip("This system does not tell which process has a socket")
    assert found == {"127.0.0.1"}


def test_it_serves_only_its_own_page(address, case_file):
    port = urlsplit(address).port
    own = answer_to(address, "/", Host=f"localhost:{port}")
    assert (own.status, own.getheader("X-Frame-Options")) == (200, "DENY")
    socket = {"Upgrade": "websocket", "Connection": "Upgrade"}
    for path, headers in (
        ("/", {"Host": f"example.org:{port}"}),
        ("/", {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "iframe"}),
        ("/ws", socket | {"Origin": "http://example.org"}),
        ("/ws", socket | {"Origin": f"http://localhost:{port + 1}"}),
        ("/autoload.js?bokeh-autoload-element=a", {}),
        (f"/{case_file.name}", {}),
        ("/static/" + "../" * 12 + str(case_file), {}),
        ("/static/extensions/panel/" + "%2e%2e/" * 12 + str(case_file), {}),
    ):
        assert answer_to(address, path, **headers).status in (403, 404), (path, headers)


def test_a_port_that_is_taken_is_named(address, cli):
    done = cli("explore", "sealed_slab", "--port", urlsplit(address).port, "--log", LOG)
    assert (done.status, "Cannot listen on port" in done.err) == (2, True)
