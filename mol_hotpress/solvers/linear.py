"""The linear solver that every implicit method of ours uses."""

import math
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import Shared, inlined, scalars
from mol_hotpress.jit.routines import Routine, bind, compiled, run
from mol_hotpress.jit.vectors import add_scaled, assign
from mol_hotpress.model.fem.laws import AIR, ALONG_NODE, PERMEABILITY
from mol_hotpress.model.fem.multigrid import Krylov, factor_lines, iterate, new_outcome
from mol_hotpress.model.fem.unknowns import Feedback
from mol_hotpress.model.submodels.base import Correction
from mol_hotpress.model.system import Discretization

from .slopes import Hierarchy
from .transfer import correcting_totals, from_balances, to_balances

_MOST_CYCLES = 40
#: For the norm: sizes of the temperature in K, and of the vapor's and the total pressure in Pa. In
#: a loose mat, a tiny error in the last drives false flows that keep the steps short.
_SIZES = np.array([100.0, 1e5, 300.0])
#: Coarse levels only steer the iteration, so they serve for up to this many Jacobians.
_COARSE_LIFE = 4
#: The most nodes for which a direct solve is quick enough to stand in for a stalled multigrid.
_SMALL_MESH = 5000
#: A cycle finds only a small part of the error in a pocket of gas, such as a wide slit within a rim
#: that still touches. So the tolerance shrinks with the narrowing on the gas's way out.
_HARMLESS_NARROWING = 10.0
_MOST_STRICTNESS = 1e4


class BalanceSolver(Shared):
    """Solves ``(I - gamma J) x = b`` for the three balances, by multigrid or by SuperLU.

    J is taken where the latest right-hand side was. The submodels' unknowns are held as they are.

    Attributes
    ----------
    vector : array
        It is laid out like the state, and `solve` turns it from b into x.
    in_pressures : array
        ``[node, unknown]``: the latest x, in the temperature and the vapor's and total pressure.
    """

    def __init__(self, system: Discretization) -> None:
        self._balances = balances = system.balances
        self._is_direct = system.case.solver.linear_solver == "superlu"
        self.nodes = system.mesh.size
        self._hierarchy = Hierarchy(system, not self._is_direct)
        hierarchy = self._hierarchy
        levels = self._hierarchy.grids.levels
        self.vector = np.zeros(len(system.scale))
        self._given, self._solution = np.zeros((2, 3 * self.nodes))
        self.in_pressures = self._solution.reshape(-1, 3)
        conserved = balances.temperature, balances.moisture, balances.air
        entries = np.column_stack([each.entries for each in conserved]).ravel()
        self._places = np.flatnonzero(entries >= 0).astype(np.uint32)
        self._entries = entries[self._places].astype(np.uint32)
        self.all_nodes = len(levels.columns)
        self.outcome = new_outcome(_MOST_CYCLES)
        self.memory = scalars(
            gamma=0.0,
            coarse_gamma=0.0,
            coarse_age=_COARSE_LIFE,
            factorizations=0,
            first_size=0.0,
            strictness=1.0,
        )
        along = balances.coefficients[ALONG_NODE, PERMEABILITY]
        self.transmissivities = along.reshape(-1, system.mesh.shape[-1])
        #: Which factorization SuperLU has made last, its rows' scales and its factors.
        self._superlu: tuple[int, Array, Any] | None = None

        self.renew_finest = hierarchy.renew_finest
        self.renew_coarse = hierarchy.renew_coarse
        self.add_submodels = hierarchy.add_submodels
        self.renew_factors = hierarchy.renew_capacity
        vectors = self._entries, self._places, self.vector, self._given
        self._weigh = bind(to_balances, balances.nodes, balances.work, *vectors, levels.right)
        self.find_solution = self.stand_in = bind(self._solve_directly)
        if not self._is_direct:
            krylov = Krylov.weighted(np.tile(_SIZES**-2, self.nodes))
            self.renew_factors += bind(factor_lines, levels)
            self.find_solution = self._weigh + bind(
                iterate, levels, krylov, self._solution, self.outcome
            )
        if self.nodes > _SMALL_MESH:
            self.stand_in = Routine()
        self.give_solution = self._giving_solution(system)

    def _giving_solution(self, system: Discretization) -> Routine:
        balances = system.balances
        further = system.unknowns.beyond_balances
        held = np.unique(system.unknowns.places(further)[0]) if further else np.empty(0, np.uint32)
        in_balances, outflow = np.zeros((2, 3 * self.nodes))
        sums = scalars(
            water=0.0, air=0.0, sensible_heat=0.0, carried_heat=0.0, carried_from_held_nodes=0.0
        )
        correction = Correction(self.vector, self.in_pressures, sums)
        return bind(
            from_balances,
            balances.nodes,
            balances.work,
            balances.form.air_heat,
            ~balances.temperature.free,
            self._hierarchy.change,
            self._entries,
            self._places,
            self._given,
            self._solution,
            in_balances,
            outflow,
            held,
            self.vector,
            system.unknowns.places([balances.pressure])[0],
            sums,
        ) + correcting_totals(system, correction)

    @compiled
    def linearise(self, afresh: bool) -> None:
        """Evaluate J. Unless it is to be `afresh`, the coarse levels may stay as they are."""
        memory = self.memory
        run(self.renew_finest)
        memory.coarse_gamma = 0.0
        memory.coarse_age = memory.coarse_age + 1
        if afresh or memory.coarse_age >= _COARSE_LIFE:
            run(self.renew_coarse)
            memory.coarse_age = 0
        run(self.add_submodels)
        narrowing = _narrowing(self.transmissivities)
        memory.strictness = min(max(narrowing / _HARMLESS_NARROWING, 1.0), _MOST_STRICTNESS)

    def add_storage_slopes(self, rate: Array) -> None:
        """Add the capacities' own slopes to J, at a `rate` that is laid out like the state."""
        self._given[self._places] = rate[self._entries]
        self._hierarchy.add_storage_slopes(self._given.reshape(-1, 3).T)

    @compiled
    def factor(self, gamma: float) -> None:
        """Prepare to solve with this `gamma`. If it is the last one, the coarse levels are kept."""
        memory = self.memory
        run(
            self.renew_factors,
            gamma,
            self.nodes if gamma == memory.coarse_gamma else self.all_nodes,
        )
        memory.gamma = memory.coarse_gamma = gamma
        memory.factorizations += 1

    @compiled
    def solve(self, tolerance: float, refining: bool) -> None:
        """Turn `vector` from b into x; or into NaN if x misses the relative `tolerance`.

        If x is `refining` an earlier solution, the tolerance is relative to that one. The latest
        right-hand side must be the one that b came from.
        """
        memory = self.memory
        outcome = self.outcome
        outcome.reference = memory.first_size if refining else 0.0
        run(self.find_solution, memory.gamma, tolerance / memory.strictness)
        if not refining:
            memory.first_size = outcome.size if outcome.size > 0 else 0.0
        if outcome.cycles > 3:
            memory.coarse_age = _COARSE_LIFE
        if outcome.has_stalled:
            run(self.stand_in)
        run(self.give_solution, memory.gamma)

    def _solve_directly(self) -> None:
        self._weigh()
        if self._superlu is None or self._superlu[0] != self.memory["factorizations"]:
            self._superlu = self.memory["factorizations"], *self._factor_directly()
        _, scale, factors = self._superlu
        right = self._hierarchy.grids.levels.right[: len(scale)]
        self._solution[:] = factors.solve(scale * right) if factors else math.nan

    def _factor_directly(self) -> tuple[Array, Any]:
        from scipy.sparse import bsr_matrix, diags
        from scipy.sparse.linalg import splu

        count = self.nodes
        grids = self._hierarchy.grids
        columns = grids.levels.columns[:count]
        blocks = -self.memory["gamma"] * grids.slopes[:count]
        blocks[:, 0] += grids.capacity[:count]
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


