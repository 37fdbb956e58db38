"""Checks that span a case's tables."""

from itertools import combinations

from mol_hotpress.errors import InputError
from mol_hotpress.quantities.units import DENSITY

from .board import DENSEST_POROSITY
from .description import Description, daylight_until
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


def _check_gap(case: Description) -> None:
    if case.press is None:
        return
    board, gap, height = case.board, Schedule(case.press.gap), case.press.loose_height
    densities, has_height = board.stated("dry_density").values(), bool(case.press.mat_height)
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
        begin, end = max(one.start, other.start), min(one.end, other.end)
        if same_face and begin < end:
            raise ValueError(
                f"{key} and {other_key} overlap on one face, from {begin:g} to {end:g} s. "
                "Let one end before the other starts"
            )
