"""Solve an implicit step for all the unknowns but those of the three balances."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..arrays import Array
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
    """Calls some solvers in turn, each with all other unknowns held."""

    def __init__(
        self, balances: Balances, solvers: list[Solver],
        prescribe: list[Callable[[float, Array], None]],
        find_gas: Callable[[float], None], find_rates: Callable[[float], None],
    ) -> None:  # fmt: skip
        """The last two evaluate the two halves of R, for the unknowns' current values."""
        self._balances, self._unknowns, self._solvers = balances, balances.unknowns, solvers
        self._prescribe, self._find_gas, self._find_rates = prescribe, find_gas, find_rates
        self._places = self._unknowns.places([u for each in solvers for u in each.solves])[::-1]
        #: How many entries of the state it solves for.
        self.count = len(np.unique(self._places[1]))
        self._current = self._unknowns.values[: len(self._unknowns.by_name)]
        self._base, self._trial = np.array([self._current, self._current])

    def __call__(
        self, time: float, state: Array, base: Array, gamma: float, pressure: Array | None
    ) -> int:
        """Solve ``state = base + gamma R`` in place, and return how often R was evaluated.

        A solve that needs the gas flows gets those of the `pressure` that Newton's method expects.
        The state's own is noisy, and in a loose mat a pascal of noise outblows the real flow.
        """
        self._unknowns.load(state, self._trial)
        self._unknowns.load(base, self._base)
        for prescribe in self._prescribe:
            prescribe(time, self._trial)
        self._time, self._pressure, self._evaluations = time, pressure, 0
        step = ImplicitStep(
            time, float(gamma), self._base, self._trial,
            self._equilibrate, self._evaluate, pressure is not None,
        )  # fmt: skip
        for solver in self._solvers:
            solver.solve_step(step)
        gather(*self._places, self._trial.reshape(-1), state)
        return self._evaluations

    def _equilibrate(self) -> None:
        self._current[:] = self._trial
        self._find_gas(self._time)
        if self._pressure is not None:
            set_pressure(self._balances.work.points, self._pressure)

    def _evaluate(self) -> None:
        self._equilibrate()
        self._find_rates(self._time)
        self._evaluations += 1