@inlined
def _narrowing(transmissivities: Array) -> float:
    """Return the most by which a line passes less gas along the board than one further in."""
    widest = 0.0
    most = 1.0
    for line in range(len(transmissivities)):
        own = 0.0
        for k in range(transmissivities.shape[1]):
            own += transmissivities[line, k]
        widest = max(widest, own)
        most = max(most, widest / own)
    return most


#: What a linear solve may leave of the response to the load.
_TOLERANCE = 1e-3
#: The feedback is stable, so a pivot under this is noise.
_LEAST_PIVOT = 1e-6


class FeedbackSolver(Shared):
    """Has the `factor` and the `solve` of a `BalanceSolver`, and uses its vector.

    It allows for a `Feedback` by Sherman and Morrison's formula. The balances are solved twice:
    once for the residual, and once in each step for what a nudge of the load does to it. The
    correction is the first solution plus a multiple of the second.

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
        self.state = state
        self.rate = rate
        self.settle = settle
        self.evaluate = evaluate
        self.vector = linear.vector
        self.in_pressures = linear.in_pressures
        #: The `response` is what a pascal more of the load adds to a correction.
        self.kept, self.residual, self.response = np.zeros((3, len(state)))
        self.factor_balances = bind(linear.factor)
        self.solve_balances = bind(linear.solve)
        self.memory = scalars(pivot=1.0, responds=False)

    @compiled
    def factor(self, gamma: float) -> None:
        """Prepare to solve with this `gamma`, in the state of the latest right-hand side."""
        memory = self.memory
        latest = self.latest
        response = self.response
        time = latest.time
        nudge = latest.nudge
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
            response[i] = (self.state[i] - self.kept[i]) / nudge
            self.vector[i] = self.rate[i]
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
