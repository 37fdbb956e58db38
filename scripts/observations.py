"""Set the model beside published observations: ``docs/observations.md`` holds what this prints.

The sources give few of their conditions, so the rest are guessed. Nothing is tuned to them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.signal import find_peaks

import mol_hotpress as hp
from mol_hotpress.errors import already_warned
from mol_hotpress.model.fem.laws import Laws
from mol_hotpress.physics import sorption

#: The panel that stands in wherever a source is silent.
PANEL = hp.Case(
    board={
        "shape": "disc",
        "radius": 0.28,
        "thickness": 0.016,
        "dry_density": 700,
        "moisture": 9,
        "temperature": 25,
    },
    platen={"temperature": 185},
    cycle={"duration": 240},
    resin={"cure_time": 60, "activation_energy": 80e3},
    mesh={"thickness_elements": 24, "plane_elements": 6},
    output={"interval": 2},
)

MATERIALS = ("paper", "mdf")
Changes = dict[str, Any]


class Press:
    """Presses variants of the panel, in one material."""

    def __init__(self, material: str) -> None:
        self.panel = PANEL.replace({"material": material})

    def run(self, changes: Changes) -> xr.Dataset:
        """Return the run of the panel with these changes."""
        with already_warned():
            return hp.simulate(self.panel.replace(changes))

    def closed_in(self, seconds: float = 30, changes: Changes | None = None) -> xr.Dataset:
        """Return the run of a mat that is closed in this time."""
        target = (changes or {}).get("board.thickness", 0.016)
        gap = [[0, 4.5 * target], [0.4 * seconds, 1.6 * target], [seconds, target]]
        return self.run({"press.gap": gap} | (changes or {}))


class Finding:
    """What the model gives, and whether that follows each claim of the observation."""

    def __init__(self, text: str, *follows: bool) -> None:
        self.text = text
        self.verdict = "Yes" if all(follows) else "Partly" if any(follows) else "No"


Check = Callable[[Press], Finding]
#: Each observation's words and source, with the function that puts it to the model.
OBSERVATIONS: list[tuple[str, str, Check]] = []


def _observed(source: str) -> Callable[[Check], Check]:
    def register(function: Check) -> Check:
        OBSERVATIONS.append((" ".join(str(function.__doc__).split()), source, function))
        return function

    return register


def _value(run: xr.Dataset, name: str) -> float:
    return run.hotpress.summary()[name].item()


def _contrast(run: xr.Dataset) -> float:
    return _value(run, "peak_density") / _value(run, "core_density")


def _peak_depth(run: xr.Dataset) -> float:
    """Return the depth of the densest layer in mm, by a parabola through three nodes."""
    profile = run.hotpress.density_profile().sel(height=slice(0, None))
    depths, top = 1e3 * (profile.height[-1] - profile.height).values, int(profile.values.argmax())
    if top == len(depths) - 1:
        return 0.0
    a, b, _ = np.polyfit(depths[top - 1 : top + 2], profile[top - 1 : top + 2], 2)
    return -b / (2 * a)


def _square(side: float) -> dict[str, Any]:
    return {"board.radius": side / np.sqrt(np.pi), "cycle.duration": 500}


def _moisture_at(law: Any, celsius: float, humidity: float) -> float:
    return brentq(lambda moisture: law(celsius, moisture) - humidity, 1e-3, 60)


@_observed("treesearch.fs.fed.us/pubs/25741")
def delamination(press: Press) -> Finding:
    """MDF of 673 kg/m³ did best at 12 to 15 % moisture, and split above 100 kPa of steam."""
    runs = [
        press.run({"board.dry_density": 673, "board.moisture": h} | _square(0.5)) for h in (12, 15)
    ]
    low, high = (_value(run, "peak_core_gauge_pressure") / 1e3 for run in runs)
    return Finding(f"{low:.0f} to {high:.0f} kPa there, in a 50 cm panel", high < 100)


@_observed("treesearch.fs.fed.us/pubs/33268")
def panel_size(press: Press) -> Finding:
    """Particleboard's peak steam pressure rose up to 3.5 times from 56 to 86 cm square."""
    small, large = (_value(press.run(_square(s)), "peak_core_gauge_pressure") for s in (0.56, 0.86))
    return Finding(f"{large / small:.1f} times", large / small > 2.5)


