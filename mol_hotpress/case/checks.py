"""Checks across a case's tables: for values that cannot run, or were probably meant otherwise."""

import re
from itertools import combinations

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError
from mol_hotpress.quantities.units import DENSITY, LIGHTEST_BOARD

from .board import DENSEST_POROSITY
from .description import Description, daylight_until
from .fields import value_at
from .press import Press
from .schedule import Schedule
from .tables import FIXED_METHODS

MOST_NODES = 500_000
MOST_FRAMES = 1_000_000
MOST_FIXED_STEPS = 100_000_000
_LEAST_USEFUL_LIMIT = 1000.0  # Pa


def check_across_tables(case: Description) -> None:
    """Raise ValueError for keys that do not go together, or that ask for too much."""
    _check_limits(case)
    _check_gap(case)
    _check_periods(case)
    stop_when = case.cycle.stop_when
    if stop_when and stop_when.core_cure is not None and case.resin is None:
        raise ValueError("cycle.stop_when.core_cure needs a resin. Add a [resin] table")
    if 2 * case.product.sanding >= case.board.thickness:
        raise ValueError(
            f"product.sanding = {1e3 * case.product.sanding:g} mm off each face leaves nothing of "
            f"a board of {1e3 * case.board.thickness:g} mm. Sand less"
        )
    if case.line and case.board.shape not in ("strip", "slab"):
        raise ValueError(
            f"[line] does not fit board.shape = {case.board.shape!r}: an endless mat has no ends. "
            'Use shape = "strip" with a width, or "slab"'
        )


def check_mat(case: Description) -> None:
    """Raise if the case's own ``[mat]`` would be ignored. A material's may be."""
    if case.mat.model_fields_set and case.press is None:
        raise InputError("[mat] has no effect in a closed press. Add press.gap, or remove [mat].")


def check_resin(case: Description) -> None:
    """Raise for a heat that no resin has, unless it was meant in a unit a thousand times larger."""
    for key, per, unit in (
        ("heat_of_reaction", "kg", "J/g"),
        ("activation_energy", "mol", "kJ/mol"),
    ):
        if 0 < (value := getattr(case.resin, key, 0)) < 1000:
            raise InputError(
                f"resin.{key} = {value:g} is in J/{per}, and far too small for any resin. Write "
                f'"{value:g} {unit}" if you meant that, or else 0.'
            )


def _check_limits(case: Description) -> None:
    mesh = case.mesh
    duration = case.cycle.duration
    nodes = (mesh.thickness_elements + 1) * (mesh.plane_elements + 1) ** case.board.plane_axes
    if nodes > MOST_NODES:
        raise ValueError(
            f"mesh.thickness_elements = {mesh.thickness_elements} and mesh.plane_elements = "
            f"{mesh.plane_elements} give {nodes} nodes, over the limit of {MOST_NODES}. Use fewer"
        )
    interval = case.output.interval
    if interval and duration / interval > MOST_FRAMES:
        raise ValueError(
            f"output.interval = {interval:g} gives {duration / interval:.3g} frames, over the "
            f"limit of {MOST_FRAMES}. Use at least {duration / MOST_FRAMES:g} s"
        )
    step = case.solver.step
    if step and case.solver.method in FIXED_METHODS and duration / step > MOST_FIXED_STEPS:
        raise ValueError(
            f"solver.step = {step:g} gives {duration / step:.3g} steps, over the limit of "
            f"{MOST_FIXED_STEPS:.0e}. Use a longer step or a shorter cycle.duration"
        )


def _check_gap(case: Description) -> None:
    if case.press is None:
        return
    board = case.board
    gap = Schedule(case.press.gap)
    height = case.press.loose_height
    densities = board.stated("dry_density").values()
    has_height = bool(case.press.mat_height)
    densest = (1 - DENSEST_POROSITY) * board.solid_density
    narrowest, lowest = (
        board.thickness * each / densest for each in (board.mean_density, max(densities))
    )
    if has_height and height < lowest:
        raise ValueError(
            f"press.mat_height = {1e3 * height:g} mm leaves no pores in this mat. Give the height "
            f"of the loose mat, which is over {1e3 * lowest:.3g} mm"
        )
    if gap.values.min() < narrowest or height < lowest:
        raise ValueError(
            f"press.gap comes down to {1e3 * gap.values.min():g} mm, which leaves no pores in this "
            f"mat. Keep it over {1e3 * narrowest:.3g} mm, and start it at the loose mat's height"
        )
    loosest = min(densities) * board.thickness / height
    if loosest < DENSITY.low:
        given = "press.mat_height is" if has_height else "press.gap starts at"
        raise ValueError(
            f"{given} {1e3 * height:g} mm, where the mat has {loosest:.3g} kg/m³: too loose for "
            f"the laws, which begin at {DENSITY.low:g}. Give the mat's own height, without "
            f"daylight, as press.mat_height; keep it under "
            f"{1e3 * height * loosest / DENSITY.low:.3g} mm"
        )
    if gap(0) < height and case.press.pressure_limit is None:
        raise ValueError(
            f"press.gap starts at {1e3 * gap(0):g} mm, under press.mat_height = {1e3 * height:g} "
            "mm, which would crush the mat in no time. Give a press.pressure_limit to drive the "
            "closing, or start the gap no lower than the mat"
        )
    limit = case.press.pressure_limit
    if limit is not None and (highest := Schedule(limit).values.max()) < _LEAST_USEFUL_LIMIT:
        raise ValueError(
            f"press.pressure_limit is at most {highest:g} Pa, which closes no press. If you meant "
            f'megapascals, write "{highest:g} MPa"'
        )


