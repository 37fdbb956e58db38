"""CVODE through scikits.odes."""

import ctypes
import threading
import weakref
from collections import deque
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
from scikits_odes_sundials import cvode

from mol_hotpress.arrays import Array

from .cvode import Cvode
from .sundials import Sundials

_MOST_GROWTH = 10.1  # of CVODE's step from one to the next, after its first
_TRIAL_TIME = 123.456
_LOWEST_ADDRESS = 2**16


def _memory_offset() -> int:
    """Return where a solver holds the address of CVODE's memory, which no method of it tells.

    The binding publishes a solver's fields in its ``cvode.pxd``, and each release has its own.
    """
    release = version("scikits-odes-sundials")
    inherited = cvode.CVODE.__base__.__basicsize__
    if release.startswith("3.0."):  # The table of its methods and the tolerances come first.
        return int(inherited + 2 * ctypes.sizeof(ctypes.c_void_p))
    if release.startswith("3.1.") and cvode.CVODE.__base__ is not object:
        return int(inherited)
    raise ImportError(f"its release {release} is neither 3.0 nor 3.1.1")


def _memory_of(solver: Any, offset: int) -> int:
    return ctypes.c_void_p.from_address(id(solver) + offset).value or 0


def _checked(offset: int) -> int:
    """Return an offset if a trial solver has CVODE's memory there, and raise ImportError if not.

    That field is empty until the solver starts, and CVODE then tells the time of the start by it.
    """
    solver = _new_cvode(lambda time, state, out: 0)
    time = ctypes.c_double()
    is_inside = offset + ctypes.sizeof(ctypes.c_void_p) <= type(solver).__basicsize__
    if is_inside and not _memory_of(solver, offset):
        solver.init_step(_TRIAL_TIME, np.zeros(1))
        if (memory := _memory_of(solver, offset)) > _LOWEST_ADDRESS and memory % 8 == 0:
            _SUNDIALS.CVodeGetCurrentTime(memory, ctypes.byref(time))
    if time.value != _TRIAL_TIME:
        raise ImportError("it does not keep CVODE's memory where its release should")
    return offset


def _new_cvode(rhs: Callable[..., Any]) -> Any:
    # It must have a linear solver, though none is ever called. The diagonal one is smallest.
    return cvode.CVODE(
        rhs,
        linsolver="diag",
        one_step_compute=True,
        err_handler=lambda code, module, function, message: None,
        old_api=False,
    )


_SUNDIALS = Sundials([cvode.__file__])
_MEMORY_OFFSET = _checked(_memory_offset())


class _Solver:
    """A binding's solver that can serve one stepper after another.

    scikits.odes never frees one of its vectors, so making a solver for each run would leak.
    """

    def __init__(self, size: int) -> None:
        self.owner: Cvode | None = None
        me = weakref.proxy(self)  # With no cycle, a solver that is dropped is freed at once.
        self.cvode = _new_cvode(lambda t, state, out: me.owner and me.owner.on_rhs(t, state, out))
        self.state, self.atol = np.zeros((2, size))  # The binding keeps pointers into both.
        self.cvode.init_step(0.0, self.state)
        self.memory = _memory_of(self.cvode, _MEMORY_OFFSET)


class _IdleSolvers:
    """The solvers that were used last. There is room for all the meshes of a few tolerances."""

    def __init__(self, most: int = 24) -> None:
        self._solvers = deque[_Solver](maxlen=most)
        self._lock = threading.Lock()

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

    binding = "scikits.odes"
    sundials = _SUNDIALS

    def _create(self) -> int:
        self._solver = _IDLE.take(len(self._entries))
        self._solver.owner = self
        self._cvode = self._solver.cvode
        return self._solver.memory

    def _restart(self, rtol: float, atol: Array) -> None:
        self._solver.state[:] = self.state
        self._solver.atol[:] = atol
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
