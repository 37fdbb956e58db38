"""Warnings about a run that leaves the range of a law, or of its method."""

import numpy as np

from ..arrays import Array
from ..case.tables import FIXED_METHODS
from ..case.whole import doubts
from ..fem.system import Discretization
from ..physics.mat import MEASURED_DENSITIES
from ..physics.sorption import FIBER_SATURATION

_SKIPPED_FEATURE = 2.0  # K
_RANGES = (
    (
        "moisture_content",
        (-np.inf, FIBER_SATURATION),
        f"The moisture content passed {FIBER_SATURATION:g} %, about fibre saturation. The model "
        "has no free water, so its isotherm and conductivity are out of range there.",
    ),
    (
        "moisture_content",
        (-0.01, np.inf),
        "The moisture content fell below zero. Use a smaller solver.step or solver.rtol.",
    ),
    (
        "air_density",
        (-1e-3, np.inf),
        "The air density fell below zero. Use a smaller solver.step or solver.rtol, and "
        'mesh.quadrature = "lobatto".',
    ),
    (
        "temperature",
        (-0.01, np.inf),
        "The mat is below 0 °C. The laws know no ice, so they are out of range there.",
    ),
    (
        "temperature",
        (-np.inf, 250.0),
        "The mat is above 250 °C, where wood decomposes and the laws are out of range.",
    ),
)


def before_run(system: Discretization) -> list[str]:
    """Return the warnings that the case alone calls for."""
    case, (low, high) = system.case, MEASURED_DENSITIES
    densities = case.board.stated("dry_density")
    outside = [f"{key} = {value:g}" for key, value in densities.items() if not low <= value <= high]
    found = doubts(case)
    if outside:
        found.append(
            f"{', '.join(outside[:3])} is outside the range of the permeability table, {low:g} to "
            f"{high:g} kg/m³, so the permeability is extrapolated."
        )
    if case.solver.method in FIXED_METHODS and (time := _skipped_feature(system)) is not None:
        found.append(
            f"A fixed step of {case.solver.step:g} s passes over a feature of the platen schedule "
            f"at {time:g} s. Use a smaller solver.step, or an adaptive method."
        )
    return found


def in_frames(frames: dict[str, Array]) -> list[str]:
    """Return the warnings that some frames call for."""
    return [
        message
        for name, (low, high), message in _RANGES
        if np.any(frames[name] < low) or np.any(frames[name] > high)
    ]


def _skipped_feature(system: Discretization) -> float | None:
    """Return the time of a corner that lies well outside the values at its step's two ends."""
    platens, step = system.platens, system.case.solver.step or 0.0
    corners = np.setdiff1d(platens.corners, platens.jumps)
    corners = corners[corners < system.case.cycle.duration]
    restarts = np.concatenate([[0.0], platens.jumps, [np.inf]])
    segment = np.searchsorted(restarts, corners, side="right") - 1
    begins = corners - (corners - restarts[segment]) % step
    ends = np.minimum(begins + step, restarts[segment + 1])
    for corner, begin, end in zip(corners, np.nextafter(begins, np.inf), ends, strict=True):
        at_begin, value, at_end = (np.array(platens(time)) for time in (begin, corner, end))
        nearest = np.clip(value, np.minimum(at_begin, at_end), np.maximum(at_begin, at_end))
        if np.abs(value - nearest).max() > _SKIPPED_FEATURE:
            return float(corner)
    return None