@_observed("j.bjfu.edu.cn/article/id/9291")
def sprayed_faces(press: Press) -> Finding:
    """Spraying the faces at most halves the time to boiling, and the gain levels off."""

    def boiling(skin: float) -> float:
        shares = zip((0.1, 0.8, 0.1), (skin, 9, skin), strict=True)
        layers = [{"fraction": f, "dry_density": 700, "moisture": h} for f, h in shares]
        return _value(press.run({"board.layers": layers}), "time_to_100")

    times = list(map(boiling, (9, 20, 30, 40)))
    text = "{:.0f} s falls to {:.0f}, {:.0f} and {:.0f} s with skins of 20, 30 and 40 %"
    return Finding(text.format(*times), 2 * times[-1] > times[0], np.diff(times, 2).min() > 0)


@_observed("jwfst.gau.ac.ir/article_789.html")
def permeability(press: Press) -> Finding:
    """Cured MDF had permeabilities of 3.8e-14 to 6.3e-13 m², over both directions."""
    laws = Laws(press.panel)
    through, along = (laws.at_density(f"{way}permeability", 700.0) for way in ("", "plane_"))
    text = f"{through:.1e} and {along:.1e} m² at 700 kg/m³"
    return Finding(text, through > 3.8e-14, 3.8e-14 < along < 6.3e-13)


@_observed("wbpionline.com/analysis/a-good-market/")
def press_factor(press: Press) -> Finding:
    """Continuous MDF lines run at about 5 to 11 s/mm, to judge by their lengths and outputs."""
    same = {"mesh": PANEL.mesh.model_dump(), "material": press.panel.material}
    line = hp.simulate(hp.load_case("continuous_line", same))
    cured, opened = (_value(line, name) / 16 for name in ("time_to_cure", "earliest_opening"))
    text = f"`continuous_line` cures at {cured:.1f} s/mm, and can open at {opened:.1f}"
    return Finding(text, 5 < opened < 11)


@_observed("kaken.nii.ac.jp, project 19580189")
def hot_isotherm(press: Press) -> Finding:
    """At a fixed humidity, wood's moisture falls linearly from 40 to 180 °C."""
    celsius, bends = np.arange(40.0, 181, 20), []
    for law in (sorption.glass, sorption.tryding):
        moisture = np.array([_moisture_at(law, each, 0.6) for each in celsius])
        line = np.polyval(np.polyfit(celsius, moisture, 1), celsius)
        bends.append(100 * np.abs(moisture - line).max() / np.ptp(moisture))
    text = "At 60 %, `glass` leaves a line by {:.0f} % of its fall, and `tryding` by {:.0f} %"
    return Finding(text.format(*bends), bends[0] < 10)


@_observed("USDA Forest Products Laboratory")
def wood_handbook(press: Press) -> Finding:
    """The Wood Handbook's equilibrium moisture, by the formula behind its Table 4-2."""

    def misses(t: float) -> np.ndarray:
        h = np.arange(0.05, 0.96, 0.05)
        kh = h * (0.805 + 7.36e-4 * t - 2.73e-6 * t * t)
        first = kh * (6.27 - 9.38e-3 * t - 3.03e-4 * t * t)
        second = first * kh * (1.91 + 4.07e-2 * t - 2.93e-4 * t * t)
        layers = kh / (1 - kh) + (first + 2 * second) / (1 + first + second)
        handbook = 1800 * layers / (349 + 1.29 * t + 0.0135 * t * t)
        return np.array([_moisture_at(sorption.glass, t, each) for each in h]) - handbook

    warm, cold = np.sqrt(np.mean([misses(t) ** 2 for t in (27, 35, 43)])), abs(misses(-1)).max()
    text = f"`glass` is {warm:.1f} points off (RMS) from 27 to 43 °C, and up to {cold:.1f} at -1 °C"
    return Finding(text, warm < 0.5)


