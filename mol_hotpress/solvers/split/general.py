"""The implicit solve for every unknown that no submodel solves for by hand."""

import math
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.model.fem.balances import Balances
from mol_hotpress.model.fem.differences import Differences
from mol_hotpress.model.fem.unknowns import Unknown
from mol_hotpress.model.submodels.base import ImplicitStep

from ..stepping import Tally

_MOST_ITERATIONS = 30
#: The iteration ends at a change of this share of rtol, and gets a new Jacobian if it is slower.
_SETTLED, _SLOW = 0.1, 0.2


class GeneralSolve:
    """Newton's method, with differences over the declared dependencies and a sparse LU."""

    def __init__(self, balances: Balances, solves: list[Unknown], tally: Tally) -> None:
        self.solves, self._unknowns, self._tally = solves, balances.unknowns, tally
        self._rates = np.zeros(balances.unknowns.size)
        self._store_rates = balances.unknowns.storing_rates(self._rates)
        self._differences = Differences(balances.unknowns, balances.mesh.shape, solves)
        self._places = balances.unknowns.places(solves)
        self._entries = np.unique(self._places[0])
        self._tolerance = _SETTLED * balances.case.solver.rtol
        self._jacobian: Any = None

    def _as_state(self, table: Array) -> Array:
        """Return a vector like the state, which has these unknowns' entries alone."""
        state = np.zeros(self._unknowns.size)
        state[self._places[0]] = table.reshape(-1)[self._places[1]]
        return state

    def solve_step(self, step: ImplicitStep) -> None:
        """Solve a step, as `Submodel.solve_step` does."""
        own, rates = self._entries, self._rates
        base, state = self._as_state(step.base), self._as_state(step.values)

        def evaluate(trial: Array) -> None:
            step.values.reshape(-1)[self._places[1]] = trial[self._places[0]]
            step.evaluate(step.time)
            self._tally.rhs_evaluations += 1

        factors, previous = None, math.inf
        for _ in range(_MOST_ITERATIONS):
            evaluate(state)
            self._store_rates()
            if self._jacobian is None:
                whole = self._differences.jacobian(evaluate, state)
                self._jacobian, factors = whole[own][:, own], None
            factors = factors or self._factors(step.gamma)
            residual = (base + step.gamma * rates - state)[own]
            change = factors.solve(residual) if factors else np.nan * residual
            size = np.max(np.abs(change) / (np.abs(state[own]) + self._unknowns.scale[own]))
            state[own] += change
            if not size < _SLOW * previous:
                self._jacobian = None
            if not size > self._tolerance:  # NaN ends it too, and the integrator then steps back.
                break
            previous = size
        else:
            state[own] = math.nan
        step.values.reshape(-1)[self._places[1]] = state[self._places[0]]

    def _factors(self, gamma: float) -> Any:
        from scipy.sparse import identity
        from scipy.sparse.linalg import splu

        try:
            return splu(identity(len(self._entries), format="csc") - gamma * self._jacobian)
        except RuntimeError:  # The matrix is singular.
            return None
