"""The cure index: ``dα/dt = k (1 - α)^order`` with an Arrhenius k, and the heat that it frees."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.case.tables import Resin
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import exp, log
from mol_hotpress.jit.routines import compiled
from mol_hotpress.physics.constants import GAS_CONSTANT
from mol_hotpress.physics.gas import absolute

from ..fem.balances import Balances
from ..fem.points import HEAT
from ..fem.snapshot import Snapshot
from ..fem.stencil import SELF
from .base import Slopes, Submodel
from .outputs import Headline, Output, Shown

_CURE_AT_CURE_TIME = 0.9
#: The power law is rounded off within this of full cure, and continued oddly beyond. Under the
#: first order it has a cusp there, about which an integrator would swing if that were as narrow.
_ROUNDING, _ROUNDING_OF_CUSP = 1e-5, 5e-4


class Kinetics(NamedTuple):
    """The rate constant in 1/s at a reference in °C, the activation energy in J/mol, the order."""

    rate: float
    reference: float
    activation: float
    order: float
    rounding: float


def kinetics_of(resin: Resin) -> Kinetics:
    """Return the constants that cure to 0.9 in the resin's `cure_time`."""
    log_left, order = math.log(1 - _CURE_AT_CURE_TIME), resin.order
    progress = -log_left if order == 1 else math.expm1((1 - order) * log_left) / (order - 1)
    rate = progress / resin.cure_time
    rounding = _ROUNDING_OF_CUSP if order < 1 else _ROUNDING
    return Kinetics(rate, resin.reference_temperature, resin.activation_energy, order, rounding)


@inlined
def rate_constant(kinetics: Kinetics, temperature: Real) -> Real:
    """Return k in 1/s, at a temperature in °C."""
    warmth = 1 / absolute(kinetics.reference) - 1 / absolute(temperature)
    return kinetics.rate * exp(kinetics.activation / GAS_CONSTANT * warmth)


@inlined
def _reactivity(kinetics: Kinetics, left: Real) -> Real:
    """Return ``left**(order - 1)``."""
    return exp((kinetics.order - 1) * 0.25 * log(left**4 + kinetics.rounding**4))


class Cure(Submodel):
    """An index at each node, which hardens the mat and, with a heat of reaction, warms it."""

    outputs: ClassVar = {
        "cure": Output("1", "Cure index", "field", needs="resin"),
        "core_cure": Output(
            "1",
            "Core cure index",
            "history",
            Headline(
                "exit_cure",
                "Core cure as the press opens",
                "exit",
                Shown("Core cure at the exit", 3),
            ),
            needs="resin",
        ),
        "heat_of_cure": Output(
            "J m-2", "Heat freed by the cure", "total", needs="resin.heat_of_reaction"
        ),
        "cured_at": Output("1", "Cure index that counts as cured", "constant"),
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a resin."""
        return case.resin is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        resin = self.case.resin
        assert resin is not None
        self.kinetics, self.cure = kinetics_of(resin), balances.unknowns.declare("cure", scale=0.3)
        self.solves, self.constants = [self.cure], {"cured_at": resin.cured_at}
        share = self.case.board.resin_content / 100
        #: What each node frees as it cures fully, in J for 1 m² of board.
        self.heat = resin.heat_of_reaction * share / (1 + share) * balances.nodes.solid
        #: The rate constant times the latest step's gamma, and the heat that is freed, in W.
        self.speed, self.power = np.zeros((2, balances.mesh.size))
        if self.heat.any():
            self.power = balances.open_account("heat_of_cure", self._heat_so_far).amounts

    def _heat_so_far(self, frames: Snapshot) -> Array:
        return np.asarray(frames.mean(frames.values(self.cure), self.heat) * self.heat.sum())

    def connect(self) -> None:
        """Declare that a node's cure and its temperature act on each other alone.

        Even without a heat of reaction, that keeps the cure in Newton's iteration. It magnifies an
        error in the temperature, so a step should not end before the cure has settled too.
        """
        temperature, own_node = self.balances.temperature, [self.balances.moves[SELF]]
        for other in (self.cure, temperature):
            self.cure.depends_on(other, own_node)
        temperature.depends_on(self.cure, own_node)

    @compiled
    def add_inflows(self, time: float) -> None:
        """Fill in the rate, and its heat."""
        kinetics, temperature = self.kinetics, self.balances.temperature.values
        cure, rates = self.cure.values, self.cure.rates
        for i in range(len(cure)):
            left = 1 - cure[i]
            rates[i] = rate_constant(kinetics, temperature[i]) * left * _reactivity(kinetics, left)
        for i in range(len(cure)):
            self.power[i] = self.heat[i] * rates[i]

    @compiled
    def add_slopes(self, slopes: Slopes) -> None:
        """Add the heat's slope by the temperature, less what the step's own cure takes back."""
        for i, temperature in enumerate(self.balances.temperature.values):
            growth = self.kinetics.activation / (GAS_CONSTANT * absolute(temperature) ** 2)
            slopes.local[i, HEAT, HEAT] += self.power[i] * growth / (1 + self.speed[i])

    @compiled
    def solve_step(self, time: float, gamma: float, base: Array, values: Array) -> None:
        """Solve ``left (1 + gamma k reactivity) = 1 - base`` at each node.

        Newton's method works on the logarithms of both sides, which are nearly in proportion.
        """
        kinetics, speed = self.kinetics, self.speed
        temperature, before, cure = values[HEAT], base[self.cure.row], values[self.cure.row]
        for i in range(len(cure)):
            speed[i] = gamma * rate_constant(kinetics, temperature[i])
        for _ in range(1 if kinetics.order == 1 else 30):
            unsettled = False
            for i in range(len(cure)):
                wanted, left = 1 - before[i], abs(1 - cure[i]) + 1e-17
                reaction = speed[i] * _reactivity(kinetics, left)
                bend = (kinetics.order - 1) * left**4 / (left**4 + kinetics.rounding**4)
                excess = log(left * (1 + reaction) / (abs(wanted) + 1e-300))
                new = left * exp(-excess / (1 + bend * reaction / (1 + reaction)))
                cure[i] = 1 - np.copysign(new, wanted)
                unsettled |= abs(new - left) > 1e-8
            if not unsettled:
                break

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the core's cure."""
        return {"core_cure": steps.values(self.cure)[:, self.balances.mesh.core]}

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the field."""
        return {"cure": frames.values(self.cure)}
