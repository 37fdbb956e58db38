"""The velocity of the gas, from a run's fields."""

from functools import partial

import numpy as np
import xarray as xr

from mol_hotpress.case.description import daylight_until
from mol_hotpress.errors import InputError
from mol_hotpress.physics.steam import Steam, fluidity, saturation_pressure, steam_laws

from .reading import OF_ANOTHER_RUN
from .space import axes_of, derived, is_one_side
from .standard import built_in, field_of, like_case
from .variables import describe

_SOURCES = ("gas_pressure", "vapor_pressure", "temperature", "permeability", "plane_permeability")


def gas_velocity(run: xr.Dataset, heights: xr.DataArray | None) -> xr.DataArray:
    """Return the Darcy velocity of a `standard` run in m/s, along ``component``."""
    source = xr.Dataset({name: field_of(run, name) for name in _SOURCES})
    if min((run.sizes[axis] for axis in axes_of(run)), default=0) < 2:
        raise InputError("A velocity needs neighbouring nodes. Select a place only after it.")
    case = like_case(run)
    steam = steam_laws(case.model.steam if case else "paper")
    if "case" not in run.attrs:
        _check_steam(steam, run)
    is_open = "opens_at" in built_in(run) or bool(
        case and (case.vent or case.steam or daylight_until(case))
    )
    is_open |= OF_ANOTHER_RUN not in run.attrs and bool(case and case.cycle.opens_at)
    face = float(run.get("target_thickness", 2 * abs(run.coords.get("z", 0)).max())) / 2
    formula = partial(_darcy_velocity, steam, np.inf if is_open else face)
    source = source if heights is None else source.assign(height=heights)
    if any(each.chunks for each in source.values()):  # A slope needs its neighbours in one chunk.
        source = source.chunk(dict.fromkeys(axes_of(run), -1))
    return derived(source, formula)


def _check_steam(steam: Steam, run: xr.Dataset) -> None:
    """Raise unless a run without its own case has these laws, which give its viscosity too."""
    frame = run.isel(time=-1, missing_dims="ignore")
    saturated = saturation_pressure(steam, frame.temperature.values)
    vapor = field_of(frame, "relative_humidity").values / 100 * saturated
    if not np.allclose(vapor, frame.vapor_pressure, rtol=1e-4, atol=1e-3):
        raise InputError(
            "This run has other laws of steam than its attributes say, as after xarray has joined "
            "runs of two materials. Join them with hp.combine, which keeps each one's case."
        )


def _darcy_velocity(steam: Steam, sealed_at: float, part: xr.Dataset) -> xr.DataArray:
    """Return the velocity relative to the fibres. In the plane it follows the layers."""
    pressure = part.gas_pressure
    components = []
    mobility = fluidity(steam, part.temperature, part.vapor_pressure, pressure)
    for axis in (axes := axes_of(pressure)):
        nodes = pressure[axis]
        slope = pressure.differentiate(axis, edge_order=2 if nodes.size > 2 else 1)
        if axis == "z" and "height" in part:
            slope = slope / part.height.differentiate(axis, edge_order=1)
        # Nothing crosses a plane of symmetry or a sealed face.
        at_face = (axis == "z") & (abs(nodes) > sealed_at * (1 - 1e-6))
        closed = (nodes == 0) & (nodes[0].item() == 0 and is_one_side(nodes)) | at_face
        permeability = part.permeability if axis == "z" else part.plane_permeability
        components.append((-slope * permeability * mobility).where(~closed, 0.0))
    labels = xr.DataArray(axes, dims="component", attrs=describe("component"))
    return xr.concat(components, labels)
