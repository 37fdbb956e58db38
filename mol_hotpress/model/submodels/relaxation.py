"""Solve an implicit step for all the unknowns but those of the three balances."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.copying import copy
from mol_hotpress.jit.programs import Program, call, cell, is_recordable, recordable, set_cell

from ..fem.assembly import gather, set_pressure
from ..fem.balances import Balances
from ..fem.unknowns import Unknown
from .base import ImplicitStep, Submodel
from .general_solve import GeneralSolve

Solver: TypeAlias = Submodel | GeneralSolve


def _read_by(unknowns: list[Unknown]) -> set[Unknown]:
    return {other for unknown in unknowns for other in unknown.reads}


def choose_solvers(balances: Balances, submodels: list[Submodel]) -> list[Solver]:
    """Return a solver for each unknown, after those of the unknowns that it depends on."""
    for each in submodels:
        if each.solves and type(each).solve_step is Submodel.solve_step:
            raise TypeError(
                f"{type(each).__name__} lists unknowns in solves, but has no solve_step."
            )
    solvers: list[Solver] = [each for each in submodels if each.solves]
    taken = {*balances.own, *(unknown for each in solvers for unknown in each.solves)}
    left = [u for u in balances.unknowns.by_name.values() if u.kind != "total" and u not in taken]
    solvers += [GeneralSolve(balances, left)] if left else []
    return sorted(
        solvers, key=lambda each: len(_read_by(each.solves) - {*balances.own, *each.solves})
    )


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


class Relaxation:
    """Calls some solvers in turn, each with all other unknowns held.

    Attributes
    ----------
    count : int
        How many entries of the state it solves for.
    evaluations : int
        How often its solvers have had R evaluated.
    """

    def __init__(
        self, balances: Balances, solvers: list[Solver],
        prescribe: list[Callable[[float, Array], None]],
        find_gas: Callable[[float], None], find_rates: Callable[[float], None],
    ) -> None:  # fmt: skip
        """The last two evaluate the two halves of R, for the unknowns' current values."""
        self._balances, self._unknowns, self._solvers = balances, balances.unknowns, solvers
        self._prescribe, self._find_gas, self._find_rates = prescribe, find_gas, find_rates
        self._places = self._unknowns.places([u for each in solvers for u in each.solves])[::-1]
        self.count, self.evaluations = len(np.unique(self._places[1])), 0
        self._current = self._unknowns.values[: len(self._unknowns.by_name)]
        self._base, self._trial = np.array([self._current, self._current])
        self._time, self._pressure = cell(0.0), np.zeros(balances.mesh.size)
        self._programs: dict[tuple[bool, bool], Program] = {}

    @recordable
    def solve(
        self, time: float, state: Array, base: Array, gamma: float, pressure: Array | None
    ) -> None:
        """Solve ``state = base + gamma R`` in place.

        A solve that needs the gas flows gets those of the `pressure` that Newton's method expects.
        The state's own is noisy, and in a loose mat a pascal of noise outblows the real flow.
        """
        self._unknowns.load(state, self._trial)
        self._unknowns.load(base, self._base)
        for prescribe in self._prescribe:
            call(prescribe, time, self._trial)
        is_known = pressure is not None
        equilibrate, evaluate = (partial(self._find, is_known, rates) for rates in (False, True))
        step = ImplicitStep(time, gamma, self._base, self._trial, equilibrate, evaluate, is_known)
        if not all(is_recordable(solver.solve_step) for solver in self._solvers):
            set_cell(self._time, time)
            if pressure is not None:
                copy(self._pressure, pressure)
        for solver in self._solvers:
            call(solver.solve_step, step)
        gather(*self._places, self._trial.reshape(-1), state)

    def _find(self, has_pressure: bool, with_rates: bool) -> None:
        """Evaluate the latest guess, for a solver that is written in Python."""
        if (key := (has_pressure, with_rates)) not in self._programs:
            self._programs[key] = Program(self._evaluate, *key)
        self._programs[key]()
        self.evaluations += with_rates

    @recordable
    def _evaluate(self, has_pressure: bool, with_rates: bool) -> None:
        copy(self._current, self._trial)
        self._find_gas(self._time)
        if has_pressure:
            set_pressure(self._balances.work.points, self._pressure)
        if with_rates:
            self._find_rates(self._time)
