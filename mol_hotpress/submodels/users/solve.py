"""An implicit step for users' unknowns, by Newton's method.

Fields are coupled only within their node, so they are eliminated node by node. What is left is a
system for the tracers, which the gas couples from node to node, and which multigrid solves.
"""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...compilation import kernel
from ...fem.balances import Balances
from ...fem.points import Point
from ...fem.tracers import fill_carriage
from ...multigrid.cycles import Krylov, factor_lines, iterate
from ...multigrid.grids import Grids
from ..base import ImplicitStep
from .equations import Equations
from .state import Readings

_MOST_ITERATIONS, _MOST_CYCLES = 30, 60
#: The error that may be left, as a share of rtol.
_LEFT = 0.05
_LINEAR_TOLERANCE = 2e-3
#: A correction is taken to leave an error of this many times its square.
_CURVATURE = 30.0
#: Coarse levels only steer the iteration, so they serve for so many solves.
_COARSE_LIFE = 8


@kernel
def eliminate(matrix: Array, count: int) -> None:
    """Run Gauss and Jordan's elimination of so many columns of each ``matrix[:, :, node]``.

    Those columns are left as they fall. A singular node gives NaN, so the integrator steps back.
    """
    rows, columns, nodes = matrix.shape
    for pivot in range(count):
        for column in range(pivot + 1, columns):
            for i in range(nodes):
                matrix[pivot, column, i] /= matrix[pivot, pivot, i]
            for row in range(rows):
                for i in range(nodes * (row != pivot)):
                    matrix[row, column, i] -= matrix[row, pivot, i] * matrix[pivot, column, i]


@kernel
def _fill_blocks(local: Array, first: int, sources: Array, shares: Array, blocks: Array) -> None:
    """Give every level's node the 3 x 3 part of `local` that begins at `first`, or the identity."""
    for node in range(len(sources)):
        for row in range(3):
            for column in range(3):
                entry = 1.0 * (row == column)
                if first + max(row, column) < len(local):
                    entry = local[first + row, first + column, sources[node]]
                blocks[node, row, column] = shares[node] * entry


class TracerSolver:
    """Solves ``(local - gamma between) x = b`` for the tracers, three at a time."""

    def __init__(self, balances: Balances) -> None:
        self._balances, self._grids = balances, Grids(balances, coarsen=True)
        self._krylov = Krylov.weighted(np.ones(3 * balances.mesh.size))
        self._solution, self._age = np.zeros((balances.mesh.size, 3)), _COARSE_LIFE
        self._rooms = [np.zeros((2, len(Point._fields), len(kept))) for kept in self._grids.kept]
        #: ``[node, neighbour, tracer]``: the diagonals of the blocks, which are all alike.
        self._diagonals = self._grids.slopes.reshape(*self._grids.slopes.shape[:2], 9)[:, :, ::4]

    def renew(self) -> None:
        """Find the `carriage` of the gas that was found last."""
        self.carriage = self._balances.carriage()
        between = self.carriage.between
        grids, self._age = self._grids, (self._age + 1) % (_COARSE_LIFE + 1)
        self._diagonals[grids.ranges[0]] = between[:, :, None]
        for level in range(1, len(grids.kept)) if self._age == 0 else ():
            (points, sampled), kept = self._rooms[level], grids.kept[level]
            self._balances.work.points.take(kept, axis=-1, out=points, mode="clip")
            coarse = np.empty((len(kept), len(self._balances.moves)))
            fill_carriage(grids.links(level), points, sampled, coarse)
            self._diagonals[grids.ranges[level]] = coarse[:, :, None]

    def solve(self, gamma: float, local: Array, right: Array) -> Array:
        """Return ``x[tracer, node]``, for ``local[tracer, tracer, node]`` and a like `right`.

        What couples one group of three to another is left to Newton's iteration.
        """
        grids, levels, size = self._grids, self._grids.levels, right.shape[1]
        found = np.empty(right.shape)
        for first in range(0, len(right), 3):
            group, count = slice(first, first + 3), min(len(right) - first, 3)
            _fill_blocks(local, first, grids.sources, grids.shares, grids.capacity)
            factor_lines(levels, gamma, len(grids.sources))
            columns = levels.right[: 3 * size].reshape(size, 3)
            columns[:, :count], columns[:, count:] = right[group].T, 0.0
            norm, cycles = iterate(
                levels, self._krylov, gamma, _LINEAR_TOLERANCE, 0.0, _MOST_CYCLES,
                self._solution.reshape(-1),
            )  # fmt: skip
            found[group] = self._solution[:, :count].T if norm >= 0 else math.nan
            self._age = _COARSE_LIFE if cycles > 6 else self._age
        return found


