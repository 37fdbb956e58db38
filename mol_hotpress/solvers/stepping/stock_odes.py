"""CVODE as it comes with scikits.odes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scikits_odes_sundials.cvode import CVODE

from mol_hotpress.arrays import Array

from .base import StaleHistoryError
from .stock import DIRECTIONS, StockCvode

#: The binding keeps the state at each stop, and copies them all at every step, until it is renewed.
_MOST_STOPS = 100


class OdesStock(StockCvode):
    """Its callbacks keep their exceptions, which the binding cannot pass through CVODE."""

    binding = "scikits.odes"

    def _new_solver(self, rtol: float, atol: Array) -> Any:
        self._raised: list[BaseException] = []
        self._atol = atol  # The binding points into it.
        self._stops = 0
        kept = self._kept

        def set_up(t: float, y: Array, may_reuse: bool, is_new: Any, gamma: float) -> int:
            is_new.value = True
            return kept(self.on_setup, t, y, gamma)

        return CVODE(
            lambda t, y, out: kept(self.on_rhs, t, y, out),
            linsolver="spgmr",
            maxl=DIRECTIONS,
            precond_type="right",
            prec_setupfn=set_up,
            prec_solvefn=lambda t, y, b, out, gamma, delta, side: kept(self.on_solve, b, out),
            jac_times_setupfn=lambda t, y, rate: kept(self.on_iteration, t, y),
            jac_times_vecfn=lambda vector, out, t, y: kept(self.on_product, vector, out),
            rtol=rtol,
            atol=atol,
            order=self.settings.most_order,
            err_handler=lambda code, module, function, message: None,
            old_api=False,
        )

    def _kept(self, callback: Callable[..., None], *arguments: Any) -> int:
        try:
            callback(*arguments)
        except BaseException as error:
            self._raised.append(error)
            return -1
        return 0

    def _step(self, end: float) -> tuple[int, float, Array]:
        if self._stops >= _MOST_STOPS:
            raise StaleHistoryError
        # The binding rounds a stop to single precision, which must not bring it forward.
        stop = float(np.float32(end))
        stop = stop if stop >= end else float(np.nextafter(np.float32(end), np.float32(np.inf)))
        self._solver.set_options(one_step_compute=True, tstop=stop)
        flag, (elapsed, state), *_ = self._solver.step(end)
        if self._raised:
            raise self._raised.pop()
        self.order = self._solver.get_info()["LastOrder"]
        if elapsed == stop:
            self._stops += 1
        return flag, elapsed, state

    def _state_at(self, elapsed: float) -> tuple[int, Array]:
        self._solver.set_options(one_step_compute=False)
        flag, (_, state), *_ = self._solver.step(elapsed)
        return flag, state