@_observed("A trade article")
def usual_profile(press: Press) -> Finding:
    """Usual MDF has faces near 1000 kg/m³ over 1 to 2 mm, and 600 to 700 between."""
    run = press.closed_in()
    peak, core, depth = _value(run, "peak_density"), _value(run, "core_density"), _peak_depth(run)
    text = f"{peak:.0f} kg/m³ at {depth:.1f} mm, and {core:.0f} in the core"
    return Finding(text, 900 < peak < 1100, 550 < core < 700, depth < 2)


@_observed("doi 10.1007/BF00776450")
def peak_varies(press: Press) -> Finding:
    """Peaks reached 1100 kg/m³ at a mean of 700, and varied more than the core."""
    runs = [press.closed_in(seconds) for seconds in (10, 90)]
    peaks, cores = ([_value(run, f"{at}_density") for run in runs] for at in ("peak", "core"))
    text = "Closed in 10 and 90 s: peaks of {:.0f} and {:.0f}, cores of {:.0f} and {:.0f}"
    return Finding(text.format(*peaks, *cores), np.ptp(peaks) > np.ptp(cores), max(peaks) > 1000)


@_observed("wfs.swst.org/index.php/wfs/article/view/2024")
def stress_history(press: Press) -> Finding:
    """Stress stays low, rises steeply and falls once the press stops. The profile goes on."""
    run = press.run({"press.gap": [[0, 0.072], [30, 0.016]]})
    half, stop, later = run.mat_stress.sel(time=[14, 30, 40]).values / 1e6
    moved = abs(run.dry_density.isel(r=0, time=-1) - run.dry_density.sel(r=0, time=30)).max().item()
    text = (
        f"{half:.1f} MPa at 14 s, {stop:.1f} at the stop at 30 s, {later:.1f} at 40 s; layers then "
        f"move by up to {moved:.0f} kg/m³"
    )
    return Finding(text, half < 0.3 * stop, later < stop, moved > 10)


def _against_usual(
    press: Press, changes: Changes, is_steeper: bool, seconds: float = 30
) -> Finding:
    usual, changed = _contrast(press.closed_in()), _contrast(press.closed_in(seconds, changes))
    text = f"Peak over core goes from {usual:.2f} to {changed:.2f}"
    return Finding(text, (changed > usual) == is_steeper)


@_observed("Abstracts on strand boards and MDF")
def slower_closing(press: Press) -> Finding:
    """Slower closing flattens the profile (90 s for 30)."""
    return _against_usual(press, {}, False, 90)


@_observed("The same")
def preheating(press: Press) -> Finding:
    """Preheating flattens it (70 °C for 25)."""
    return _against_usual(press, {"board.temperature": 70}, False)


@_observed("The same")
def more_moisture(press: Press) -> Finding:
    """More moisture steepens it (12 % for 9)."""
    return _against_usual(press, {"board.moisture": 12}, True)


@_observed("Abstracts on step closing of MDF")
def step_closing(press: Press) -> Finding:
    """Closing in steps gives several peaks, and can make the core denser than the faces."""
    run = press.run({"press.gap": [[0, 0.072], [10, 0.024], [110, 0.024], [120, 0.016]]})
    profile = run.hotpress.density_profile()
    peaks = len(find_peaks(np.pad(profile, 1), prominence=10)[0])
    core, face = profile.sel(height=0).item(), profile[-1].item()
    text = f"{peaks} peaks; {core:.0f} kg/m³ in the core, {face:.0f} at a face"
    return Finding(text, peaks > 2, core > face)


