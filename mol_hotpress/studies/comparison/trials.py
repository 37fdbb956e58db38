"""Choose the runs of a comparison: for each method, a ladder from loose to tight."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.case.tables import ADAPTIVE_METHODS, FIXED_METHODS
from mol_hotpress.errors import InputError
from mol_hotpress.solvers.stepping import Choice
from mol_hotpress.solvers.stepping.scipy_ivp import stepper_for

from ..parameters import changed

_OWN_RTOLS = (3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
#: These are slow, so they get fewer runs. A user's own method gets those of SciPy's BDF.
_OTHER_RTOLS = {
    "cvode-stock": (1e-4, 1e-5, 1e-6, 1e-7),
    "scipy-bdf": (1e-4, 1e-5, 1e-6),
    "scipy-radau": (1e-4,),
}
#: A tolerance that suits the others can take these hours, so they count as chosen only by name.
_ONLY_IF_NAMED = ("cvode-stock", "cvode-bdf1")
#: The longest default step divides the cycle at least so often, and heads a ladder of so many.
_FEWEST_STEPS, _RUNGS = 25, 10
_AFFORDABLE_STEPS = 200_000


class Ladder(NamedTuple):
    """One method's runs. Unless it `is_chosen` by the user, the last ones may be left out."""

    method: str
    cases: list[Case]
    is_chosen: bool
    #: Why it has no runs, and the step at which they would have begun.
    obstacle: tuple[str, float] | None = None
    #: A user's own integrator, which takes the place of the cases' method.
    choice: Choice | None = None


def ladders_for(case: Case, method: Any, rtol: Any, step: Any) -> list[Ladder]:
    """Return the ladders that the arguments of `compare` ask for."""
    rtols, steps = _listed(rtol), _listed(step)
    longest = 2.0 ** math.floor(math.log2(case.cycle.duration / _FEWEST_STEPS))
    ladders: list[Ladder] = []
    # An unknown method is refused by the case, with the nearest name.
    for each in _listed(method) or (*ADAPTIVE_METHODS, *FIXED_METHODS):
        choice = None if isinstance(each, str) else _users_choice(each, ladders)
        name = "scipy-bdf" if choice else each
        if name in FIXED_METHODS:
            key, chosen, usual = "step", steps, [longest / 2**n for n in range(_RUNGS)]
        else:
            key, chosen, usual = "rtol", rtols, list(_OTHER_RTOLS.get(name, _OWN_RTOLS))
        cases = [case.replace({"solver.method": name, f"solver.{key}": v}) for v in chosen or usual]
        cases.sort(key=lambda each: -getattr(each.solver, key))
        is_chosen = chosen is not None and (method is not None or name not in _ONLY_IF_NAMED)
        ladders.append(Ladder(choice.method if choice else name, cases, is_chosen, choice=choice))
    return ladders


def _users_choice(method: Any, earlier: list[Ladder]) -> Choice:
    stepper = stepper_for(method)
    name = stepper.__name__
    if name in (*ADAPTIVE_METHODS, *FIXED_METHODS, *(each.method for each in earlier)):
        raise InputError(f"Two methods are called {name!r}. Give your class another name.")
    return Choice(stepper, name)


def with_stable_steps(ladder: Ladder, stable_step: Callable[[], float]) -> Ladder:
    """Give forward Euler steps at which it can run, or say that none is affordable."""
    if ladder.method != "forward-euler" or ladder.is_chosen:
        return ladder
    limit, first = stable_step(), ladder.cases[0]
    duration = first.cycle.duration
    longest = min(2.0 ** math.floor(math.log2(0.7 * limit)), first.solver.step or math.inf)
    steps = [longest / 2**n for n in range(3) if duration * 2**n <= _AFFORDABLE_STEPS * longest]
    if steps:
        return Ladder(ladder.method, [changed(first, {"solver.step": s}) for s in steps], True)
    reason = (
        f"no step is affordable. It is stable only below {limit:.2g} s, which takes "
        f"{duration / limit:.2g} steps or more. Give such a step to run it all the same."
    )
    return ladder._replace(cases=[], obstacle=(reason, longest))


def _listed(values: Any) -> list[Any] | None:
    if values is None:
        return None
    listed = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not listed:
        raise InputError("A list of methods, tolerances or steps is empty. Give at least one.")
    return list(dict.fromkeys(listed))
