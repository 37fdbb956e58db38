"""A case as a system of ordinary differential equations, for a user's own integrator."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mol_hotpress.arrays import Array
from mol_hotpress.case import CaseLike
from mol_hotpress.case.case import changed
from mol_hotpress.case.schedule import Schedule
from mol_hotpress.case.users_physics import Tracer
from mol_hotpress.errors import InputError
from mol_hotpress.model.fem.snapshot import Snapshot
from mol_hotpress.model.submodels.platens import PERFECT_CONTACT
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.variables import describe

from .attachment import PhysicsLike, with_physics

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix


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
        self.corners = discretization.corners
        self.jumps = discretization.jumps
        self.coords = dict(reversed(discretization.mesh.axes.items()))

    def rhs(self, t: float, u: ArrayLike) -> Array:
        """Return dU/dt at time `t` in s."""
        out = np.empty(len(self.initial_state))
        self._inner.rhs(float(t), state := self._checked(u), out)
        self._inner.check(float(t), state)
        return out

    def jacobian(self, t: float, u: ArrayLike) -> "csc_matrix":
        """Return the sparse matrix dR/dU."""
        return self._inner.jacobian(float(t), self._checked(u))

    @cached_property
    def sparsity(self) -> "csc_matrix":
        """A sparse matrix with a one wherever the Jacobian can be nonzero."""
        return self._inner.differences.pattern.copy()

    @cached_property
    def unknowns(self) -> xr.Dataset:
        """The ``name``, the ``unit`` and the place of each ``entry`` of the state.

        The place is that of a node in the target board. It is NaN along any axis over which an
        entry holds for all nodes. An element's entry has the place of the node below it.
        """
        mesh = self._inner.mesh
        size = len(self.initial_state)
        grid = dict(zip(mesh.axes, np.meshgrid(*mesh.axes.values(), indexing="ij"), strict=True))
        names, units = np.empty((2, size), object)
        places = {axis: np.full(size, np.nan) for axis in self.coords}
        for unknown in self._inner.unknowns.by_name.values():
            entries = unknown.entries[unknown.free]
            names[entries] = unknown.name
            units[entries] = unknown.unit
            for axis in {"node": mesh.axes, "line": mesh.plane}.get(unknown.kind, ()):
                places[axis][entries] = grid[axis].ravel()[unknown.free]
        labels = {"name": ("entry", names), "unit": ("entry", units)}
        where = {axis: ("entry", values, describe(axis)) for axis, values in places.items()}
        return xr.Dataset(labels | where, {"entry": np.arange(size)})

    def fields(self, t: float, u: ArrayLike) -> dict[str, Array]:
        """Return the fields of a state by name, each on the grid of `coords`."""
        balances = self._inner.balances
        now = Snapshot(balances, np.array([t], float), self._checked(u)[None], as_given=False)
        found = {"temperature": now.temperature, "moisture_content": now.moisture}
        found["gas_pressure"] = now.gas.pressure
        if balances.pressure.free.any():
            found["air_density"] = now.gas.air_density
        for unknown in self._inner.unknowns.beyond_balances:
            if unknown is balances.stretch:
                found["dry_density"] = balances.nodes.solid / now.volume
            elif unknown.kind == "node" and unknown.free[balances.face].all():
                found[unknown.name] = now.values(unknown)
        for tracer in self._inner.case.physics.of_kind(Tracer):
            found[tracer.name] *= balances.nodes.target_pores / now.pores
        return {name: values.reshape(balances.mesh.shape).T for name, values in found.items()}

    def _checked(self, u: ArrayLike) -> Array:
        state = np.array(u, float, order="C")
        if state.shape != self.initial_state.shape:
            raise InputError(
                f"The state has shape {state.shape}. Pass one like initial_state, "
                f"of shape {self.initial_state.shape}."
            )
        return state


def discretize(case: CaseLike, *, physics: PhysicsLike = None) -> System:
    """Turn a case into a system of ordinary differential equations.

    Parameters
    ----------
    case : Case, str or path
        With ``mesh.tolerance`` it gets the default mesh, since only a run can find a better one.
    physics : list of Field, Source and Tracer, optional
        Your own physics. See ``docs/own-physics.md``.

    Returns
    -------
    System
        With ``initial_state``, ``unknowns``, ``rhs(t, u)``, ``jacobian(t, u)`` and ``sparsity``.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> system = hp.discretize("sealed_slab")
    >>> found = solve_ivp(system.rhs, (0, 60), system.initial_state, "BDF", jac=system.jacobian)
    >>> temperature = system.fields(60, found.y[:, -1])["temperature"]
    """
    case = with_physics(case, physics, is_lasting=True)
    inner = Discretization(case)
    is_held = not inner.balances.temperature.free.all()
    has_jumps = any(len(Schedule(each).jumps) for each in case.platen.schedules)
    if is_held and case.model.air and has_jumps:
        # A user's integrator carries its state across a jump as it is. So the face has to follow
        # its platen in time, however quickly, for its pressure to follow too.
        inner = Discretization(changed(case, {"platen.heat_transfer_coefficient": PERFECT_CONTACT}))
    return System(inner)
