"""The cure index: ``dα/dt = k (1 - α)^order`` with an Arrhenius k, and the heat that it frees."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.case.tables import Resin
from mol_hotpress.jit.compilation import inlined, kernel
from mol_hotpress.jit.programs import recordable
from mol_hotpress.physics.constants import GAS_CONSTANT
from mol_hotpress.physics.elementary import exp, log
from mol_hotpress.physics.gas import absolute

from ..fem.balances import Balances
from ..fem.points import HEAT
from ..fem.snapshot import Snapshot
from ..fem.stencil import SELF
from .base import ImplicitStep, Slopes, Submodel
from .outputs import Headline, Output

_CURE_AT_CURE_TIME = 0.9
#: The power law is rounded off within this of full cure, and continued oddly beyond.
_ROUNDING = 1e-5


class Kinetics(NamedTuple):
    """The rate constant in 1/s at a reference in °C, the activation energy in J/mol, the order."""

    rate: float
    reference: float
    activation: float
    order: float


def kinetics_of(resin: Resin) -> Kinetics:
    """Return the constants that cure to 0.9 in the resin's `cure_time`."""
    log_left, order = math.log(1 - _CURE_AT_CURE_TIME), resin.order
    progress = -log_left if order == 1 else math.expm1((1 - order) * log_left) / (order - 1)
    rate = progress / resin.cure_time
    return Kinetics(rate, resin.reference_temperature, resin.activation_energy, order)


@inlined
def rate_constant(kinetics: Kinetics, temperature: Real) -> Real:
    """Return k in 1/s, at a temperature in °C."""
    warmth = 1 / absolute(kinetics.reference) - 1 / absolute(temperature)
    return kinetics.rate * exp(kinetics.activation / GAS_CONSTANT * warmth)


@inlined
def _reactivity(kinetics: Kinetics, left: Real) -> Real:
    """Return ``left**(order - 1)``."""
    return exp((kinetics.order - 1) * 0.5 * log(left * left + _ROUNDING * _ROUNDING))


class Cure(Submodel):
    """An index at each node, which hardens the mat and, with a heat of reaction, warms it."""

    outputs: ClassVar = {
        "cure": Output("1", "Cure index", "field"),
        "core_cure": Output(
            "1", "Core cure index", "history",
            Headline("exit_cure", "Core cure as the press opens", "exit"), needs="resin",
        ),
        "heat_of_cure": Output("J m-2", "Heat freed by the cure", "total"),
        "cured_at": Output("1", "Cure index that counts as cured"),
    }  # fmt: skip

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a resin."""
        return case.resin is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        assert self.case.resin is not None
        self._resin, self._kinetics = self.case.resin, kinetics_of(self.case.resin)
        self._cure = balances.unknowns.declare("cure", scale=0.3)
        self.solves, (self._speed, self._power) = [self._cure], np.zeros((2, balances.mesh.size))
        resin = self.case.board.resin_content / 100
        #: What each node frees as it cures fully, in J for 1 m² of board.
        self._heat = self._resin.heat_of_reaction * resin / (1 + resin) * balances.nodes.solid
        self._account = None
        if self._heat.any():
            self._account = balances.open_account("heat_of_cure", self._heat_so_far)

    def _heat_so_far(self, frames: Snapshot) -> Array:
        return np.asarray(frames.mean(frames.values(self._cure), self._heat) * self._heat.sum())

    def connect(self) -> None:
        """Declare that a node's cure and its temperature act on each other alone.

        Even without a heat of reaction, that keeps the cure in Newton's iteration. It magnifies an
        error in the temperature, so a step should not end before the cure has settled too.
        """
        temperature, own_node = self.balances.temperature, [self.balances.moves[SELF]]
        for other in (self._cure, temperature):
            self._cure.depends_on(other, own_node)
        temperature.depends_on(self._cure, own_node)

    @recordable
    def add_sources(self, time: float) -> None:
        """Fill in the rate, and add its heat."""
        cure, temperature = self._cure, self.balances.temperature.values
        _fill_rates(self._kinetics, temperature, cure.values, self._heat, cure.rates, self._power)
        if self._account:
            self._account.add(self._power)

    @recordable
    def add_slopes(self, slopes: Slopes) -> None:
        """Add the heat's slope by the temperature, less what the step's own cure takes back."""
        if self._account:
            temperature = self.balances.temperature.values
            _add_slopes(self._kinetics, temperature, self._power, self._speed, slopes.local)

    @recordable
    def solve_step(self, step: ImplicitStep) -> None:
        """Solve each node's equation."""
        temperature, row = step.values[self.balances.temperature.row], self._cure.row
        _relax(
            self._kinetics, step.gamma, temperature, step.base[row], step.values[row], self._speed
        )

    def constants(self) -> dict[str, float]:
        """Return the threshold."""
        return {"cured_at": self._resin.cured_at}

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the core's cure."""
        return {"core_cure": steps.values(self._cure)[:, self.balances.mesh.core]}

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the field."""
        return {"cure": frames.values(self._cure)}


@kernel
def _fill_rates(
    kinetics: Kinetics, temperature: Array, cure: Array, heat: Array, rates: Array, power: Array
) -> None:
    for i in range(len(cure)):
        left = 1 - cure[i]
        rates[i] = rate_constant(kinetics, temperature[i]) * left * _reactivity(kinetics, left)
    for i in range(len(cure)):
        power[i] = heat[i] * rates[i]


@kernel
def _add_slopes(
    kinetics: Kinetics, temperature: Array, power: Array, speed: Array, local: Array
) -> None:
    for i in range(len(power)):
        growth = kinetics.activation / (GAS_CONSTANT * absolute(temperature[i]) ** 2)
        local[i, HEAT, HEAT] += power[i] * growth / (1 + speed[i])


@kernel
def _relax(
    kinetics: Kinetics, gamma: float, temperature: Array, base: Array, cure: Array, speed: Array
) -> None:
    """Solve ``left (1 + gamma k reactivity) = 1 - base``.

    Newton's method works on the logarithms of both sides, which are nearly linear in each other.
    """
    for i in range(len(cure)):
        speed[i] = gamma * rate_constant(kinetics, temperature[i])
    for _ in range(1 if kinetics.order == 1 else 30):
        unsettled = False
        for i in range(len(cure)):
            wanted, left = 1 - base[i], abs(1 - cure[i]) + 1e-17
            reaction, square = speed[i] * _reactivity(kinetics, left), left * left
            bend = (kinetics.order - 1) * square / (square + _ROUNDING * _ROUNDING)
            excess = log(left * (1 + reaction) / (abs(wanted) + 1e-300))
            new = left * exp(-excess / (1 + bend * reaction / (1 + reaction)))
            cure[i] = 1 - np.copysign(new, wanted)
            unsettled |= abs(new - left) > 1e-8
        if not unsettled:
            break
