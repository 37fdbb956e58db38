"""``ds.hotpress`` against analytic fields."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from support import disc, max_difference, python
from xarray.backends.zarr import ZarrArrayWrapper

import mol_hotpress as hp
from mol_hotpress.results import space

HALF, RADIUS = 0.0075, 0.2


def with_fields(run, **formulas):
    """Return a run whose fields follow formulas of its coordinates."""
    return run.assign(
        {
            name: run[name].copy(
                data=formula(run).broadcast_like(run[name]).transpose(*run[name].dims)
            )
            for name, formula in formulas.items()
        }
    )


def test_probes_are_exact_for_multilinear_fields(disc_run, rectangle_run):
    ds = with_fields(disc_run, temperature=lambda d: d.time + 1e4 * d.z * (1 + d.r))
    probe = ds.hotpress.thermocouple(z="-3 mm", r=0.123)
    assert max_difference(probe, ds.time + 30 * 1.123) < 1e-10
    assert (probe.dims, probe.units, probe.z.item()) == (("time",), "degC", -0.003)
    box = with_fields(rectangle_run, gas_pressure=lambda d: 101325 + 1e8 * d.x * d.y * d.z)
    assert (
        max_difference(box.hotpress.pressure_probe(gauge=True, x=0.11, y=-0.07, z=0.002), 1540)
        < 1e-8
    )


@pytest.mark.parametrize(
    ("position", "words"), [({"z": 3}, "outside the board"), ({"x": 0}, "no axis 'x'")]
)
def test_a_probe_off_the_board_is_refused(position, words, disc_run):
    with pytest.raises(hp.InputError, match=words):
        disc_run.hotpress.thermocouple(**position)


def test_averages_have_the_weights_that_mean_lacks(disc_run, rectangle_run):
    ds = with_fields(disc_run, temperature=lambda d: d.r / RADIUS + d.z / HALF)
    assert max_difference(ds.hotpress.volume_average("temperature"), 2 / 3 + 1 / 2) < 1e-13
    assert (
        max_difference(ds.hotpress.thickness_average("temperature")[0], ds.r / RADIUS + 1 / 2)
        < 1e-13
    )
    assert abs(ds.temperature.mean() - (2 / 3 + 1 / 2)) > 0.01
    box = with_fields(rectangle_run, temperature=lambda d: d.x * d.y)
    assert max_difference(box.hotpress.volume_average("temperature"), 0.1 * 0.075) < 1e-15


def test_time_to(disc_run):
    ds = disc_run.assign(core_temperature=disc_run.core_temperature.copy(data=30 + disc_run.time))
    assert ds.hotpress.time_to(core_temperature="212 degF").item() == approx(70)
    assert np.isnan(ds.hotpress.time_to(core_temperature=500))
    falling = with_fields(disc_run, moisture_content=lambda d: 10 - d.time * (1 + d.r) / 50)
    times = falling.hotpress.time_to(moisture_content=9)
    assert max_difference(times.sel(z=0), 50 / (1 + ds.r)) < 1e-9
    assert times.units == "s"


def test_peak_pressure_has_its_place_and_time(disc_run):
    r, z = disc_run.r[2].item(), disc_run.z[3].item()
    ds = with_fields(
        disc_run, gas_pressure=lambda d: 301325 - abs(d.time - 80) - abs(d.r - r) - abs(d.z - z)
    )
    peak = ds.hotpress.peak_gauge_pressure()
    assert [peak[name].item() for name in ("gauge_pressure", "time", "r", "z")] == [2e5, 80, r, z]


def test_derived_fields(disc_run):
    ds = with_fields(
        disc_run,
        temperature=lambda d: 100 + 0 * d.time,
        vapor_pressure=lambda d: 101325 + 0 * d.time,
        gas_pressure=lambda d: 202650 - 1e5 * d.r**2 + 0 * d.z,
    )
    assert max_difference(ds.hotpress.vapor_density(), 0.58789) < 1e-5
    assert max_difference(ds.hotpress.vapor_mole_fraction().sel(r=0), 0.5) < 1e-15
    velocity = ds.hotpress.gas_velocity().isel(time=1, z=2)
    permeability = 59 * np.sqrt(16 * 11) * 1e-15
    assert velocity.sel(component="r").values == approx(
        permeability / 2.4209e-5 * 2e5 * ds.r.values, rel=1e-4
    )
    assert max_difference(velocity.sel(component="z"), 0) < 1e-12
    assert velocity.units == "m s-1"


def test_evaporation_rate_is_the_loss_of_bound_water():
    ds = hp.simulate(disc({"output.interval": 0.1, "cycle.duration": 60, "solver.rtol": 1e-8}))
    bound = 6 * ds.moisture_content - 0.5886 * ds.hotpress.vapor_density()
    rate = ds.hotpress.evaporation_rate().sel(time=50)
    assert max_difference(rate, -bound.differentiate("time").sel(time=50)) < 1e-3 * abs(rate).max()
    assert rate.sel(z=0, r=0) < 0 < rate.max()


def test_mirrored_is_the_whole_board(rectangle_run):
    whole = rectangle_run.hotpress.mirrored()
    assert [whole[axis][0].item() for axis in "xyz"] == [-0.2, -0.15, -HALF]
    assert max_difference(whole.temperature, whole.temperature[:, ::-1, ::-1, ::-1]) == 0
    averages = (ds.hotpress.volume_average("temperature") for ds in (whole, rectangle_run))
    assert max_difference(*averages) < 1e-10


def test_headline_values_do_not_depend_on_the_output_times():
    sparse, dense = (
        hp.simulate(disc({"cycle.duration": 600, "output.interval": i})) for i in (600, 0.1)
    )
    crossing = dense.time[dense.core_temperature >= 100][0].item()
    peak = dense.core_gas_pressure.max().item() - 101325
    for ds in (sparse, dense):
        summary = ds.hotpress.summary()
        assert summary.time_to_100.item() == approx(crossing - 0.05, abs=0.06)
        assert ds.hotpress.time_to(core_temperature=100) == summary.time_to_100
        assert summary.peak_core_gauge_pressure.item() == approx(peak, rel=1e-4)
        assert ds.hotpress.peak_gauge_pressure().gauge_pressure >= 0.9999 * peak


def test_joined_runs_keep_their_own_answers():
    runs = [
        hp.simulate(disc({"board.moisture": h, "ambient.pressure": p}))
        for h, p in ((6, 9e4), (12, 1e5))
    ]
    joined = xr.concat(runs, "case", join="outer", data_vars="all")
    questions = [
        lambda hotpress: hotpress.time_to(core_temperature=90),
        lambda hotpress: hotpress.thermocouple(z=0.002),
        lambda hotpress: hotpress.volume_average("moisture_content", by_mass=True),
        lambda hotpress: hotpress.peak_gauge_pressure().gauge_pressure,
        lambda hotpress: hotpress.gas_velocity(),
        lambda hotpress: hotpress.summary().peak_core_gauge_pressure,
    ]
    for ask in questions:
        for number, run in enumerate(runs):
            xr.testing.assert_allclose(ask(joined.hotpress).isel(case=number), ask(run.hotpress))


def answers(ds):
    hotpress = ds.hotpress
    return [
        hotpress.thermocouple(),
        hotpress.volume_average("temperature"),
        hotpress.peak_gauge_pressure(),
        hotpress.gas_velocity().sel(time=100),
        hotpress.vapor_density().isel(z=0, r=0),
        hotpress.mirrored().temperature.sel(time=100),
        hotpress.summary(),
    ]


def test_lazy_datasets_are_read_a_block_at_a_time(tmp_path, monkeypatch):
    ds, sizes = hp.simulate(disc({"output.interval": 0.5}), tmp_path / "run.zarr"), []
    read = ZarrArrayWrapper.__getitem__
    monkeypatch.setattr(space, "_BLOCK_VALUES", 2000)
    monkeypatch.setattr(
        ZarrArrayWrapper, "__getitem__", lambda *key: sizes.append(read(*key).size) or read(*key)
    )
    for answer in answers(ds):
        answer.compute()
    assert 1000 < max(sizes) < ds.temperature.size / 4


def test_a_selection_of_a_derived_field_holds_no_whole_block(monkeypatch):
    ds = hp.simulate(disc({"output.interval": 0.2, "mesh.plane_elements": 60}))
    monkeypatch.setattr(space, "_BLOCK_VALUES", 20_000)
    density = ds.hotpress.vapor_density()
    tracemalloc.start()
    density.isel(z=0, r=0).compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ds.temperature.nbytes / 2


def test_answers_are_the_same_from_memory_from_disk_and_through_dask(tmp_path):
    stored = hp.simulate(disc(), tmp_path / "run.zarr")
    for other in (stored, xr.open_zarr(tmp_path / "run.zarr")):
        for found, wanted in zip(answers(other), answers(stored.compute()), strict=True):
            xr.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize("imports", ["mol_hotpress, xarray", "xarray, mol_hotpress"])
def test_the_accessor_is_there_in_either_order_of_import(imports):
    assert python(f"import {imports}; print(hasattr(xarray.Dataset(), 'hotpress'))") == "True\n"
