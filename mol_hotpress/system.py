"""The system of ordinary differential equations, dU/dt = R(t, U): the balances and submodels."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Array
from .case import Case
from .fem.assembly import gather, set_pressure
from .fem.balances import Balances
from .fem.differences import Differences
from .fem.mesh import Mesh, build_mesh
from .submodels import SUBMODELS, Submodel
from .submodels.base import PHASES, ImplicitStep
from .submodels.general_solve import GeneralSolve

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix


class Discretization:
    """A case in finite elements, on its own mesh or on a given one.

    With `totals` the state ends in the integrals of what crossed the boundary.
    """

    def __init__(self, case: Case, totals: bool = False, mesh: Mesh | None = None) -> None:
        self.case, self.mesh = case, mesh or build_mesh(case)
        #: With slow diffusion or a film, the flows are far from linear within a pascal.
        self.is_touchy = bool(case.model.vapor_resistance or case.ambient.mass_transfer_coefficient)
        self.balances = Balances(case, self.mesh)
        self.submodels = [kind(self.balances) for kind in SUBMODELS if kind.applies(case)]
        for connect in self.hooks("connect"):
            connect()
        self.unknowns = self.balances.unknowns
        self.unknowns.lay_out(totals)
        self.initial_state, self.scale = self.unknowns.start.copy(), self.unknowns.scale
        for begin in self.hooks("begin"):
            begin(self.initial_state)
        self.jumps = np.unique(np.concatenate([each.jumps for each in self.submodels]))
        self.corners = np.unique(np.concatenate([self.jumps, *(s.corners for s in self.submodels)]))
        self._prescribe, self._prepare = self.hooks("prescribe"), self.hooks("prepare")
        self._terms = [hook for phase in PHASES for hook in self.hooks(phase)]
        self._checks, self._solvers = self.hooks("check"), self._choose_solvers()
        #: The unknowns that are solved for apart from the three balances.
        self.relaxed = [unknown for each in self._solvers for unknown in each.solves]
        if self.relaxed:
            self._relaxed_places = self.unknowns.places(self.relaxed)[::-1]
            self._base, self._trial = np.zeros((2, len(self.unknowns.by_name), self.mesh.size))
            self._base[:] = self._trial[:] = self.unknowns.values[: len(self._base)]

    def hooks(self, name: str) -> list[Callable[..., Any]]:
        """Return this method of each submodel that overrides it."""
        idle = getattr(Submodel, name)
        return [getattr(s, name) for s in self.submodels if getattr(type(s), name) is not idle]

    def _choose_solvers(self) -> list[Submodel | GeneralSolve]:
        """Return a solver for each unknown, after those of the unknowns that it depends on."""
        by_hand = [solve.__self__ for solve in self.hooks("solve_step")]  # type: ignore[attr-defined]
        for each in (each for each in self.submodels if each.solves and each not in by_hand):
            raise TypeError(
                f"{type(each).__name__} lists unknowns in solves, but has no solve_step."
            )
        solvers: list[Submodel | GeneralSolve] = [each for each in by_hand if each.solves]
        taken = {*self.balances.own, *(unknown for each in solvers for unknown in each.solves)}
        left = [u for u in self.unknowns.by_name.values() if u.kind != "total" and u not in taken]
        solvers += [GeneralSolve(self.balances, left)] if left else []

        def others_read(solver: Submodel | GeneralSolve) -> int:
            read = {other for unknown in solver.solves for other in unknown.reads}
            return len(read - {*self.balances.own, *solver.solves})

        return sorted(solvers, key=others_read)

    def equilibrate(self, time: float, state: Array) -> None:
        """Find the gas at each node, for a contiguous float64 `state`."""
        self.unknowns.load(state)
        for prescribe in self._prescribe:
            prescribe(time, self.unknowns.values)
        self._find_gas(time)

    def _find_gas(self, time: float) -> None:
        for prepare in self._prepare:
            prepare(time)
        self.balances.equilibrate(self.unknowns.values, self.balances.work)

    def _find_rates(self, time: float) -> None:
        self.balances.transport()
        for add_terms in self._terms:
            add_terms(time)
        self.balances.solve_for_rates()

    def evaluate(self, time: float, state: Array) -> None:
        """Go on to fill in the unknowns' rates."""
        self.equilibrate(time, state)
        self._find_rates(time)

    def rhs(self, time: float, state: Array, out: Array) -> None:
        """Write dU/dt into `out`. Both arrays must be contiguous float64."""
        self.evaluate(time, state)
        self.unknowns.store_rates(out)

    def check(self, time: float, state: Array) -> None:
        """Raise SolverError if a submodel finds that an accepted state cannot be true."""
        for check in self._checks:
            check(time, state)

    def relax(
        self, time: float, state: Array, base: Array, gamma: float, pressure: Array | None
    ) -> int:
        """Solve ``state = base + gamma R`` in place, for all entries but the three balances'.

        A solve that needs the gas flows gets those of the `pressure` that Newton's method expects.
        The state's own is noisy, and in a loose mat a pascal of noise outblows the real flow.
        Return how often R was evaluated.
        """
        self.unknowns.load(state, self._trial)
        self.unknowns.load(base, self._base)
        for prescribe in self._prescribe:
            prescribe(time, self._trial)
        self._time, self._pressure, self._evaluations = time, pressure, 0
        step = ImplicitStep(
            time, float(gamma), self._base, self._trial,
            self._equilibrate_trial, self._evaluate_trial, pressure is not None,
        )  # fmt: skip
        for solver in self._solvers:
            solver.solve_step(step)
        gather(*self._relaxed_places, self._trial.reshape(-1), state)
        return self._evaluations

    def _equilibrate_trial(self) -> None:
        self.unknowns.values[: len(self._trial)] = self._trial
        self._find_gas(self._time)

    def _evaluate_trial(self) -> None:
        self._equilibrate_trial()
        if self._pressure is not None:
            set_pressure(self.balances.work.points, self._pressure)
        self._find_rates(self._time)
        self._evaluations += 1

    @cached_property
    def differences(self) -> Differences:
        """The Jacobian's pattern, and the way to fill it."""
        return Differences(self.unknowns, self.mesh.shape)

    def jacobian(self, time: float, state: Array) -> "csc_matrix":
        """Return dR/dU."""
        return self.differences.jacobian(partial(self.evaluate, time), state, self.is_touchy)
