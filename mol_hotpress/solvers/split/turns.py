"""Choose who solves for each of the submodels' unknowns, and give each solver its turn."""

from typing import TypeAlias

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.routines import Routine, bind
from mol_hotpress.jit.vectors import copy
from mol_hotpress.model.fem.assembly import gather
from mol_hotpress.model.fem.balances import Balances
from mol_hotpress.model.fem.unknowns import Unknown
from mol_hotpress.model.submodels import Submodel
from mol_hotpress.model.submodels.base import ImplicitStep, StepSolver
from mol_hotpress.model.system import Discretization

from ..stepping import Tally
from .general import GeneralSolve

Solver: TypeAlias = Submodel | StepSolver


def _read_by(unknowns: list[Unknown]) -> set[Unknown]:
    return {other for unknown in unknowns for other in unknown.reads}


def choose_solvers(system: Discretization, tally: Tally) -> list[Solver]:
    """Return a solver for each unknown, after those of the unknowns that it depends on."""
    solvers: list[Solver] = [each for each in system.submodels if each.solves]
    solvers += filter(None, (each.step_solver() for each in system.submodels))
    taken = {unknown for each in solvers for unknown in each.solves}
    if left := [each for each in system.unknowns.beyond_balances if each not in taken]:
        solvers.append(GeneralSolve(system.balances, left, tally))
    own = system.balances.own
    return sorted(solvers, key=lambda each: len(_read_by(each.solves) - {*own, *each.solves}))


def split_by_feedback(
    balances: Balances, solvers: list[Solver]
) -> tuple[list[Solver], list[Solver]]:
    """Return the solvers whose unknowns act on the balances, even through others; and the rest."""
    acting = list(balances.own)
    for _ in solvers:
        read = _read_by(acting)
        acting += [u for each in solvers if read & set(each.solves) for u in each.solves]
    coupled = [each for each in solvers if each.solves[0] in acting]
    return coupled, [each for each in solvers if each not in coupled]


class Turns:
    """Some solvers that take turns at ``state = base + gamma R``, each with all else held.

    Attributes
    ----------
    entries : array
        Those of the state that they solve for.
    """

    def __init__(
        self, system: Discretization, solvers: list[Solver], state: Array, base: Array
    ) -> None:
        self._system, self._solvers, unknowns = system, solvers, system.unknowns
        self.entries = np.empty(0, np.uint32)
        if not solvers:
            return
        self._current = unknowns.values[: len(unknowns.by_name)]
        self._base, self._guess = np.array([self._current, self._current])
        entries, slots = unknowns.places([unknown for each in solvers for unknown in each.solves])
        self.entries = np.unique(entries)
        self._load = unknowns.loading(state, self._guess) + unknowns.loading(base, self._base)
        self._load += bind(system.hooks("prescribe"), self._guess)
        self._store = bind(gather, slots, entries, self._guess.reshape(-1), state)
        self._by_hand = {
            each: bind(each.solve_step, self._base, self._guess)
            for each in solvers
            if isinstance(each, Submodel)
        }

    def solving(self, is_guess: bool = False) -> Routine:
        """Return the routine that takes the time and gamma, and solves in place."""
        if not self._solvers:
            return Routine()
        turns = (
            self._by_hand[each] if isinstance(each, Submodel) else self._in_python(each, is_guess)
            for each in self._solvers
        )
        return sum(turns, self._load) + self._store

    def _in_python(self, solver: StepSolver, is_guess: bool) -> Routine:
        system, tables = self._system, (self._base, self._guess)
        equilibrate = (
            bind(copy, self._current.reshape(-1), self._guess.reshape(-1)) + system.find_gas
        )
        parts = *tables, equilibrate, equilibrate + system.find_rates, not is_guess

        def solve(time: float, gamma: float) -> None:
            solver.solve_step(ImplicitStep(time, gamma, *parts))

        return bind(solve)
