"""The linear solver that every implicit method of ours uses."""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.points import Point
from ..multigrid.cycles import Krylov, factor_lines, iterate
from ..submodels.base import Correction
from ..system import Discretization
from .levels import Hierarchy
from .transfer import add_air, from_balances, to_balances

_MOST_CYCLES = 40
#: The usual sizes of the temperature in K and of the pressures in Pa, for the norm.
_SIZES = np.array([100.0, 1e5, 1e5])
#: Coarse levels only steer the iteration, so they serve for up to this many Jacobians.
_COARSE_LIFE = 4
#: The most nodes for which a direct solve is quick enough to stand in for a stalled multigrid.
_SMALL_MESH = 5000


class BalanceSolver:
    """Solves ``(I - gamma J) x = b`` for the three balances, by multigrid or by SuperLU.

    The unknowns that submodels solve for themselves are held as they are.
    """

    def __init__(self, system: Discretization) -> None:
        self._balances, self._nodes = system.balances, system.mesh.size
        self._direct = system.case.solver.linear_solver == "superlu"
        self._hierarchy = Hierarchy(system, coarsen=not self._direct)
        self._levels, size = self._hierarchy.grids.levels, 3 * self._nodes
        self._entries, slots = system.unknowns.places(list(system.balances.own))
        unknown, node = np.divmod(slots, self._nodes)
        self._places = (3 * node + unknown).astype(np.uint32)
        self._relaxed = (
            np.unique(system.unknowns.places(system.relaxed)[0]) if system.relaxed else None
        )
        self._held, self._correct_totals = (
            ~system.balances.temperature.free,
            system.hooks("correct_totals"),
        )
        self._given, self._solution, self._in_balances, self._outflow = np.zeros((4, size))
        self._by_node = self._solution.reshape(-1, 3), self._outflow.reshape(-1, 3)
        self._krylov = Krylov.weighted(np.tile(_SIZES**-2, self._nodes))
        self._system, self._expected = system, np.zeros(self._nodes)
        self._gamma = self._coarse_gamma = self._reference = 0.0
        self._coarse_age = _COARSE_LIFE
        self._superlu: Any = None

    def linearise(self, rate: Array | None = None, afresh: bool = True) -> None:
        """Evaluate the Jacobian, with the capacities' own slopes taken at `rate` if it is given."""
        rates = None
        if rate is not None:
            self._given[self._places] = rate[self._entries]
            rates = self._given.reshape(-1, 3).T
        self._coarse_age = (
            0 if afresh or self._coarse_age >= _COARSE_LIFE - 1 else self._coarse_age + 1
        )
        self._hierarchy.linearise(self._coarse_age == 0, rates)
        self._coarse_gamma = 0.0

    def factor(self, gamma: float) -> None:
        """Prepare to solve with this `gamma`. If it is the last one, the coarse levels are kept."""
        coarse_too = gamma != self._coarse_gamma
        nodes = len(self._levels.columns) if coarse_too else self._nodes
        self._gamma = self._coarse_gamma = float(gamma)
        self._superlu = None
        self._hierarchy.renew_capacity(self._gamma, nodes)
        if not self._direct:
            factor_lines(self._levels, self._gamma, nodes)

    def solve(self, vector: Array, tolerance: float, refining: bool = False) -> bool:
        """Overwrite `vector`, b, with x, and return whether x meets the relative `tolerance`.

        If x is `refining` an earlier solution, the tolerance is relative to that one. The latest
        right-hand side must be the one that b came from.
        """
        balances, places = self._balances, (self._entries, self._places)
        nodes, work = balances.nodes, balances.work
        to_balances(nodes, work, *places, vector, self._given, self._levels.right)
        if self._direct or not self._iterate(tolerance, refining):
            if not self._direct and self._nodes > _SMALL_MESH:
                return False
            to_balances(nodes, work, *places, vector, self._given, self._levels.right)
            self._solution[:] = self._solve_directly(self._levels.right[: len(self._given)])
        sums = from_balances(
            nodes, work, balances.form.air_heat, self._held, self._hierarchy.change,
            *places, self._given, self._solution, self._in_balances, self._outflow, vector,
            self._expected,
        )  # fmt: skip
        if self._relaxed is not None:
            vector[self._relaxed] = 0.0
        correction = Correction(self._gamma, vector, *self._by_node, *sums)
        for correct_totals in self._correct_totals:
            correct_totals(correction)
        return math.isfinite(sum(sums))

    def pressure(self) -> Array:
        """Return the gas pressure that the latest right-hand side found."""
        return np.array(Point(*self._balances.work.points).pressure)

    def expected_pressure(self) -> Array:
        """Return the gas pressure that the latest solution leads to, as far as it is linear."""
        return self._expected.copy()

    def impose_pressure(self, time: float, state: Array, pressure: Array) -> None:
        """Give `state` this gas pressure.

        In a permeable mat a pascal of noise blows more gas about than the real flow does, and
        Newton's method cannot take that back. The pressure is linear in the air, which is changed.
        """
        balances = self._balances
        if balances.case.model.air:
            self._system.equilibrate(time, state)
            add_air(balances.nodes, balances.work.points, pressure, balances.air.entries, state)

    def _iterate(self, tolerance: float, refining: bool) -> bool:
        size, cycles = iterate(
            self._levels, self._krylov, self._gamma, tolerance, self._reference * refining,
            _MOST_CYCLES, self._solution,
        )  # fmt: skip
        self._reference = self._reference if refining else size if size > 0 else 0.0
        if cycles > 3:
            self._coarse_age = _COARSE_LIFE
        return bool(size != -1)

    def _solve_directly(self, right: Array) -> Array:
        from scipy.sparse import bsr_matrix, diags
        from scipy.sparse.linalg import splu

        if self._superlu is None:
            count, columns = self._nodes, self._levels.columns[: self._nodes]
            blocks = -self._gamma * self._hierarchy.slopes[:count]
            blocks[:, 0] += self._hierarchy.grids.capacity[:count]
            starts = columns.shape[1] * np.arange(count + 1)
            matrix = bsr_matrix((blocks.reshape(-1, 3, 3), columns.ravel(), starts)).tocsc()
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            try:
                with np.errstate(all="ignore"):
                    scale = 1 / np.abs(matrix.diagonal())
                # The pattern is symmetric, and diagonal pivots keep the ordering that suits it.
                factors = splu((diags(scale) @ matrix).tocsc(), "MMD_AT_PLUS_A", 0.0)
            except RuntimeError:  # Singular: the integrator tries a shorter step.
                return np.full_like(right, np.nan)
            self._superlu = scale, factors
        return np.asarray(self._superlu[1].solve(self._superlu[0] * right))