@_observed("treesearch.fs.fed.us/pubs/25741")
def denser_panel(press: Press) -> Finding:
    """In a denser panel the peak lies nearer the face."""
    light, dense = (_peak_depth(press.closed_in(30, {"board.dry_density": d})) for d in (600, 800))
    return Finding(f"{light:.2f} mm deep at 600 kg/m³, {dense:.2f} mm at 800", dense < light)


@_observed("theses.ulaval.ca/archimede/fichiers/23403/ch03.html")
def peak_pressure(press: Press) -> Finding:
    """An 11 mm, 711 kg/m³, 9.3 % mat at 185 °C closed in 80 to 90 s, with a peak near 7 MPa."""
    board = {"board.thickness": 0.011, "board.dry_density": 711, "board.moisture": 9.3}
    peak = _value(press.closed_in(85, board), "peak_press_pressure") / 1e6
    return Finding(f"{peak:.1f} MPa", 5 < peak < 9)


_STEAM = {"steam": [{"start": 12, "end": 22, "pressure": 4e5}]}


@_observed("Geimer, Steam injection pressing")
def steam_saves_time(press: Press) -> Finding:
    """Steam during closing cut 13 mm flakeboard's press time by 60 %, and its closing pressure."""
    runs = [press.closed_in(30, {"board.thickness": 0.013} | each) for each in ({}, _STEAM)]
    cut, eased = (
        100 * (1 - _value(runs[1], name) / _value(runs[0], name))
        for name in ("time_to_cure", "peak_press_pressure")
    )
    text = f"The time to cure falls by {cut:.0f} %, and the pressure by {eased:.0f} %"
    return Finding(text, cut > 40, eased > 0)


@_observed("wfs.swst.org/index.php/wfs/article/view/609")
def steam_flattens(press: Press) -> Finding:
    """Steam injection flattens the profile."""
    return _against_usual(press, _STEAM, False)


@_observed("Ciobanu and co-workers (2014), BioResources 9(4), 6805")
def faster_is_lighter(press: Press) -> Finding:
    """A strand board was lightest at the highest speed of its line, but not by much."""
    runs = (press.closed_in(30, {"cycle.opens_at": 16 * factor}) for factor in (9, 11))
    fast, slow = (700 * 0.016 / _value(run, "final_thickness") for run in runs)
    text = f"{fast:.0f} kg/m³ at 9 s/mm, and {slow:.0f} at 11"
    return Finding(text, 0.95 * slow < fast < slow - 1)


@_observed("treesearch.fs.fed.us/pubs/25741")
def denser_blows_sooner(press: Press) -> Finding:
    """The best moisture for MDF was lower at 833 kg/m³ than at 673, as the steam pressure rose."""
    boards = ({"board.dry_density": density, "board.moisture": 12} for density in (673, 833))
    light, dense = (_value(press.closed_in(30, each), "peak_tension") / 1e3 for each in boards)
    return Finding(f"At 12 %, the tension is {light:.0f} and {dense:.0f} kPa", dense > light)


@_observed('The abstract of "Predicting thickness swelling of hot-pressed wood strands"')
def swells_when_humid(press: Press) -> Finding:
    """Hot-pressed wood swells again over 72 hours in humid air."""
    humid = {"ambient.relative_humidity": 95, "cycle.opens_at": 240, "cycle.duration": 72 * 3600}
    thickness = press.closed_in(30, humid | {"output.times": [300, 72 * 3600]}).thickness.values
    growth = 100 * (thickness[-1] / thickness[-2] - 1)
    return Finding(f"{abs(growth):.1f} %, since a cured layer never moves", growth > 1)


if __name__ == "__main__":
    print("| Observation | Source | The paper's laws | `mdf` |\n|---|---|---|---|")
    for words, source, function in OBSERVATIONS:
        found = (function(Press(material)) for material in MATERIALS)
        cells = " | ".join(f"**{each.verdict}.** {each.text}" for each in found)
        print(f"| {words[:-1]} | {source} | {cells} |", flush=True)
