"""Ordinary steps in xarray change no answer: each is the same, or is refused."""

import io
import warnings
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, assume, given, note, settings, strategies as st
from matplotlib.figure import Figure
from pytest import approx
from support import CLOSING, disc, library, max_difference, slab, strip

import mol_hotpress as hp
from mol_hotpress.results.standard import standard

RESIN = {"cure_time": 20, "activation_energy": 8e4}
OPENED = {"resin": RESIN, "cycle.opens_at": 170, "material": "mdf", "output.interval": 10}
LINE = {"line": {"length": 30, "speed": 0.125}, "cycle.duration": None, "resin": RESIN}
CASES = {
    "opened": lambda: slab(OPENED),
    "earlier": lambda: slab(OPENED | {"cycle.opens_at": 120, "platen.temperature": 190}),
    "thin": lambda: slab(OPENED | {"board.thickness": 0.012, "output.interval": 25}),
    "plain": lambda: slab({"cycle.duration": 150}),
    "unequal": lambda: slab({"platen.top": 200, "platen.bottom": 150, "resin": RESIN}),
    "stopped": lambda: slab({"resin": RESIN, "cycle.stop_when": {"core_cure": 0.9}}),
    "refined": lambda: slab(OPENED | {"mesh.tolerance": 1}),
    "closing": lambda: slab(OPENED | CLOSING),
    "disc": lambda: disc(OPENED),
    "line": lambda: strip(LINE | {"cycle.blow_limit": 5e5}),
    "quicker": lambda: strip(LINE | {"line.speed": 0.15, "cycle.blow_limit": 4e5}),
}
SLABS = [name for name in CASES if name not in ("disc", "line", "quicker")]
#: A chain is short as it is, and to shrink one would take many minutes.
UNSHRUNK = settings(phases=[Phase.generate], max_examples=30)
UNITS = {
    "s": ("min", 1 / 60, 0),
    "m": ("mm", 1e3, 0),
    "Pa": ("bar", 1e-5, 0),
    "degC": ("K", 1, 273.15),
    "percent": ("1", 0.01, 0),
    "kg m-3": ("g cm-3", 1e-3, 0),
    "1": ("%", 100, 0),
}


@cache
def run(name):
    with warnings.catch_warnings(action="ignore"):
        return hp.simulate(CASES[name]())


def converted(ds, *names):
    for name in names:
        if name in ds and name != "solver_step" and ds[name].attrs.get("units") in UNITS:
            units, factor, zero = UNITS[ds[name].units]
            values = ds[name].dims, ds[name].data * factor + zero, ds[name].attrs | {"units": units}
            ds = (
                ds.assign_coords({name: values}) if name in ds.coords else ds.assign({name: values})
            )
    return ds


def concat(runs):
    options = {"join": "outer", "data_vars": "all", "coords": "different", "compat": "equals"}
    return xr.concat(runs, "run", **options)


def same(found, wanted):
    found, wanted = np.asarray(found, float), np.asarray(wanted, float)
    return np.allclose(found, wanted, rtol=1e-7, atol=1e-9, equal_nan=True)


def lines_of(figure, ds):
    figure(ds, ax=(page := Figure()).add_subplot())
    return [line.get_xydata() for ax in page.axes for line in ax.lines]


def saved(ds):
    library("h5py")
    ds.drop_encoding().to_netcdf(file := io.BytesIO(), engine="h5netcdf")
    return xr.open_dataset(file, engine="h5netcdf", decode_timedelta=False).load()


def questions(ds):
    hotpress = ds.hotpress
    return {
        "probe": lambda: hotpress.thermocouple(z="-3 mm"),
        "gauge": lambda: hotpress.pressure_probe(gauge=True, z=0.001),
        "height": lambda: hotpress.probe("moisture_content", height="2 mm"),
        "core": lambda: hotpress.time_to(core_temperature=90),
        "layer": lambda: hotpress.time_to(temperature="100 degC", z="3 mm"),
        "mean": lambda: hotpress.volume_average("moisture_content", by_mass=True),
        "peak": lambda: hotpress.peak_gauge_pressure().to_dataarray(),
        "vapor": lambda: hotpress.vapor_density(),
        "velocity": lambda: hotpress.gas_velocity(),
        "profile": lambda: hotpress.density_profile(),
        "whole": lambda: hotpress.mirrored().hotpress.gauge_pressure(),
    }


