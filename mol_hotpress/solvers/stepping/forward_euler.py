"""Forward Euler, with a watch on its stability limit."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from mol_hotpress.arrays import Array

from .fixed import FixedStepper

_STEPS_BETWEEN_CHECKS = 500
#: Relative change in any unknown that brings the next check forward.
_CHANGE_BETWEEN_CHECKS = 0.05


class ForwardEuler(FixedStepper):
    """The explicit scheme of Nigro and Storti (2001), of first order."""

    def _start(self, end: float) -> None:
        super()._start(end)
        self._checked_state, self._next_check = self.state, 0

    def _step_to(self, elapsed: float) -> Array:
        step = elapsed - self._elapsed
        state = self.state + step * self._rhs(self._elapsed, self.state, np.empty(len(self.state)))
        change = np.abs(state - self._checked_state) / (np.abs(self.state) + self.problem.scale)
        if self._taken >= self._next_check or not change.max() < _CHANGE_BETWEEN_CHECKS:
            self._check(elapsed, step)
        if not np.isfinite(state).all():
            raise self._failure("forward Euler overflowed", "Use a smaller solver.step.")
        return np.asarray(state)

    def _check(self, elapsed: float, step: float) -> None:
        limit = stability_limit(self._jacobian(elapsed, self.state))
        self.findings["stability_limit"] = min(limit, self.findings.get("stability_limit", limit))
        self._checked_state = self.state
        # The closer the limit, the sooner a change of the forcing could bring it below the step.
        self._next_check = self._taken + int(_STEPS_BETWEEN_CHECKS * max(1 - step / limit, 0.02))
        if step > limit:
            raise self._failure(
                f"the step of {step:g} s is beyond forward Euler's stability limit of "
                f"{limit:.3g} s",
                "Use a solver.step well under it, as the limit changes during the cycle, or an "
                "implicit solver.method.",
            )


def stability_limit(jacobian: Any) -> float:
    """Return the longest stable step in s: 2 over the spectral radius.

    The fastest modes are diffusive, so their eigenvalues are real and negative.
    """
    size = jacobian.shape[0]
    if size < 50:
        radius = np.abs(np.linalg.eigvals(jacobian.toarray())).max()
    else:
        try:
            start = np.random.default_rng(0).standard_normal(size)
            radius = np.abs(eigs(jacobian, 1, v0=start, tol=1e-3, return_eigenvectors=False))[0]
        except ArpackNoConvergence:
            radius = abs(jacobian).sum(axis=1).max()  # Gershgorin's bound errs on the safe side.
    return float(2 / max(radius, 1e-300))