def _check_periods(case: Description) -> None:
    periods = {
        f"{kind}.{number}": period
        for kind in ("vent", "steam")
        for number, period in enumerate(getattr(case, kind))
    }
    opens_at = case.cycle.opens_at if "opens_at" in case.cycle.model_fields_set else None
    for key, period in periods.items():
        if period.end <= period.start:
            raise ValueError(
                f"{key} ends at {period.end:g} s, not after its start at {period.start:g} s. "
                "Give a later end"
            )
        if opens_at is not None and period.end > opens_at:
            raise ValueError(
                f"{key} lasts until {period.end:g} s, and so overlaps the time after "
                f"cycle.opens_at = {opens_at:g} s. End it by then"
            )
        in_daylight = period.faces != "bottom" and period.start < daylight_until(case)
        if key.startswith("steam") and in_daylight:
            raise ValueError(
                f"{key} starts at {period.start:g} s, before the top platen has come down to "
                'press.mat_height. Start it later, or set faces = "bottom"'
            )
    for (key, one), (other_key, other) in combinations(periods.items(), 2):
        same_face = {one.faces, other.faces} != {"top", "bottom"}
        begin = max(one.start, other.start)
        end = min(one.end, other.end)
        if same_face and begin < end:
            raise ValueError(
                f"{key} and {other_key} overlap on one face, from {begin:g} to {end:g} s. "
                "Let one end before the other starts"
            )


#: A log that starts after this share of the cycle probably counts from another zero.
_LATE_START = 0.1
#: In kg/m³. A mat that has been pre-pressed is denser than this.
_LOOSE_MAT = 100.0
#: A gap that stays this many times the board's thickness does not make that board.
_FAR_FROM_SHUT = 1.5
ONLY_OPENS = (
    "opens and never closes. If it is a ram's travel, add gap_scale = -1 beside its file, and the "
    "gap at no travel as gap_offset."
)


def warnings_for(case: Description) -> list[str]:
    """Return all of them, for one case."""
    return [*_of_units(case), *_of_times(case), *_of_the_gap(case), *_of_idle_keys(case)]


def _of_units(case: Description) -> list[str]:
    percentages = case.board.stated("moisture") | {
        "board.resin_content": case.board.resin_content,
        "ambient.relative_humidity": case.ambient.relative_humidity,
    }
    found = [
        f"{key} = {value:g} is in percent. If you meant {100 * value:g} %, write {100 * value:g}."
        for key, value in percentages.items()
        if 0 < value < 1
    ]
    found += [
        f"{key} = {value:g} is in kg/m³, and lighter than any board. If you meant pounds, write "
        f'"{value:g} lb/ft3".'
        for key, value in case.board.stated("dry_density").items()
        if value < LIGHTEST_BOARD
    ]
    return found + [
        f"steam.{number}.pressure = {steam.pressure:g} Pa is absolute, and not above the ambient. "
        f'If you meant gauge, write "{steam.pressure / 1e5:g} barg".'
        for number, steam in enumerate(case.steam)
        if steam.pressure <= case.ambient.pressure
    ]


def _of_times(case: Description) -> list[str]:
    duration = case.cycle.duration
    found = []
    points = {k: value_at(case, k) for k, _ in case.logs if k.startswith(("platen.", "press."))}
    starts = {key: own[0][0] for key, own in points.items() if isinstance(own, tuple)}
    files = {key: re.split(r", \d+ rows", log)[0] for key, log in case.logs}
    for key, first in starts.items():
        # Where the first gap is the mat's height, no start of that log is late by little.
        sets_height = key == "press.gap" and value_at(case, "press.mat_height") is None
        # Another signal of its file may show that the file begins with the cycle.
        earliest = min(start for other, start in starts.items() if files[other] == files[key])
        if first > 0 if sets_height else earliest > _LATE_START * duration:
            found.append(
                f"The log of {key} begins at {first:g} s, in a cycle of {duration:g} s, so its "
                f"first value is held until then. If the cycle begins with the log, add "
                f"start = {first:g} beside its file."
            )
    if (case.cycle.opens_at or 0) > duration:
        found.append(
            f"cycle.opens_at = {case.cycle.opens_at:g} s is after the cycle's end at "
            f"{duration:g} s, so the press never opens. Lengthen the cycle."
        )
    return found


