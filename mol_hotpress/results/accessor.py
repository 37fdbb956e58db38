"""``ds.hotpress``: what a press engineer asks of a run."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from mol_hotpress.case import Case
from mol_hotpress.case.users_physics import Physics, in_words, records_in
from mol_hotpress.errors import InputError
from mol_hotpress.physics import gas

from . import peaks, space
from .joined import RUN_NUMBER, joined_dims
from .reading import stored_case
from .space import derived
from .standard import (
    built_in,
    field_of,
    for_each_run,
    in_own_units,
    is_study,
    one_run,
    own_case,
    standard,
)
from .variables import AXES, LABELS, SPACE, catalogue_of, describe
from .velocity import gas_velocity
from .whole_run import status_of, summary_of_run, verdict_of_run

Field = str | xr.DataArray


class HotpressAccessor:
    """Questions about a run. Answers are labelled, and keep any extra dimensions.

    A position is given as ``z``, and ``r`` or ``x`` and ``y``: in m from the core, or with a
    unit. One that is left out is 0. In a press that closes, ``z`` follows its layer; a probe can
    be given a fixed true ``height`` instead.

    Answers are in the package's units, whatever the dataset has been converted to. After a
    selection, `summary` and `verdict` are still those of the whole run, and the others are those
    of the part that is left.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @property
    def case(self) -> Case:
        """The case that produced the dataset; of runs that xarray has joined, the first.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> ds.hotpress.case.board.moisture
        11.0
        """
        case = stored_case(attrs := standard(self._dataset).attrs)
        records = records_in(attrs)
        return case.carrying(Physics(missing=in_words(records))) if records else case

    def probe(self, field: Field, **position: float | str) -> xr.DataArray:
        """Return a field at a point, interpolated as the elements do.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> moisture = ds.hotpress.probe("moisture_content", z="4 mm", r=0.1)
        """
        return self._ask(partial(_probe, position=position), field)

    def thermocouple(self, **position: float | str) -> xr.DataArray:
        """Return the temperature at a point, in °C.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> temperature = ds.hotpress.thermocouple(z="4 mm")
        """
        return self.probe("temperature", **position)

    def pressure_probe(self, gauge: bool = False, **position: float | str) -> xr.DataArray:
        """Return the gas pressure at a point in Pa: absolute, or above the ambient if `gauge`.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> pressure = ds.hotpress.pressure_probe(gauge=True, r="200 mm")
        """
        pressure = self.probe("gas_pressure", **position)
        if gauge:
            ambient = self._ask(lambda run, ambient: ambient, "ambient_pressure")
            return _labelled("gauge_pressure", pressure - ambient)
        return pressure

    def time_to(self, **target: float | str) -> xr.DataArray:
        """Return when a variable first reaches a value, in s, or NaN if it never does.

        The value may be reached from above or below. Core values are located between the
        solver's steps, and others between frames.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> at_the_core = ds.hotpress.time_to(core_temperature=100)
        >>> nearer_the_face = ds.hotpress.time_to(temperature="212 degF", z="3 mm")
        """
        position = {axis: target.pop(axis) for axis in SPACE if axis in target}
        if len(target) != 1:
            raise InputError(
                "Name one variable and its value, as in time_to(core_temperature=100)."
            )
        ((name, value),) = target.items()
        stated = self._dataset[name].attrs.get("units") if name in self._dataset else None

        def ask(run: xr.Dataset, field: xr.DataArray) -> xr.DataArray:
            series = _probe(run, field, position) if position else field
            return peaks.time_to(run, series, value, stated)

        return self._ask(ask, name)

    def volume_average(self, field: Field, by_mass: bool = False) -> xr.DataArray:
        """Return the mean over the board, weighted by volume or, if `by_mass`, by dry mass.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> water = ds.hotpress.volume_average("moisture_content", by_mass=True)
        """
        return self._ask(lambda run, own: _average(run, own, space.axes_of(own), by_mass), field)

    def thickness_average(self, field: Field, by_mass: bool = False) -> xr.DataArray:
        """Return the mean through the thickness, at each place in the plane.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> ds.hotpress.thickness_average("temperature").dims
        ('time', 'r')
        """
        return self._ask(lambda run, own: _average(run, own, ["z"], by_mass), field)

    def weights(self, by_mass: bool = False) -> xr.DataArray:
        """Return each node's share of the board's volume or, if `by_mass`, of its dry mass.

        They have the dataset's own coordinates, as xarray's ``weighted`` needs, and add up to 1.
        In a press that closes they change with the time.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> mean = ds.temperature.weighted(ds.hotpress.weights()).mean(["z", "r"])
        """
        found = self._ask(partial(_weights, by_mass=by_mass))
        given = self._dataset
        own = in_own_units(given.coords.to_dataset())
        for axis in (each for each in AXES if each in found.dims):
            found = found.reindex({axis: own[axis].values})
            (dim,) = given[axis].dims
            found = found.drop_vars(axis).rename({axis: dim} if axis != dim else {})
        labels = {n: c.variable for n, c in given.coords.items() if set(c.dims) <= set(found.dims)}
        found = found.fillna(0.0).reset_coords(drop=True).assign_coords(labels).rename("weights")
        name = f"Share of the {'dry mass' if by_mass else 'volume'}"
        return found.drop_attrs(deep=False).assign_attrs(units="1", long_name=name)

    def peak_gauge_pressure(self) -> xr.Dataset:
        """Return the highest ``gauge_pressure`` in Pa, with its ``time`` and position.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> when = ds.hotpress.peak_gauge_pressure().time
        """
        return cast(xr.Dataset, for_each_run(self._dataset, peaks.peak_pressure))

    def gauge_pressure(self) -> xr.DataArray:
        """Return the gas pressure above the ambient, in Pa.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> core = ds.hotpress.gauge_pressure().sel(z=0, r=0)
        """
        return self._derive(
            "gauge_pressure", lambda p, ambient: p - ambient, "gas_pressure", "ambient_pressure"
        )

    def vapor_density(self) -> xr.DataArray:
        """Return the density of the vapor in the pores, in kg/m³.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> last = ds.hotpress.vapor_density().isel(time=-1)
        """
        return self._derive("vapor_density", gas.vapor_density, "vapor_pressure", "temperature")

    def vapor_mole_fraction(self) -> xr.DataArray:
        """Return the vapor's share of the gas.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> core = ds.hotpress.vapor_mole_fraction().sel(z=0, r=0)
        """
        return self._derive("vapor_mole_fraction", np.divide, "vapor_pressure", "gas_pressure")

    def evaporation_rate(self) -> xr.DataArray:
        """Return the net evaporation in kg/(m³ s); it is negative where vapor condenses.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> condenses = ds.hotpress.evaporation_rate() < 0
        """
        return field_of(standard(self._dataset), "evaporation_rate")

    def gas_velocity(self) -> xr.DataArray:
        """Return the Darcy velocity in m/s, along the dimension ``component``.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> outward = ds.hotpress.gas_velocity().sel(component="r")
        """
        return _labelled("gas_velocity", self._ask(lambda run: gas_velocity(run, _heights(run))))

    def density_profile(self, time: float | None = None, **position: float | str) -> xr.DataArray:
        """Return the dry density in kg/m³ through the whole thickness, against the true ``height``.

        It is that of the last frame or the one nearest to `time`, at the centre or at a `position`
        in the plane.

        Examples
        --------
        >>> ds = hp.simulate("closing_cycle")
        >>> ds.hotpress.density_profile().dims
        ('height',)
        """
        profile = self._ask(partial(_density_profile, time=time, position=position))
        return profile.swap_dims(z="height") if profile.ndim == 1 else profile

    def mirrored(self) -> xr.Dataset:
        """Return the whole board, reflected from the part that was computed.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> ds.hotpress.mirrored().z.min().item()
        -0.0075
        """
        dataset = standard(self._dataset)
        if "z" not in dataset.dims or dataset.z[0] >= 0 or not joined_dims(dataset):
            return space.mirror(dataset)
        # Some of these runs have both halves, and others may have one.
        whole: xr.Dataset = for_each_run(dataset, space.mirror).drop_attrs(deep=False)
        numbers = {name: dataset[name] for name in dataset.keys() & {RUN_NUMBER}}
        return whole.assign(numbers).assign_attrs(dataset.attrs)

    def summary(self) -> xr.Dataset:
        """Return the headline times, peaks and balance errors.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> seconds = ds.hotpress.summary().time_to_100.item()
        """
        return cast(xr.Dataset, for_each_run(self._dataset, _summary))

    def verdict(self) -> str:
        """Return, in a sentence or two, whether one run's board is cured and whether it blows.

        Of a search, that is the verdict of its answer. Of a sweep, select one run first.

        Examples
        --------
        >>> ds = hp.simulate("closing_cycle")
        >>> print(ds.hotpress.verdict())
        On opening, after 185 s, the board is cured ...
        """
        run = one_run(self._dataset, "A verdict")
        stated = built_in(run).get("verdict")
        if is_study(run) and stated is not None and stated.size == 1:
            return str(stated.values.item())
        if is_study(run) or not status_of(run):
            raise InputError("A verdict needs one run, with its attributes. Select one.")
        return verdict_of_run(run).text

    def _ask(self, ask: Callable[..., xr.DataArray], field: Field | None = None) -> xr.DataArray:
        return cast(xr.DataArray, for_each_run(self._dataset, ask, field))

    def _derive(self, name: str, formula: Callable[..., Any], *sources: str) -> xr.DataArray:
        dataset = standard(self._dataset)
        source = xr.Dataset({key: field_of(dataset, key) for key in sources})
        return _labelled(name, derived(source, lambda part: formula(*(part[s] for s in sources))))