class StepSolver:
    """Solves a step for all of a user's unknowns together, so that they may be stiffly coupled."""

    def __init__(
        self,
        balances: Balances,
        equations: Equations,
        rows: slice,
        read: Callable[[float], Readings],
    ) -> None:
        """The unknowns are these `rows` of the tables, and `read` gives the current readings."""
        self._balances, self._equations, self._rows, self._read = balances, equations, rows, read
        self._tracers = TracerSolver(balances) if equations.tracers else None
        self._allowed = _LEFT * min(balances.case.solver.rtol, 1e-4)

    def solve(self, step: ImplicitStep) -> None:
        """Solve for the fields and, once the flows are known, for the tracers."""
        balances, equations, fields = self._balances, self._equations, len(self._equations.fields)
        carried = self._tracers if step.flows_are_known else None
        if not (carried or fields):
            return
        step.equilibrate()
        if carried:
            carried.renew()
        readings, count = self._read(step.time), equations.count if carried else fields
        values = np.array([readings[name] for name in equations.names[:count]])
        for _ in range(_MOST_ITERATIONS):
            change = self._change(step, readings, values, carried)
            values = values + change
            readings.update(zip(equations.names, values, strict=False))
            size = np.max(np.abs(change) / (np.abs(values) + equations.scales[:count]))
            left = size * max(_CURVATURE * size, _LINEAR_TOLERANCE * bool(carried))
            if not left > self._allowed:
                break
        else:
            values.fill(math.nan)
        values[fields:] *= balances.nodes.pores / balances.nodes.target_pores
        step.values[self._rows][:count] = values

    def _change(
        self, step: ImplicitStep, readings: Readings, values: Array, carried: TracerSolver | None
    ) -> Array:
        """Return Newton's correction. Its matrix has the residual as a last column."""
        equations, count, fields = self._equations, len(values), len(self._equations.fields)
        matrix = np.empty((count, count + 1, values.shape[1]))
        terms = equations.terms(readings, rows := range(count))
        matrix[:, :count] = -step.gamma * equations.slopes_by_own(readings, rows, terms, count)
        matrix[:, count] = step.gamma * terms
        base = step.base[self._rows]
        for row in range(fields):
            matrix[row, row] += 1.0
            matrix[row, count] += base[row] - values[row]
        if carried is None:
            eliminate(matrix, fields)
            return matrix[:, count]
        nodes, carriage = self._balances.nodes, carried.carriage
        matrix[fields:] *= readings.mat.volume
        for row, tracer in enumerate(equations.tracers, fields):
            inflow = carriage.inflow(values[row], float(tracer.ambient))
            matrix[row, row] += nodes.pores + step.gamma * carriage.leaving
            matrix[row, count] += nodes.target_pores * base[row] - nodes.pores * values[row]
            matrix[row, count] += step.gamma * inflow
        eliminate(matrix, fields)
        # In units of each tracer's scale, so that the solver's norm weighs them alike.
        change, scales = matrix[:, count], equations.scales[fields:]
        local = np.multiply(
            matrix[fields:, fields:count], (scales.T / scales)[:, :, None], order="C"
        )
        change[fields:] = scales * carried.solve(step.gamma, local, change[fields:] / scales)
        if fields:
            change[:fields] -= np.einsum(
                "ftn,tn->fn", matrix[:fields, fields:count], change[fields:]
            )
        return change
