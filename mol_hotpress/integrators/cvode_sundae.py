"""CVODE through scikit-sundae."""

from typing import Any

from sksundae.cvode import CVODE, CVODEJacTimes, CVODEPrecond

from ..arrays import Array
from .base import Problem, Settings, Tally
from .cvode import MOST_NEWTON_ITERATIONS, Cvode


class SundaeCvode(Cvode):
    """Needs no guard on its callbacks: the binding raises their exceptions again itself."""

    binding = "scikit-sundae"

    def __init__(self, problem: Problem, settings: Settings, tally: Tally) -> None:
        super().__init__(problem, settings, tally)
        self._solver: Any = CVODE(
            self.on_rhs,
            rtol=settings.rtol,
            atol=settings.rtol * problem.scale,
            linsolver="gmres",
            krylov_dim=1,
            max_nonlin_iters=MOST_NEWTON_ITERATIONS,
            precond=CVODEPrecond(
                lambda t, y, yp, reuse, fresh, gamma: self.on_setup(t, reuse, fresh),
                lambda t, y, yp, r, z, gamma, delta, side: self.on_solve(t, r, z, gamma),
            ),
            jactimes=CVODEJacTimes(None, lambda t, y, yp, v, out: self.on_product(out)),
        )

    def close(self) -> None:
        """Free SUNDIALS's memory now; the callbacks form a cycle that would keep it."""
        self._solver = None

    def _restart(self) -> None:
        self._solver.init_step(0.0, self.state)

    def _step(self, end: float) -> tuple[int, float, Array]:
        result = self._solver.step(end, "onestep", end)
        return result.status, result.t, result.y

    def _interpolate(self, elapsed: float) -> Array:
        state: Array = self._solver.step(elapsed, "normal").y
        return state
