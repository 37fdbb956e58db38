"""CVODE through scikits.odes."""

import ctypes
from importlib.metadata import version
from typing import Any

from scikits_odes_sundials import cvode

from ..arrays import Array
from .cvode import Cvode
from .sundials import Sundials

#: The binding has no method that tells the address of CVODE's memory. Its ``cvode.pxd`` publishes
#: the fields of a solver, and in these releases two words come before that one.
_RELEASES, _MEMORY_OFFSET = (
    ("3.0.", "3.1."),
    object.__basicsize__ + 2 * ctypes.sizeof(ctypes.c_void_p),
)
_MOST_GROWTH = 10.1  # of CVODE's step from one to the next, after its first

if not (_release := version("scikits-odes-sundials")).startswith(_RELEASES):
    raise ImportError(f"its release {_release} is neither 3.0 nor 3.1")


class OdesCvode(Cvode):
    """The binding that `auto` prefers."""

    binding, sundials = "scikits.odes", Sundials([cvode.__file__])
    _solver: Any

    def _create(self) -> int:
        # Of the linear solvers, none of which is ever called, it frees only the diagonal one.
        self._solver = cvode.CVODE(
            lambda time, state, out: self._memory and self.on_rhs(time, state, out),
            linsolver="diag",
            one_step_compute=True,
            err_handler=lambda code, module, function, message: None,
            old_api=False,
        )
        self._memory = 0  # So that the binding's trial call of the right-hand side does nothing.
        self._solver.init_step(0.0, self._entries)
        return ctypes.c_void_p.from_address(id(self._solver) + _MEMORY_OFFSET).value or 0

    def _restart(self, rtol: float, atol: Array) -> None:
        self._atol, self._entries[:] = atol, self.state  # The binding keeps pointers into both.
        self._solver.set_options(rtol=rtol, atol=atol)
        self._solver.reinit_IC(0.0, self._entries)

    def _free(self) -> None:
        self._solver = None

    def _step(self, end: float) -> tuple[int, float, Array]:
        # The binding keeps a copy of every state returned at a stop time, and copies them all at
        # each call. So it must not see a step that might get there.
        if self._elapsed <= self.size or self._elapsed + _MOST_GROWTH * self.size >= end:
            return super()._step(end)
        flag, (elapsed, state), *_ = self._solver.step(end)
        return flag, elapsed, state
