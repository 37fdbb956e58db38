"""A discretised case as the integrators see it, with the submodels' turns in an implicit step."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.routines import Routine, bind
from mol_hotpress.jit.vectors import copy
from mol_hotpress.model.fem.assembly import count_air, gather
from mol_hotpress.model.fem.balances import Balances
from mol_hotpress.model.fem.differences import Differences
from mol_hotpress.model.fem.unknowns import Unknown
from mol_hotpress.model.submodels import Submodel
from mol_hotpress.model.submodels.base import ImplicitStep, Monitor, Step, StepSolver
from mol_hotpress.model.system import Discretization
from mol_hotpress.physics.constants import LAW_TEMPERATURES

from .linear import BalanceSolver, FeedbackSolver
from .stepping.base import Problem, StepEquation, Tally

#: With more nodes than this, a step can take longer than Ctrl-C should.
_LARGE_MESH = 2000


def problem_of(system: Discretization, check: Callable[[], None] | None = None) -> Problem:
    """Return the problem. On a large mesh, `check` is called before each right-hand side."""
    first = bind(check) if check and system.mesh.size > _LARGE_MESH else Routine()
    of_temperature = system.unknowns.places([system.balances.temperature])[0]

    def rhs(time: float, state: Array, out: Array) -> None:
        if first:
            first()
        system.rhs(time, state, out)

    def is_overshot(since: float, time: float, before: Array, after: Array) -> bool:
        # A long step's equation can have a further solution, far beyond the laws.
        found = after[of_temperature]
        low, high = LAW_TEMPERATURES
        is_lawful = ((found > low) & (found < high)).all()
        return not is_lawful or system.is_overshot(Step(since, time, before, after))

    return Problem(
        rhs,
        system.jacobian,
        partial(step_equation, system, first=first),
        system.scale,
        system.across,
        is_overshot,
    )


def step_equation(system: Discretization, tally: Tally, first: Routine) -> StepEquation:
    """Return the parts of an implicit step. Each right-hand side begins with `first`."""
    balances = system.balances
    linear = BalanceSolver(system)
    state, base, rate = np.zeros((3, len(system.scale)))
    coupled, passive = (
        Turns(system, solvers, state, base)
        for solvers in split_by_feedback(balances, choose_solvers(system, tally))
    )
    # The air's balance is that of its count, which each iterate's own pressure must give.
    of_air = system.unknowns.places([balances.air])[0]
    find_rate = first + system.evaluating(state, rate)
    find_rate += bind(count_air, balances.nodes, balances.work, of_air, state)
    find_rate = find_rate.without(*system.slow_rates)
    joint: BalanceSolver | FeedbackSolver = linear
    if balances.feedback:
        by_hand = Turns(system, [each for each in system.submodels if each.solves], state, base)
        settle = by_hand.solving(is_guess=True)
        joint = FeedbackSolver(balances.feedback, linear, state, rate, settle, find_rate)
    return StepEquation(
        state=state,
        base=base,
        rate=rate,
        change=linear.vector,
        moving_entries=len(state) - len(passive.entries),
        find_rate=find_rate,
        guess_coupled=coupled.solving(is_guess=True),
        solve_coupled=coupled.solving(),
        solve_passive=passive.solving(),
        linearise=bind(linear.linearise),
        add_storage_slopes=bind(linear.add_storage_slopes, rate),
        factor=bind(joint.factor),
        solve_linear=bind(joint.solve),
    )


_MOST_ITERATIONS = 30
#: The iteration ends at a change of this share of rtol, and gets a new Jacobian if it is slower.
_SETTLED = 0.1
_SLOW = 0.2


class GeneralSolve:
    """Newton's method, with differences over the declared dependencies and a sparse LU."""

    def __init__(self, balances: Balances, solves: list[Unknown], tally: Tally) -> None:
        self.solves = solves
        self._unknowns = balances.unknowns
        self._tally = tally
        self._rates = np.zeros(balances.unknowns.size)
        self._store_rates = balances.unknowns.storing_rates(self._rates)
        self._differences = Differences(balances.unknowns, balances.mesh.shape, solves)
        self._places = balances.unknowns.places(solves)
        self._entries = np.unique(self._places[0])
        self._tolerance = _SETTLED * balances.case.solver.rtol
        self._jacobian: Any = None

    def _as_state(self, table: Array) -> Array:
        """Return a vector like the state, which has these unknowns' entries alone."""
        state = np.zeros(self._unknowns.size)
        state[self._places[0]] = table.reshape(-1)[self._places[1]]
        return state

    def solve_step(self, step: ImplicitStep) -> None:
        """Solve a step, as `Submodel.solve_step` does."""
        own = self._entries
        base = self._as_state(step.base)
        state = self._as_state(step.values)

        def evaluate(trial: Array) -> None:
            step.values.reshape(-1)[self._places[1]] = trial[self._places[0]]
            step.evaluate(step.time)
            self._tally.rhs_evaluations += 1

        factors = None
        previous = math.inf
        for _ in range(_MOST_ITERATIONS):
            evaluate(state)
            self._store_rates()
            if self._jacobian is None:
                whole = self._differences.jacobian(evaluate, state)
                self._jacobian = whole[own][:, own]
                factors = None
            factors = factors or self._factors(step.gamma)
            residual = (base + step.gamma * self._rates - state)[own]
            change = factors.solve(residual) if factors else np.nan * residual
            size = np.max(np.abs(change) / (np.abs(state[own]) + self._unknowns.scale[own]))
            state[own] += change
            if not size < _SLOW * previous:
                self._jacobian = None
            if not size > self._tolerance:  # NaN ends it too, and the integrator then steps back.
                break
            previous = size
        else:
            state[own] = math.nan
        step.values.reshape(-1)[self._places[1]] = state[self._places[0]]

    def _factors(self, gamma: float) -> Any:
        from scipy.sparse import identity
        from scipy.sparse.linalg import splu

        try:
            return splu(identity(len(self._entries), format="csc") - gamma * self._jacobian)
        except RuntimeError:  # The matrix is singular.
            return None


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
        self._system = system
        self._solvers = solvers
        unknowns = system.unknowns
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
        tables = (self._base, self._guess)
        equilibrate = (
            bind(copy, self._current.reshape(-1), self._guess.reshape(-1)) + self._system.find_gas
        )
        parts = *tables, equilibrate, equilibrate + self._system.find_rates, not is_guess

        def solve(time: float, gamma: float) -> None:
            solver.solve_step(ImplicitStep(time, gamma, *parts))

        return bind(solve)


