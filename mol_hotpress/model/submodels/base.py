"""The contract between a piece of physics and the rest of the model.

The three balances say, for each node: what its heat, water and air store equals their net inflow.
A submodel adds to that, or adds unknowns of its own, by overriding some of the hooks below. All
amounts are those of 1 m² of board, and all temperatures are in °C.

An implicit step solves ``u = base + gamma R(t, u)`` for the state u. Newton's method corrects the
three balances with all other unknowns held, the submodels then solve for theirs with the balances
held, and the two take turns until neither moves. Since only the converged state counts, a slope
that is rough costs steps, but not accuracy.

A hook is plain Python. One that runs in every step can be marked `compiled`, and is then called
with no Python in between. The mark changes no result: what numba cannot do fails to compile.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.schedule import slope_at, value_at
from mol_hotpress.errors import SolverError
from mol_hotpress.jit.compilation import Scalars, Shared, inlined

from ..fem.balances import Balances
from ..fem.snapshot import Snapshot
from ..fem.unknowns import Unknown
from .outputs import Output

# These are marked here, so that a case is read and checked without the compiler.
inlined(value_at)
inlined(slope_at)


class Slopes(NamedTuple):
    """The slopes of the net inflows of heat (W), water and air (kg/s).

    They are taken by the temperature (K), the vapor pressure and the total pressure (Pa), since
    the flows are nearly linear in those. Without air there is no third one.
    """

    #: [node, neighbour, balance, unknown], with neighbours in the order of `Balances.moves`.
    coupled: Array
    #: [node, balance, unknown], for terms that depend on their own node alone.
    local: Array
    #: For each unknown, the table of points after a small step in it; and those steps.
    nudged: Array
    steps: Array
    #: The slopes of the moisture content (%) by the first two unknowns.
    moisture_by_temperature: Array
    moisture_by_vapor: Array


class Correction(NamedTuple):
    """One of Newton's corrections: the solution x of ``(I - gamma J) x = b``, for the balances."""

    #: x, laid out like the state. The entry of a total still holds b.
    vector: Array
    #: [node, unknown]: x in the unknowns of `Slopes`.
    in_pressures: Array
    #: What the corrected flows take out of the board during the step, beyond what the uncorrected
    #: ones took: in kg of ``water`` and of ``air``, in J of ``sensible_heat``, and in J that the
    #: gas carries. That is ``carried_heat`` for all nodes, and ``carried_from_held_nodes`` for
    #: those whose temperature a platen holds.
    sums: Scalars


class Step(NamedTuple):
    """A step that an integrator has taken: its two times in s, and the states then."""

    since: float
    time: float
    before: Array
    after: Array
    #: Whether earlier steps have had a part in it, as in a multistep method.
    has_memory: bool = True


class ImplicitStep(NamedTuple):
    """The equation ``u = base + gamma R(time, u)``. Both times are in s."""

    time: float
    gamma: float
    #: Tables like `Unknowns.values`. `values` is the latest guess, which the solves improve.
    base: Array
    values: Array
    #: Given the time, this makes `values` the current state, and finds its geometry and its gas.
    equilibrate: Callable[[float], None]
    #: The same, and then the rates too.
    evaluate: Callable[[float], None]
    #: False for the first guess of a step, for which the tracers are not worth solving.
    flows_are_known: bool


class StepSolver(Protocol):
    """Solves for some unknowns in Python, and may evaluate the model to do so."""

    solves: list[Unknown]

    def solve_step(self, step: ImplicitStep) -> None:
        """Write the solution into the step's ``values``, or NaN if there is none."""


class Monitor:
    """Whatever watches the steps of a run. It overrides only the hooks that it needs."""

    def accepts(self, step: Step) -> bool:
        """Tell whether a step stands. If not, it is taken again from a fresh start.

        Raise SolverError to end the run.
        """
        return True

    def ends_at(self, step: Step, interpolate: Callable[[float], Array]) -> float | None:
        """Return the time within a step that stands at which the run is to stop, if any."""
        return None

    def explain(self, error: SolverError, last: Snapshot) -> SolverError:
        """Return the error that has ended a run, or one that names its cause better."""
        return error

    def review_rows(self, rows: Mapping[str, Array], is_last: bool) -> Iterator[str]:
        """Yield the warnings that some frames and steps call for. They hold for good."""
        yield from ()

    def review(self, end: Snapshot) -> Iterator[str]:
        """Yield those that a finished run's last state calls for. They hold until it goes on."""
        yield from ()


def overriding(monitors: Iterable[Any], hook: str) -> list[Any]:
    """Return those monitors or submodels that have a hook of their own by this name."""
    default = getattr(Submodel, hook)
    return [each for each in monitors if getattr(type(each), hook, default) is not default]


