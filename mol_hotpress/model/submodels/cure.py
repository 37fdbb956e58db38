"""The resin: its cure, the part of that which bonds the fibres, and the rim that stays uncured.

The cure index follows ``dα/dt = k (1 - α)^order``, with an Arrhenius k.
"""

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
from mol_hotpress.quantities.display import Scale

from ..fem.balances import Balances
from ..fem.laws import HEAT
from ..fem.snapshot import Snapshot
from ..fem.stencil import SELF
from .base import Slopes, Submodel
from .outputs import Headline, Output, Shown

_CURE_AT_CURE_TIME = 0.9
#: The power law is rounded off within this of full cure, and continued oddly beyond. Under the
#: first order it has a cusp there, about which an integrator would swing if that were as narrow.
_ROUNDING = 1e-5
_ROUNDING_OF_CUSP = 5e-4


class Kinetics(NamedTuple):
    """The rate constant in 1/s at a reference in °C, the activation energy in J/mol, the order."""

    rate: float
    reference: float
    activation: float
    order: float
    rounding: float


def kinetics_of(resin: Resin) -> Kinetics:
    """Return the constants that cure to 0.9 in the resin's `cure_time`."""
    log_left = math.log(1 - _CURE_AT_CURE_TIME)
    order = resin.order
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
        self.kinetics = kinetics_of(resin)
        self.cure = balances.unknowns.declare("cure", scale=0.3)
        self.solves = [self.cure]
        self.constants = {"cured_at": resin.cured_at}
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
        own_node = [self.balances.moves[SELF]]
        for other in (self.cure, self.balances.temperature):
            self.cure.depends_on(other, own_node)
        self.balances.temperature.depends_on(self.cure, own_node)

    @compiled
    def add_inflows(self, time: float) -> None:
        """Fill in the rate, and its heat."""
        kinetics = self.kinetics
        temperature = self.balances.temperature.values
        cure = self.cure.values
        rates = self.cure.rates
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
        kinetics = self.kinetics
        speed = self.speed
        temperature = values[HEAT]
        before = base[self.cure.row]
        cure = values[self.cure.row]
        for i in range(len(cure)):
            speed[i] = gamma * rate_constant(kinetics, temperature[i])
        for _ in range(1 if kinetics.order == 1 else 30):
            unsettled = False
            for i in range(len(cure)):
                wanted = 1 - before[i]
                left = abs(1 - cure[i]) + 1e-17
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


class BondingCure(Submodel):
    """The centre line's cure, which stands still from the opening on.

    No frame need fall on the opening, and a run may be resumed after it. So the state keeps this.
    """

    outputs: ClassVar = {
        "centre_cure_in_press": Output(
            "1", "Cure of the centre line within the press", "profile", needs="cycle.opens_at"
        )
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a resin can go on curing outside the press."""
        return bool(case.resin and case.cycle.opens_at)

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        self.line = balances.mesh.shape[-1]
        self.opens_at = float(self.case.cycle.closed_until)
        on_line = np.arange(balances.mesh.size) < self.line
        self.bonding = balances.unknowns.declare("centre_cure_in_press", 0.3, free=on_line)
        self.solves = [self.bonding]

    def connect(self) -> None:
        """Declare that it depends on what the cure does."""
        self.cure = self.balances.unknowns.by_name["cure"]
        self.bonding.reads = self.cure.reads

    @compiled
    def fill_rates(self, time: float) -> None:
        """Follow the cure while the press is closed."""
        if time <= self.opens_at:
            for i in range(self.line):
                self.bonding.rates[i] = self.cure.rates[i]

    @compiled
    def solve_step(self, time: float, gamma: float, base: Array, values: Array) -> None:
        """Gain what the cure gains in the step."""
        own = self.bonding.row
        cure = self.cure.row
        for i in range(self.line):
            gain = values[cure, i] - base[cure, i] if time <= self.opens_at else 0.0
            values[own, i] = base[own, i] + gain

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the profile."""
        return {"centre_cure_in_press": frames.values(self.bonding)[:, : self.line]}


_AT_EXIT = Headline(
    "trim_needed",
    "Width of the uncured rim as the press opens",
    "exit",
    Shown("Trim needed", 0, Scale(1e3, "mm"), is_leading=True),
)


class Trim(Submodel):
    """It adds no terms, and only watches the cure in the mid-plane."""

    outputs: ClassVar = {
        "uncured_rim": Output(
            "m", "Width of the rim that is uncured in the mid-plane", "trace", _AT_EXIT, "resin"
        )
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether there is a resin, and an edge."""
        return case.resin is not None and case.board.plane_axes > 0

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        mesh = balances.mesh
        self._mid_plane = np.arange(mesh.core, mesh.size, mesh.shape[-1])
        #: For each axis: ``[column]``, the distance from that axis's edge.
        inward = np.meshgrid(*(x[-1] - x for x in mesh.plane.values()), indexing="ij")
        self._inward = np.reshape(inward, (len(inward), -1))
        numbers = np.arange(len(self._mid_plane)).reshape(mesh.shape[:-1])
        #: The two ends of each line between neighbouring columns.
        self._ends = [
            np.concatenate([np.delete(numbers, end, axis).ravel() for axis in range(numbers.ndim)])
            for end in (-1, 0)
        ]

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return how far from its nearest edge the deepest uncured point is."""
        assert self.case.resin is not None
        cure = steps.at(self._mid_plane).values(self.balances.unknowns.by_name["cure"])
        lack = self.case.resin.cured_at - cure
        inner, outer = self._ends
        is_crossed = (lack[:, inner] > 0) != (lack[:, outer] > 0)
        share = lack[:, inner] / np.where(is_crossed, lack[:, inner] - lack[:, outer], 1.0)
        crossings = np.min([x[inner] + share * (x[outer] - x[inner]) for x in self._inward], axis=0)
        at_nodes = np.where(lack > 0, self._inward.min(axis=0), 0.0)
        depths = np.hstack([np.where(is_crossed, crossings, 0.0), at_nodes])
        return {"uncured_rim": depths.max(axis=1)}
