"""The system of ordinary differential equations, dU/dt = R(t, U): the balances and submodels."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.errors import InputError
from mol_hotpress.jit.routines import Routine, bind
from mol_hotpress.physics import gas

from .fem.balances import Balances
from .fem.differences import Differences
from .fem.mesh import Mesh, build_mesh
from .fem.snapshot import Snapshot
from .submodels import SUBMODELS, Submodel
from .submodels.base import Monitor, Step, overriding

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix


class Discretization(Monitor):
    """A case in finite elements, on its own mesh or on a given one.

    With `totals` the state ends in the integrals of what crossed the boundary. If it `is_split`, it
    is for our own implicit steps, as `Balances` says.
    """

    def __init__(
        self, case: Case, totals: bool = False, mesh: Mesh | None = None, is_split: bool = False
    ) -> None:
        self.case = case
        self.mesh = mesh or build_mesh(case)
        self._arguments = case, totals, self.mesh, is_split
        self.balances = Balances(case, self.mesh, is_split)
        self.submodels = [kind(self.balances) for kind in _kinds_of(case)]
        for each in self.submodels:
            if each.solves and type(each).solve_step is Submodel.solve_step:
                raise TypeError(f"{type(each).__name__} has solves, but no solve_step.")
        for connect in self.hooks("connect"):
            connect()
        self.unknowns = self.balances.unknowns
        # The pressure's rate follows from those of the other two.
        for balance in (self.balances.temperature, self.balances.moisture):
            for other, moves in balance.reads.items():
                self.balances.pressure.depends_on(other, moves)
        self.unknowns.lay_out(totals)
        self.initial_state = self.across(0.0, self.unknowns.start)
        self.scale = self.unknowns.scale
        #: These hooks are in Python, and a solver of their own finds what they would.
        self.slow_rates = [each.fill_rates for each in overriding(self.submodels, "step_solver")]
        self._checks = self.hooks("check")
        self._overshooting = self.hooks("is_overshot")

    @property
    def jumps(self) -> Array:
        """The times in s at which the forcing is discontinuous, as far as they are known yet."""
        return np.unique(np.concatenate([each.jumps for each in self.submodels]))

    @property
    def corners(self) -> Array:
        """Those, and the times at which it has a kink."""
        return np.unique(np.concatenate([self.jumps, *(each.corners for each in self.submodels)]))

    @cached_property
    def find_gas(self) -> Routine:
        """The first half of R, for the unknowns' current values. It takes the time."""
        equilibrate = self.balances.equilibrating(self.unknowns.values, self.balances.work)
        return bind(self.hooks("prepare")) + equilibrate

    @cached_property
    def find_rates(self) -> Routine:
        """The second half, which fills in the unknowns' rates."""
        balances = self.balances
        hooks = self.hooks
        return (
            balances.transporting()
            + bind(hooks("add_inflows"))
            + bind(account.add_to_balances for account in balances.accounts)
            + bind(hooks("add_face_heat"))
            + balances.counting_air()
            + bind(hooks("add_storage"))
            + balances.solving_for_rates()
            + bind(hooks("fill_rates"))
        )

    @cached_property
    def _prescribe(self) -> Routine:
        return bind(self.hooks("prescribe"), self.unknowns.values)

    @cached_property
    def _evaluation(self) -> tuple[Array, Array, Routine]:
        state, rate = np.zeros((2, self.unknowns.size))
        return state, rate, self.evaluating(state, rate)

    def __reduce__(self) -> tuple[Any, ...]:
        """Build a copy anew, since its tables share memory, and its routines hold addresses."""
        return type(self), self._arguments

    def hooks(self, name: str) -> list[Callable[..., Any]]:
        """Return this method of each submodel that overrides it, and needs it."""
        owners = overriding(self.submodels, name)
        return [getattr(each, name) for each in owners if name not in each.idle]

    def bind_hooks(self) -> Routine:
        """Bind all of R now, and not when it is first needed."""
        return self._prescribe + self.find_gas + self.find_rates

    def equilibrating(self, state: Array) -> Routine:
        """Return the routine that finds the gas at each node of a `state`, at some time."""
        return self.unknowns.loading(state, self.unknowns.values) + self._prescribe + self.find_gas

    def evaluating(self, state: Array, rate: Array) -> Routine:
        """Return the routine that writes R of a `state` into `rate`, at some time."""
        return self.equilibrating(state) + self.find_rates + self.unknowns.storing_rates(rate)

    def rhs(self, time: float, state: Array, out: Array | None = None) -> None:
        """Fill in the unknowns' rates, and write dU/dt into any `out`."""
        own_state, rate, evaluate = self._evaluation
        own_state[:] = state
        evaluate(time)
        if out is not None:
            out[:] = rate

    def across(self, time: float, state: Array) -> Array:
        """Return a state just after a jump at some time, or just after the start.

        A face that takes its platen's temperature at once keeps its air, so its pressure jumps.
        """
        balances = self.balances
        state = state.copy()
        held = np.flatnonzero(balances.pressure.free & ~balances.temperature.free)
        if len(held):
            times = np.array([time, math.nextafter(time, math.inf)])
            both = Snapshot(balances, times, np.array([state, state]), held)
            air = gas.air_pressure(both.gas.air_density[0], both.temperature[1])
            pressure = both.gas.vapor_pressure[1] + air
            state[balances.pressure.entries[held]] = pressure - balances.laws.room.pressure
        return state

    def check(self, time: float, state: Array) -> None:
        """Raise if the latest evaluation, of this state, shows a fault that no step could mend."""
        for check in self._checks:
            check(time, state)

    def accepts(self, step: Step) -> bool:
        """Refuse a step that is overshot, and check any other."""
        if step.has_memory and self.is_overshot(step):
            return False
        self.check(step.time, step.after)
        return True

    def is_overshot(self, step: Step) -> bool:
        """Tell whether a step should be taken again, with no memory of earlier ones."""
        for check in self._overshooting:
            if check(step, partial(self.rhs, step.time, step.after)):
                return True
        return False

    @cached_property
    def differences(self) -> Differences:
        """The Jacobian's pattern, and the way to fill it."""
        return Differences(self.unknowns, self.mesh.shape)

    def jacobian(self, time: float, state: Array) -> "csc_matrix":
        """Return dR/dU."""
        return self.differences.jacobian(partial(self.rhs, time), state)


def _kinds_of(case: Case) -> list[type[Submodel]]:
    """Return the submodels that a case has, once it is known to have the tables that they need."""
    kinds = [kind for kind in SUBMODELS if kind.applies(case)]
    for kind in kinds:
        for table in kind.needs:
            if not getattr(case, table):
                raise InputError(f"{kind.__name__} needs a [{table}] table. Add one to the case.")
    return kinds
