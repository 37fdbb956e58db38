"""A discretised case as the integrators see it."""

from collections.abc import Callable
from functools import partial

from mol_hotpress.arrays import Array
from mol_hotpress.jit.programs import call, recordable
from mol_hotpress.model.system import Discretization
from mol_hotpress.solvers.linear.solver import BalanceSolver
from mol_hotpress.solvers.stepping import Problem

#: With more nodes than this, a step can take longer than Ctrl-C should.
_LARGE_MESH = 2000
_Rhs = Callable[[float, Array, Array], None]


def problem_of(system: Discretization, check: Callable[[], None] | None = None) -> Problem:
    """Return the problem. On a large mesh, `check` is called before each right-hand side."""

    def checked(rhs: _Rhs) -> _Rhs:
        @recordable
        def after_check(time: float, state: Array, out: Array) -> None:
            if check and system.mesh.size > _LARGE_MESH:
                call(check)
            call(rhs, time, state, out)

        return after_check

    coupled, passive = system.coupled, system.passive
    return Problem(
        checked(system.rhs), system.jacobian, partial(BalanceSolver, system), system.scale,
        coupled.solve if coupled else None, passive.solve if passive else None, system.is_touchy,
        checked(system.rhs_of_balances) if system.hooks("fill_rates") else None,
        passive.count if passive else 0,
    )  # fmt: skip
