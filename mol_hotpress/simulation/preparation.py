"""Find out all that a case needs compiled, so that every core can take a share of it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

from mol_hotpress.case import Case
from mol_hotpress.errors import already_warned
from mol_hotpress.jit.cache import before_compiling
from mol_hotpress.jit.helper import compile_together
from mol_hotpress.jit.waiting import setting_up
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.frames import Observer
from mol_hotpress.solvers.problem import problem_of
from mol_hotpress.solvers.stepping import Settings, Tally, choose_stepper

_TINY = {"thickness_elements": 2, "plane_elements": 3}


@contextmanager
def preparing(case: Case) -> Iterator[None]:
    """Set up a run in this context. If any of it must be compiled, all of it is, on every core."""

    def compile_all() -> None:
        compile_together(rehearse, case.model_dump_json(exclude={"mesh"}).encode())

    with setting_up(), before_compiling(compile_all):
        yield


def rehearse(tables: bytes) -> None:
    """Set up a run on a tiny mesh, from the JSON of its other tables."""
    with already_warned():
        case = Case(**json.loads(tables), mesh=_TINY)
    system = Discretization(case, totals=True)
    system.bind_hooks()
    Observer(system).frames([])
    stepper = choose_stepper(case.solver.method, case.solver.binding).stepper
    if stepper.splits_steps:
        stepper(problem_of(system), Settings(1e-3, 1.0, None), Tally()).close()
