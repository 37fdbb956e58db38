"""The linear solver that every implicit method of ours uses."""

import math
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import kernel
from mol_hotpress.jit.programs import Registers, call, call_if, cell_of, recordable, registers
from mol_hotpress.model.fem.assembly import gather
from mol_hotpress.model.fem.points import Point
from mol_hotpress.model.submodels.base import Correction
from mol_hotpress.model.system import Discretization

from ..multigrid.cycles import Krylov, factor_lines, iterate, new_outcome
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

    Attributes
    ----------
    expected_pressure : array
        The gas pressure that the latest solution leads to, as far as it is linear.
    """

    def __init__(self, system: Discretization) -> None:
        self._balances = balances = system.balances
        self._nodes = system.mesh.size
        self._direct = system.case.solver.linear_solver == "superlu"
        self._hierarchy = Hierarchy(system, coarsen=not self._direct)
        self._levels, size = self._hierarchy.grids.levels, 3 * self._nodes
        self._entries, slots = system.unknowns.places(list(system.balances.own))
        unknown, node = np.divmod(slots, self._nodes)
        self._places = (3 * node + unknown).astype(np.uint32)
        relaxed = system.unknowns.places(system.relaxed)[0] if system.relaxed else np.empty(0)
        self._relaxed, self._held = np.unique(relaxed).astype(np.uint32), ~balances.temperature.free
        self._correct_totals = system.hooks("correct_totals")
        self._given, self._solution, self._in_balances, self._outflow = np.zeros((4, size))
        self._krylov = Krylov.weighted(np.tile(_SIZES**-2, self._nodes))
        self._system, self.expected_pressure = system, np.zeros(self._nodes)
        self._sums = registers(
            water=0.0, air=0.0, sensible_heat=0.0, carried_heat=0.0, carried_from_held_nodes=0.0
        )
        self._memory = registers(
            gamma=0.0, coarse_gamma=0.0, coarse_age=_COARSE_LIFE, renews_coarse=True,
            factored_nodes=0, factorizations=0, first_size=0.0, reference=0.0,
        )  # fmt: skip
        self._gamma, self._outcome = cell_of(self._memory, "gamma"), new_outcome()
        #: Which factorization SuperLU has made last, its rows' scales and its factors.
        self._superlu: tuple[int, Array, Any] | None = None

    @recordable
    def linearise(self, rate: Array | None = None, afresh: bool = True) -> None:
        """Evaluate the Jacobian, with the capacities' own slopes taken at `rate` if it is given."""
        rates = None
        if rate is not None:
            gather(self._entries, self._places, rate, self._given)
            rates = self._given.reshape(-1, 3).T
        _age_coarse_levels(self._memory, afresh)
        self._hierarchy.linearise(cell_of(self._memory, "renews_coarse"), rates)

    @recordable
    def factor(self, gamma: float) -> None:
        """Prepare to solve with this `gamma`. If it is the last one, the coarse levels are kept."""
        _choose_levels(self._memory, gamma, self._nodes, len(self._levels.columns))
        nodes = cell_of(self._memory, "factored_nodes")
        self._hierarchy.renew_capacity(gamma, nodes)
        if not self._direct:
            factor_lines(self._levels, gamma, nodes)

    @recordable
    def solve(self, vector: Array, tolerance: float, refining: bool = False) -> None:
        """Overwrite `vector`, b, with x; or with NaN if x misses the relative `tolerance`.

        If x is `refining` an earlier solution, the tolerance is relative to that one. The latest
        right-hand side must be the one that b came from.
        """
        balances, places = self._balances, (self._entries, self._places)
        if self._direct:
            call(self._solve_directly, vector)
        else:
            self._iterate(vector, tolerance, refining)
        from_balances(
            balances.nodes, balances.work, balances.form.air_heat, self._held,
            self._hierarchy.change, *places, self._given, self._solution, self._in_balances,
            self._outflow, self._relaxed, vector, self.expected_pressure, self._sums,
        )  # fmt: skip
        by_node = self._solution.reshape(-1, 3), self._outflow.reshape(-1, 3)
        for correct_totals in self._correct_totals:
            call(correct_totals, Correction(self._gamma, vector, *by_node, self._sums))

    def pressure(self) -> Array:
        """Return the gas pressure that the latest right-hand side found."""
        return np.array(Point(*self._balances.work.points).pressure)

    @recordable
    def impose_pressure(self, time: float, state: Array, pressure: Array) -> None:
        """Give `state` this gas pressure.

        In a permeable mat a pascal of noise blows more gas about than the real flow does, and
        Newton's method cannot take that back. The pressure is linear in the air, which is changed.
        """
        balances = self._balances
        if balances.case.model.air:
            self._system.equilibrate(time, state)
            add_air(balances.nodes, balances.work.points, pressure, balances.air.entries, state)

    def _weigh(self, vector: Array) -> None:
        nodes, work = self._balances.nodes, self._balances.work
        to_balances(
            nodes, work, self._entries, self._places, vector, self._given, self._levels.right
        )

    def _iterate(self, vector: Array, tolerance: float, refining: bool) -> None:
        self._weigh(vector)
        _choose_reference(self._memory, refining)
        iterate(
            self._levels, self._krylov, self._gamma, tolerance, cell_of(self._memory, "reference"),
            _MOST_CYCLES, self._solution, self._outcome,
        )  # fmt: skip
        _note_outcome(self._memory, self._outcome, refining)
        if self._nodes <= _SMALL_MESH:
            call_if(cell_of(self._outcome, "has_stalled"), self._solve_directly, vector)

    def _solve_directly(self, vector: Array) -> None:
        self._weigh(vector)
        if self._superlu is None or self._superlu[0] != self._memory["factorizations"]:
            self._superlu = self._memory["factorizations"], *self._factor_directly()
        _, scale, factors = self._superlu
        right = self._levels.right[: len(scale)]
        self._solution[:] = factors.solve(scale * right) if factors else math.nan

    def _factor_directly(self) -> tuple[Array, Any]:
        from scipy.sparse import bsr_matrix, diags
        from scipy.sparse.linalg import splu

        count, columns = self._nodes, self._levels.columns[: self._nodes]
        blocks = -self._gamma * self._hierarchy.slopes[:count]
        blocks[:, 0] += self._hierarchy.grids.capacity[:count]
        starts = columns.shape[1] * np.arange(count + 1)
        matrix = bsr_matrix((blocks.reshape(-1, 3, 3), columns.ravel(), starts)).tocsc()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        with np.errstate(all="ignore"):
            scale = 1 / np.abs(matrix.diagonal())
        try:  # The pattern is symmetric, and diagonal pivots keep the ordering that suits it.
            return scale, splu((diags(scale) @ matrix).tocsc(), "MMD_AT_PLUS_A", 0.0)
        except RuntimeError:  # Singular: the integrator tries a shorter step.
            return scale, None


@kernel
def _age_coarse_levels(memory: Registers, afresh: bool) -> None:
    memory.renews_coarse = afresh or memory.coarse_age >= _COARSE_LIFE - 1
    memory.coarse_age = 0 if memory.renews_coarse else memory.coarse_age + 1
    memory.coarse_gamma = 0.0


@kernel
def _choose_levels(memory: Registers, gamma: float, finest_nodes: int, all_nodes: int) -> None:
    memory.factored_nodes = finest_nodes if gamma == memory.coarse_gamma else all_nodes
    memory.gamma = memory.coarse_gamma = gamma
    memory.factorizations += 1


@kernel
def _choose_reference(memory: Registers, refining: bool) -> None:
    memory.reference = memory.first_size if refining else 0.0


@kernel
def _note_outcome(memory: Registers, outcome: Registers, refining: bool) -> None:
    if not refining:
        memory.first_size = outcome.size if outcome.size > 0 else 0.0
    if outcome.cycles > 3:
        memory.coarse_age = _COARSE_LIFE
