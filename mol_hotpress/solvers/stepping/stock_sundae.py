"""CVODE as it comes with scikit-sundae, which has a sparse solver."""

import warnings
from typing import Any

from sksundae.cvode import CVODE

from mol_hotpress.arrays import Array

from .stock import StockCvode


class SundaeStock(StockCvode):
    """It tells neither a step's order nor its linear algebra, so those are recorded as 0."""

    binding = "scikit-sundae"
    _has_factored = _is_leaving = False

    def _new_solver(self, rtol: float, atol: Array) -> Any:
        def rhs(elapsed: float, state: Array, out: Array) -> None:
            out[:] = 0.0
            if not self._is_leaving:
                self.on_rhs(elapsed, state, out)

        def jacobian(elapsed: float, state: Array, rate: Array, entries: Array) -> None:
            entries[:] = 0.0 if self._is_leaving else self.on_jacobian().data
            self._has_factored = True

        self._has_factored = self._is_leaving = False
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*in favor of the user-defined 'jacfn'")
            return CVODE(
                rhs,
                jacfn=jacobian,
                sparsity=self.problem.sparsity(),
                linsolver="sparse",
                rtol=rtol,
                atol=atol,
                max_order=self.settings.most_order,
            )

    def close(self) -> None:
        """Drop the solver. Freeing one that has never factored a matrix would crash Python."""
        if self._solver and not self._has_factored:
            self._is_leaving = True
            self._solver.init_step(0.0, self._first_state)
            self._solver.step(1.0, "onestep")
        super().close()

    def _step(self, end: float) -> tuple[int, float, Array]:
        self.order, answer = 0, self._solver.step(end, "onestep", tstop=end)
        return answer.status, answer.t, answer.y

    def _state_at(self, elapsed: float) -> tuple[int, Array]:
        answer = self._solver.step(elapsed)
        return answer.status, answer.y