@st.composite
def chains(draw, selects):
    """Draw a run, and what some steps in xarray make of it."""
    ds = run(name := draw(st.sampled_from(list(CASES))))
    if draw(st.booleans()):
        kin = SLABS if name in SLABS else ["line", "quicker"] if name != "disc" else [name]
        place, others = draw(st.integers(0, 1)), [run(draw(st.sampled_from(kin)))]
        ds = concat([*others[:place], ds, *others[place:]]).isel(run=place)
    kinds = ["convert", "reverse", "shuffle", "transpose", "chunk", "save", "split"]
    for kind in draw(
        st.lists(st.sampled_from(kinds + ["slice", "drop", "where"] * selects), max_size=5)
    ):
        dim = draw(st.sampled_from(sorted(ds.dims)))
        size = ds.sizes[dim]
        cut = draw(st.integers(0, size - 1))
        note(f"{name}: {kind} {dim} at {cut}")
        if kind == "convert":
            names = sorted(ds.variables)
            ds = converted(ds, *draw(st.just(names) | st.lists(st.sampled_from(names), max_size=9)))
        elif kind in ("reverse", "shuffle"):
            order = np.random.default_rng(cut).permutation(size)
            ds = ds.isel({dim: order if kind == "shuffle" else slice(None, None, -1)})
        elif kind == "transpose":
            ds = ds.transpose(*draw(st.permutations(sorted(ds.dims))))
        elif kind == "chunk":
            library("dask")
            ds = ds.chunk({dim: size // 2 + 1})
        elif kind == "save":
            ds = saved(ds)
        elif kind == "split" and dim != "solver_step":
            parts = ds.isel({dim: slice(cut, None)}), ds.isel({dim: slice(cut + 1)})
            ds = xr.concat(parts, dim, data_vars="all", coords="minimal", compat="override")
        elif kind == "slice":
            parts = slice(cut, None), slice(cut + 1), slice(None, None, 2), [cut]
            ds = ds.isel({dim: draw(st.sampled_from(parts))})
        elif kind == "where" and dim == "time":
            ds = ds.where(ds.time >= ds.time.values[cut])
        elif kind == "drop":
            ds = ds.drop_vars(draw(st.sampled_from(sorted(ds.data_vars))))
    return run(name), ds


@pytest.mark.slow
@UNSHRUNK
@given(chains(selects=False))
def test_steps_that_lose_nothing_change_no_answer(chain):
    original, changed = chain
    assert changed.hotpress.verdict() == original.hotpress.verdict()
    found, wanted = changed.hotpress.summary(), original.hotpress.summary()
    assert [name for name in wanted if not same(found[name], wanted[name])] == []
    for (name, ask), own in zip(
        questions(changed).items(), questions(original).values(), strict=True
    ):
        try:
            assert same(ask(), own()), name
        except hp.InputError as error:
            assert (name, "hp.combine" in str(error)) == ("velocity", True)
    try:
        assert changed.hotpress.case.platen == original.hotpress.case.platen
    except hp.InputError as error:
        assert "hp.combine" in str(error)


@pytest.mark.slow
@UNSHRUNK
@given(chains(selects=True))
def test_after_a_selection_a_run_has_the_same_values_or_none(chain):
    original, changed = chain
    answers = 0
    with suppress(hp.InputError):
        assert changed.hotpress.verdict() == original.hotpress.verdict()
        answers += 1
    with suppress(hp.InputError):
        found, wanted = changed.hotpress.summary(), original.hotpress.summary()
        assert [name for name in wanted if not same(found[name], wanted[name])] == []
    for ask in questions(changed).values():
        with suppress(hp.InputError):
            ask().compute()  # It is of the part that is left, and raises nothing else.
            answers += 1
    assume(answers)  # Hypothesis fails a test in which most inputs get no answer.


@pytest.mark.slow
def test_other_units_give_the_same_answers_and_figures(tmp_path):
    ds = run("disc")
    other = converted(ds, *ds.variables).transpose().isel(z=slice(None, None, -1))
    assert other.hotpress.thermocouple(z="3 mm").sel(time=100) == approx(
        ds.hotpress.thermocouple(z="3 mm").sel(time=100)
    )
    figures = hp.figures
    for figure in (figures.press_cycle, figures.thickness_profiles, figures.plane_profiles):
        pairs = list(zip(lines_of(figure, other), lines_of(figure, ds), strict=True))
        assert pairs
        assert all(same(*pair) for pair in pairs)
    tables = [
        pd.read_csv(hp.export(each, tmp_path / f"{i}.csv")) for i, each in enumerate((ds, other))
    ]
    pd.testing.assert_frame_equal(*tables)
    assert ds.hotpress.verdict() in hp.write_report(other, tmp_path / "a.html").read_text("utf-8")


def test_a_bare_number_is_read_in_the_unit_that_the_series_reaches():
    ds = run("opened")
    kelvin, wanted = converted(ds, "core_temperature"), ds.hotpress.time_to(core_temperature=90)
    for value in (90, 363.15, "90 degC", "363.15 K"):
        assert kelvin.hotpress.time_to(core_temperature=value) == approx(wanted)
    fahrenheit = (1.8 * ds.core_temperature + 32).assign_attrs(units="°F")
    with pytest.raises(hp.InputError, match="could be in °F or in degC"):
        ds.assign(core_temperature=fahrenheit).hotpress.time_to(core_temperature=90)


def test_times_as_durations_or_distances_and_single_precision():
    ds, line = run("opened"), run("line")
    durations = ds.assign_coords(time=pd.to_timedelta(ds.time.values, "s"))
    for changed in (durations, ds.astype("float32")):
        assert changed.hotpress.verdict() == ds.hotpress.verdict()
    assert line.swap_dims(time="distance").hotpress.verdict() == line.hotpress.verdict()


def test_a_unit_that_is_not_understood_is_refused_only_where_it_is_needed():
    ds = run("opened")
    odd = ds.assign(gas_pressure=ds.gas_pressure.assign_attrs(units="barg"))
    assert odd.hotpress.verdict() == ds.hotpress.verdict()
    with pytest.raises(hp.InputError, match="gas_pressure is in 'barg'"):
        odd.hotpress.gauge_pressure()
    with pytest.raises(hp.InputError, match="If you have converted it, say so"):
        ds.assign_coords(z=ds.z * 1e3).hotpress.thermocouple(z="3 mm")
    with pytest.raises(hp.InputError, match="time is in 'cycles'"):
        ds.assign_coords(time=ds.time.assign_attrs(units="cycles")).hotpress.verdict()


@pytest.mark.parametrize("times", [slice(180, 200), slice(0, 100), 50])
def test_the_verdict_is_that_of_the_whole_run(times):
    ds = run("closing")
    part = ds.sel(time=times)
    assert part.hotpress.verdict() == ds.hotpress.verdict()
    for kept in (part, part.drop_dims(["solver_step", "z"])):
        xr.testing.assert_identical(kept.hotpress.summary(), ds.hotpress.summary())
    assert part.final_core_density == ds.core_density[-1] == ds.hotpress.summary().core_density


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda ds: ds.drop_vars("opens_at"), "no variable 'opens_at'"),
        (lambda ds: ds.drop_vars("exit_cure"), "no variable 'exit_cure'"),
        (lambda ds: ds.drop_vars("end_time").isel(z=[0, 1]), "no longer a whole run"),
        (lambda ds: ds.isel(solver_step=slice(50)), "all the steps"),
        (lambda ds: ds.isel(solver_step=slice(None, None, 2)), "all the steps"),
        (lambda ds: ds.mean("time"), "no variable 'time'"),
        (lambda ds: concat([ds, run("earlier")]), r"\.isel\(run=0\)"),
        (lambda ds: concat([ds, run("earlier")]).mean("run", keep_attrs=True), "all the steps"),
    ],
)
def test_a_verdict_names_what_is_missing(change, words):
    with pytest.raises(hp.InputError, match=words):
        change(run("opened")).hotpress.verdict()


