"""An implicit step for users' unknowns, by Newton's method.

Fields are coupled only within their node, so they are eliminated node by node. What is left is a
system for the tracers, which the gas couples from node to node, and which multigrid solves.
"""

import math
from collections.abc import Callable

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import kernel
from mol_hotpress.jit.routines import bind
from mol_hotpress.jit.vectors import fill
from mol_hotpress.physics import gas

from ...fem.balances import Balances
from ...fem.laws import Nodes, Point
from ...fem.multigrid import Grids, Krylov, factor_lines, iterate, new_outcome
from ...fem.tracers import fill_transport
from ...fem.unknowns import Unknown
from ..base import ImplicitStep
from .equations import Equations, eliminate
from .functions import Readings

LINEAR_TOLERANCE = 2e-3
_MOST_CYCLES = 60
#: Coarse levels only steer the iteration, so they serve for so many solves.
_COARSE_LIFE = 8
#: In kg/m³. Under this, the air's own errors are too large a share of it to show the flows.
_THIN_AIR = 3e-3


@kernel
def _load_group(
    matrix: Array,
    first: int,
    scales: Array,
    sources: Array,
    shares: Array,
    blocks: Array,
    right: Array,
) -> None:
    """Give every level the equations of three tracers from row `first` on, or else the identity.

    They are in units of each tracer's scale, so that the solver's norm weighs them alike.
    """
    count = min(len(matrix) - first, 3)
    for node in range(len(sources)):
        for row in range(3):
            for column in range(3):
                blocks[node, row, column] = shares[node] if row == column else 0.0
    fill(right[: 3 * matrix.shape[2]], 0.0)
    for row in range(count):
        for node in range(matrix.shape[2]):
            right[3 * node + row] = matrix[first + row, -1, node] / scales[first + row]
        for column in range(count):
            entries = matrix[first + row, first + column]
            ratio = scales[first + column] / scales[first + row]
            for node in range(len(sources)):
                blocks[node, row, column] = shares[node] * ratio * entries[sources[node]]


@kernel
def _fill_false_gas(
    gamma: float, nodes: Nodes, base: Array, air: Array, inflow: Array, false_gas: Array
) -> None:
    """Divide the air's inflow beyond what it has gained in the step by its density."""
    for i in range(len(air)):
        gained = (nodes.pores[i] * air[i] - nodes.target_pores[i] * base[i]) / gamma
        false_gas[i] = (inflow[i] - gained) * air[i] / (air[i] * air[i] + _THIN_AIR * _THIN_AIR)


