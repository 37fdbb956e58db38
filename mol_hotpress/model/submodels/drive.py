"""The press's hydraulics: the gap that they give, from the set gap and the pressure limit.

The gap is the set one or, if that is narrower, the mat's mean height plus a lift. The limit carries
both the mat and the gas, and some columns may not touch. So the lift is an unknown, which moves at
once to where the whole load meets the limit.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case.description import daylight_until
from mol_hotpress.case.press import Press
from mol_hotpress.case.schedule import Polyline, Schedule, value_at
from mol_hotpress.jit.compilation import inlined, kernel, subroutine
from mol_hotpress.jit.elementary import clamp
from mol_hotpress.jit.routines import Routine, run
from mol_hotpress.physics import slit
from mol_hotpress.physics.steam import Steam, saturation_pressure

from ..fem.balances import Balances
from ..fem.laws import AIR, HEAT, WATER, Room

#: Limits of the automatic bound on simplifying a log: of the gap in m, and of the limit in Pa.
_BOUNDS = {"gap": (1e-6, 2e-4), "pressure_limit": (1e3, 2e5)}
_NO_LIMIT = 1e30  # Pa
#: In m. A press with no limit has this lift, so that it always takes the gap that is set.
NO_LIFT = -1e20
#: In Pa/m. Gas that pushes harder than the limit lifts the platen by 0.1 mm for each kPa. Beyond a
#: lift of about 0.8 mm the drive gives way far more easily, so that the load stays within 10 kPa.
_RESISTANCE = 1e7
_GIVES_WAY_AT = 8e-4
_LATER_RESISTANCE = 1e5
#: In m/s for each Pa of excess load. A slower lift would make the platen hunt.
MOBILITY = 1e3
#: The gas's feedback is measured by moving the gap by this share.
_NUDGE = 1e-6
#: Creep is steep in the stress, so a nudge presses no deeper than this share of the deepest touch.
#: The last share of the gap keeps it clear of the error of the gap's own solve.
_OF_DEPTH = 0.02
_LEAST_NUDGE = 2e-9


@lru_cache(maxsize=4)
def press_schedules(press: Press) -> tuple[Schedule, Schedule | None, dict[str, float]]:
    """Return the gap and any limit as a run applies them, and what was simplified."""
    found = {}
    record = {}
    for name, bounds in _BOUNDS.items():
        if (points := getattr(press, name)) is not None:
            given = Schedule(points)
            bound = given.automatic_bound(*bounds) if press.simplify else 0
            found[name], record[f"{name}_simplification"] = given.simplified(bound)
            record[f"{name}_points_used"] = len(found[name].times)
    return found["gap"], found.get("pressure_limit"), record


class Drive(NamedTuple):
    """What the press is set to, and the rows of the unknowns that it responds to."""

    gap: Polyline  # m
    limit: Polyline  # Pa
    compliance: float  # m by which the mat's spring yields to 1 Pa
    touches_at: float  # s
    opens_at: float
    #: Each is -1 in a closed press.
    height_row: int
    mean_row: int
    #: It is -1 without a limit.
    lift_row: int
    face: Array
    shares: Array  # of each column in the board's area


class FaceGas(NamedTuple):
    """What the gas's load on the platens follows from."""

    nodes: Array
    shares: Array  # of each node of the mesh in that load
    steam: Steam
    room: Room
    #: Rows for those nodes' temperature and moisture, and for their humidity with its two slopes.
    readings: Array


@inlined
def gas_load(faces: FaceGas, find_humidity: Routine, values: Array) -> float:
    """Return the mean gauge pressure at the faces in Pa, for a table of unknowns.

    Without air it is no unknown, so `find_humidity` must complete the ``readings``.
    """
    load = 0.0
    readings = faces.readings
    if faces.room.has_air:
        for node in faces.nodes:
            load += faces.shares[node] * values[AIR, node]
        return load
    for i, node in enumerate(faces.nodes):
        readings[0, i] = values[HEAT, node]
        readings[1, i] = values[WATER, node]
    run(find_humidity)
    for i, node in enumerate(faces.nodes):
        vapor = readings[2, i] * saturation_pressure(faces.steam, readings[0, i])
        load += faces.shares[node] * (vapor - faces.room.pressure)
    return load


def drive_of(balances: Balances) -> Drive:
    """Return the drive, once its unknowns are declared."""
    case = balances.case
    unknowns = balances.unknowns.by_name
    gap, limit, _ = press_schedules(case.press or Press(gap=case.board.thickness))
    areas = balances.elements.area[balances.face[balances.face_is_top]]
    names = "height", "mean_height", "lift"
    height, mean, lift = (unknowns[name].row if name in unknowns else -1 for name in names)
    return Drive(
        gap.polyline,
        (limit or Schedule(_NO_LIMIT)).polyline,
        case.board.thickness / case.mat.modulus,
        float(daylight_until(case)),
        float(case.cycle.closed_until),
        height,
        mean,
        lift,
        balances.face,
        areas / areas.sum(),
    )


