"""With every default left alone the verdict is right, and every way to a result gives the same."""

import numpy as np
import pytest
from pytest import approx
from support import FAULTS, max_difference

import mol_hotpress as hp
from mol_hotpress.ui.explorer.runs import findings_of
from mol_hotpress.ui.studies.optimization import digest as of_search
from mol_hotpress.ui.studies.sweep import digest as of_sweep

NO_SKIN = {"mat.dry_hardening": 0}
SMALL = {"mesh.thickness_elements": 8, "mesh.plane_elements": 4}
BOND = {"product.bond": "0.8 MPa"}


def case(name, changes=None):
    return hp.load_case(FAULTS / "verdict" / f"{name}.toml", changes)


def run(name, changes=None):
    ds = hp.simulate(case(name, changes))
    return ds, {key: value.item() for key, value in ds.hotpress.summary().items()}


@pytest.mark.parametrize(("name", "tension"), [("lab", 22.5e3), ("eased", 69e3)])
def test_a_case_with_no_material_and_no_springback_is_a_real_press(name, tension):
    assert run(name, NO_SKIN)[1]["peak_tension"] == approx(tension, rel=0.01)
    ds, values = run(name)
    assert "is cured" in ds.hotpress.verdict()
    assert "stays clear of a blow" in ds.hotpress.verdict()
    assert values["blow_ratio"] == approx(values["peak_tension"] / 1e5)
    assert ds.attrs["warnings"] == ""


@pytest.mark.parametrize("name", ["lab", "mill"])
def test_the_skin_is_light(name):
    fine = {"mesh.thickness_elements": 48, "mesh.plane_elements": 2}

    def rise_toward_the_face(changes):
        profile = run(name, fine | changes)[0].hotpress.density_profile()
        skin = profile.sel(height=slice(profile.height[-1] - 6e-4, None))
        return (skin[-1] / skin.min()).item(), (skin[-1] / profile.max()).item()

    rise, of_peak = rise_toward_the_face({})
    assert rise < 1.1 < rise_toward_the_face(NO_SKIN)[0]
    assert of_peak < 0.8


def test_a_board_that_has_blown_has_no_earliest_opening():
    ds, values = run("fast_vent")
    assert values["exit_gauge_pressure"] < values["blow_limit"] < values["peak_tension"]
    assert values["time_to_cure"] < 185
    assert np.isnan(values["earliest_opening"])
    assert "would blow" in ds.hotpress.verdict()
    assert "could open" not in ds.hotpress.verdict()


def test_the_earliest_opening_holds_when_it_is_followed():
    text = run("lab", {"platen.top": 130})[0].hotpress.verdict()
    advised = float(text.partition("could open from ")[2].split()[0])
    for time, words in ((advised + 0.1, "is cured"), (advised - 1, "not yet cured")):
        followed, values = run("lab", {"platen.top": 130, "cycle.opens_at": time})
        assert words in followed.hotpress.verdict()
        assert values["blow_ratio"] < 1


def test_a_search_picks_no_cycle_that_blows_and_gives_its_verdict():
    best = hp.optimize(
        case("fast_vent", {"mesh.thickness_elements": 5, "mesh.plane_elements": 3}),
        {"press.gap.6.0": (161.5, 184)},
        minimize="earliest_opening",
        workers=1,
    )
    assert best.feasible
    assert best.value > 162
    assert best.blow_ratio <= 1
    assert "stays clear of a blow" in best.hotpress.verdict()
    assert f"Its verdict: {best.hotpress.verdict()}" in of_search(best).verdict


def test_a_search_that_was_not_asked_about_blows_still_tells_of_one():
    free = {"board.moisture": (10, 11)}
    best = hp.optimize(case("fast_vent"), free, maximize="board.moisture", workers=1)
    assert (best.outcome, "would blow" in best.hotpress.verdict()) == ("blows", True)


@pytest.mark.parametrize("frames", [{}, {"output.times": []}, {"mesh.tolerance": 3}])
def test_resin_that_sets_after_the_opening_joins_nothing(frames):
    early = BOND | {"cycle.opens_at": 60, "cycle.duration": 3600, "ambient.temperature": 90}
    ds, values = run("lab", early | frames)
    assert ds.core_cure[-1] > 0.9
    assert values["internal_bond"] < 0.8e6 * values["exit_cure"] < 8e3


def test_the_bond_of_a_cured_board_is_that_as_it_left_the_press(tmp_path):
    wanted = run("lab", BOND | {"cycle.duration": 171})[1]["internal_bond"]
    hp.simulate(case("lab", BOND | {"cycle.opens_at": 171, "cycle.duration": 175}), tmp_path / "a")
    ds = hp.resume(tmp_path / "a", 400)
    assert ds.hotpress.summary().internal_bond.item() == approx(wanted, rel=1e-3)
    assert ds.core_cure[-1] > 1.03 * ds.centre_cure_in_press[-1, 0]


