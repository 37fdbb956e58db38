"""How long the explorer takes to show a change, in a real browser, against a plain run."""

import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import mol_hotpress as hp

from .measuring import header, row

EXAMPLES = ("closing_cycle", "continuous_line", "laboratory_panel", "preheated_mat")
ROUGH, ACCURATE = "This is a rough answer", "This is the accurate answer"
#: The moisture moves by these, in points. The first change only warms up.
_CHANGES = (0.3, -1.0, 0.5, -0.5, 1.0, -1.5)
#: Sets a slider's box, and returns the ms until each status has been painted with its charts.
_CHANGE = """async ([box, value, status, texts]) => {
    const began = performance.now(), times = [];
    const painted = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    const edited = () => new Promise((done) =>
        new MutationObserver(done).observe(status.shadowRoot, {childList: true, subtree: true}));
    box.value = value;
    box.dispatchEvent(new Event("change", {bubbles: true}));
    const says = (text) => status.shadowRoot.textContent.includes(text);
    while (says(texts[1])) await edited();
    for (const [place, _] of texts.entries()) {
        while (!texts.slice(place).some(says)) await edited();
        await painted();
        await painted();  // Bokeh draws its charts a frame after the text has changed.
        times.push(performance.now() - began);
    }
    return times;
}"""


def chromium() -> str | None:
    """Return the path of a browser that Playwright can drive."""
    return next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )


@contextmanager
def served(*arguments: object) -> Iterator[str]:
    """Run ``mol-hotpress explore``, and yield its address."""
    command = [
        sys.executable,
        "-m",
        "mol_hotpress",
        "explore",
        "--no-browser",
        *map(str, arguments),
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield next(word for word in server.stdout.readline().split() if word.startswith("http"))
        finally:
            server.terminate()


def _race(page: Any, name: str) -> None:
    case, times = hp.load_case(name), []
    with served(name) as address:
        page.goto(address)
        page.get_by_text(ACCURATE).wait_for(timeout=120_000)
        box, status = (
            page.locator(each).element_handle() for each in (".board-moisture input", ".status")
        )
        for change in _CHANGES:
            moisture = case.board.moisture + change
            began = perf_counter()
            hp.simulate(case.replace({"board.moisture": moisture}))
            alone = perf_counter() - began
            shown = page.evaluate(_CHANGE, [box, moisture, status, [ROUGH, ACCURATE]])
            times.append([alone, *(each / 1e3 / alone for each in shown)])
            page.wait_for_timeout(300)
    row(f"`{name}`", *map(statistics.median, zip(*times[1:], strict=True)))


def changes() -> None:
    """Print the times until the rough and the accurate answer show, over that of a plain run."""
    from playwright.sync_api import sync_playwright

    header("Example", "A run with its tolerance (s)", "Rough answer", "Accurate answer")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium())
        for name in EXAMPLES:
            _race(page := browser.new_page(), name)
            page.close()