def _heights(run: xr.Dataset) -> xr.DataArray | None:
    """Return the true heights of the nodes, or None in a press that does not close."""
    case = None if is_study(run) else own_case(run)
    closes = "height" in run.data_vars or "gap" in built_in(run).data_vars or (case and case.press)
    return field_of(run, "height") if closes else None


def _probe(run: xr.Dataset, field: xr.DataArray, position: space.Position) -> xr.DataArray:
    has_unit = any(isinstance(position.get(key), str) for key in ("z", "height"))
    if has_unit and "z" in field.dims and "target_thickness" in run:
        _check_z(field.z, float(field_of(run, "target_thickness")))
    if "height" not in position:
        return _like(field, space.interpolate(field, position))
    if "z" not in field.dims:
        raise InputError(f"{field.name} has no thickness to seek a height in. Give a whole field.")
    if (heights := _heights(run)) is None:
        heights = field.z.broadcast_like(field.isel(time=0, drop=True, missing_dims="ignore"))
    return _like(field, space.at_height(field, heights, position))


def _check_z(z: xr.DataArray, thickness: float) -> None:
    """Raise if the nodes were put in another unit unsaid, as xarray keeps the old attribute."""
    if (reach := float(abs(z).max())) > 2 * thickness:
        raise InputError(
            f"z reaches {reach:g} m, but the board is {thickness:g} m thick. If you have converted "
            'it, say so, as with .assign_attrs(units="mm").'
        )


