"""Allow for a `Feedback` in each correction of the balances, by Sherman and Morrison's formula.

The balances are solved twice: once for the residual, and once in each step for what a nudge of the
load does to it. The correction is the first solution plus a multiple of the second.
"""

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.data import Shared, registers
from mol_hotpress.jit.routines import Routine, bind, compiled, run
from mol_hotpress.jit.vectors import add_scaled, assign
from mol_hotpress.model.fem.points import AIR
from mol_hotpress.model.fem.unknowns import Feedback

from .linear.solver import BalanceSolver

#: What a linear solve may leave of the response to the load.
_TOLERANCE = 1e-3
#: The feedback is stable, so a pivot under this is noise.
_LEAST_PIVOT = 1e-6


class FeedbackSolver(Shared):
    """Has the `factor` and the `solve` of a `BalanceSolver`, and uses its vector.

    `settle` solves for the submodels' unknowns in `state`, and `evaluate` fills in `rate`.
    """

    def __init__(
        self,
        feedback: Feedback,
        linear: BalanceSolver,
        state: Array,
        rate: Array,
        settle: Routine,
        evaluate: Routine,
    ) -> None:
        self.shares, self.latest = feedback
        self.state, self.rate, self.settle, self.evaluate = state, rate, settle, evaluate
        self.vector, self.in_pressures = linear.vector, linear.in_pressures
        #: The `response` is what a pascal more of the load adds to a correction.
        self.kept, self.residual, self.response = np.zeros((3, len(state)))
        self.factor_balances, self.solve_balances = bind(linear.factor), bind(linear.solve)
        self.memory = registers(pivot=1.0, responds=False)

    @compiled
    def factor(self, gamma: float) -> None:
        """Prepare to solve with this `gamma`, in the state of the latest right-hand side."""
        memory, latest, response = self.memory, self.latest, self.response
        time, nudge = latest.time, latest.nudge
        run(self.factor_balances, gamma)
        memory.responds = nudge != 0
        if not memory.responds:
            return
        assign(self.kept, self.state)
        assign(self.residual, self.vector)
        latest.extra = nudge
        run(self.settle, time, gamma)
        latest.extra = 0.0
        run(self.evaluate, time)
        for i in range(len(response)):
            response[i], self.vector[i] = (self.state[i] - self.kept[i]) / nudge, self.rate[i]
        assign(self.state, self.kept)
        run(self.evaluate, time)
        for i in range(len(response)):
            self.vector[i] = (self.vector[i] - self.rate[i]) * (gamma / nudge) - response[i]
        run(self.solve_balances, _TOLERANCE, False)
        add_scaled(response, 1.0, self.vector, len(response))
        assign(self.vector, self.residual)
        memory.pivot = max(1 - _rise(self.shares, self.in_pressures), _LEAST_PIVOT)

    @compiled
    def solve(self, tolerance: float, refining: bool) -> None:
        """Turn `vector` from b into x, as `BalanceSolver.solve` does."""
        run(self.solve_balances, tolerance, refining)
        memory = self.memory
        memory.responds = memory.responds and self.latest.nudge != 0
        if memory.responds:
            load = _rise(self.shares, self.in_pressures) / memory.pivot
            add_scaled(self.vector, load, self.response, len(self.vector))


@inlined
def _rise(shares: Array, in_pressures: Array) -> float:
    """Return what a solution of the balances adds to the load."""
    total = 0.0
    for i in range(len(shares)):
        total += shares[i] * in_pressures[i, AIR]
    return total
