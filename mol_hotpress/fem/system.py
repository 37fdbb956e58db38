"""The system of ordinary differential equations, dU/dt = R(t, U)."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..case import Case, CaseLike, as_case
from ..errors import InputError
from ..physics import gas
from ..physics.pores import pore_gas
from .balances import Balances, new_work
from .kernel_data import AIR, BALANCES, CURE, MOISTURE, TEMPERATURE, UNKNOWNS, WATER_OUT
from .kernels import evaluate_rates
from .mesh import build_mesh
from .platens import Platens

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

NAMES = ("temperature", "moisture_content", "air_density", "cure")
TOTALS = BALANCES - WATER_OUT
# An error of rtol times this is acceptable even where the unknown itself is zero.
_SCALES = (30.0, 3.0, 0.3, 0.3)


class Discretization:
    """A case in finite elements. The state holds each node's free unknowns in turn.

    With `totals` the state ends in three more entries, each per m² of board: the water and the
    energy that left through the edge, and the heat that the platens passed on.
    """

    def __init__(self, case: Case, totals: bool = False) -> None:
        self.case, self.mesh, self.platens = case, build_mesh(case), Platens(case.platen)
        self.balances = Balances(case, self.mesh)
        self.work = new_work(self.mesh.size)
        self.totals = TOTALS if totals else 0
        self.active = np.flatnonzero([True, True, case.model.air, case.resin is not None])
        #: Nodes whose temperature is the platen's, and so no unknown.
        self.held = self.balances.nodes.face[: None if self.balances.constants.contact == 0 else 0]
        self.free = np.zeros((UNKNOWNS, self.mesh.size), bool)
        self.free[self.active] = True
        self.free[TEMPERATURE, self.held] = False
        node, unknown = np.nonzero(self.free.T)
        self.slots = (unknown * self.mesh.size + node).astype(np.uint32)
        self.start = self._start()
        self.initial_state = np.append(self.start.ravel()[self.slots], np.zeros(self.totals))
        # The totals follow from the other unknowns, so they need no error control of their own.
        self.scale = np.append(np.take(_SCALES, unknown), np.full(self.totals, 1e30))
        self.rates = np.zeros_like(self.start)

    def _start(self) -> Array:
        case, strata = self.case, self.mesh.strata
        start = np.zeros((UNKNOWNS, self.mesh.size))
        start[TEMPERATURE] = temperature = case.board.temperature
        # Weighting by mass at an interface makes the water equal the layers' sum.
        water = self.mesh.lumped(strata.dry_density * strata.moisture)
        start[MOISTURE] = np.round(water / self.balances.nodes.solid, 13)
        if case.model.air:
            vapor = pore_gas(case.model.isotherm, temperature, start[MOISTURE], 0.0).pressure
            start[AIR] = gas.air_density(np.maximum(case.ambient.pressure - vapor, 0), temperature)
        return start

    def rhs(self, time: float, state: Array, out: Array) -> None:
        """Write dU/dt into `out`, a contiguous float64 array."""
        out[:] = state
        balances = self.balances
        evaluate_rates(
            balances.constants, balances.links, balances.nodes, self.work,
            *self.platens(time), self.slots, self.rates, out,
        )  # fmt: skip

    def scatter(self, vector: Array) -> Array:
        """Return a vector's entries as ``[unknown, node]``, with zero for those it lacks."""
        table = np.zeros(self.free.size)
        table[self.slots] = vector[: len(self.slots)]
        return table.reshape(self.free.shape)

    def unknowns(self, time: float, state: Array) -> Array:
        """Return ``[unknown, node]``, with the platens' temperatures filled in."""
        table = self.scatter(state)
        if len(self.held):
            bottom, top = self.platens(time)
            table[TEMPERATURE, self.held] = np.where(self.balances.nodes.face_is_top, top, bottom)
        return table

    def jacobian(self, time: float, state: Array) -> "csc_matrix":
        """Return dR/dU, with the entries of `pattern`."""
        self.rhs(time, state, np.empty(len(state)))
        balances, nodes = self.balances, self.balances.nodes
        blocks = np.zeros((*balances.stencil.columns.shape, self._balance_count, UNKNOWNS))
        balances.differentiate(
            self.platens(time), self.work.unknowns, self.rates, self.active, blocks
        )
        by_t, by_moisture = self.work.capacity[:, :, None, None]
        blocks[:, :, MOISTURE] /= 0.01 * nodes.solid[:, None, None]
        blocks[:, :, AIR] /= nodes.pores[:, None, None]
        blocks[:, :, TEMPERATURE] -= by_moisture * blocks[:, :, MOISTURE]
        blocks[:, :, TEMPERATURE] /= by_t
        sources, targets, pattern = self._entries
        matrix = pattern.copy()
        matrix.data = np.bincount(targets, blocks.ravel()[sources], pattern.nnz)
        return matrix

    @property
    def pattern(self) -> "csc_matrix":
        """A matrix with a one for each entry that the Jacobian can have."""
        return self._entries[2].copy()

    @property
    def _balance_count(self) -> int:
        return UNKNOWNS + self.totals

    @cached_property
    def _entries(self) -> tuple[Array, Array, "csc_matrix"]:
        """Return where each entry is in the blocks and in the matrix, and the matrix's pattern."""
        from scipy.sparse import csc_matrix

        stencil, nodes, size = self.balances.stencil, self.balances.nodes, len(self.initial_state)
        index = self.scatter(np.arange(1.0, size + 1)).astype(int) - 1
        rows = np.vstack([index, np.full((self.totals, self.mesh.size), -1)])
        for total, where in enumerate((nodes.edge, nodes.face, nodes.edge)[: self.totals]):
            rows[UNKNOWNS + total, where] = len(self.slots) + total
        coupled = np.ones((stencil.columns.shape[1], len(rows), UNKNOWNS), bool)
        coupled[:, :, CURE] = coupled[:, CURE] = False
        coupled[0, CURE, [TEMPERATURE, CURE]] = True
        row, column = np.broadcast_arrays(
            rows.T[:, None, :, None], index.T[stencil.columns][:, :, None, :]
        )
        kept = coupled & stencil.present[:, :, None, None] & (row >= 0) & (column >= 0)
        keys, targets = np.unique(column[kept] * size + row[kept], return_inverse=True)
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        pattern = csc_matrix((np.ones(len(keys)), keys % size, starts), shape=(size, size))
        return np.flatnonzero(kept), targets, pattern