@pytest.mark.parametrize("closed", [{}, {"press": None}], ids=["closing", "closed"])
@pytest.mark.parametrize("duration", [40, 120, 300])
def test_the_blow_ratio_is_the_tension_over_the_strength_of_the_cure(duration, closed):
    ds, values = run("lab", {"cycle.duration": duration, "cycle.blow_limit": 2e4} | closed)
    end = ds.isel(time=-1)
    ratios = (end.gas_pressure - 101325) / np.clip(2e4 * end.cure / 0.9, 1e3, 2e4)
    is_kept = (end.cure.sel(z=0) >= 0.9) | (end.core_cure < 0.9)
    assert values["blow_ratio"] == approx(ratios.where(is_kept).max().item(), rel=1e-6)
    assert ("would blow" in ds.hotpress.verdict()) == (values["blow_ratio"] > 1)


def test_an_uncured_board_blows_under_the_limit_of_a_cured_one():
    ds, values = run("lab", {"cycle.opens_at": 60})
    assert values["peak_tension"] < 0.1 * values["blow_limit"]
    assert "not yet cured" in ds.hotpress.verdict()
    assert "would blow" in ds.hotpress.verdict()


def test_the_rim_that_is_trimmed_off_does_not_count():
    # Next to the edge this narrow board is far from cured, and yet under pressure.
    changes = {"board.radius": 0.03, "model.permeability_anisotropy": 0.05, "cycle.duration": 200}
    ds, values = run("lab", changes | {"mesh.plane_elements": 12, "cycle.blow_limit": 1e6})
    end = ds.isel(time=-1)
    ratios = (end.gas_pressure - 101325) / np.clip(1e6 * end.cure / 0.9, 1e3, 1e6)
    assert values["exit_cure"] > 0.9
    assert values["blow_ratio"] == approx(ratios.where(end.cure[0] >= 0.9).max().item())


@pytest.mark.filterwarnings("ignore:press.gap never closes")
@pytest.mark.parametrize(("thickness", "density"), [(8, 690), (14, 800), (19, 500)])
def test_a_board_that_misses_its_thickness_fails_first_of_all(thickness, density):
    board = {"board.thickness": f"{thickness} mm", "board.dry_density": density}
    ds, values = run("mill", SMALL | board | {"line.speed": 0.15, "press.mat_height": 0.11})
    assert ds.hotpress.verdict().startswith("The board misses its thickness")
    assert "ready" not in ds.hotpress.verdict()
    assert np.isnan(values["earliest_opening"])
    assert "unit" not in ds.attrs["warnings"]


def test_a_slab_is_said_to_trap_its_air():
    slab = case("lab", {"board.shape": "slab", "board.radius": None})
    found = findings_of(slab, hp.simulate(slab), is_rough=False).answer
    assert "lets no air or steam out" in found.text
    assert 'shape = "strip"' in found.text
    assert found.tone == "unsure"


@pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"platen.temperature": [[40, 190], [41, 275], [42, 190]]}, "above 250 °C"),
        ({"board.temperature": -15}, "below 0 °C"),
        (
            {"platen.temperature": 110, "steam": [{"start": 40, "end": 45, "pressure": 4e5}]},
            "fill the pores",
        ),
    ],
)
def test_a_run_that_leaves_the_models_range_has_no_verdict(changes, words):
    ds, values = run("lab", SMALL | changes | {"output.times": []})
    assert "gives no verdict" in ds.hotpress.verdict()
    assert words in ds.hotpress.verdict()
    assert words in ds.attrs["warnings"]
    assert values["time_out_of_range"] < 45
    assert np.isnan(values["earliest_opening"])


def test_every_way_to_a_result_gives_the_same_verdict(tmp_path, cli):
    blown = case("fast_vent")
    text = (ds := hp.simulate(blown)).hotpress.verdict()
    swept = hp.sweep(blown, {"cycle.blow_limit": [4e4, 1e5]}, workers=1)
    assert swept.sel(cycle_blow_limit=4e4).hotpress.verdict() == text
    assert [row[-1] for row in of_sweep(swept).tables[0].rows] == ["blows", "good"]
    assert findings_of(blown, ds, is_rough=False).answer.text == text
    assert text in hp.write_report(ds, tmp_path / "a.html").read_text("utf-8")
    assert text in " ".join(cli("run", FAULTS / "verdict" / "fast_vent.toml").out.split())


def test_the_chance_of_a_blow_goes_by_the_cure_too():
    early = case("lab", SMALL | {"cycle.opens_at": 40, "cycle.duration": 40})
    study = hp.uncertainty(early, {"board.moisture": "9+-0.1"}, samples=4, workers=1)
    assert study.peak_tension.max() < study.blow_limit.min()
    assert study.blow_probability == 1


