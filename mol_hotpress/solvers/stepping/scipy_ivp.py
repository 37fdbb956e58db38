"""Any subclass of SciPy's ``OdeSolver``: a user's, or the two that serve as independent checks."""

import inspect
import warnings
from typing import Any, ClassVar

import numpy as np
from scipy.integrate import BDF, LSODA, OdeSolver, Radau
from scipy.sparse import diags

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError

from .base import StaleHistoryError, Stepper

_REMEDY = "Try another solver.rtol or solver.method, or a finer mesh."


class _Scipy(Stepper):
    """The solver is made as ``solve_ivp`` would make it, anew at each corner.

    It gets each unknown in units of about its scale. In their own units, the dense rows of the
    totals would be taken as pivots, which doubles the cost of SciPy's factors in three dimensions.
    """

    method: ClassVar[Any]

    def _start(self, end: float) -> None:
        rtol = self.settings.rtol
        scale = self.problem.scale
        self._units = 2 ** np.round(np.log2(scale))  # Powers of two cause no rounding.
        options = {"rtol": rtol, "atol": rtol * scale / self._units, "jac": self._slopes}
        options = _accepted(self.method, options | {"vectorized": False})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The following arguments have no effect")
            self._solver = self.method(self._rate, 0.0, self.state / self._units, end, **options)

    def close(self) -> None:
        """Drop the solver, whose callbacks form a cycle with this stepper."""
        self._solver = None

    def _rate(self, elapsed: float, state: Array) -> Array:
        return self._rhs(elapsed, state * self._units, np.empty(len(state))) / self._units

    def _slopes(self, elapsed: float, state: Array) -> Any:
        matrix = self._jacobian(elapsed, state * self._units)
        matrix = (diags(1 / self._units) @ matrix @ diags(self._units)).tocsc()
        return matrix.toarray() if issubclass(self.method, LSODA) else matrix

    def _advance(self, end: float) -> tuple[float, Array]:
        solver = self._solver
        name = self.method.__name__
        if solver.status == "finished":
            raise StaleHistoryError
        self.order = getattr(solver, "order", 0)
        factorizations = solver.nlu
        with np.errstate(all="ignore"):  # A solver rejects a wild iterate by itself.
            try:
                message = solver.step()
            except (RuntimeError, np.linalg.LinAlgError) as error:
                if "singular" not in str(error).lower():
                    raise
                raise self._failure(f"{name} met a singular matrix", _REMEDY) from None
        if solver.status == "failed":
            raise self._failure(f"{name} reports: {str(message).rstrip('.')}", _REMEDY)
        if not (solver.t > self._elapsed and np.isfinite(solver.y).all()):
            raise self._failure(f"{name}'s step gained no time, or is not finite", _REMEDY)
        if solver.t > end * (1 + 1e-12):
            raise InputError(f"{name} has stepped past t_bound. End its last step there.")
        self.tally.factorizations += solver.nlu - factorizations
        return float(solver.t), solver.y * self._units

    def _interpolate(self, elapsed: float) -> Array:
        try:
            return np.asarray(self._solver.dense_output()(elapsed) * self._units)
        except NotImplementedError:
            raise InputError(
                f"{self.method.__name__} cannot interpolate within a step, which the output times "
                "need. Give it a method _dense_output_impl."
            ) from None


class _Known(_Scipy):
    """Of BDF and Radau it is known how they count their work, and that they can pass a corner."""

    def _start(self, end: float) -> None:
        self._times: set[float] = set()
        super()._start(end)

    def _rate(self, elapsed: float, state: Array) -> Array:
        if elapsed > self._elapsed:
            self._times.add(elapsed)
        return super()._rate(elapsed, state)

    def _advance(self, end: float) -> tuple[float, Array]:
        # Moving the bound carries the history past a corner, as CVODE's stop time does.
        self._solver.t_bound = end
        self._solver.status = "running"
        self._times.clear()
        calls = self.tally.rhs_evaluations
        reached = super()._advance(end)
        calls = self.tally.rhs_evaluations - calls
        if issubclass(self.method, Radau):  # An iteration has three stages, and two solves.
            self.order = 5
            attempts = len(self._times) // 3
            solves = 2 * (calls // 3)
        else:
            attempts = len(self._times)
            solves = calls
        self.tally.rejected_steps += max(attempts - 1, 0)
        self.tally.linear_solves += solves
        return reached


class ScipyBdf(_Known):
    """Variable-order numerical differentiation formulas."""

    method = BDF


class ScipyRadau(_Known):
    """Radau IIA of order 5."""

    method = Radau


def stepper_for(method: Any) -> type[Stepper]:
    """Return the stepper that leads a user's subclass of ``OdeSolver``."""
    if not (isinstance(method, type) and issubclass(method, OdeSolver)):
        raise InputError(
            f"The method {method!r} is neither a name nor a subclass of scipy.integrate.OdeSolver. "
            "Pass the class itself."
        )
    if issubclass(method, BDF | Radau):
        return type(method.__name__, (_Known,), {"method": method})
    # It may keep its steps short on purpose, so it is given far longer before it counts as stuck.
    return type(method.__name__, (_Scipy,), {"method": method, "patience": 1000})


def _accepted(method: Any, options: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(method).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return options
    return {name: value for name, value in options.items() if name in parameters}