class Submodel(Shared, Monitor):
    """A piece of physics. It overrides only the hooks that it needs.

    Its constructor declares its unknowns with `Unknowns.declare`, and `connect` says what their
    rates depend on. An unknown needs nothing but a rate: the implicit steps solve for it.

    Attributes
    ----------
    corners, jumps : array
        Times in s at which its forcing has a kink, or is discontinuous. No step passes over one.
        At the time of a jump the earlier value still holds.
    solves : list of Unknown
        Those that its own `solve_step` solves for.
    constants : dict
        Its outputs that are single numbers.
    record : dict
        Attributes for the result.
    idle : set of str
        Hooks that it has, but that this case does not need. They are not called.
    warnings : list of str
        What users should be told before the run begins.
    sums : dict
        Attributes for the result that it adds up as the run goes. A resumed run adds to them.
    """

    #: Each variable that it adds to a result, with the part that it plays there.
    outputs: ClassVar[dict[str, Output]] = {}
    #: The tables that a case with this physics must have too, such as ``resin`` for the cure.
    needs: ClassVar[tuple[str, ...]] = ()
    #: Whether its outputs make way for a user's of the same name.
    is_built_in: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        """Refuse a public method that is no hook, since it would never be called."""
        for name in vars(cls):
            if not name.startswith("_") and not hasattr(Submodel, name):
                raise TypeError(
                    f"{cls.__name__}.{name} is not a hook of Submodel. Correct its name or, if it "
                    "is a helper, begin that with an underscore."
                )

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a case has this physics."""
        return True

    def __init__(self, balances: Balances) -> None:
        self.balances = balances
        self.case = balances.case
        self.corners = self.jumps = np.empty(0)
        self.solves: list[Unknown] = []
        self.idle: set[str] = set()
        self.constants: dict[str, float] = {}
        self.record: dict[str, float] = {}
        self.warnings: list[str] = []
        self.sums: dict[str, float] = {}

    # Setting up. Each of these runs once.

    def connect(self) -> None:
        """Declare dependencies with `Unknown.depends_on`, now that every unknown exists.

        They give the Jacobian its pattern, so they must cover all that a rate or a term reads.
        """

    # The right-hand side, in the order of the calls. Every submodel finishes one hook before any
    # begins the next. `time` is in s, and each unknown's `values` are those of the state.

    def prescribe(self, time: float, values: Array) -> None:
        """Write, into a table like `Unknowns.values`, the entries that are given and not free."""

    def prepare(self, time: float) -> None:
        """Set the geometry and the boundaries, before the gas in the pores is found."""

    def add_inflows(self, time: float) -> None:
        """Add to `Work.net`, in W and kg/s, or fill in the `amounts` of an `Account`.

        What arises inside the mat goes through an account, and what crosses the boundary goes into
        the totals' rates too. Any other flows must sum to zero, since nothing counts them.
        """

    def add_face_heat(self, time: float) -> None:
        """Add the heat that enters the faces, in W. By now every other inflow is known."""

    def add_storage(self, time: float) -> None:
        """Add to `Work.heat_capacity` in J/K, or to `Work.net` the W that a node frees in itself.

        No platen takes that heat up, since it leaves the node's enthalpy as it is. Air that is
        added here raises the pressure and is not counted, as when the pores shrink.
        """

    def fill_rates(self, time: float) -> None:
        """Fill in the `rates` of its own unknowns, per second. The balances' are known by now."""

    # Implicit steps.

    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slopes of its latest terms, every few steps. Only stiff terms need them."""

    def add_step_slopes(self, gamma: float, local: Array) -> None:
        """Add, to a table like `Slopes.local`, any slopes that must be renewed in every step."""

    def correct_totals(self, gamma: float, correction: Correction) -> None:
        """Add to its totals' entries what a correction of the balances changes in them.

        The totals then agree with the state, however early Newton's method stops.
        """

    def solve_step(self, time: float, gamma: float, base: Array, values: Array) -> None:
        """Solve ``u = base + gamma R(time, u)`` for the unknowns in `solves`, with all others held.

        Both tables are like `Unknowns.values`, and `values` comes in with a guess. Where there is
        no solution write NaN, and the integrator tries a shorter step. This is quicker than the
        general solve, but states the law a second time. So a run compares the two as it goes.
        """

    def step_solver(self) -> StepSolver | None:
        """Return a solver for unknowns that `solve_step` cannot serve, as it must evaluate them.

        That finds their rates by itself, so the implicit steps no longer call `fill_rates`.
        """
        return None

    # Checks, beside those of any `Monitor`.

    def check(self, time: float, state: Array) -> None:
        """Raise if the latest evaluation, of this state, shows a fault that no step could mend."""

    def is_overshot(self, step: Step, find_rates: Callable[[], None]) -> bool:
        """Tell whether earlier steps have carried this one past a change that cannot be undone.

        It is then taken again from a fresh start. `find_rates` fills in the rates at its end.
        """
        return False

    # Outputs. These may be called at any time and in any order, so they must change nothing.

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the outputs ``[time]`` that are kept for every step, and for every frame too.

        The snapshot has the nodes of the centre line, and `Snapshot.at` gives any others.
        """
        return {}

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the outputs, ``[time]``, ``[time, node]`` or ``[time, line]``, of frames alone."""
        return {}

    def liquid_inflow(self, frames: Snapshot) -> Array | float:
        """Return ``[time, node]``: the liquid that it brings, in kg/s, which has not condensed."""
        return 0.0