class TracerSolver:
    """Solves ``(local - gamma between) x = b`` by multigrid, for three tracers at a time."""

    def __init__(self, balances: Balances) -> None:
        self._balances = balances
        self._grids = Grids(balances, coarsen=True)
        krylov = Krylov.weighted(np.ones(3 * balances.mesh.size))
        self._solution = np.zeros((balances.mesh.size, 3))
        self._age = _COARSE_LIFE
        self._outcome = new_outcome(_MOST_CYCLES)
        levels = self._grids.levels
        self._factor = bind(factor_lines, levels)
        self._iterate = bind(iterate, levels, krylov, self._solution.reshape(-1), self._outcome)
        room = balances.case.ambient.temperature
        self._room_air = float(gas.air_density(balances.laws.ambient_air, room))
        #: In m³/s at each node. It stays zero in a model without air.
        self._false_gas = np.zeros(balances.mesh.size)
        self._rooms = [np.zeros((2, len(Point._fields), len(kept))) for kept in self._grids.kept]
        #: ``[node, neighbour, tracer]``: the diagonals of the blocks, which are all alike.
        self._diagonals = np.einsum("nkii->nki", self._grids.slopes)

    def renew(self) -> None:
        """Find the `transport` of the gas that was found last."""
        self.transport = self._balances.tracer_transport()
        grids = self._grids
        self._age = (self._age + 1) % (_COARSE_LIFE + 1)
        self._diagonals[grids.ranges[0]] = self.transport.between[:, :, None]
        if self._age:
            return
        grids.renew_links()
        for level in range(1, len(grids.kept)):
            points, sampled = self._rooms[level]
            kept = grids.kept[level]
            self._balances.work.points.take(kept, axis=-1, out=points, mode="clip")
            coarse = np.empty((len(kept), len(self._balances.moves)))
            fill_transport(grids.links[level], points, sampled, coarse)
            self._diagonals[grids.ranges[level]] = coarse[:, :, None]

    def match_the_air(self, step: ImplicitStep) -> None:
        """Take out of the `transport` the gas that its flows would pile up, but the air's did not.

        Newton's method leaves a tiny error in the pressure, and in a permeable mat that is a large
        one in the flows. A tracer would feel it as noise, which keeps the steps short. The air has
        been solved for already, so its balance under these flows shows the false gas.
        """
        nodes = self._balances.nodes
        row = self._balances.air.row
        air = step.values[row] * (nodes.target_pores / nodes.pores)
        inflow = self.transport.inflow(air, self._room_air)
        _fill_false_gas(step.gamma, nodes, step.base[row], air, inflow, self._false_gas)
        self.transport.leaving += self._false_gas

    def give_back(self, gamma: float, densities: Array) -> None:
        """Return to ``densities[tracer, node]`` what went with that gas, if the board is sealed."""
        if not self._balances.boundary["gas_escapes"]:
            taken = gamma * (densities @ self._false_gas)
            shares = np.abs(densities)
            densities += shares * (taken / (shares @ self._balances.nodes.pores + 1e-300))[:, None]

    def solve(self, gamma: float, matrix: Array, first: int, scales: Array) -> None:
        """Overwrite b with x. From row `first` on, ``matrix[:, :, node]`` has `local`, and b last.

        What couples one group of three to another is left to Newton's iteration.
        """
        grids = self._grids
        levels = self._grids.levels
        for start in range(first, len(matrix), 3):
            _load_group(
                matrix, start, scales, grids.sources, grids.shares, grids.capacity, levels.right
            )
            self._factor(gamma, len(grids.sources))
            self._iterate(gamma, LINEAR_TOLERANCE)
            for row, found in zip(range(start, len(matrix)), self._solution.T, strict=False):
                matrix[row, -1] = scales[row] * found
            self._age = _COARSE_LIFE if self._outcome["cycles"] > 6 else self._age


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
        inexact = 0.0 if row < fields else LINEAR_TOLERANCE
        tracers = range(fields, len(values) if row < fields else fields)
        for i in range(values.shape[1]):
            change = matrix[row, -1, i]
            for tracer in tracers:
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
        self.solves = unknowns
        self._balances = balances
        self._equations = equations
        self._read = read
        self._rows = slice(unknowns[0].row, unknowns[-1].row + 1)
        self._tracers = TracerSolver(balances) if equations.tracers else None
        self._allowed = _LEFT * min(balances.case.solver.rtol, 1e-4)

    def solve_step(self, step: ImplicitStep) -> None:
        """Solve for the fields and, once the flows are known, for the tracers."""
        balances = self._balances
        equations = self._equations
        fields = len(self._equations.fields)
        carried = self._tracers if step.flows_are_known else None
        if not (carried or fields):
            return
        step.equilibrate(step.time)
        if carried:
            carried.renew()
            if balances.case.model.air:
                carried.match_the_air(step)
        readings = self._read(step.time)
        count = equations.count if carried else fields
        values = np.array([readings[name] for name in equations.names[:count]])
        readings.update(zip(equations.names, values, strict=False))
        for _ in range(_MOST_ITERATIONS):
            matrix = self._solved_matrix(step, readings, values, carried)
            bends = np.where(equations.are_read(), _CURVATURE, 0.0)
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
        equations = self._equations
        count = len(values)
        fields = len(self._equations.fields)
        matrix = np.empty((count, count + 1, values.shape[1]))
        base = step.base[self._rows]
        terms = equations.terms(readings, rows := range(count))
        slopes = equations.slopes_by_own(readings, rows, terms, count)
        _fill_matrix(step.gamma, terms, slopes, matrix)
        _add_fields(fields, base, values, matrix)
        if carried:
            for row, tracer in enumerate(equations.tracers, fields):
                inflow = carried.transport.inflow(values[row], float(tracer.ambient))
                _add_tracer(
                    row,
                    step.gamma,
                    self._balances.nodes,
                    readings.mat.volume,
                    carried.transport.leaving,
                    inflow,
                    base,
                    values,
                    matrix,
                )
        eliminate(matrix, fields)
        if carried:
            carried.solve(step.gamma, matrix, fields, equations.scales)
        return matrix
