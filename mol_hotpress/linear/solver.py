"""The linear solver that every implicit method of ours uses."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.kernel_data import CURE, TEMPERATURE
from ..fem.system import Discretization
from ..physics.resin import cure_rate
from .kernel_transfer import from_balances, to_balances
from .kernels import factor_lines, run_cycles
from .levels import Hierarchy

#: V-cycles in a rough solve, each cutting the error about tenfold. BDF5's predictor magnifies
#: what is left up to 63 times, so one cycle would make it unstable and its steps short.
CYCLES = 3


class BalanceSolver:
    """Solves ``(I - gamma J) x = b`` by multigrid, or by SuperLU if the case asks for it."""

    def __init__(self, system: Discretization) -> None:
        self._system, self._nodes = system, system.mesh.size
        self._direct = system.case.solver.linear_solver == "superlu"
        self._hierarchy = Hierarchy(system, coarsen=not self._direct)
        self._levels = self._hierarchy.levels
        unknown, node = np.divmod(system.slots, self._nodes)
        # Cure affects nothing else, so it stays out of the blocks: its entries go to a spare place.
        self._places = np.where(unknown == CURE, 3 * self._nodes, 3 * node + unknown).astype(
            np.uint32
        )
        self._cure_entries = np.flatnonzero(unknown == CURE)
        self._cure_slopes = np.zeros((2, self._nodes))
        self._given = np.zeros(3 * self._nodes + 1)
        self._solution = np.zeros(3 * self._nodes)
        self._gamma = 0.0
        self._matrix: Any = None
        self._superlu: Any = None

    def linearise(self, time: float, rate: Array | None = None) -> None:
        """Evaluate the Jacobian, with the capacities' own slopes taken at `rate` if it is given."""
        system = self._system
        unknowns = system.work.unknowns
        rates = np.zeros_like(unknowns) if rate is None else system.scatter(rate)
        self._hierarchy.linearise(time, rates)
        if len(self._cure_entries):
            steps = np.array([[0, 0], [1e-6, 0], [0, 1e-8]])
            cure, t = unknowns[CURE] + steps[:, 1:], unknowns[TEMPERATURE] + steps[:, :1]
            trials = cure_rate(cure, t, *system.balances.constants.cure)
            self._cure_slopes = (trials[1:] - trials[0]) / steps[1:].sum(axis=1, keepdims=True)

    def factor(self, gamma: float) -> None:
        """Prepare to solve with this `gamma`."""
        self._gamma, self._matrix, self._superlu = float(gamma), None, None
        self._hierarchy.renew_capacity()
        if not self._direct:
            factor_lines(self._levels, self._gamma)

    def solve(self, vector: Array, tolerance: float | None = None) -> bool:
        """Overwrite `vector`, b, with x, and return whether x is finite.

        The latest right-hand side must be the one that b came from. Without a relative
        `tolerance`, multigrid makes a fixed number of cycles.
        """
        system, levels, size = self._system, self._levels, 3 * self._nodes
        nodes, cure = system.balances.nodes, vector[self._cure_entries]
        to_balances(nodes, system.work, self._places, vector, self._given, levels.right)
        if self._direct:
            self._solution[:] = self._solve_directly(levels.right[:size])
        elif tolerance is None or not system.mesh.plane:
            run_cycles(levels, self._gamma, CYCLES if system.mesh.plane else 1, self._solution)
        else:
            self._solution[:] = self._iterate(levels.right[:size].copy(), tolerance)
        finite = from_balances(
            system.balances.constants, nodes, system.work, system.held, self._hierarchy.change,
            self._places, self._given, self._solution, vector,
        )  # fmt: skip
        if len(cure):
            by_t, by_cure = self._gamma * self._cure_slopes
            vector[self._cure_entries] = (cure + by_t * self._solution[::3]) / (1 - by_cure)
        return finite

    def _assembled(self) -> Any:
        from scipy.sparse import bsr_matrix

        if self._matrix is None:
            stencil, count = self._system.balances.stencil, self._nodes
            blocks = -self._gamma * self._hierarchy.slopes[:count]
            blocks[:, 0] += self._hierarchy.capacity[:count]
            starts = stencil.columns.shape[1] * np.arange(count + 1)
            self._matrix = bsr_matrix((blocks.reshape(-1, 3, 3), stencil.columns.ravel(), starts))
        return self._matrix

    def _solve_directly(self, right: Array) -> Array:
        from scipy.sparse import diags
        from scipy.sparse.linalg import splu

        if self._superlu is None:
            matrix = self._assembled().tocsc()
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            scale = 1 / np.abs(matrix.diagonal())
            try:
                # The pattern is symmetric, and diagonal pivots keep the ordering that suits it.
                factors = splu((diags(scale) @ matrix).tocsc(), "MMD_AT_PLUS_A", 0.0)
            except RuntimeError:  # Singular: the integrator tries a shorter step.
                return np.full_like(right, np.nan)
            self._superlu = scale, factors
        return np.asarray(self._superlu[1].solve(self._superlu[0] * right))

    def _iterate(self, right: Array, tolerance: float) -> Array:
        """Return the solution by GMRES on the cycle's corrections, or directly if that stalls."""
        from scipy.sparse.linalg import LinearOperator, gmres

        levels, size, matrix = self._levels, len(right), self._assembled()

        def cycle(residual: Array) -> Array:
            levels.right[:size] = residual
            correction = np.empty(size)
            run_cycles(levels, self._gamma, CYCLES, correction)
            return correction

        guess = cycle(right)
        if not np.isfinite(guess).all():
            return guess
        operator = LinearOperator((size, size), lambda x: cycle(matrix @ x), dtype=float)
        solution, stalled = gmres(operator, guess, rtol=tolerance, restart=30, maxiter=2)
        return self._solve_directly(right) if stalled else np.asarray(solution)
