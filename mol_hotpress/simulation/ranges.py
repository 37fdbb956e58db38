"""Warnings about a run that leaves the range of a law, or of its method."""

from collections.abc import Iterator, Mapping

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.users_physics import Source
from mol_hotpress.case.warnings import warnings_for
from mol_hotpress.errors import SolverError
from mol_hotpress.files.bundled import materials
from mol_hotpress.model.fem.snapshot import Snapshot
from mol_hotpress.model.fem.unknowns import Unknown
from mol_hotpress.model.submodels.drive import press_schedules
from mol_hotpress.model.submodels.platens import platen_schedules
from mol_hotpress.model.submodels.validity import DEPARTURES
from mol_hotpress.physics import mat, sorption
from mol_hotpress.physics.constants import LAW_TEMPERATURES

#: A mat this much hotter than anything around it has run away, in K.
_RUNAWAY = 40.0
#: A source is to blame for a failure beyond these temperatures in °C, and a user's unknown beyond
#: this many times its scale.
_SOURCED, _VAST = (-45.0, 290.0), 1e6
#: In kg/m³, which is about 100 Pa. The gas that rushes along a slit leaves five times as much.
_AIR_NOISE = 1e-3
_NEGATIVE_AIR = (
    "The air density fell below zero. Use a smaller solver.step or solver.rtol, and "
    'mesh.quadrature = "lobatto".'
)
_Range = tuple[str, tuple[float, float], str]
_NEGATIVE_MOISTURE: _Range = (
    "moisture_content",
    (-0.01, np.inf),
    "The moisture content fell below zero. Use a smaller solver.step or solver.rtol.",
)
#: In Pa: a load this far over the limit is more than the drive's own slack.
_OVERLOAD = 2e4
_OVERLOADED = (
    "The gas pushes harder than press.pressure_limit, and a slab has no rim at which it could "
    "escape. Give the board its real shape."
)


def before_run(case: Case) -> list[str]:
    """Return the warnings that the case alone calls for."""
    table = case.model.permeability or mat.PERMEABILITY
    low, high = table[0][0], table[-1][0]
    densities = case.board.stated("dry_density")
    outside = [f"{key} = {value:g}" for key, value in densities.items() if not low <= value <= high]
    found = warnings_for(case)
    if outside and not _is_the_users(case, "permeability"):
        found.append(
            f"{', '.join(outside[:3])} is outside the range of the permeability table, {low:g} to "
            f"{high:g} kg/m³, so the permeability is extrapolated."
        )
    return found


def in_rows(case: Case, rows: dict[str, Array]) -> list[str]:
    """Return the warnings that some frames and steps call for."""
    if "dry_density" not in rows:
        rows = rows | {"dry_density": np.array([*case.board.stated("dry_density").values()])}
    numbers = np.unique(rows.get("step_out_of_range", np.zeros(0))).astype(int)
    found = [DEPARTURES[number - 1] for number in numbers[numbers > 0]]
    air = "air_density", (-_AIR_NOISE * (5 if case.press else 1), np.inf), _NEGATIVE_AIR
    found += [
        message
        for name, (low, high), message in (_NEGATIVE_MOISTURE, air, *_of_users_laws(case))
        if rows[name].size and (rows[name].min() < low or rows[name].max() > high)
    ]
    return found + [_OVERLOADED] * _is_overloaded(case, rows)


def _is_overloaded(case: Case, steps: dict[str, Array]) -> bool:
    """Tell whether the gas in a slab lifts the platen against more than its limit."""
    if case.press is None or case.board.shape != "slab":
        return False
    limit, times = press_schedules(case.press)[1], steps["step_time"]
    return bool(limit and (steps["step_press_pressure"] > limit.at(times) + _OVERLOAD).any())


def _is_the_users(case: Case, law: str) -> bool:
    """Tell whether a law is a table of the user's own. Every loose mat leaves a bundled one."""
    is_bundled = case.material in materials() and law not in case.model.model_fields_set
    return isinstance(getattr(case.model, law), tuple) and not is_bundled


def _of_users_laws(case: Case) -> Iterator[_Range]:
    for name in ("permeability", "plane_permeability", "conductivity", "vapor_resistance"):
        if _is_the_users(case, name):
            points = getattr(case.model, name)
            low, high = points[0][0], points[-1][0]
            beyond = "held at its last value" if name == "vapor_resistance" else "extrapolated"
            yield (
                "dry_density",
                (low - 1e-6, high + 1e-6),
                (
                    f"The density leaves the range of model.{name}, {low:g} to {high:g} kg/m³, so "
                    f"that law is {beyond}."
                ),
            )
    if not isinstance(isotherm := case.model.isotherm, str):
        spans = sorption.TEMPERATURES, sorption.MOISTURES
        if isotherm.measured:
            spans = np.transpose(isotherm.measured)[::2]  # type: ignore[assignment]
        (coldest, hottest), wettest = (spans[0].min(), spans[0].max()), spans[1].max()
        message = (
            f"The mat leaves the range of model.isotherm, {coldest:g} to {hottest:g} °C and up to "
            f"{wettest:.3g} % moisture, so that law is extrapolated."
        )
        yield "temperature", (coldest - 0.01, hottest + 0.01), message
        yield "moisture_content", (-np.inf, wettest), message


def check_bounded(time: float, temperature: Array) -> None:
    """Raise if the mat has left the temperatures at which the laws mean anything."""
    low, high = temperature.min(), temperature.max()
    if low < LAW_TEMPERATURES[0] or high > LAW_TEMPERATURES[1]:
        raise SolverError(
            time,
            f"the mat reached {low if low < LAW_TEMPERATURES[0] else high:.0f} °C, beyond all "
            "its laws",
            "Use a smaller solver.rtol or solver.step, and keep the air in the model.",
        )


def blame_physics(
    case: Case, last: Snapshot, unknowns: Mapping[str, Unknown]
) -> tuple[str, str] | None:
    """Return the cause of a failure and its remedy, if the user's own physics has run away."""
    for piece in case.physics.pieces:
        if isinstance(piece, Source):
            coldest, hottest = last.temperature.min(), last.temperature.max()
            if coldest < _SOURCED[0] or hottest > _SOURCED[1] or last.moisture.min() < -0.1:
                return (
                    f"with your Source the mat went beyond its laws: from {coldest:.0f} to "
                    f"{hottest:.0f} °C, and down to {last.moisture.min():.2g} % moisture",
                    "Check that its heat is in W/m³ and its water in kg/(m³ s), and that it takes "
                    "no more than there is.",
                )
        elif (size := np.abs(last.values(unknowns[piece.name])).max()) > _VAST * piece.scale:
            return f"{piece} grew to {size:.3g}", "Check its function, and its scale."
    return None


def diagnose(case: Case, temperature: Array, pressure: Array) -> tuple[str, str] | None:
    """Return the cause of a failure and its remedy, if the last state shows one."""
    platens = platen_schedules(case.platen)[:2]
    hottest = max(case.board.temperature, *(platen.values.max() for platen in platens))
    if case.model.energy != "conservative" and temperature.max() > hottest + _RUNAWAY:
        return (
            f"the mat ran away to {temperature.max():.0f} °C, as the paper's energy form can: it "
            "counts latent heat twice",
            'Use model.energy = "conservative".',
        )
    if temperature.min() < -60:
        return (
            f"evaporation cooled the mat to {temperature.min():.0f} °C, beyond the laws",
            'Use model.air = true and model.energy = "conservative".',
        )
    if not case.model.air and pressure.min() < 1:
        return "with no air, the gas vanished from the dry mat", "Use model.air = true."
    return None