def test_nothing_is_taken_from_elsewhere():
    upper = run("unequal").sel(z=slice(0, None))
    with pytest.raises(hp.InputError, match="outside"):
        upper.hotpress.thermocouple(z="-3 mm")
    assert upper.hotpress.mirrored().z[0] == 0
    with pytest.raises(hp.InputError, match="no variable 'height'"):
        run("closing")[["temperature"]].hotpress.volume_average("temperature")
    inner = run("disc").isel(r=slice(3), z=slice(1, 4))
    assert inner.hotpress.summary().core_density == approx(600)
    for draw in (
        lambda: hp.figures.thickness_profiles(inner, at="edge"),
        lambda: hp.figures.plane_profiles(inner, at="platen"),
        lambda: hp.figures.plane_profiles(inner),
    ):
        with pytest.raises(hp.InputError, match="needs the nodes along"):
            draw()


def test_a_run_picked_from_a_concat_never_has_the_case_of_another(tmp_path):
    own = run("earlier")
    picked = concat([run("opened"), own]).isel(run=1)
    assert picked.hotpress.verdict() == own.hotpress.verdict()
    platen = lines_of(hp.figures.press_cycle, picked)[0]
    assert platen[-1].tolist() == [120, 190]
    for ask in (lambda: picked.hotpress.case, lambda: hp.write_report(picked, tmp_path / "a.html")):
        with pytest.raises(hp.InputError, match=r"hp\.combine"):
            ask()


