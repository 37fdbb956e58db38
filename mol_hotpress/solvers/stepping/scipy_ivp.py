"""SciPy's BDF and Radau methods: independent checks that share only the model with CVODE."""

from typing import Any, ClassVar

import numpy as np
from scipy.integrate import BDF, Radau

from mol_hotpress.arrays import Array

from .base import Stepper

_REMEDY = "Try another solver.rtol or solver.method, or a finer mesh."


class _Scipy(Stepper):
    _method: ClassVar[Any]
    _stages: ClassVar[int]

    def _start(self, end: float) -> None:
        self._times: set[float] = set()
        self._solver = self._method(
            self._rate,
            0.0,
            self.state,
            end,
            rtol=self.settings.rtol,
            atol=self.settings.rtol * self.problem.scale,
            jac=self._jacobian,
        )
        solve = self._solver.solve_lu

        def counted_solve(factors: Any, right: Array) -> Any:
            self.tally.linear_solves += 1
            return solve(factors, right)

        self._solver.solve_lu = counted_solve

    def close(self) -> None:
        """Drop the solver, whose callbacks form a cycle with this stepper."""
        self._solver = None

    def _rate(self, elapsed: float, state: Array) -> Array:
        if elapsed > self._elapsed:
            self._times.add(elapsed)
        return self._rhs(elapsed, np.ascontiguousarray(state), np.empty(len(state)))

    def _advance(self, end: float) -> tuple[float, Array]:
        solver = self._solver
        # Moving the bound carries the history past a corner, as CVODE's stop time does.
        solver.t_bound, solver.status = end, "running"
        self.order, factorizations = getattr(solver, "order", 5), solver.nlu
        self._times.clear()
        with np.errstate(all="ignore"):  # SciPy rejects a wild iterate by itself.
            try:
                message = solver.step()
            except RuntimeError as error:
                if "singular" not in str(error):
                    raise
                raise self._failure("SciPy met a singular matrix", _REMEDY) from None
        if solver.status == "failed":
            raise self._failure(f"SciPy reports: {message.rstrip('.')}", _REMEDY)
        self.tally.factorizations += solver.nlu - factorizations
        self.tally.rejected_steps += max(len(self._times) // self._stages - 1, 0)
        return solver.t, solver.y.copy()

    def _interpolate(self, elapsed: float) -> Array:
        return np.asarray(self._solver.dense_output()(elapsed))


class ScipyBdf(_Scipy):
    """Variable-order numerical differentiation formulas."""

    _method, _stages = BDF, 1


class ScipyRadau(_Scipy):
    """Radau IIA of order 5."""

    _method, _stages = Radau, 3
