"""A discretised case as the integrators see it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.routines import Routine, bind
from mol_hotpress.model.fem.assembly import count_air
from mol_hotpress.model.submodels.base import Step
from mol_hotpress.model.system import Discretization
from mol_hotpress.physics.constants import LAW_TEMPERATURES

from .linear import BalanceSolver, FeedbackSolver
from .split import Turns, choose_solvers, split_by_feedback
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
