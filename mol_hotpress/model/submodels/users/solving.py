"""An implicit step for users' unknowns, by Newton's method.

Fields are coupled only within their node, so they are eliminated node by node. What is left is a
system for the tracers, which the gas couples from node to node, and which multigrid solves.
"""

import math
from collections.abc import Callable

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import kernel
from mol_hotpress.model.fem.points import Nodes
from mol_hotpress.model.submodels.users.equations import eliminate
from mol_hotpress.model.submodels.users.state import Readings

from ...fem.balances import Balances
from ...fem.unknowns import Unknown
from ..base import ImplicitStep
from .equations import Equations
from .tracer_system import LINEAR_TOLERANCE, TracerSolver

_MOST_ITERATIONS = 30
#: The error that may be left, as a share of rtol.
_LEFT = 0.05
#: A correction is taken to leave an error of this many times its square, if any function reads
#: that unknown. In the others the equations are linear.
_CURVATURE = 30.0


@kernel
def _fill_matrix(gamma: float, terms: Array, slopes: Array, matrix: Array) -> None:
    """Fill in what the user's functions add to Newton's matrix and, last, to its residual."""
    for row in range(len(terms)):
        for i in range(terms.shape[1]):
            matrix[row, -1, i] = gamma * terms[row, i]
        for column in range(len(terms)):
            for i in range(terms.shape[1]):
                matrix[row, column, i] = -gamma * slopes[row, column, i]


@kernel
def _add_fields(fields: int, base: Array, values: Array, matrix: Array) -> None:
    """Complete the fields' rows: ``value - base = gamma rate``."""
    for row in range(fields):
        for i in range(values.shape[1]):
            matrix[row, row, i] += 1.0
            matrix[row, -1, i] += base[row, i] - values[row, i]


@kernel
def _add_tracer(
    row: int,
    gamma: float,
    nodes: Nodes,
    volume: Array,
    leaving: Array,
    inflow: Array,
    base: Array,
    values: Array,
    matrix: Array,
) -> None:
    """Complete a tracer's row: ``mass - base = gamma (source volume + inflow)``."""
    for column in range(matrix.shape[1]):
        for i in range(len(volume)):
            matrix[row, column, i] *= volume[i]
    for i in range(len(volume)):
        gained = nodes.pores[i] * values[row, i] - nodes.target_pores[i] * base[row, i]
        matrix[row, row, i] += nodes.pores[i] + gamma * leaving[i]
        matrix[row, -1, i] += gamma * inflow[i] - gained


@kernel
def _correct(matrix: Array, fields: int, scales: Array, bends: Array, values: Array) -> float:
    """Add the correction to `values`, and return the relative error that it is taken to leave."""
    left = 0.0
    for row in range(len(values)):
        inexact = LINEAR_TOLERANCE * (row >= fields)
        for i in range(values.shape[1]):
            change = matrix[row, -1, i]
            for tracer in range(fields, len(values) * (row < fields)):
                change -= matrix[row, tracer, i] * matrix[tracer, -1, i]
            values[row, i] += change
            size = abs(change) / (abs(values[row, i]) + scales[row])
            left = max(left, size * max(bends[row] * size, inexact))
    return left


class UsersSolve:
    """Solves a step for all of a user's unknowns together, so that they may be stiffly coupled."""

    def __init__(
        self,
        balances: Balances,
        equations: Equations,
        unknowns: list[Unknown],
        read: Callable[[float], Readings],
    ) -> None:
        """`read` takes the time, and returns the state whose gas was found last."""
        self.solves, self._balances, self._equations, self._read = (
            unknowns,
            balances,
            equations,
            read,
        )
        self._rows = slice(unknowns[0].row, unknowns[-1].row + 1)
        self._tracers = TracerSolver(balances) if equations.tracers else None
        self._allowed = _LEFT * min(balances.case.solver.rtol, 1e-4)

    def solve_step(self, step: ImplicitStep) -> None:
        """Solve for the fields and, once the flows are known, for the tracers."""
        balances, equations, fields = self._balances, self._equations, len(self._equations.fields)
        carried = self._tracers if step.flows_are_known else None
        if not (carried or fields):
            return
        step.equilibrate(step.time)
        if carried:
            carried.renew()
            if balances.case.model.air:
                carried.match_the_air(step)
        readings, count = self._read(step.time), equations.count if carried else fields
        values = np.array([readings[name] for name in equations.names[:count]])
        readings.update(zip(equations.names, values, strict=False))
        for _ in range(_MOST_ITERATIONS):
            matrix = self._solved_matrix(step, readings, values, carried)
            bends = _CURVATURE * equations.are_read()
            if not _correct(matrix, fields, equations.scales, bends, values) > self._allowed:
                break
        else:
            values.fill(math.nan)
        if carried:
            carried.give_back(step.gamma, values[fields:])
        values[fields:] *= balances.nodes.pores / balances.nodes.target_pores
        step.values[self._rows][:count] = values

    def _solved_matrix(
        self, step: ImplicitStep, readings: Readings, values: Array, carried: TracerSolver | None
    ) -> Array:
        """Return Newton's matrix with the fields eliminated, and the tracers' correction last."""
        equations, count, fields = self._equations, len(values), len(self._equations.fields)
        matrix, base = np.empty((count, count + 1, values.shape[1])), step.base[self._rows]
        terms = equations.terms(readings, rows := range(count))
        slopes = equations.slopes_by_own(readings, rows, terms, count)
        _fill_matrix(step.gamma, terms, slopes, matrix)
        _add_fields(fields, base, values, matrix)
        if carried:
            for row, tracer in enumerate(equations.tracers, fields):
                inflow = carried.carriage.inflow(values[row], float(tracer.ambient))
                _add_tracer(
                    row,
                    step.gamma,
                    self._balances.nodes,
                    readings.mat.volume,
                    carried.carriage.leaving,
                    inflow,
                    base,
                    values,
                    matrix,
                )
        eliminate(matrix, fields)
        if carried:
            carried.solve(step.gamma, matrix, fields, equations.scales)
        return matrix
