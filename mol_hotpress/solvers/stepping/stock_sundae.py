"""CVODE as it comes with scikit-sundae, which has a sparse solver."""

import warnings
from typing import Any

from sksundae.cvode import CVODE

from mol_hotpress.arrays import Array

from .stock import StockCvode


class SundaeStock(StockCvode):
    """It tells neither a step's order nor its linear algebra, so those are recorded as 0."""

    binding = "scikit-sundae"

    def _new_solver(self, rtol: float, atol: Array) -> Any:
        def jacobian(elapsed: float, state: Array, rate: Array, entries: Array) -> None:
            entries[:] = self.on_jacobian().data

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*in favor of the user-defined 'jacfn'")
            return CVODE(
                self.on_rhs,
                jacfn=jacobian,
                sparsity=self.problem.sparsity(),
                linsolver="sparse",
                rtol=rtol,
                atol=atol,
                max_order=self.settings.most_order,
            )

    def _step(self, end: float) -> tuple[int, float, Array]:
        self.order, answer = 0, self._solver.step(end, "onestep", tstop=end)
        return answer.status, answer.t, answer.y

    def _state_at(self, elapsed: float) -> tuple[int, Array]:
        answer = self._solver.step(elapsed)
        return answer.status, answer.y
