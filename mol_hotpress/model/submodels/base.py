"""The contract between a piece of physics and the rest of the model.

The three balances say, for each node: what its heat, water and air store equals their net inflow.
A submodel adds to that, or adds unknowns of its own, by overriding some of the hooks below. All
amounts are those of 1 m² of board, and all temperatures are in °C.

An implicit step solves ``u = base + gamma R(t, u)`` for the state u. Newton's method corrects the
three balances with all other unknowns held, the submodels then solve for theirs with the balances
held, and the two take turns until neither moves. Since only the converged state counts, a slope
or a solve that is rough costs steps, but not accuracy.

Any hook may be plain Python. One that only calls kernels can be marked `programs.recordable`, and
then runs with no Python at all.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.jit.programs import Registers

from ..fem.balances import Balances
from ..fem.snapshot import Snapshot
from ..fem.unknowns import Unknown
from .outputs import Output

#: The hooks that make up the balances, in the order in which they run. Every submodel finishes one
#: phase before any begins the next, and within a phase their order does not matter. The last
#: phase of R(t, U) is `fill_rates`.
PHASES = (
    "add_sources",
    "add_flows",
    "add_boundary_gas",
    "add_face_heat",
    "add_storage",
    "add_capacities",
)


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

    gamma: float
    #: x, laid out like the state. The entry of a total still holds b.
    vector: Array
    #: [node, unknown]: x in the unknowns of `Slopes`.
    in_pressures: Array
    #: [node, balance]: b - x, in K, % and kg/m³. It is what the corrected flows take out of each
    #: node during the step, beyond what the uncorrected ones took.
    outflow: Array
    #: That outflow, summed over the board: in kg of ``water`` and of ``air``, in J of
    #: ``sensible_heat``, and in J that the gas carries. That is ``carried_heat`` for all nodes, and
    #: ``carried_from_held_nodes`` for those whose temperature a platen holds.
    sums: Registers


class ImplicitStep(NamedTuple):
    """The equation ``u = base + gamma R(time, u)``. Both times are in s."""

    time: float
    gamma: float
    #: Tables like `Unknowns.values`. `values` is the latest guess, which the solves improve.
    base: Array
    values: Array
    #: Makes `values` the current state, and finds its geometry and its gas.
    equilibrate: Callable[[], None]
    #: The same, and then runs every phase, so that the rates are known too.
    evaluate: Callable[[], None]
    #: False for the first guess of a step, whose pressures are too noisy to tell the gas flows.
    flows_are_known: bool


class Submodel:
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
    record : dict
        Attributes for the result.
    warnings : list of str
        What users should be told before the run begins.
    sums : dict
        Attributes for the result that it adds up as the run goes. A resumed run adds to them.
    """

    #: Each variable that it adds to a result, with the part that it plays there.
    outputs: ClassVar[dict[str, Output]] = {}

    def __init_subclass__(cls) -> None:
        """Refuse a public method that is no hook, since nothing would ever call it."""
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
        self.balances, self.case = balances, balances.case
        self.corners = self.jumps = np.empty(0)
        self.solves: list[Unknown] = []
        self.record: dict[str, float] = {}
        self.warnings: list[str] = []
        self.sums: dict[str, float] = {}

    # Setting up. Each of these runs once.

    def connect(self) -> None:
        """Declare dependencies with `Unknown.depends_on`, now that every unknown exists.

        They give the Jacobian its pattern, so they must cover all that a rate or a term reads.
        """

    def begin(self, state: Array) -> None:
        """Change the initial state, for whatever happens in the first instant."""

    # The right-hand side. `time` is in s, and each unknown's `values` are those of the state.

    def prescribe(self, time: float, values: Array) -> None:
        """Write, into a table like `Unknowns.values`, the entries that are given and not free."""

    def prepare(self, time: float) -> None:
        """Set the geometry and the boundaries, before the gas in the pores is found."""

    def add_sources(self, time: float) -> None:
        """Add heat and water that arise inside the mat, each through an `Account`.

        This phase is the first, so that a platen which holds a face takes up what arises there.
        """

    def add_flows(self, time: float) -> None:
        """Add further flows between nodes to `Work.net`, in W and kg/s. Inflows are positive.

        They must sum to zero over the board, since nothing counts them.
        """

    def add_boundary_gas(self, time: float) -> None:
        """Take the gas that leaves the board off `Work.net`, and add it to the totals' rates."""

    def add_face_heat(self, time: float) -> None:
        """Add the heat that enters the faces, in W. By now every other inflow is known."""

    def add_storage(self, time: float) -> None:
        """Add to `Work.net` the heat, in W, that a node frees from what it stores itself.

        No platen takes this up, since it leaves the node's enthalpy as it is.
        """

    def add_capacities(self, time: float) -> None:
        """Add to `Work.heat_capacity`, in J/K. By now the nodes' net inflows are final."""

    def fill_rates(self, time: float) -> None:
        """Fill in the `rates` of its own unknowns, per second, unless an earlier phase has.

        Newton's method skips this phase while it iterates on the balances.
        """

    # Implicit steps.

    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slopes of its latest terms, every few steps. Only stiff terms need them."""

    def add_step_slopes(self, gamma: float, local: Array) -> None:
        """Add to a table like `Slopes.local` the slopes that depend on the step, at every step.

        They belong to terms that act through its own unknowns, which respond within the step.
        """

    def correct_totals(self, correction: Correction) -> None:
        """Add to its totals' entries what a correction of the balances changes in them.

        The totals then agree with the state, however early Newton's method stops.
        """

    def solve_step(self, step: ImplicitStep) -> None:
        """Solve a step for the unknowns in `solves`, in `step.values`, with all others held.

        This is only ever a speed-up over the general solve. If the balances depend on these
        unknowns, it is called after each of Newton's corrections, and otherwise after the last.
        Where it finds no solution it writes NaN, and the integrator tries a shorter step.
        """

    def check(self, time: float, state: Array) -> None:
        """Raise SolverError if a state that the integrator has accepted cannot be true."""

    def review_step(self, since: float, time: float) -> bool:
        """Tell whether a step stands, after `check`. It is taken again if not.

        That must be for new `corners` or `jumps`, which it has found only now.
        """
        return True

    def explain_crawl(self, steps: Snapshot) -> None:
        """Raise SolverError if the latest steps, which are very short, show that they will stay so.

        This is called now and then while an adaptive run would need a great many more steps.
        """

    # Outputs. These may be called at any time and in any order, so they must change nothing.

    def constants(self) -> dict[str, float]:
        """Return the outputs that are single numbers."""
        return {}

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the outputs ``[time]`` that are kept for every step, and for every frame too.

        The snapshot has the nodes of the centre line, and `Snapshot.at` gives any others.
        """
        return {}

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the outputs, ``[time]`` or ``[time, node]``, that only the frames have."""
        return {}

    def liquid_inflow(self, frames: Snapshot) -> Array | float:
        """Return ``[time, node]``: the liquid that it brings, in kg/s, which has not condensed."""
        return 0.0

    def review(self, frames: Snapshot) -> list[str]:
        """Return the warnings that some frames call for."""
        return []

    def conclude(self, end: Snapshot) -> list[str]:
        """Return the warnings that the last state of a finished run calls for."""
        return []
