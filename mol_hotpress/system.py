"""The system of ordinary differential equations, dU/dt = R(t, U): the balances and submodels."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .case import Case, CaseLike, as_case
from .errors import InputError
from .fem.assembly import gather
from .fem.balances import Balances
from .fem.differences import Differences
from .fem.mesh import Mesh, build_mesh
from .fem.snapshot import Snapshot
from .submodels import SUBMODELS, Submodel
from .submodels.base import ImplicitStep

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix


class Discretization:
    """A case in finite elements, on its own mesh or on a given one.

    With `totals` the state ends in the integrals of what crossed the boundary.
    """

    def __init__(self, case: Case, totals: bool = False, mesh: Mesh | None = None) -> None:
        self.case, self.mesh = case, mesh or build_mesh(case)
        #: With slow diffusion or a film, the flows are far from linear within a pascal.
        self.is_touchy = bool(case.model.vapor_resistance or case.ambient.mass_transfer_coefficient)
        self.balances = Balances(case, self.mesh)
        self.submodels = [kind(self.balances) for kind in SUBMODELS if kind.applies(case)]
        self.unknowns = self.balances.unknowns
        self.unknowns.lay_out(totals)
        self.initial_state, self.scale = self.unknowns.start.copy(), self.unknowns.scale
        for begin in self.hooks("begin"):
            begin(self.initial_state)
        self.jumps = np.unique(np.concatenate([each.jumps for each in self.submodels]))
        self.corners = np.unique(np.concatenate([self.jumps, *(s.corners for s in self.submodels)]))
        self._prepare = self.hooks("prepare")
        self._add_terms = self.hooks("add_sources") + self.hooks("add_terms")
        self._relax = self.hooks("relax")
        self.relaxed = [unknown for each in self.submodels for unknown in each.relaxed]
        if self.relaxed:
            self._relaxed_places = self.unknowns.places(self.relaxed)[::-1]
            self._base, self._trial = np.zeros((2, len(self.unknowns.by_name), self.mesh.size))
            self._base[:] = self._trial[:] = self.unknowns.values[: len(self._base)]

    def hooks(self, name: str) -> list[Callable[..., Any]]:
        """Return this method of each submodel that overrides it."""
        idle = getattr(Submodel, name)
        return [getattr(s, name) for s in self.submodels if getattr(type(s), name) is not idle]

    def equilibrate(self, time: float, state: Array) -> None:
        """Find the gas at each node, for a contiguous float64 `state`."""
        self.unknowns.load(state)
        for prepare in self._prepare:
            prepare(time)
        self.balances.equilibrate(self.unknowns.values, self.balances.work)

    def evaluate(self, time: float, state: Array) -> None:
        """Go on to fill in the unknowns' rates."""
        self.equilibrate(time, state)
        self.balances.transport()
        for add_terms in self._add_terms:
            add_terms(time)
        self.balances.solve_for_rates()

    def rhs(self, time: float, state: Array, out: Array) -> None:
        """Write dU/dt into `out`. Both arrays must be contiguous float64."""
        self.evaluate(time, state)
        self.unknowns.store_rates(out)

    def relax(self, time: float, state: Array, base: Array, gamma: float) -> None:
        """Solve ``state = base + gamma R`` in place, for the entries that submodels solve for."""
        self.unknowns.load(state, self._trial)
        self.unknowns.load(base, self._base)
        step = ImplicitStep(time, float(gamma), self._base, self._trial)
        for relax in self._relax:
            relax(step)
        gather(*self._relaxed_places, self._trial.reshape(-1), state)

    @cached_property
    def differences(self) -> Differences:
        """The Jacobian's pattern, and the way to fill it."""
        return Differences(self.unknowns, self.mesh.shape)

    def jacobian(self, time: float, state: Array) -> "csc_matrix":
        """Return dR/dU."""
        return self.differences.jacobian(partial(self.evaluate, time), state, self.is_touchy)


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
        self.corners, self.jumps = discretization.corners, discretization.jumps
        self.coords = dict(reversed(discretization.mesh.axes.items()))

    def rhs(self, t: float, u: ArrayLike) -> Array:
        """Return dU/dt at time `t` in s."""
        out = np.empty(len(self.initial_state))
        self._inner.rhs(float(t), self._checked(u), out)
        return out

    def jacobian(self, t: float, u: ArrayLike) -> "csc_matrix":
        """Return the sparse matrix dR/dU."""
        return self._inner.jacobian(float(t), self._checked(u))

    @cached_property
    def sparsity(self) -> "csc_matrix":
        """A sparse matrix with a one wherever the Jacobian can be nonzero."""
        return self._inner.differences.pattern.copy()

    def fields(self, t: float, u: ArrayLike) -> dict[str, Array]:
        """Return the unknowns by name, each on the grid of `coords`."""
        balances = self._inner.balances
        now = Snapshot(balances, np.array([t], float), self._checked(u)[None], as_given=False)
        found = {"temperature": now.temperature, "moisture_content": now.moisture}
        if balances.air.free.any():
            found["air_density"] = now.gas.air_density
        for unknown in self._inner.relaxed:
            if unknown is balances.stretch:
                found["dry_density"] = balances.nodes.solid / now.volume
            elif unknown.kind == "node":
                found[unknown.name] = now.values(unknown)
        return {name: values.reshape(balances.mesh.shape).T for name, values in found.items()}

    def _checked(self, u: ArrayLike) -> Array:
        state = np.array(u, float, order="C")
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
        With ``mesh.tolerance`` it gets the default mesh, since only a run can find a better one.

    Returns
    -------
    System
        With ``initial_state``, ``rhs(t, u)``, ``jacobian(t, u)`` and ``sparsity``.
    """
    return System(Discretization(as_case(case)))