#: The two are compared after each jump, after so many steps, and so many times over the cycle.
_STEPS_BETWEEN = 50
_TIMES = 25
#: The trial step changes no unknown by more than this share of its size.
_LARGEST_CHANGE = 0.01
#: The guess is off by this share of the change. From much farther, a solve may well not converge.
_OF_GUESS = 0.01
#: The solve may miss by this share of an unknown's change, and this share of its size.
_OF_CHANGE = 1e-3
_OF_SIZE = 1e-7
#: After a miss, shorter steps are tried. They show a missing term as clearly, but are better
#: conditioned, which matters in a loose mat under next to no load.
_TRIALS = (1.0, 0.1, 0.01)


class Audit(Monitor):
    """Compares a submodel's own solve, at some steps, with the rates that it should solve for.

    Any state u solves the step whose base is ``u - gamma R(u)``. So the solve must lead from that
    base back to u, however stiff the law is. If it does not, one of the two has a term that the
    other lacks.
    """

    def __init__(self, system: Discretization) -> None:
        self._system = system
        self._lapse = system.case.cycle.duration / _TIMES
        self._steps = 0
        self._due = -math.inf
        self._solvers = [each for each in system.submodels if each.solves]
        if self._solvers:
            self._state, self._base, self._rate = np.zeros((3, len(system.scale)))
            turns = Turns(system, [*self._solvers], self._state, self._base)
            self._entries = turns.entries
            self._solve = turns.solving()
            self._evaluate = system.evaluating(self._state, self._rate).without(*system.slow_rates)

    def accepts(self, step: Step) -> bool:
        """Take note of a step. If it is due to be looked at, raise TypeError if the two differ."""
        time = step.time
        self._steps += 1
        if self._solvers and (self._steps >= _STEPS_BETWEEN or time >= self._due):
            jumps = self._system.jumps
            after_jump = np.nextafter(jumps[jumps >= time].min(initial=math.inf), math.inf)
            end = self._system.case.cycle.duration
            self._steps = 0
            self._due = min(time + self._lapse, after_jump, end)
            self._compare(time, step.after)
        return True

    def _compare(self, time: float, state: Array) -> None:
        own = self._entries
        self._state[:] = self._base[:] = state
        self._evaluate(time)
        wanted = state[own]
        rate = self._rate[own]
        size = np.abs(wanted) + self._system.scale[own]
        gamma = _LARGEST_CHANGE / max((np.abs(rate) / size).max(), _LARGEST_CHANGE / self._lapse)
        allowed = _OF_CHANGE * gamma * np.abs(rate) + _OF_SIZE * size
        for share in _TRIALS:
            trial = share * gamma
            self._base[own] = wanted - trial * rate
            self._state[own] = wanted - _OF_GUESS * trial * rate
            self._solve(time, trial)
            misses = np.abs(self._state[own] - wanted) / (share * allowed)
            if not (misses > 1).any():
                return
        self._blame(time, own[np.nanargmax(misses)])

    def _blame(self, time: float, entry: int) -> None:
        for solver in self._solvers:
            for unknown in solver.solves:
                if entry in unknown.entries:
                    raise TypeError(
                        f"At {time:g} s, {type(solver).__name__}.solve_step does not agree with "
                        f"the rate of {unknown.name!r}. Add any new term to both. Or take the "
                        "unknown out of solves, and it needs only its rate."
                    )
