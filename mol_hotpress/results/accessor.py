"""``ds.hotpress``: what a press engineer asks of a run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..case import Case
from ..case.description import daylight_until
from ..errors import InputError, suggest
from ..physics import gas
from ..physics.steam import Steam, fluidity, steam_laws
from ..units import as_written, parse
from . import peaks, space
from .answer import answer
from .lazy import derived
from .reading import stored_case
from .summary import names_in, sources, summarize
from .variables import SPACE, STEP, Described, describe, users_outputs

Field = str | xr.DataArray


class HotpressAccessor:
    """Questions about a run. Answers are labelled, and keep any extra dimensions.

    A position is given as ``z``, and ``r`` or ``x`` and ``y``: in m from the core, or with a
    unit. One that is left out is 0. In a press that closes, ``z`` follows its layer; a probe can
    be given a fixed true ``height`` instead.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @property
    def case(self) -> Case:
        """The case that produced the dataset; of joined runs, the first.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> ds.hotpress.case.board.moisture
        11.0
        """
        return stored_case(self._dataset.attrs)

    def probe(self, field: Field, **position: float | str) -> xr.DataArray:
        """Return a field at a point, interpolated as the elements do.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> moisture = ds.hotpress.probe("moisture_content", z="4 mm", r=0.1)
        """
        field = self._field(field)
        if "height" in position:
            heights = self._dataset.get(
                "height",
                field.z.broadcast_like(field.isel(time=0, drop=True, missing_dims="ignore")),
            )
            return _like(field, space.at_height(field, heights, position))
        return _like(field, space.interpolate(field, position))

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
            return _labelled("gauge_pressure", pressure - self._field("ambient_pressure"))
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
        series = self.probe(name, **position) if position else self._field(name)
        if "time" not in series.dims:
            raise InputError(f"{name} does not run along time here. Select more than one frame.")
        unit = series.attrs.get("units", "")
        datum: Any = "absolute" if name.endswith(("gas_pressure", "vapor_pressure")) else None
        try:
            number = parse(value, as_written(unit), datum)
        except ValueError as error:
            raise InputError(f"{name} = {value!r} {error}.") from None
        found = peaks.time_to(self._dataset, series, number).rename("time_to")
        found.attrs = {"units": "s", "long_name": f"Time for {name} to reach {number:g}"}
        return found

    def volume_average(self, field: Field, by_mass: bool = False) -> xr.DataArray:
        """Return the mean over the board, weighted by volume or, if `by_mass`, by dry mass.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> water = ds.hotpress.volume_average("moisture_content", by_mass=True)
        """
        field = self._field(field)
        return self._average(field, space.axes_of(field), by_mass)

    def thickness_average(self, field: Field, by_mass: bool = False) -> xr.DataArray:
        """Return the mean through the thickness, at each place in the plane.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> ds.hotpress.thickness_average("temperature").dims
        ('time', 'r')
        """
        return self._average(self._field(field), ["z"], by_mass)

    def peak_gauge_pressure(self) -> xr.Dataset:
        """Return the highest ``gauge_pressure`` in Pa, with its ``time`` and position.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> when = ds.hotpress.peak_gauge_pressure().time
        """
        self._field("gas_pressure")
        return peaks.peak_pressure(self._dataset)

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
        return self._field("evaporation_rate")

    def gas_velocity(self) -> xr.DataArray:
        """Return the Darcy velocity in m/s, along the dimension ``component``.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> outward = ds.hotpress.gas_velocity().sel(component="r")
        """
        names = [
            "gas_pressure",
            "vapor_pressure",
            "temperature",
            "permeability",
            "plane_permeability",
        ]
        case = self.case if "case" in self._dataset.attrs else None
        is_sealed = not (case and (case.vent or case.steam or case.cycle.opens_at))
        is_sealed &= not (case and daylight_until(case))
        velocity = partial(
            _darcy_velocity, steam_laws(case.model.steam if case else "paper"), is_sealed
        )
        return self._derive(
            "gas_velocity", velocity, *names, *["height"] * ("height" in self._dataset)
        )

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
        frame = self._dataset[
            [self._field("dry_density").name, *["height"] * ("height" in self._dataset)]
        ]
        if "time" in frame.dims:
            frame = frame.isel(time=-1) if time is None else frame.sel(time=time, method="nearest")
        if "height" not in frame:
            frame, position = frame.assign(height=frame.z.variable.to_base_variable()), {}
        line = space.mirror(frame.map(space.interpolate, position=position, along_z=True)).compute()
        profile = _labelled("dry_density", line.dry_density)
        profile = profile.assign_coords(height=_labelled("height", line.height))
        return profile.swap_dims(z="height") if profile.ndim == 1 else profile

    def mirrored(self) -> xr.Dataset:
        """Return the whole board, reflected from the part that was computed.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> ds.hotpress.mirrored().z.min().item()
        -0.0075
        """
        return space.mirror(self._dataset)

    def summary(self) -> xr.Dataset:
        """Return the headline times, peaks and balance errors.

        Examples
        --------
        >>> ds = hp.simulate("humphrey_air")
        >>> seconds = ds.hotpress.summary().time_to_100.item()
        """
        dataset, users = self._dataset, users_outputs(self._dataset.attrs)
        if "end_time" in dataset:  # A study of many runs has them already.
            return dataset[[name for name in names_in(dataset, users) if name in dataset]]
        for needed in ("step_time", "core_temperature"):
            self._field(needed)
        arrays, names = (
            {name: dataset[name].compute() for name in sources(dataset, users)},
            names_in(dataset, users),
        )
        values = xr.apply_ufunc(
            lambda *columns: tuple(
                summarize(dict(zip(arrays, columns, strict=True)), users).values()
            ),
            *arrays.values(),
            input_core_dims=[
                [d for d in a.dims if d in ("time", STEP, "z")] for a in arrays.values()
            ],
            output_core_dims=[[]] * len(names),
            vectorize=True,
        )
        return xr.Dataset({n: _labelled(n, v, users) for n, v in zip(names, values, strict=True)})

    def verdict(self) -> str:
        """Return, in a sentence or two, whether one run's board is cured and whether it blows.

        Examples
        --------
        >>> ds = hp.simulate("closing_cycle")
        >>> print(ds.hotpress.verdict())
        On opening, after 185 s, the board is cured ...
        """
        if self._dataset.attrs.get("kind") != "run" or self._field("core_temperature").ndim != 1:
            raise InputError("A verdict needs one run, with its attributes. Select one.")
        return answer(summarize(self._dataset), self._dataset.attrs, self.case).text

    def _field(self, field: Field) -> xr.DataArray:
        if isinstance(field, xr.DataArray):
            return field
        if field not in self._dataset:
            known = map(str, self._dataset.data_vars)
            raise InputError(f"The dataset has no variable {field!r}. {suggest(field, known)}")
        return self._dataset[field]

    def _average(self, field: xr.DataArray, axes: list[str], by_mass: bool) -> xr.DataArray:
        if not axes or not set(axes) <= set(field.dims):
            raise InputError(f"{field.name} has no thickness to average over. Give a whole field.")
        density = self._field("dry_density") if by_mass else None
        return _like(field, space.average(field, axes, density, self._dataset.get("height")))

    def _derive(self, name: str, formula: Callable[..., Any], *sources: str) -> xr.DataArray:
        source = xr.Dataset({key: self._field(key) for key in sources})
        return _labelled(name, derived(source, lambda part: formula(*(part[s] for s in sources))))