def _geometry(run: xr.Dataset, by_mass: bool) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    return field_of(run, "dry_density") if by_mass else None, _heights(run)


def _average(run: xr.Dataset, field: xr.DataArray, axes: list[str], by_mass: bool) -> xr.DataArray:
    if not axes or not set(axes) <= set(field.dims):
        raise InputError(f"{field.name} has no thickness to average over. Give a whole field.")
    return _like(field, space.average(field, axes, *_geometry(run, by_mass)))


def _weights(run: xr.Dataset, by_mass: bool) -> xr.DataArray:
    if not (axes := space.axes_of(run)):
        raise InputError("The dataset has no nodes to weigh. Give one with its fields.")
    nodes = xr.Dataset(coords={axis: run[axis] for axis in AXES if axis in run.coords})
    found = space.weights(nodes, axes, *_geometry(run, by_mass))
    found = found.assign_coords({dim: run[dim] for dim in found.dims if dim in run.coords})
    return found.broadcast_like(nodes.drop_vars("time", errors="ignore")).transpose(..., *axes)


def _density_profile(run: xr.Dataset, time: float | None, position: space.Position) -> xr.DataArray:
    frame = field_of(run, "dry_density").to_dataset()
    if "z" not in frame.dims:
        raise InputError("A density profile needs the nodes along z. Keep them all.")
    if (heights := _heights(run)) is None:
        frame = frame.assign(height=frame.z.variable.to_base_variable())
        position = {}
    else:
        frame = frame.assign(height=heights)
    if "time" in frame.dims:
        frame = frame.isel(time=-1) if time is None else frame.sel(time=time, method="nearest")
    line = space.mirror(frame.map(space.interpolate, position=position, along_z=True)).compute()
    profile = _labelled("dry_density", line.dry_density)
    return profile.assign_coords(height=_labelled("height", line.height))


def _summary(run: xr.Dataset) -> xr.Dataset:
    catalogue = catalogue_of(run.attrs)
    if is_study(run) and "end_time" in run:  # A study of many runs has them already.
        return run[[name for name in catalogue.stored(catalogue.kept_names(run)) if name in run]]
    labels = {n: c for n, c in run.coords.items() if not c.ndim and n not in (*AXES, *LABELS)}
    values = summary_of_run(run).items()
    return xr.Dataset({n: ((), each, describe(n, catalogue.summary)) for n, each in values}, labels)


def _labelled(name: str, array: xr.DataArray) -> xr.DataArray:
    array = array.rename(name)
    array.attrs = describe(name)
    return array


def _like(field: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    array = array.rename(field.name)
    array.attrs = dict(field.attrs)
    return array
