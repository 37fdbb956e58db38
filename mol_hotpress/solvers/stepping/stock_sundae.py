"""CVODE as it comes with scikit-sundae."""

from typing import Any

from sksundae.cvode import CVODE, CVODEJacTimes, CVODEPrecond

from mol_hotpress.arrays import Array

from .stock import DIRECTIONS, StockCvode


class SundaeStock(StockCvode):
    """It does not tell a step's order, so that is recorded as 0."""

    binding = "scikit-sundae"

    def _new_solver(self, rtol: float, atol: Array) -> Any:
        def set_up(
            t: float, y: Array, rate: Array, may_reuse: bool, is_new: Any, gamma: float
        ) -> None:
            is_new[0] = True
            self.on_setup(t, y, gamma)

        return CVODE(
            lambda t, y, out: self.on_rhs(t, y, out),
            linsolver="gmres",
            krylov_dim=DIRECTIONS,
            precond=CVODEPrecond(
                set_up,
                lambda t, y, rate, b, out, gamma, delta, side: self.on_solve(b, out),
                "right",
            ),
            jactimes=CVODEJacTimes(
                lambda t, y, rate: self.on_iteration(t, y),
                lambda t, y, rate, vector, out: self.on_product(vector, out),
            ),
            rtol=rtol,
            atol=atol,
            max_order=self.settings.most_order,
        )

    def _step(self, end: float) -> tuple[int, float, Array]:
        self.order = 0
        answer = self._solver.step(end, "onestep", tstop=end)
        return answer.status, answer.t, answer.y

    def _state_at(self, elapsed: float) -> tuple[int, Array]:
        answer = self._solver.step(elapsed)
        return answer.status, answer.y
