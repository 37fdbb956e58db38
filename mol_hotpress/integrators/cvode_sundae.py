"""CVODE through scikit-sundae."""

from typing import Any

from sksundae.cvode import CVODE, CVODEJacTimes, CVODEPrecond

from ..arrays import Array
from .cvode import Cvode


def _set_up(t: float, y: Array, yp: Array, reuse: bool, fresh: list[bool], gamma: float) -> None:
    fresh[0] = True


class SundaeCvode(Cvode):
    """Needs no guard on its callbacks: the binding raises their exceptions again itself."""

    binding = "scikit-sundae"
    _solver: Any

    def close(self) -> None:
        """Free SUNDIALS's memory now; the callbacks form a cycle that would keep it."""
        self._solver = None

    def _restart(self) -> None:
        self._solver = CVODE(
            self.on_rhs,
            rtol=self._rtol,
            atol=self._rtol * self.problem.scale,
            linsolver="gmres",
            krylov_dim=1,
            precond=CVODEPrecond(
                _set_up,
                lambda t, y, yp, r, z, gamma, delta, side: self.on_solve(t, r, z, gamma),
                side="right",
            ),
            jactimes=CVODEJacTimes(None, lambda t, y, yp, v, out: self.on_product(out)),
        )
        self._solver.init_step(0.0, self.state)

    def _step(self, end: float) -> tuple[int, float, Array]:
        result = self._solver.step(end, "onestep", end)
        return result.status, result.t, result.y

    def _interpolate(self, elapsed: float) -> Array:
        state: Array = self._solver.step(elapsed, "normal").y
        return state
