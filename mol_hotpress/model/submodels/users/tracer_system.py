"""The linear system for the tracers, which the gas couples from node to node."""

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import kernel
from mol_hotpress.jit.routines import bind
from mol_hotpress.jit.vectors import fill
from mol_hotpress.model.fem.balances import Balances
from mol_hotpress.model.fem.points import Nodes, Point
from mol_hotpress.model.fem.tracers import fill_carriage
from mol_hotpress.physics import gas

from ...multigrid.cycles import Krylov, factor_lines, iterate, new_outcome
from ...multigrid.grids import Grids
from ..base import ImplicitStep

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
                blocks[node, row, column] = shares[node] * (row == column)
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
        self._balances, self._grids = balances, Grids(balances, coarsen=True)
        krylov = Krylov.weighted(np.ones(3 * balances.mesh.size))
        self._solution, self._age = np.zeros((balances.mesh.size, 3)), _COARSE_LIFE
        self._outcome, levels = new_outcome(_MOST_CYCLES), self._grids.levels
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
        """Find the `carriage` of the gas that was found last."""
        self.carriage = self._balances.carriage()
        between = self.carriage.between
        grids, self._age = self._grids, (self._age + 1) % (_COARSE_LIFE + 1)
        self._diagonals[grids.ranges[0]] = between[:, :, None]
        if self._age:
            return
        grids.renew_links()
        for level in range(1, len(grids.kept)):
            (points, sampled), kept = self._rooms[level], grids.kept[level]
            self._balances.work.points.take(kept, axis=-1, out=points, mode="clip")
            coarse = np.empty((len(kept), len(self._balances.moves)))
            fill_carriage(grids.links[level], points, sampled, coarse)
            self._diagonals[grids.ranges[level]] = coarse[:, :, None]

    def match_the_air(self, step: ImplicitStep) -> None:
        """Take out of the `carriage` the gas that its flows would pile up, but the air's did not.

        Newton's method leaves a tiny error in the pressure, and in a permeable mat that is a large
        one in the flows. A tracer would feel it as noise, which keeps the steps short. The air has
        been solved for already, so its balance under these flows shows the false gas.
        """
        balances, carriage = self._balances, self.carriage
        nodes, row = balances.nodes, balances.air.row
        air = step.values[row] * (nodes.target_pores / nodes.pores)
        inflow = carriage.inflow(air, self._room_air)
        _fill_false_gas(step.gamma, nodes, step.base[row], air, inflow, self._false_gas)
        carriage.leaving += self._false_gas

    def give_back(self, gamma: float, densities: Array) -> None:
        """Return to ``densities[tracer, node]`` what went with that gas, if the board is sealed."""
        if not self._balances.boundary["gas_escapes"]:
            taken, shares = gamma * (densities @ self._false_gas), np.abs(densities)
            densities += shares * (taken / (shares @ self._balances.nodes.pores + 1e-300))[:, None]

    def solve(self, gamma: float, matrix: Array, first: int, scales: Array) -> None:
        """Overwrite b with x. From row `first` on, ``matrix[:, :, node]`` has `local`, and b last.

        What couples one group of three to another is left to Newton's iteration.
        """
        grids, levels = self._grids, self._grids.levels
        for start in range(first, len(matrix), 3):
            _load_group(
                matrix, start, scales, grids.sources, grids.shares, grids.capacity, levels.right
            )
            self._factor(gamma, len(grids.sources))
            self._iterate(gamma, LINEAR_TOLERANCE)
            for row, found in zip(range(start, len(matrix)), self._solution.T, strict=False):
                matrix[row, -1] = scales[row] * found
            self._age = _COARSE_LIFE if self._outcome["cycles"] > 6 else self._age