def _of_the_gap(case: Description) -> list[str]:
    if (press := case.press) is None:
        return []
    gaps = Schedule(press.gap).values
    thickness = case.board.thickness
    if only_opens(gaps, thickness):
        return [f"press.gap {ONLY_OPENS}"]
    if press.touches_at == np.inf or gaps.min() > _FAR_FROM_SHUT * thickness:
        advice = (
            "Check gap_unit, gap_scale and gap_offset beside its file."
            if "press.gap" in dict(case.logs)
            else "The gap does not follow board.thickness, so change both."
        )
        return [
            f"press.gap never closes: it comes down only to {1e3 * gaps.min():g} mm, for a board "
            f"of {1e3 * thickness:g} mm and a mat of {1e3 * press.loose_height:g} mm. {advice}"
        ]
    if press.mat_height is None and press.pressure_limit is not None and not _is_pressed(press):
        return [
            "press.gap never closes, so press.pressure_limit has nothing to press. If the gap is "
            "that of the stops, give the loose mat's height as press.mat_height."
        ]
    if press.mat_height is None and _is_pressed(press) and (sign := _sign_of_daylight(case, press)):
        return [
            f"The first gap, {1e3 * gaps[0]:g} mm, is taken as the mat's height, but it looks like "
            f"daylight: {sign}. Give the loose mat's height as press.mat_height, even if it is "
            "that."
        ]
    return []


def only_opens(gaps: Array, thickness: float) -> bool:
    """Tell whether a series of gaps widens and never narrows, from another gap than the board's.

    A press that its limit drives, or that is shut from the start, rightly only opens.
    """
    starts_shut = 0.5 * thickness < gaps[0] < 1.05 * thickness
    return not starts_shut and bool(gaps.max() > 1.05 * gaps[0] and gaps.min() > 0.95 * gaps[0])


def _is_pressed(press: Press) -> bool:
    return bool(Schedule(press.gap).values.min() < 0.95 * press.loose_height)


def _sign_of_daylight(case: Description, press: Press) -> str:
    """Return what suggests that the press starts open, if anything does."""
    gap = Schedule(press.gap)
    logged = dict(case.logs)
    density = case.board.mean_density * case.board.thickness / gap(0)
    if density < _LOOSE_MAT:
        return f"the mat would have only {density:.0f} kg/m³"
    waits, moves = (gap.first_down_to(share * gap(0)) - gap.times[0] for share in (0.995, 0.95))
    # At an even pace, the first half percent would take a tenth of the time of the first five.
    if waits > max(1.0, 0.5 * moves):
        return f"the press waits there for {waits:.2g} s"
    if "press.gap" in logged and gap.values[-1] > 0.97 * gap(0):
        return "the press opens to it again"
    if "press.pressure_limit" in logged and press.pressure_limit is not None:
        load = Schedule(press.pressure_limit)
        if load(min(gap.first_down_to(0.85 * gap(0)), gap.times[-1])) < 2e-3 * load.values.max():
            return "the press closes from there with no load"
    return ""


def _of_idle_keys(case: Description) -> list[str]:
    found = []
    if case.solver.step and case.solver.method not in FIXED_METHODS:
        found.append(
            f"solver.step has no effect on method {case.solver.method!r}, which adapts its steps. "
            f"For a fixed step set solver.method to one of {', '.join(FIXED_METHODS)}."
        )
    if case.press and case.mesh.quadrature == "gauss":
        found.append(
            'mesh.quadrature = "gauss" has no points on the faces, where the slit is. So with a '
            '[press] the run uses "lobatto".'
        )
    if case.press and not (case.press.springback and case.resin):
        reason = "without a [resin]" if case.press.springback else "with press.springback = false"
        found += [
            f"mat.{key} has no effect {reason}."
            for key in sorted({"recovery", "recovery_time"} & case.mat.model_fields_set)
            if getattr(case.mat, key) not in (0, type(case.mat).model_fields[key].default)
        ]
    usual = type(case.model).model_fields["permeability_anisotropy"].default
    is_given = "permeability_anisotropy" in case.model.model_fields_set
    if case.model.plane_permeability and is_given and case.model.permeability_anisotropy != usual:
        found.append("model.permeability_anisotropy has no effect beside model.plane_permeability.")
    return found
