"""Whether a run stays where its laws mean anything. One that does not gets no verdict."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.case import Case
from mol_hotpress.errors import SolverError
from mol_hotpress.files.bundled import materials
from mol_hotpress.physics import mat, sorption
from mol_hotpress.physics.constants import FIBER_SATURATION, LAW_TEMPERATURES, WATER_DENSITY
from mol_hotpress.physics.mat import LEAST_POROSITY, porosity

from ..fem.balances import Balances
from ..fem.snapshot import Snapshot
from .base import Step, Submodel
from .drive import press_schedules
from .outputs import Output
from .platens import platen_schedules

#: In °C, with room for the solver's error at a start of just 0 °C.
_FREEZING = -0.01
_DECOMPOSING = 250.01
#: In % and in kg/m³. Beyond these, a negative amount is more than a step's slight undershoot.
_LEAST_MOISTURE = -1.0
_LEAST_AIR = -0.1
#: Each way to leave the range. Results keep its number, which counts from 1, so add at the end.
DEPARTURES = (
    "Free water would fill the pores somewhere, where the model lets gas flow all the same. Cool "
    "more gently, steam less, or raise model.liquid_diffusivity.",
    "A layer was pressed until it had no pores, where the laws are out of range. Check the "
    "moisture, the gap and the constants of [mat].",
    "The mat is above 250 °C, where wood decomposes and the laws are out of range.",
    "The mat is below 0 °C. The laws know no ice, so they are out of range there.",
    "The mat's water or air fell far below zero. Use a smaller solver.step or solver.rtol, and "
    'mesh.quadrature = "lobatto".',
)
#: A mat this much hotter than anything around it has run away, in K.
_RUNAWAY = 40.0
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
_STEPS_BETWEEN_CHECKS = 20


class Validity(Submodel):
    """It adds no terms, and watches every step, so that the output times hide nothing."""

    outputs: ClassVar = {
        "out_of_range": Output("1", "How the mat is beyond the model's range, or 0", "trace")
    }

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        self._steps = 0
        table = self.case.model.permeability or mat.PERMEABILITY
        low = table[0][0]
        high = table[-1][0]
        densities = self.case.board.stated("dry_density").items()
        outside = [f"{key} = {value:g}" for key, value in densities if not low <= value <= high]
        if outside and not _is_the_users(self.case, "permeability"):
            self.warnings.append(
                f"{', '.join(outside[:3])} is outside the range of the permeability table, "
                f"{low:g} to {high:g} kg/m³, so the permeability is extrapolated."
            )

    def accepts(self, step: Step) -> bool:
        """Raise if the mat has left the temperatures at which the laws mean anything."""
        self._steps += 1
        if self._steps % _STEPS_BETWEEN_CHECKS == 0:
            temperature = self.balances.temperature.values
            for extreme in (temperature.min(), temperature.max()):
                if extreme < LAW_TEMPERATURES[0] or extreme > LAW_TEMPERATURES[1]:
                    raise SolverError(
                        step.time,
                        f"the mat reached {extreme:.0f} °C, beyond all its laws",
                        "Use a smaller solver.rtol or solver.step, and keep the air in the model.",
                    )
        return True

    def explain(self, error: SolverError, last: Snapshot) -> SolverError:
        """Blame the form of the equations, if an adaptive run's last state shows it at fault."""
        case = self.case
        temperature = last.temperature
        if case.solver.has_fixed_step:
            return error
        platens = platen_schedules(case.platen)[:2]
        hottest = max(case.board.temperature, *(platen.values.max() for platen in platens))
        if case.model.energy != "conservative" and temperature.max() > hottest + _RUNAWAY:
            cause = (
                f"the mat ran away to {temperature.max():.0f} °C, as the paper's energy form can: "
                "it counts latent heat twice"
            )
            return SolverError(error.time, cause, 'Use model.energy = "conservative".')
        if temperature.min() < -60:
            cause = f"evaporation cooled the mat to {temperature.min():.0f} °C, beyond the laws"
            remedy = 'Use model.air = true and model.energy = "conservative".'
            return SolverError(error.time, cause, remedy)
        if not case.model.air and last.gas.pressure.min() < 1:
            cause = "with no air, the gas vanished from the dry mat"
            return SolverError(error.time, cause, "Use model.air = true.")
        return error

    def review_rows(self, rows: Mapping[str, Array], is_last: bool) -> Iterator[str]:
        """Warn of each range that the run has left."""
        case = self.case
        rows = {"dry_density": np.array([*case.board.stated("dry_density").values()]), **rows}
        numbers = np.unique(rows["step_out_of_range"]).astype(int)
        yield from (DEPARTURES[number - 1] for number in numbers[numbers > 0])
        air = "air_density", (-_AIR_NOISE * (5 if case.press else 1), np.inf), _NEGATIVE_AIR
        for name, (low, high), message in (_NEGATIVE_MOISTURE, air, *_of_users_laws(case)):
            if rows[name].size and (rows[name].min() < low or rows[name].max() > high):
                yield message
        if _is_overloaded(case, rows):
            yield _OVERLOADED

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the number of the first of `DEPARTURES` that holds anywhere."""
        whole = steps.whole
        departures = (
            self._is_flooded(whole),
            self._is_solid(whole),
            whole.temperature.max(axis=1) > _DECOMPOSING,
            whole.temperature.min(axis=1) < _FREEZING,
            (whole.moisture.min(axis=1) < _LEAST_MOISTURE)
            | (self._air(whole).min(axis=1) < _LEAST_AIR),
        )
        numbers = np.zeros(len(steps.times))
        for number in range(len(departures), 0, -1):
            numbers[departures[number - 1]] = number
        return {"out_of_range": numbers}

    def _air(self, whole: Snapshot) -> Array:
        """Return the count of the air if that will do, since finding the gas is costly."""
        if self.case.model.air and not self.balances.is_split:
            return np.asarray(whole.gas.air_density)
        return whole.values(self.balances.air)

    def _is_flooded(self, whole: Snapshot) -> Array:
        is_wet = whole.moisture.max(axis=1) > FIBER_SATURATION
        if not is_wet.any():
            return np.asarray(is_wet)
        liquid = 0.01 * (whole.moisture - FIBER_SATURATION) * self.balances.nodes.solid
        return np.asarray((liquid / WATER_DENSITY > whole.pores).any(axis=1))

    def _is_solid(self, whole: Snapshot) -> Array:
        if self.balances.stretch is None:
            return np.zeros(len(whole.times), bool)
        densest = whole.halves[0][1].max(axis=1)
        return np.asarray(porosity(densest, self.case.board.solid_density) <= LEAST_POROSITY)


def _is_overloaded(case: Case, steps: Mapping[str, Array]) -> bool:
    """Tell whether the gas in a slab lifts the platen against more than its limit."""
    if case.press is None or case.board.shape != "slab":
        return False
    limit = press_schedules(case.press)[1]
    times = steps["step_time"]
    return bool(limit and (steps["step_press_pressure"] > limit.at(times) + _OVERLOAD).any())


def _is_the_users(case: Case, law: str) -> bool:
    """Tell whether a law is a table of the user's own. Every loose mat leaves a bundled one."""
    is_bundled = case.material in materials() and law not in case.model.model_fields_set
    return isinstance(getattr(case.model, law), tuple) and not is_bundled


def _of_users_laws(case: Case) -> Iterator[_Range]:
    for name in ("permeability", "plane_permeability", "conductivity", "vapor_resistance"):
        if _is_the_users(case, name):
            points = getattr(case.model, name)
            low = points[0][0]
            high = points[-1][0]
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
        coldest = spans[0].min()
        hottest = spans[0].max()
        wettest = spans[1].max()
        message = (
            f"The mat leaves the range of model.isotherm, {coldest:g} to {hottest:g} °C and up to "
            f"{wettest:.3g} % moisture, so that law is extrapolated."
        )
        yield "temperature", (coldest - 0.01, hottest + 0.01), message
        yield "moisture_content", (-np.inf, wettest), message