@inlined
def closed_gap(drive: Drive, time: Real, mean_height: Real, lift: Real) -> Real:
    """Return the gap while the press is closed."""
    return clamp(value_at(drive.gap, time), mean_height + lift, math.inf)


@inlined
def gap_in(drive: Drive, time: float, values: Array) -> float:
    """Return the gap for a table of unknowns. It is endless once the press has opened."""
    lift = values[drive.lift_row, drive.face[0]] if drive.lift_row >= 0 else NO_LIFT
    gap = closed_gap(drive, time, values[drive.mean_row, 0], lift)
    return float(gap) if time <= drive.opens_at else math.inf


@inlined
def excess_load(
    drive: Drive, limit: float, gas: float, height: float, mean: float, lift: float
) -> float:
    """Return a column's load in Pa beyond the limit, with the `gas`'s gauge pressure."""
    stress = max(height - mean - lift, 0.0) / drive.compliance
    return stress + gas - limit - _resistance(max(lift, 0.0))[0]


@inlined
def _resistance(lift: float) -> tuple[float, float]:
    """Return the load in Pa with which the drive resists a lift, and its slope.

    The two resistances are joined smoothly, since a floating platen would swing about a kink.
    """
    firmness = 1 / math.sqrt(math.sqrt(1 + (lift / _GIVES_WAY_AT) ** 4))
    load = (_RESISTANCE * firmness + _LATER_RESISTANCE) * lift
    return load, _RESISTANCE * firmness**5 + _LATER_RESISTANCE


@inlined
def lift_in_step(
    drive: Drive, time: float, gamma: float, base: Array, gas: float, height: Array, mean: float
) -> tuple[float, float, float]:
    """Return what `_solve_lift` does, from a table of unknowns and a `height` for each node."""
    if drive.lift_row < 0:
        return NO_LIFT, 1.0, 0.0
    before = base[drive.lift_row, drive.face[0]]
    if time > drive.opens_at:  # The drive then rests.
        return before, 1.0, 0.0
    columns = height[:: len(height) // len(drive.shares)]
    return _solve_lift(drive, time, 1 / (gamma * MOBILITY), before, gas, columns, mean)


@kernel
def fill_lifts(
    drive: Drive, times: Array, gas: Array, heights: Array, mean: Array, out: Array
) -> None:
    """Fill in the lift at which the drive rests, for some states with ``heights[time, column]``."""
    for i, time in enumerate(times):
        out[i] = _solve_lift(drive, time, 0.0, 0.0, gas[i], heights[i], mean[i])[0]


@subroutine
def _solve_lift(
    drive: Drive,
    time: float,
    inertia: float,
    before: float,
    gas: float,
    heights: Array,
    mean: float,
) -> tuple[float, float, float]:
    """Return the lift at which the excess load equals ``inertia (lift - before)``.

    Also return the slope of the gap by the mean height, if only the columns that touch move; and
    the slope of the lift by the load.
    """
    lift = 0.0
    limit = value_at(drive.limit, time)
    resistance = stiffness = inertia
    # On either side of zero the excess is convex, so Newton's method cannot overshoot.
    for iteration in range(len(heights) + 20):
        excess = inertia * (before - lift)
        touching = 0.0
        for i, height in enumerate(heights):
            excess += drive.shares[i] * excess_load(drive, limit, gas, height, mean, lift)
            if height - mean >= lift:
                touching += drive.shares[i]
        if lift > 0 or (iteration == 0 and excess > 0):
            resistance = inertia + _resistance(lift)[1]
        stiffness = resistance + touching / drive.compliance
        lift += excess / stiffness
        if not abs(excess) > 1e-15 * stiffness:
            break
    return lift, (resistance + 1 / drive.compliance) / stiffness, 1 / stiffness


@inlined
def is_on_the_mat(drive: Drive, time: Real) -> Real:
    """Tell whether a time lies between any daylight and the opening."""
    return (time > drive.touches_at) & (time <= drive.opens_at)


@subroutine
def fill_slits(drive: Drive, time: float, values: Array, widths: Array) -> None:
    """Fill in the width of the slit at each node of the faces, for a table of unknowns."""
    if drive.height_row < 0:
        return
    gap = gap_in(drive, time, values) if is_on_the_mat(drive, time) else 0.0
    for node in drive.face:
        widths[node] = slit.width(values[drive.height_row, node], gap)


@inlined
def gap_nudge(mean: float, depth: float) -> float:
    """Return a change of the gap in m, where the highest column is pressed by a `depth`.

    One that made or broke the last touch would give the slope of neither side.
    """
    if depth > 0:
        return -min(_NUDGE * mean, max(_OF_DEPTH * depth, _LEAST_NUDGE * mean))
    return _NUDGE * mean
