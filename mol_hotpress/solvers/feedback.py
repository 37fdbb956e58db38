"""Correct a `Feedback` together with the balances, by eliminating it from the linear system.

The balances are solved twice: once for the residual, and once in each step for what a nudge of the
feedback does to their rates. The correction is the first solution plus a multiple of the second.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.data import Shared, registers
from mol_hotpress.jit.routines import Routine, bind, compiled, run
from mol_hotpress.jit.vectors import add_scaled, assign
from mol_hotpress.model.fem.points import Point
from mol_hotpress.model.system import Discretization

from .linear.solver import BalanceSolver
from .split.turns import Turns

#: What a linear solve may leave of the response to the feedback.
_TOLERANCE = 1e-3
#: The feedback is stable, so a pivot under this share of its own part is noise.
_LEAST_PIVOT = 1e-6


class _Vectors(NamedTuple):
    """The first four are laid out like the state, and the others have an entry for each node."""

    rate: Array
    kept: Array
    residual: Array
    response: Array  # what a unit more of the feedback adds to a correction
    pressure: Array  # of the gas, before the nudge
    rise: Array  # what that unit adds to it


class FeedbackSolver(Shared):
    """Has the `factor` and the `solve` of a `BalanceSolver`, and uses its vectors.

    `impose` returns the routine that gives `state` some gas pressures, by changing its air.
    """

    def __init__(
        self,
        system: Discretization,
        linear: BalanceSolver,
        state: Array,
        base: Array,
    ) -> None:
        assert system.balances.feedback is not None
        unknown, self.slopes, self.latest = system.balances.feedback
        self.entry, self.state = int(unknown.entries[0]), state
        self.speed = float(self.slopes.sum())
        self.vector, self.expected = linear.vector, linear.expected_pressure
        self.pressure = system.balances.work.points[Point._fields.index("pressure")]
        self.vectors = _Vectors._make(
            [*np.zeros((4, len(state))), *np.zeros((2, system.mesh.size))]
        )
        by_hand = Turns(system, [each for each in system.submodels if each.solves], state, base)
        # A nudge changes the pores, and the false flows of that would be far from linear.
        self.settle = by_hand.solving(None)
        self.evaluate = system.evaluating(state, self.vectors.rate)
        self.factor_balances, self.solve_balances = bind(linear.factor), bind(linear.solve)
        self.memory = registers(gamma=0.0, pivot=1.0, cancellation=1.0, responds=False)

    @compiled
    def factor(self, gamma: float) -> None:
        """Prepare to solve with this `gamma`, in the state of the latest right-hand side."""
        memory, (rate, kept, residual, response, pressure, rise) = self.memory, self.vectors
        time, nudge = self.latest.time, self.latest.nudge
        run(self.factor_balances, gamma)
        memory.gamma, memory.cancellation, memory.responds = gamma, 1.0, nudge != 0
        if not memory.responds:
            return
        assign(kept, self.state)
        assign(residual, self.vector)
        assign(pressure, self.pressure)
        self.state[self.entry] += nudge
        run(self.settle, time, gamma)
        run(self.evaluate, time)
        for i in range(len(rate)):
            response[i], self.vector[i] = (self.state[i] - kept[i]) / nudge, rate[i]
        assign(self.state, kept)
        run(self.evaluate, time)
        for i in range(len(rate)):
            self.vector[i] = (self.vector[i] - rate[i]) * (gamma / nudge) - response[i]
        own_pivot = -self.vector[self.entry]
        run(self.solve_balances, _TOLERANCE, False)
        add_scaled(response, 1.0, self.vector, len(response))
        assign(self.vector, residual)
        for i in range(len(rise)):
            rise[i] = self.expected[i] - self.pressure[i]
        pivot = own_pivot - gamma * _driven(self.slopes, self.expected, self.pressure)
        memory.pivot = max(pivot, _LEAST_PIVOT * (1 + gamma * self.speed))
        memory.cancellation = min(max(memory.pivot / own_pivot, 1.0), 1 / _TOLERANCE)

    @compiled
    def solve(self, tolerance: float, refining: bool) -> None:
        """Turn `vector` from b into x, as `BalanceSolver.solve` does."""
        memory, vectors, own = self.memory, self.vectors, self.vector[self.entry]
        if refining and (memory.responds or self.latest.nudge != 0):
            run(self.factor_balances, memory.gamma)  # The last correction may have opened a slit.
        memory.responds = memory.responds and self.latest.nudge != 0
        if not memory.responds:
            memory.pivot = 1 + memory.gamma * self.speed * max(self.latest.felt_share, _LEAST_PIVOT)
        # The two solutions largely cancel, and their errors do not.
        run(self.solve_balances, tolerance / memory.cancellation, refining)
        if not self.latest.is_acting:
            self.vector[self.entry] = own
            return
        driven = memory.gamma * _driven(self.slopes, self.expected, self.pressure)
        change = (own + driven) / memory.pivot
        if memory.responds:
            add_scaled(self.vector, change, vectors.response, len(self.vector))
            add_scaled(self.expected, change, vectors.rise, len(self.expected))
        self.vector[self.entry] = change


@inlined
def _driven(slopes: Array, after: Array, before: Array) -> float:
    """Return what a change in the gas pressures adds to the feedback's rate."""
    total = 0.0
    for i in range(len(slopes)):
        total += slopes[i] * (after[i] - before[i])
    return total
