"""The continuous press: distances, the strip, the belt and steam."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import BELT, RESIN, STEAM, assert_balanced, max_difference, rectangle, slab, strip

import mol_hotpress as hp

IN_METRES = {
    "line": {"speed": "15 m/min", "length": "40 m"},
    "cycle": {},
    "platen.temperature": [["0 m", 220], ["20 m", 220], ["25 m", 160]],
    "press.gap": [["0 m", 0.06], ["5 m", 0.015]],
    "vent": [{"start": "0 m", "end": "2.5 m"}],
    "output": {"interval": "5 m"},
    "resin": RESIN,
}
IN_SECONDS = {
    "cycle.duration": 160,
    "platen.temperature": [[0, 220], [80, 220], [100, 160]],
    "press.gap": [[0, 0.06], [20, 0.015]],
    "vent": [{"start": 0, "end": 10}],
    "resin": RESIN,
}


def test_a_case_in_distances_is_the_same_one_in_times(tmp_path):
    line = hp.simulate(strip(IN_METRES | BELT), tmp_path / "line.zarr")
    assert (
        max_difference(line.temperature, hp.simulate(strip(IN_SECONDS | BELT)).temperature) < 1e-9
    )
    assert line.coords["distance"].values.tolist() == list(range(0, 45, 5))
    assert_balanced(line)
    summary = line.hotpress.summary()
    assert summary.press_factor == pytest.approx(160 / 15)
    assert summary.line_output == pytest.approx(0.25 * 0.6 * 0.015 * 3600)


def test_the_speed_alone_moves_every_distance():
    faster = strip(IN_METRES).replace({"line.speed": 0.5})
    assert (faster.cycle.duration, faster.vent[0].end, faster.output.interval) == (80, 5, 10)
    assert faster.platen.temperature[-1] == (50, 160)
    swept = hp.sweep(strip(IN_METRES), {"line.speed": [0.25, 0.5]}, workers=1)
    assert swept.end_time.values.tolist() == [160, 80]


def test_a_log_along_the_press(tmp_path):
    (tmp_path / "gap.csv").write_text("position [m],gap [mm]\n0,60\n5,15\n")
    log = {"file": str(tmp_path / "gap.csv"), "distance": "position", "gap": "gap"}
    case = strip(IN_METRES | {"press.gap": log}).replace({"line.speed": 0.5})
    assert max_difference(case.press.gap, [[0, 0.06], [10, 0.015]]) < 1e-12


def test_a_strip_is_the_middle_of_a_very_long_rectangle():
    same = {"mesh.thickness_elements": 6, "mesh.plane_elements": 5, "solver.rtol": 1e-7}
    long = hp.simulate(rectangle(same | {"board.length": 20, "board.width": 0.6}))
    assert max_difference(hp.simulate(strip(same)).temperature, long.temperature.sel(x=0)) < 1e-3


def test_a_belt_on_a_dry_slab_follows_the_series_solution():
    # A tiny step of temperature keeps the properties constant.
    dry = {"board.moisture": 0, "ambient.relative_humidity": 0, "model.air": False}
    warm = {"platen.temperature": 30.2, "platen.caul.temperature": 30.1, "solver.rtol": 1e-9}
    case = slab(dry | BELT).replace(warm | {"mesh.thickness_elements": 80})
    ds = hp.simulate(case)
    conductivity = (1.172e-2 + 1.319e-4 * 600) * (1 - 9.77e-3 * 12) * (1 + 1.077e-3 * 10.1)
    capacity = 600 * 4180 * (0.268 + 0.0011 * 30.1)
    half, biot = 0.0075, 900 * 0.0075 / conductivity
    ratio = 3.8e6 * 0.003 / (capacity * half)

    def balance(x):
        return x * np.sin(x) - (biot - ratio * x * x) * np.cos(x)

    grid = np.linspace(1e-6, 60, 6000)
    roots = np.array(
        [brentq(balance, grid[i], grid[i + 1]) for i in np.flatnonzero(np.diff(balance(grid) > 0))]
    )
    start = -0.2 * np.sin(roots) / roots - 0.1 * ratio * np.cos(roots)
    norms = 0.5 + np.sin(2 * roots) / (4 * roots) + ratio * np.cos(roots) ** 2
    decay = np.exp(-np.outer(ds.time[1:], roots**2) * conductivity / (capacity * half**2))
    assert max_difference(ds.core_temperature[1:], 30.2 + decay @ (start / norms)) < 2e-4


def test_one_sided_steam_mirrors_when_the_faces_are_swapped():
    top, bottom = (
        hp.simulate(strip({"steam": [STEAM | {"faces": face}], "solver.rtol": 1e-7}))
        for face in ("top", "bottom")
    )
    # Rounding can lead the two to other steps, so they agree only within the tolerance.
    assert max_difference(top.temperature, bottom.temperature[:, ::-1]) < 1e-5
    assert max_difference(top.temperature, bottom.temperature) > 10
    assert_balanced(top)


def test_a_sealed_slab_keeps_the_steam_that_is_counted():
    ds = hp.simulate(slab({"steam": [STEAM]}))
    assert ds.steam_supplied[-1].item() == pytest.approx(-ds.water_lost[-1].item(), rel=1e-6)
    gained = (ds.mean_moisture_content[-1].item() - 10) / 100
    assert ds.hotpress.summary().steam_per_mass == pytest.approx(gained, abs=2e-3)


def test_a_platen_too_cold_for_its_steam_warns():
    with pytest.warns(hp.HotpressWarning, match="too cold|fill the pores") as caught:
        ds = hp.simulate(slab({"steam": [STEAM | {"end": 31}], "platen.temperature": 110}))
    assert "too cold" in str(caught[0].message)
    assert "gives no verdict. Free water would fill the pores" in ds.hotpress.verdict()


def test_a_steam_pressure_that_looks_like_a_gauge_one():
    with pytest.warns(hp.HotpressWarning, match="gauge"):
        slab({"steam": [STEAM | {"pressure": "0.5 bar"}]})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"platen.temperature": [["0 m", 200], ["5 m", 180]]}, "line"),
        ({"line": {"speed": 0.2, "length": 40}, "cycle.duration": 100}, "duration"),
        ({"platen.caul": BELT["platen.caul"]}, "heat_transfer_coefficient"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(hp.InputError, match=words):
        strip(changes)
