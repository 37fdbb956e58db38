"""The system of ordinary differential equations, dU/dt = R(t, U): the balances and submodels."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.jit.programs import Cell, Program, call, cell, recordable

from .fem.balances import Balances
from .fem.differences import Differences
from .fem.mesh import Mesh, build_mesh
from .submodels import SUBMODELS, Submodel
from .submodels.base import PHASES
from .submodels.relaxation import Relaxation, choose_solvers, split_by_feedback

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix


class Discretization:
    """A case in finite elements, on its own mesh or on a given one.

    With `totals` the state ends in the integrals of what crossed the boundary.
    """

    def __init__(self, case: Case, totals: bool = False, mesh: Mesh | None = None) -> None:
        self.case, self.mesh, self._has_totals = case, mesh or build_mesh(case), totals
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
        self._reviews = self.hooks("review_step")
        self._gather_stops()
        self._prescribe, self._prepare = self.hooks("prescribe"), self.hooks("prepare")
        self._terms = [hook for phase in PHASES for hook in self.hooks(phase)]
        self._fill_rates = self.hooks("fill_rates")
        self._checks, solvers = self.hooks("check"), choose_solvers(self.balances, self.submodels)
        #: The unknowns that are solved for apart from the three balances.
        self.relaxed = [unknown for each in solvers for unknown in each.solves]
        coupled, passive = split_by_feedback(self.balances, solvers)
        self.coupled, self.passive = (
            Relaxation(self.balances, each, self._prescribe, self._find_gas, self._find_rates)
            if each
            else None
            for each in (coupled, passive)
        )

    def _gather_stops(self) -> None:
        self.jumps = np.unique(np.concatenate([each.jumps for each in self.submodels]))
        self.corners = np.unique(np.concatenate([self.jumps, *(s.corners for s in self.submodels)]))

    def __reduce__(self) -> tuple[Any, ...]:
        """Build a copy anew, since its tables share memory, and its programs hold addresses."""
        return type(self), (self.case, self._has_totals, self.mesh)

    def hooks(self, name: str) -> list[Callable[..., Any]]:
        """Return this method of each submodel that overrides it."""
        idle = getattr(Submodel, name)
        return [getattr(s, name) for s in self.submodels if getattr(type(s), name) is not idle]

    @recordable
    def equilibrate(self, time: float, state: Array) -> None:
        """Find the gas at each node, for a contiguous float64 `state`."""
        self.unknowns.load(state)
        for prescribe in self._prescribe:
            call(prescribe, time, self.unknowns.values)
        self._find_gas(time)

    def _find_gas(self, time: float) -> None:
        for prepare in self._prepare:
            call(prepare, time)
        self.balances.equilibrate(self.unknowns.values, self.balances.work)

    def _find_balances(self, time: float) -> None:
        self.balances.transport()
        for add_terms in self._terms:
            call(add_terms, time)
        self.balances.solve_for_rates()

    def _find_rates(self, time: float) -> None:
        self._find_balances(time)
        for fill_rates in self._fill_rates:
            call(fill_rates, time)

    @recordable
    def evaluate(self, time: float, state: Array) -> None:
        """Go on to fill in the unknowns' rates."""
        self.equilibrate(time, state)
        self._find_rates(time)

    @recordable
    def rhs(self, time: float, state: Array, out: Array) -> None:
        """Write dU/dt into `out`. Both arrays must be contiguous float64."""
        self.evaluate(time, state)
        self.unknowns.store_rates(out)

    @recordable
    def rhs_of_balances(self, time: float, state: Array, out: Array) -> None:
        """Do the same, but leave any value in the entries that are `relaxed`."""
        self.equilibrate(time, state)
        self._find_balances(time)
        self.unknowns.store_rates(out)

    def evaluate_quickly(self, time: float, state: Array) -> None:
        """Do as `evaluate` does, for a caller that is no program itself."""
        program, own_time, own_state = self._evaluation
        own_time[()], own_state[:] = time, state
        program()

    @cached_property
    def _evaluation(self) -> tuple[Program, Cell, Array]:
        time, state = cell(0.0), self.initial_state.copy()
        return Program(self.evaluate, time, state), time, state

    def check(self, time: float, state: Array) -> None:
        """Raise SolverError if a submodel finds that an accepted state cannot be true."""
        for check in self._checks:
            check(time, state)

    def accepts(self, since: float, time: float, state: Array) -> bool:
        """Check a step. Return False if it has to be taken again, with new corners or jumps."""
        self.check(time, state)
        if all(review(since, time) for review in self._reviews):
            return True
        self._gather_stops()
        return False

    @cached_property
    def differences(self) -> Differences:
        """The Jacobian's pattern, and the way to fill it."""
        return Differences(self.unknowns, self.mesh.shape)

    def jacobian(self, time: float, state: Array) -> "csc_matrix":
        """Return dR/dU."""
        return self.differences.jacobian(
            partial(self.evaluate_quickly, time), state, self.is_touchy
        )
