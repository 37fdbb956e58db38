"""CVODE through scikits.odes."""

import ctypes
import threading
import weakref
from collections import deque
from importlib.metadata import version

import numpy as np
from scikits_odes_sundials import cvode

from mol_hotpress.arrays import Array

from .cvode import Cvode
from .sundials import Sundials

_MOST_GROWTH = 10.1  # of CVODE's step from one to the next, after its first


def _memory_offset() -> int:
    """Return where a solver holds the address of CVODE's memory, which no method of it tells.

    The binding publishes a solver's fields in its ``cvode.pxd``, and each release has its own.
    """
    release, inherited = version("scikits-odes-sundials"), cvode.CVODE.__base__.__basicsize__
    if release.startswith("3.0."):  # The table of its methods and the tolerances come first.
        return int(inherited + 2 * ctypes.sizeof(ctypes.c_void_p))
    if release.startswith("3.1.") and cvode.CVODE.__base__ is not object:
        return int(inherited)
    raise ImportError(f"its release {release} is neither 3.0 nor 3.1.1")


_MEMORY_OFFSET = _memory_offset()


class _Solver:
    """A binding's solver that can serve one stepper after another.

    scikits.odes never frees one of its vectors, so making a solver for each run would leak.
    """

    def __init__(self, size: int) -> None:
        self.owner: Cvode | None = None
        me = weakref.proxy(self)  # With no cycle, a solver that is dropped is freed at once.
        # It must have a linear solver, though none is ever called. The diagonal one is smallest.
        self.cvode = cvode.CVODE(
            lambda time, state, out: me.owner and me.owner.on_rhs(time, state, out),
            linsolver="diag",
            one_step_compute=True,
            err_handler=lambda code, module, function, message: None,
            old_api=False,
        )
        self.state, self.atol = np.zeros((2, size))  # The binding keeps pointers into both.
        self.cvode.init_step(0.0, self.state)
        self.memory = ctypes.c_void_p.from_address(id(self.cvode) + _MEMORY_OFFSET).value or 0


class _IdleSolvers:
    """The solvers that were used last. There is room for all the meshes of a few tolerances."""

    def __init__(self, most: int = 24) -> None:
        self._solvers, self._lock = deque[_Solver](maxlen=most), threading.Lock()

    def take(self, size: int) -> _Solver:
        """Return one for so many unknowns, or else a new one."""
        with self._lock:
            for solver in self._solvers:
                if len(solver.state) == size:
                    self._solvers.remove(solver)
                    return solver
        return _Solver(size)

    def keep(self, solver: _Solver) -> None:
        """Take one back. If there is no room, the one that has waited longest is dropped."""
        solver.owner = None
        with self._lock:
            self._solvers.append(solver)


_IDLE = _IdleSolvers()


class OdesCvode(Cvode):
    """The binding that `auto` prefers."""

    binding, sundials = "scikits.odes", Sundials([cvode.__file__])

    def _create(self) -> int:
        self._solver = _IDLE.take(len(self._entries))
        self._solver.owner, self._cvode = self, self._solver.cvode
        return self._solver.memory

    def _restart(self, rtol: float, atol: Array) -> None:
        self._solver.state[:], self._solver.atol[:] = self.state, atol
        self._cvode.set_options(rtol=rtol, atol=self._solver.atol)
        self._cvode.reinit_IC(0.0, self._solver.state)

    def _free(self) -> None:
        _IDLE.keep(self._solver)

    def _step(self, end: float) -> tuple[int, float, Array]:
        # The binding keeps a copy of every state returned at a stop time, and copies them all at
        # each call. So it must not see a step that might get there.
        if self._elapsed <= self.size or self._elapsed + _MOST_GROWTH * self.size >= end:
            return super()._step(end)
        flag, (elapsed, state), *_ = self._cvode.step(end)
        return flag, elapsed, state