class System:
    """A case as dU/dt = R(t, U), for your own integrator. One thread at a time may call it.

    Attributes
    ----------
    initial_state : ndarray
        U at time 0.
    scale : ndarray
        The usual size of each entry. The built-in integrators use ``atol = rtol * scale``.
    corners, jumps : ndarray
        Times in s that no step should pass over, and those at which to restart.
    coords : dict
        The coordinates in m of the arrays that `fields` returns.
    """

    def __init__(self, discretization: Discretization) -> None:
        self._inner = discretization
        self.initial_state = discretization.initial_state.copy()
        self.scale = discretization.scale.copy()
        self.corners, self.jumps = discretization.platens.corners, discretization.platens.jumps
        self.coords = dict(reversed(discretization.mesh.axes.items()))

    def rhs(self, t: float, u: ArrayLike) -> Array:
        """Return dU/dt at time `t` in s."""
        out = np.empty(len(self.initial_state))
        self._inner.rhs(t, self._checked(u), out)
        return out

    def jacobian(self, t: float, u: ArrayLike) -> "csc_matrix":
        """Return the sparse matrix dR/dU."""
        return self._inner.jacobian(t, self._checked(u))

    @cached_property
    def sparsity(self) -> "csc_matrix":
        """A sparse matrix with a one wherever the Jacobian can be nonzero."""
        return self._inner.pattern

    def fields(self, t: float, u: ArrayLike) -> dict[str, Array]:
        """Return the unknowns by name, each on the grid of `coords`."""
        table, shape = self._inner.unknowns(t, self._checked(u)), self._inner.mesh.shape
        return {NAMES[row]: table[row].reshape(shape).T for row in self._inner.active}

    def _checked(self, u: ArrayLike) -> Array:
        state = np.asarray(u, float)
        if state.shape != self.initial_state.shape:
            raise InputError(
                f"The state has shape {state.shape}. Pass one like initial_state, "
                f"of shape {self.initial_state.shape}."
            )
        return state


def discretize(case: CaseLike) -> System:
    """Turn a case into a system of ordinary differential equations.

    Parameters
    ----------
    case : Case, str or path

    Returns
    -------
    System
        With ``initial_state``, ``rhs(t, u)``, ``jacobian(t, u)`` and ``sparsity``.
    """
    return System(Discretization(as_case(case)))