def test_a_line_keeps_its_length_when_its_run_is_extended(tmp_path):
    first = hp.simulate(case("mill", SMALL), tmp_path / "a.zarr").load()
    ds = hp.resume(tmp_path / "a.zarr", "10min")
    assert (ds.hotpress.case.line.length, ds.time[-1], ds.opens_at) == (38, 600, 152)
    before, after = first.hotpress.summary(), ds.hotpress.summary()
    for name in ("exit_cure", "press_factor", "heat_per_volume", "exit_gauge_pressure"):
        assert after[name].item() == approx(before[name].item(), rel=2e-3)
    assert "At the exit, after 152 s, the board is not yet cured" in ds.hotpress.verdict()
    assert ds.core_temperature[-1] < ds.core_temperature.sel(time=152) - 10
    longer = hp.resume(tmp_path / "a.zarr", "200 m")
    assert (longer.hotpress.case.line.length, longer.time[-1]) == (38, 800)


def test_cooling_counts_from_the_opening_or_the_exit():
    assert case("lab", {"cycle.opens_at": 170, "cycle.cooling": "1 min"}).cycle.duration == 230
    faster = case("mill", {"cycle.cooling": 48}).replace({"line.speed": 0.5})
    assert (faster.cycle.opens_at, faster.cycle.duration) == (76, 124)
    with pytest.raises(hp.InputError, match=r"cycle\.cooling needs cycle\.opens_at"):
        case("lab", {"cycle.cooling": 60})


@pytest.mark.parametrize("mesh", [{}, pytest.param({"mesh.tolerance": 5}, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("fast_vent", {"cycle.duration": 170}, "never opens"),
        ("snap", {"cycle": {"duration": 3}}, "its stops"),
    ],
)
def test_a_warning_that_an_extension_outdates_is_dropped(name, changes, words, mesh, tmp_path):
    with pytest.warns(hp.HotpressWarning, match=words):
        first = hp.simulate(case(name, changes | (mesh or SMALL)), tmp_path / "a.zarr")
    assert words in first.attrs["warnings"]
    assert hp.resume(tmp_path / "a.zarr", 200).attrs["warnings"] == ""


def test_the_heat_is_what_a_mill_pays_for():
    line = hp.simulate(hp.load_case("continuous_line", NO_SKIN | {"mesh.tolerance": 1}))
    values = line.hotpress.summary() / 1e6
    assert values.heat_per_volume == approx(195, abs=3)
    net = line.heat_supplied[-1] / 0.016e6
    assert values.heat_per_volume - values.cooling_per_volume == approx(net.item())
    assert values.belt_heat_per_volume == approx(line.caul_heat[-1].item() / 0.016e6)


def test_the_steams_heat_counts():
    slab = {
        "board.shape": "slab",
        "board.radius": None,
        "mesh.thickness_elements": 8,
        "press": None,
    }
    ds = hp.simulate(hp.load_case("steam_board", slab | {"cycle.duration": 40}))
    values = ds.hotpress.summary().to_pandas()
    # Little else crosses a slab's boundary, and a kilogram of steam has about 2.75 MJ.
    assert values.steam_heat_per_volume == approx(-ds.energy_lost[-1].item() / 0.05, rel=0.01)
    assert values.steam_heat_per_volume == approx(2.75e6 * 600 * values.steam_per_mass, rel=0.03)
    of_platens = ds.heat_supplied[-1].item() / 0.05 + values.cooling_per_volume
    assert values.heat_per_volume == approx(of_platens + values.steam_heat_per_volume)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"platen.heat_transfer_coefficient": 300},
        {"cycle.opens_at": 3000},
        {"press.gap": 0.016},
        {
            "platen.heat_transfer_coefficient": 900,
            "platen.caul": {"thickness": 1e-4, "temperature": 25},
        },
    ],
    ids=["held", "contact", "perfect", "bounded", "caul"],
)
def test_a_platen_that_cools_is_not_set_off_against_one_that_heats(changes):
    dry = {"board.moisture": 0, "ambient.relative_humidity": 0, "board.shape": "slab"}
    through = dry | {"board.radius": None, "press": None, "cycle.duration": 3000}
    found = []
    for top, bottom in ((150, 25), (25, 150)):
        sides = {"platen.top": top, "platen.bottom": bottom}
        ds = hp.simulate(case("lab", through | sides).replace(changes))
        found.append(
            ds.hotpress.summary()[["heat_per_volume", "cooling_per_volume"]].to_dataarray()
        )
    assert max_difference(found[0] / found[1], 1) < 2e-3
    # Most of that time, about 0.1 W/(m K) conduct 125 K through 16 mm.
    assert found[0][1] == approx(0.1 * 125 / 0.016 * 2700 / 0.016, rel=0.15)