def test_a_concat_of_two_meshes_answers_for_each():
    runs = [run("opened"), run("thin"), run("unequal")]
    joined = concat(runs)
    times = joined.hotpress.time_to(temperature=100, z="-3 mm")
    means = joined.temperature.weighted(joined.hotpress.weights()).mean("z").sel(time=100)
    for number, own in enumerate(runs):
        assert times[number] == own.hotpress.time_to(temperature=100, z="-3 mm")
        whole = joined.hotpress.mirrored().temperature.isel(run=number)
        wanted = own.hotpress.mirrored().temperature
        assert max_difference(whole.sel(z=wanted.z, time=wanted.time), wanted) == 0
        assert means[number] == approx(own.hotpress.volume_average("temperature").sel(time=100))


def test_an_unfinished_run_has_no_verdict_in_a_concat_either(tmp_path):
    def interrupt(time, duration):
        if time > 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hp.simulate(CASES["earlier"](), tmp_path / "a.zarr", progress=interrupt)
    joined = concat([run("opened"), hp.open_result(tmp_path / "a.zarr")])
    assert "did not finish" in joined.isel(run=1).hotpress.verdict()
    assert (
        xr.open_zarr(tmp_path / "a.zarr").sel(time=slice(0, 50)).hotpress.summary().end_time >= 100
    )


@pytest.mark.parametrize("name", ["disc", "closing"])
@pytest.mark.parametrize("by_mass", [False, True])
def test_weights_fit_the_dataset_as_it_is(name, by_mass):
    ds = run(name)
    wanted = ds.hotpress.volume_average("moisture_content", by_mass)
    other = converted(ds, "z", "time").isel(z=slice(None, None, -1))
    weights, axes = other.hotpress.weights(by_mass), ds.temperature.dims[1:]
    assert max_difference(weights.sum(axes), 1) < 1e-14
    assert (
        max_difference(other.moisture_content.weighted(weights).mean(axes).values, wanted.values)
        < 1e-12
    )
    assert max_difference(ds.moisture_content.mean(axes), wanted) > 0.1


@pytest.mark.parametrize("name", CASES)
def test_a_new_result_is_in_the_standard_form(name):
    xr.testing.assert_identical(standard(run(name)), run(name))


@pytest.mark.repeats
@pytest.mark.filterwarnings("ignore:The frames of run")
@pytest.mark.parametrize("names", [SLABS, ["line", "plain", "quicker"], ["opened", "disc"]])
def test_combined_runs_keep_their_own_case_and_answers(names):
    runs = hp.combine(map(run, names), xr.DataArray(names, dims="trial"))
    summaries = runs.hotpress.summary()
    for name in names:
        own, picked = run(name), runs.sel(trial=name, drop=True)
        assert picked.hotpress.case == own.hotpress.case
        assert picked.hotpress.verdict() == own.hotpress.verdict()
        peaks = (each.hotpress.peak_gauge_pressure() for each in (runs.sel(trial=name), own))
        assert same(*(each.gauge_pressure for each in peaks))
        wanted = own.hotpress.summary()
        assert [n for n in wanted if not same(summaries[n].sel(trial=name), wanted[n])] == []
        for ask in (
            lambda ds: ds.hotpress.thermocouple(z="-2.2 mm"),
            lambda ds: ds.hotpress.volume_average("temperature"),
        ):
            assert same(ask(picked).sel(time=own.time), ask(own))
            assert same(ask(runs).sel(trial=name, time=own.time), ask(own))


