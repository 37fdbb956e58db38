"""Whether a run stays where its laws mean anything. One that does not gets no verdict."""

from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.physics.constants import FIBER_SATURATION, WATER_DENSITY
from mol_hotpress.physics.mat import LEAST_POROSITY, porosity

from ..fem.snapshot import Snapshot
from .base import Submodel
from .outputs import Output

#: In °C, with room for the solver's error at a start of just 0 °C.
_FREEZING, _DECOMPOSING = -0.01, 250.01
#: In % and in kg/m³. Beyond these, a negative amount is more than a step's slight undershoot.
_LEAST_MOISTURE, _LEAST_AIR = -1.0, -0.1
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


class Validity(Submodel):
    """It adds no terms, and watches every step, so that the output times hide nothing."""

    outputs: ClassVar = {
        "out_of_range": Output("1", "How the mat is beyond the model's range, or 0", "trace")
    }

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
        balances = self.balances
        if self.case.model.air and not balances.is_split:
            return np.asarray(whole.gas.air_density)
        return whole.values(balances.air)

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
