"""What a piece of physics can declare. It overrides only what it needs."""

from typing import ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from ..case import Case
from ..fem.balances import Balances
from ..fem.snapshot import Snapshot
from ..fem.unknowns import Unknown


class Slopes(NamedTuple):
    """The slopes of the three net inflows, by temperature, vapor pressure and total pressure."""

    #: [node, neighbour, balance, unknown], with neighbours in the order of `Balances.moves`.
    coupled: Array
    #: [node, balance, unknown], for terms that depend on their own node alone.
    local: Array
    #: For each unknown, the table of points after a small step in it; and those steps.
    nudged: Array
    steps: Array
    #: The slopes of the moisture by the first two unknowns.
    moisture_by_temperature: Array
    moisture_by_vapor: Array


class Correction(NamedTuple):
    """One solution x of ``(I - gamma J) x = b``, as far as the three balances give it."""

    gamma: float
    #: x, like the state. For a total it holds b, until a submodel corrects that.
    vector: Array
    #: [node, unknown]: x in the unknowns of `Slopes`, and b - x in those of the balances.
    in_pressures: Array
    shortfall: Array
    #: What that shortfall amounts to over the board.
    water: float
    air: float
    sensible_heat: float
    carried_heat: float
    carried_to_held_nodes: float


class ImplicitStep(NamedTuple):
    """The equation ``u = base + gamma R(time, u)``, with tables like `Unknowns.values`."""

    time: float
    gamma: float
    base: Array
    values: Array


class Submodel:
    """A piece of physics. Its constructor declares its unknowns, by `Balances.unknowns`.

    Attributes
    ----------
    corners, jumps : array
        Times in s at which its forcing has a kink, or is discontinuous.
    relaxed : list of Unknown
        Those that `relax` solves for.
    record : dict
        Attributes for the result.
    warnings : dict
        Its keys are what users should be told, which may be added at any time.
    """

    #: The units (UDUNITS) and description of each variable that it adds to a result.
    outputs: ClassVar[dict[str, tuple[str, str]]] = {}

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether a case has this physics."""
        return True

    def __init__(self, balances: Balances) -> None:
        self.balances, self.case = balances, balances.case
        self.corners = self.jumps = np.empty(0)
        self.relaxed: list[Unknown] = []
        self.record: dict[str, float] = {}
        self.warnings: dict[str, None] = {}

    def begin(self, state: Array) -> None:
        """Change the initial state, for whatever happens in the first instant."""

    def prepare(self, time: float) -> None:
        """Set what the balances depend on, before they are assembled."""

    def add_sources(self, time: float) -> None:
        """Add to the balances' `work` what arises inside the mat, in W and kg/s for 1 m² of board.

        This comes before any `add_terms`, so that a platen which holds a face takes it up.
        """

    def add_terms(self, time: float) -> None:
        """Add to the balances' `work`, and fill in the rates of its own unknowns."""

    def add_slopes(self, slopes: Slopes) -> None:
        """Add the slopes of its latest terms. Only stiff ones matter, as they only steer Newton."""

    def follow(self, correction: Correction) -> None:
        """Correct its totals to go with a correction of the balances."""

    def relax(self, step: ImplicitStep) -> None:
        """Solve an implicit step for its own unknowns, with all others as they are."""

    def constants(self) -> dict[str, float]:
        """Return the outputs that are single numbers."""
        return {}

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the outputs that are kept for every step. The snapshot has the centre line."""
        return {}

    def observe(self, frames: Snapshot, rows: dict[str, Array]) -> None:
        """Add its outputs, ``[time]`` or ``[time, node]``, to those of earlier submodels."""

    def conclude(self) -> None:
        """Add any `warnings` that only a finished run can call for."""
