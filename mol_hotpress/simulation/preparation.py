"""Share the compiling between two processes: the model here, and its solvers in another."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mol_hotpress.case import Case
from mol_hotpress.errors import already_warned
from mol_hotpress.jit.helper import compiling_meanwhile
from mol_hotpress.jit.routines import as_python
from mol_hotpress.model.system import Discretization
from mol_hotpress.solvers.problem import problem_of
from mol_hotpress.solvers.stepping import Settings, Tally, choose_stepper

_HELPER = f"from {__name__} import compile_solvers; compile_solvers()"
_TINY = {"mesh": {"thickness_elements": 2, "plane_elements": 3}, "solver": {}}


@contextmanager
def solvers_compiled_meanwhile(case: Case) -> Iterator[None]:
    """Compile a case's solvers in a second process, if its model is compiled in this context."""

    def tables() -> str:
        with already_warned():
            return case.replace(_TINY).model_dump_json()

    with compiling_meanwhile(_HELPER, tables):
        yield


def compile_solvers() -> None:
    """Compile what the solvers add to the model, for the case on standard input."""
    with as_python():
        system = Discretization(Case(**json.load(sys.stdin.buffer)), totals=True)
        system.bind_hooks()
    choose_stepper("cvode").stepper(problem_of(system), Settings(1e-3, 0, 0), Tally()).close()