@pytest.mark.slow
def test_the_difference_of_two_meshes_is_whole(tmp_path, monkeypatch):
    stores = [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    a, b = (
        hp.simulate(disc({"mesh.thickness_elements": count, "board.moisture": count}), store)
        for count, store in zip((6, 9), stores, strict=True)
    )
    assert (a.temperature - b.temperature).sizes["z"] < 5
    runs = hp.combine(stores, xr.DataArray([6, 9], dims="moisture"))
    difference = runs.temperature.sel(moisture=6) - runs.temperature.sel(moisture=9)
    assert set(difference.z.values) >= set(a.z.values)
    assert difference.notnull().all()
    wanted = a.temperature - b.temperature.interp(z=a.z)
    assert max_difference(difference.sel(z=a.z), wanted) < 1e-6
    hp.write_report(runs.sel(moisture=9), tmp_path / "b.html")
    monkeypatch.setattr("mol_hotpress.results.combination._SMALL", 0)
    lazy = hp.combine(stores, runs.moisture)
    for part in ({"moisture": 1, "time": [7, 2]}, {"z": 3, "r": slice(1, 3)}):
        xr.testing.assert_equal(lazy.temperature.isel(part), runs.temperature.isel(part))
    assert saved(runs).sel(moisture=9).hotpress.case == b.hotpress.case


def test_a_thinner_board_is_nan_beyond_its_face_and_coarse_frames_are_named():
    sparse = hp.simulate(slab({"board.thickness": 0.012, "output.times": [200]}))
    with pytest.warns(hp.HotpressWarning, match="frames of run 2 are far apart"):
        runs = hp.combine([hp.simulate(slab()), sparse])
    known = runs.temperature.sel(run=1, time=200).notnull()
    assert (known == (runs.z <= 0.006)).all()
    dense = hp.simulate(slab({"board.thickness": 0.012}))
    assert max_difference(runs.core_temperature.sel(run=1), dense.core_temperature) < 0.1


@pytest.mark.parametrize(
    ("names", "dim", "words"),
    [
        ([], "run", "a list of runs"),
        (["disc", "line"], "run", "shares no coordinates"),
        (["plain", "thin"], [1, 2], "or 2 labels"),
        (["plain", "thin"], "temperature", "its_temperature"),
    ],
)
def test_what_cannot_be_combined_is_named(names, dim, words):
    with pytest.raises(hp.InputError, match=words):
        hp.combine(list(map(run, names)), dim)


def test_combined_runs_answer_once_chunked_or_saved(tmp_path):
    library("dask")
    own = [run("opened"), run("earlier"), run("plain")]
    with warnings.catch_warnings(action="ignore"):  # Of their frames, and of zarr's formats.
        runs = hp.combine(own)
        runs.to_zarr(tmp_path / "a.zarr")
        runs.chunk(time=3, run=1).to_zarr(tmp_path / "b.zarr", zarr_format=2)
        concat(own).to_zarr(tmp_path / "c.zarr", consolidated=False)
    for joined in (runs.chunk(), *(hp.open_result(tmp_path / f"{n}.zarr") for n in "abc")):
        summaries = joined.hotpress.summary()
        for number, each in enumerate(own):
            wanted = each.hotpress.summary()
            assert [n for n in wanted if not same(summaries[n][number], wanted[n])] == []
            assert joined.isel(run=number).hotpress.verdict() == each.hotpress.verdict()
    assert hp.export(tmp_path / "a.zarr", tmp_path / "a.csv").exists()


def test_a_probe_is_nan_for_a_board_that_does_not_reach_it():
    with warnings.catch_warnings(action="ignore"):
        runs = hp.combine([run("thin"), run("opened")])
    for ask in (
        lambda ds: ds.hotpress.thermocouple(z="7 mm").sel(time=100),
        lambda ds: ds.hotpress.time_to(temperature=100, z="7 mm"),
    ):
        assert same(ask(runs), [np.nan, ask(run("opened"))])
    with pytest.raises(hp.InputError, match="outside the board"):
        runs.hotpress.thermocouple(z="8 mm")


def test_labels_keep_their_own_units():
    labels = xr.DataArray([15, 12], dims="thickness", attrs={"units": "mm"})
    with warnings.catch_warnings(action="ignore"):  # The two have different frames.
        runs = hp.combine([run("opened"), run("thin")], labels)
    assert runs.hotpress.summary().final_thickness.sel(thickness=12) == 0.012
    assert runs.sel(thickness=12).hotpress.summary().final_thickness == 0.012
