"""Checks that span a case's tables, and doubts about values that are valid."""

from itertools import combinations
from typing import TYPE_CHECKING

from ..errors import InputError
from ..units import DENSITY, LIGHTEST_BOARD
from .board import LEAST_POROSITY
from .keys import value_at
from .schedule import Schedule
from .tables import FIXED_METHODS

if TYPE_CHECKING:
    from .case import Case

MOST_NODES = 500_000
MOST_FRAMES = 1_000_000
MOST_FIXED_STEPS = 100_000_000
#: A log that starts after this share of the cycle probably counts from another zero.
_LATE_START = 0.1
_LEAST_USEFUL_LIMIT = 1000.0  # Pa


def check_across_tables(case: "Case") -> None:
    """Raise ValueError for keys that do not go together, or that ask for too much."""
    _check_limits(case)
    _check_gap(case)
    _check_periods(case)
    stop_when = case.cycle.stop_when
    if stop_when and stop_when.core_cure is not None and case.resin is None:
        raise ValueError("cycle.stop_when.core_cure needs a resin. Add a [resin] table")
    if case.line and case.board.shape not in ("strip", "slab"):
        raise ValueError(
            f"[line] does not fit board.shape = {case.board.shape!r}: an endless mat has no ends. "
            'Use shape = "strip" with a width, or "slab"'
        )


def check_mat(case: "Case") -> None:
    """Raise if the case's own ``[mat]`` would be ignored. A material's may be."""
    if case.mat.model_fields_set and case.press is None:
        raise InputError("[mat] has no effect in a closed press. Add press.gap, or remove [mat].")


def _check_limits(case: "Case") -> None:
    mesh, duration = case.mesh, case.cycle.duration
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


def _check_gap(case: "Case") -> None:
    if case.press is None:
        return
    board, gap = case.board, Schedule(case.press.gap)
    densities = board.stated("dry_density").values()
    densest = (1 - LEAST_POROSITY) * board.solid_density
    narrowest = board.thickness * board.mean_density / densest
    if gap.values.min() < narrowest or gap(0) < board.thickness * max(densities) / densest:
        raise ValueError(
            f"press.gap comes down to {1e3 * gap.values.min():g} mm, which leaves no pores in this "
            f"mat. Keep it over {1e3 * narrowest:.3g} mm, and start it at the loose mat's height"
        )
    loosest = min(densities) * board.thickness / gap(0)
    if loosest < DENSITY.low:
        raise ValueError(
            f"press.gap starts at {1e3 * gap(0):g} mm, where the mat has {loosest:.3g} kg/m³: too "
            f"loose for the laws, which begin at {DENSITY.low:g}. The first gap is the mat's "
            f"height, without daylight; keep it under {1e3 * gap(0) * loosest / DENSITY.low:.3g} mm"
        )
    limit = case.press.pressure_limit
    if limit is not None and (highest := Schedule(limit).values.max()) < _LEAST_USEFUL_LIMIT:
        raise ValueError(
            f"press.pressure_limit is at most {highest:g} Pa, which closes no press. If you meant "
            f'megapascals, write "{highest:g} MPa"'
        )


def _check_periods(case: "Case") -> None:
    periods = {
        f"{kind}.{number}": period
        for kind in ("vent", "steam")
        for number, period in enumerate(getattr(case, kind))
    }
    opens_at = case.cycle.opens_at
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
    for (key, one), (other_key, other) in combinations(periods.items(), 2):
        same_face = {one.faces, other.faces} != {"top", "bottom"}
        begin, end = max(one.start, other.start), min(one.end, other.end)
        if same_face and begin < end:
            raise ValueError(
                f"{key} and {other_key} overlap on one face, from {begin:g} to {end:g} s. "
                "Let one end before the other starts"
            )


def doubts(case: "Case") -> list[str]:
    """Return warnings about values that are valid, but were probably meant otherwise."""
    return [*_of_units(case), *_of_times(case), *_of_idle_keys(case)]


def _of_units(case: "Case") -> list[str]:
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
    if case.resin and 0 < (heat := case.resin.heat_of_reaction) < 1000:
        found.append(
            f'resin.heat_of_reaction = {heat:g} is in J/kg. If you meant J/g, write "{heat:g} J/g".'
        )
    if case.resin and 0 < (energy := case.resin.activation_energy) < 1000:
        found.append(
            f"resin.activation_energy = {energy:g} is in J/mol. "
            f'If you meant kilojoules, write "{energy:g} kJ/mol".'
        )
    return found + [
        f"steam.{number}.pressure = {steam.pressure:g} Pa is absolute, and not above the ambient. "
        f'If you meant gauge, write "{steam.pressure / 1e5:g} barg".'
        for number, steam in enumerate(case.steam)
        if steam.pressure <= case.ambient.pressure
    ]


def _of_times(case: "Case") -> list[str]:
    duration, found = case.cycle.duration, []
    for key, _ in case.logs:
        points = value_at(case, key) if key.startswith(("platen.", "press.")) else None
        # The first gap is the mat's height, so no start of that log is late by little.
        allowed = 0 if key == "press.gap" else _LATE_START * duration
        if isinstance(points, tuple) and (first := points[0][0]) > allowed:
            found.append(
                f"The log of {key} begins at {first:g} s, in a cycle of {duration:g} s, so its "
                f"first value is held until then. If the cycle begins with the log, add "
                f"start = {first:g} beside its file."
            )
    gaps = Schedule(case.press.gap).values if case.press else [0.0]
    if max(gaps) > 1.05 * gaps[0] and min(gaps) > 0.95 * gaps[0]:
        found.append(
            "press.gap opens and never closes. If it is a ram's travel, add gap_scale = -1 beside "
            "its file, and the gap at no travel as gap_offset."
        )
    if (case.cycle.opens_at or 0) > duration:
        found.append(
            f"cycle.opens_at = {case.cycle.opens_at:g} s is after the cycle's end at "
            f"{duration:g} s, so the press never opens. Lengthen the cycle."
        )
    return found


def _of_idle_keys(case: "Case") -> list[str]:
    found = []
    if case.solver.step and case.solver.method not in FIXED_METHODS:
        found.append(
            f"solver.step has no effect on method {case.solver.method!r}, which adapts its steps. "
            f"For a fixed step set solver.method to one of {', '.join(FIXED_METHODS)}."
        )
    usual = type(case.model).model_fields["permeability_anisotropy"].default
    is_given = "permeability_anisotropy" in case.model.model_fields_set
    if case.model.plane_permeability and is_given and case.model.permeability_anisotropy != usual:
        found.append("model.permeability_anisotropy has no effect beside model.plane_permeability.")
    return found
