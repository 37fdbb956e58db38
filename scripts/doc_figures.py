"""Draw the figures of the docs: ``make figures``, or name some of them as arguments."""

import sys
from functools import partial
from pathlib import Path

from edge_experiment import case_of
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import mol_hotpress as hp
from benchmarks.explorer import ACCURATE, ROUGH, chromium, served
from mol_hotpress.ui.plots.images import save
from mol_hotpress.ui.plots.style import COLOURS, Chart
from mol_hotpress.ui.report.figures import charts

ROOT = Path(__file__).parents[1]


def cycle(path: Path) -> None:
    """Draw the README's picture."""
    run = hp.simulate("closing_cycle")
    drawn = (hp.figures.press_diagram, hp.figures.density_profile)
    save([Chart(draw.__name__, partial(draw, run)) for draw in drawn], path)


def line(path: Path) -> None:
    """Draw the maps of the continuous press."""
    run, fields = hp.simulate("continuous_line"), ("temperature", "gas_pressure")
    save([Chart(field, partial(hp.figures.line_map, run, field)) for field in fields], path)


def convergence(path: Path) -> None:
    """Draw the mesh error of the core's temperature and pressure."""
    save(charts(hp.converge("humphrey_air"))[::2], path)


def comparison(path: Path) -> None:
    """Draw what ``mol-hotpress compare humphrey`` does, from its store if that is in outputs/."""
    store = ROOT / "outputs" / "humphrey-compare.zarr"
    drawn = charts(hp.open_result(store) if store.exists() else hp.compare("humphrey", store))
    save(drawn[:2], path)


def sweep(path: Path) -> None:
    """Draw the sweep of ``docs/studies.md``."""
    vary = {"board.moisture": [6, 8, 10, 12], "platen.temperature": [160, 180, 200]}
    save(charts(hp.sweep("humphrey_air", vary))[:2], path)


def fit(path: Path) -> None:
    """Draw the fit of ``docs/studies.md``."""
    free = ["model.permeability_factor", "model.conductivity_factor"]
    log = ROOT / "configs" / "synthetic_core_log.csv"
    save(charts(hp.fit("humphrey_air", log, free, pressure="gauge"))[::-1], path)


def tests(path: Path) -> None:
    """Draw the fit of ``docs/product.md``."""
    case = hp.load_case("continuous_line", {"product.sanding": "0.4 mm"})
    names = ("bond", "modulus", "strength")
    free = [f"product.{name}{end}" for name in names for end in ("", "_exponent")]
    fitted = hp.fit(case, None, free, tests=ROOT / "configs" / "synthetic_tests.csv")
    tested = ("internal_bond", "bending_modulus")
    save([Chart(name, partial(hp.figures.fit_parity, fitted, name)) for name in tested], path)


def edge(path: Path) -> None:
    """Draw the mid-plane near the edge at 200 s, on a mesh that resolves the boundary layer."""
    figure = Figure(figsize=(12.4, 4.1), dpi=120, layout="constrained")
    left, right = figure.subplots(1, 2)
    variants = (("nigro-storti", False), ("nigro-storti", True), ("conservative", True))
    for (energy, air), colour, style in zip(variants, COLOURS, ("-", "--", ":"), strict=False):
        run = hp.simulate(case_of(energy, air, (80, 3000))).sel(time=200, z=0)
        inward = 1e3 * (run.r[-1] - run.r)[:-1]
        label = f"{energy}, {'with' if air else 'without'} air"
        left.semilogx(inward, run.temperature[:-1], style, color=colour, label=label)
        right.semilogx(inward, run.hotpress.vapor_mole_fraction()[:-1], style, color=colour)
    for ax, name in ((left, "Temperature (°C)"), (right, "Mole fraction of vapor")):
        ax.set(xlabel="Distance from the edge (mm)", ylabel=name, title="Mid-plane at 200 s")
        ax.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path)


def explorer(path: Path) -> None:
    """Photograph the explorer, with a wetter mat beside the pinned example."""
    with served("closing_cycle") as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium())
        page = browser.new_page(viewport={"width": 1240, "height": 800})
        page.goto(address)
        page.get_by_role("button", name="Pin this run").click()
        page.locator(".board-moisture input").fill("12")
        page.locator(".board-moisture input").press("Tab")
        for status in (ROUGH, ACCURATE):
            page.get_by_text(status).wait_for()
        page.wait_for_timeout(500)
        page.screenshot(path=path)


FIGURES = {
    draw.__name__: draw
    for draw in (cycle, line, convergence, comparison, sweep, fit, tests, edge, explorer)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or FIGURES:
        FIGURES[name](ROOT / "docs" / "images" / f"{name}.png")
