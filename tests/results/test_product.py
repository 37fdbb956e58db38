"""What the board is worth, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from support import CLOSING, RESIN, UNLOADING, disc, rectangle, slab, strip

import mol_hotpress as hp
from mol_hotpress.results.product import VALUES
from mol_hotpress.studies import runs
from mol_hotpress.studies.optimization.goals import earliest_ending
from mol_hotpress.ui.explorer.runs import findings_of

PRODUCT = {"modulus": 3e9, "strength": 3e7, "bond": 8e5}
POWERS = {"modulus_exponent": 2, "strength_exponent": 1.5, "bond_exponent": 3}
BRIEF = {"cycle.duration": 1}


def summary(ds):
    return {name: each.item() for name, each in ds.hotpress.summary().items()}


def worth(case):
    values = summary(hp.simulate(case))
    return [values[name] for name in VALUES]


def layers(*rows):
    return {"board.layers": [{"fraction": f, "dry_density": d, "moisture": 8} for f, d in rows]}


@pytest.mark.parametrize("shape", [slab, disc, rectangle])
@pytest.mark.parametrize("sanding", [0, 1.234e-3, 7.45e-3])
def test_an_even_board(shape, sanding):
    found, x = worth(shape(BRIEF | {"product": PRODUCT | POWERS | {"sanding": sanding}})), 6 / 7
    assert found == pytest.approx([1, 3e9 * x**2, 3e7 * x**1.5, 8e5 * x**3], rel=1e-9)


@pytest.mark.parametrize("sanding", [0, 1e-3])
@pytest.mark.parametrize(("of_strength", "breaks_in_core"), [(2, False), (5, True)])
def test_a_sandwich(sanding, of_strength, breaks_in_core):
    table = PRODUCT | POWERS | {"sanding": sanding, "strength_exponent": of_strength}
    found = worth(slab(BRIEF | layers((0.2, 840), (0.6, 490), (0.2, 840)) | {"product": table}))
    (face, core), share = (1.2, 0.7), 0.009 / (0.015 - 2 * sanding)
    modulus = core**2 * share**3 + face**2 * (1 - share**3)
    gain = modulus / (core * share + face * (1 - share)) ** 2
    strain = core ** (of_strength - 2) / share if breaks_in_core else face ** (of_strength - 2)
    assert found == pytest.approx([gain, 3e9 * modulus, 3e7 * strain * modulus, 8e5 * core**3])


def test_a_board_of_two_unlike_halves_bends_about_its_own_axis():
    found = worth(slab(BRIEF | layers((0.5, 490), (0.5, 840)) | {"product": PRODUCT}))
    a, b = 0.7, 1.2
    modulus, shift = (a * a + 14 * a * b + b * b) / (8 * (a + b)), (b - a) / (2 * (a + b))
    wanted = [modulus / 0.95, 3e9 * modulus, 3e7 * modulus / (1 + shift), 8e5 * a]
    assert found == pytest.approx(wanted)


def test_a_scan_that_rises_from_one_face_to_the_other():
    scan = {"board.density_profile": [[0, 490], [0.015, 840]], "mesh.thickness_elements": 100}
    slope = 0.25 / 0.95  # The density is the mean times 1 + slope x, for x from -1 to 1.
    gain = 1 - slope**2 / 3
    wanted = [gain, 3e9 * 0.95 * gain, 3e7 * 0.95 * gain / (1 + slope / 3), 8e5 * (0.7 + 0.5 / 150)]
    assert worth(slab(BRIEF | scan | {"product": PRODUCT})) == pytest.approx(wanted, rel=1e-4)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0, 2e-3))
def test_any_scan_against_a_fine_sum(seed, sanding):
    random = np.random.default_rng(seed)
    places, densities = np.linspace(0, 0.015, 40), random.uniform(450, 860, 40)
    changes = {"board.density_profile": np.column_stack([places, densities]).tolist()}
    changes |= {"mesh": {}, "product": PRODUCT | POWERS | {"sanding": sanding}}
    z = np.linspace(sanding, 0.015 - sanding, 15001)
    x, width = np.interp(z, places, densities) / 700, round(2e-4 / (z[1] - z[0]))
    z = z - np.average(z, weights=x**2)
    modulus = np.trapezoid(x**2 * z**2, z) / (np.ptp(z) ** 3 / 12)
    scanned = np.convolve(x, np.ones(width + 1) / (width + 1), "valid")
    strain = (scanned**-0.5 / np.maximum(z[width:], -z[:-width])).min()
    wanted = [modulus / x.mean() ** 2, 3e9 * modulus, 3e7 * strain * modulus * np.ptp(z) / 2]
    assert worth(slab(BRIEF | changes)) == pytest.approx(
        [*wanted, 8e5 * scanned.min() ** 3], rel=0.02
    )


@pytest.fixture(scope="module")
def pressed():
    return hp.simulate(disc(UNLOADING | {"product": PRODUCT | {"sanding": 5e-4}}))


def test_a_pressed_board_goes_by_its_true_heights_and_its_cure():
    changes = {"cycle.duration": 110, "resin": RESIN, "mesh.thickness_elements": 60}
    ds = hp.simulate(slab(CLOSING | changes | {"product": PRODUCT}))
    profile, values = ds.hotpress.density_profile(), summary(ds)
    z, x = profile.height.values, profile.values / 700
    assert values["bending_modulus"] == pytest.approx(
        3e9 * np.trapezoid(x * z * z, z) / (np.ptp(z) ** 3 / 12), rel=1e-3
    )
    assert values["stiffness_gain"] > 1.05
    assert 0.1 < values["exit_cure"] < 0.9
    bond = 8e5 * values["core_density"] / 700 * values["exit_cure"]
    assert values["internal_bond"] == pytest.approx(bond, rel=2e-3)


@pytest.mark.slow
def test_no_strength_is_invented(disc_run, tmp_path):
    values = summary(disc_run)
    assert values["stiffness_gain"] == pytest.approx(1)
    assert np.isnan([values[name] for name in VALUES[1:]]).all()
    page = hp.write_report(disc_run, tmp_path / "a.html").read_text("utf-8")
    assert "give product.modulus, product.strength, product.bond, or fit" in page
    assert "Internal bond" not in page
    with pytest.raises(hp.InputError, match=r"It needs a value for product\.bond"):
        hp.optimize(disc(), {"board.moisture": (5, 9)}, maximize="internal_bond")


def test_sanding_that_leaves_no_board_is_refused():
    with pytest.raises(hp.InputError, match="leaves nothing of a board of 15 mm"):
        slab({"product.sanding": "7.5 mm"})


def test_a_material_may_hold_the_constants(tmp_path):
    (tmp_path / "mill.toml").write_text('[product]\nbond = "0.7 MPa"\n', "utf-8")
    assert worth(slab(BRIEF | {"material": str(tmp_path / "mill.toml")}))[-1] == pytest.approx(6e5)


@pytest.mark.parametrize("shape", [disc, strip])
def test_the_trim_ends_where_the_mid_plane_has_cured(shape):
    case = shape(UNLOADING | {"mesh.plane_elements": 20, "resin.cure_time": 120})
    ds = hp.simulate(case.replace({"output.interval": 7}))  # No frame is at the opening.
    cure = hp.simulate(case).cure.sel(time=160, z=0)
    places = cure[cure.dims[0]].values
    wanted = places[-1] - np.interp(0.9, cure.values[::-1], places[::-1])
    assert summary(ds)["trim_needed"] == pytest.approx(wanted) and wanted > 1e-3
    assert f"The outer {1e3 * wanted:.2g} mm are not cured" in ds.hotpress.verdict()


def test_the_trim_of_other_boards(pressed):
    late = UNLOADING | {"resin.cure_time": 120}
    long_one, endless = (
        summary(hp.simulate(shape(late | changes | {"board.width": 0.3, "mesh.plane_elements": 8})))
        for shape, changes in ((rectangle, {"board.length": 0.3}), (strip, {}))
    )
    assert long_one["trim_needed"] > endless["trim_needed"] > 0  # Its corners cure last.
    assert summary(hp.simulate(disc(BRIEF | {"resin": RESIN})))["trim_needed"] == 0.2
    cured = hp.simulate(disc({"resin": RESIN, "cycle.duration": 900}))
    assert summary(cured)["trim_needed"] == 0
    assert "trimming" not in cured.hotpress.verdict()
    assert np.isnan(summary(hp.simulate(slab({"resin": RESIN})))["trim_needed"])


def test_selections_keep_the_values(pressed):
    whole = [summary(pressed)[name] for name in VALUES]
    other = hp.simulate(disc(UNLOADING | {"board.thickness": 0.0152, "mesh.thickness_elements": 5}))
    joined = hp.combine([pressed, other])
    for kept in (pressed.isel(time=[0, -1]), pressed.isel(r=0), joined.isel(run=0)):
        assert [summary(kept)[name] for name in VALUES] == pytest.approx(whole)
    assert np.isnan(summary(joined.isel(run=1))["internal_bond"])
    assert summary(xr.concat([pressed, pressed], "run").isel(run=1))["internal_bond"] == whole[-1]
    for part in (
        pressed.isel(time=slice(-2)),
        pressed.isel(r=1),
        pressed.isel(z=slice(None, None, 2)),
        pressed.isel(z=0),
        pressed.drop_vars("cure"),
    ):
        assert [summary(part)[name] for name in VALUES] == whole


def test_the_report_and_the_explorer_show_them(pressed):
    ax = hp.figures.sanded_profile(pressed)
    assert [each.get_text() for each in ax.get_legend().get_texts()] == [
        "Dry density",
        "Sanded off",
        "Weakest layer",
    ]
    shown = findings_of(pressed.hotpress.case, pressed, False).values
    assert {"Stiffness gain", "Bending modulus", "Internal bond", "Trim needed"} <= shown.keys()


@pytest.mark.parametrize("changes", [{}, {"cycle.stop_when": {"core_cure": 0.95}}])
@pytest.mark.slow
def test_the_bars_hold(changes, tmp_path):
    case = disc(UNLOADING | changes | {"product": PRODUCT | {"sanding": 3e-4}})
    values = summary(hp.simulate(case.replace({"mesh": {"tolerance": 0.5}}), tmp_path / "a.zarr"))
    meshes = ({"mesh": {"thickness_elements": 6 * n, "plane_elements": n}} for n in (12, 24))
    fine, finer = (summary(hp.simulate(case.replace(mesh))) for mesh in meshes)
    # The trim's bar leaves out the error in the time at which a run stops.
    for name in (*VALUES, *["trim_needed"] * (not changes)):
        assert abs(values[name] - (4 * finer[name] - fine[name]) / 3) <= values[f"{name}_error"], (
            name
        )
    assert all(values[f"{name}_error"] < 0.05 * values[name] for name in VALUES)


@pytest.mark.parametrize("mesh", [{}, {"mesh": {"tolerance": 2}}])
def test_a_sweep_of_the_product_repeats_no_run(mesh, monkeypatch):
    case, calls, run = slab(CLOSING | mesh | {"product": PRODUCT}), [], runs.run_in_memory
    monkeypatch.setattr(runs, "run_in_memory", lambda *a, **k: calls.append(a) or run(*a, **k))
    keys = {"product.sanding": [0, 1e-3], "board.moisture": [8, 9], "product.bond": [None, 7e5]}
    swept = hp.sweep(case, keys, workers=1)
    assert len(calls) == 2
    alone = summary(hp.simulate(case.replace({key: each[-1] for key, each in keys.items()})))
    for name in [f"{name}{end}" for name in VALUES for end in ("", "_error")[: 1 + bool(mesh)]]:
        assert swept[name].values[-1, -1, -1] == pytest.approx(alone[name], rel=1e-9)
    assert swept.internal_bond[:, :, 0].isnull().all()


def test_a_search_runs_to_the_end_for_them():
    case = disc(UNLOADING | {"product": PRODUCT})
    assert all(earliest_ending(case, [name, "exit_cure"]).changes == {} for name in VALUES)
    best = hp.optimize(
        slab(BRIEF | {"product": PRODUCT}),
        {"board.dry_density": (450, 800)},
        minimize="board.dry_density",
        limits={"internal_bond": ("0.6 MPa", None)},
        workers=1,
    )
    assert best.value.item() == pytest.approx(525, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["internal_bond", "stiffness_gain", "trim_needed", "product_bond"])
def test_a_users_field_keeps_such_a_name(name):
    mine = [hp.Field(name, lambda s: 2.0, units="m", scale=100)]
    case = disc({"resin": RESIN, "product": PRODUCT, "mesh": {"tolerance": 3}})
    ds = hp.simulate(case, physics=mine)
    assert abs(ds[name] - 2 * ds.time).max() < 1e-6
    assert summary(hp.combine([ds, ds]).isel(run=0))["bending_modulus"] == pytest.approx(
        3e9 * 6 / 7
    )


def test_a_sample_of_the_constants_needs_one_run():
    best = hp.optimize(
        slab(BRIEF | {"product": PRODUCT}),
        {"board.dry_density": (450, 800)},
        minimize="board.dry_density",
        limits={"internal_bond": ("0.6 MPa", None)},
        vary={"product.bond": "0.8 MPa+-8%"},
        workers=1,
    )
    assert 525 / (1 - 1.645 * 0.08) < best.value.item() < 525 / (1 - 2.1 * 0.08)
    assert best.attrs["runs"] < best.attrs["samples"]