def _darcy_velocity(
    steam: Steam, is_sealed: bool, pressure: xr.DataArray, vapor_pressure: xr.DataArray,
    temperature: xr.DataArray, through: xr.DataArray, in_plane: xr.DataArray,
    heights: xr.DataArray | None = None,
) -> xr.DataArray:  # fmt: skip
    """Return the velocity relative to the fibres. In the plane it follows the layers."""
    axes, components = space.axes_of(pressure), []
    mobility = fluidity(steam, temperature, vapor_pressure, pressure)
    for axis in axes:
        nodes = pressure[axis]
        order: Any = 2 if nodes.size > 2 else 1
        slope = pressure.differentiate(axis, edge_order=order)
        if axis == "z" and heights is not None:
            slope = slope / heights.differentiate(axis, edge_order=1)
        # Nothing crosses a plane of symmetry or a sealed face.
        at_face = (axis == "z" and is_sealed) & (abs(nodes) == nodes.max())
        closed = (nodes == 0) & (nodes[0].item() == 0) | at_face
        permeability = through if axis == "z" else in_plane
        components.append((-slope * permeability * mobility).where(~closed, 0.0))
    labels = xr.DataArray(axes, dims="component", attrs=describe("component"))
    return xr.concat(components, labels)


def _labelled(name: str, array: xr.DataArray, own: Described | None = None) -> xr.DataArray:
    array = array.rename(name)
    array.attrs = describe(name, own)
    return array


def _like(field: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    array = array.rename(field.name)
    array.attrs = dict(field.attrs)
    return array
