"""The unknowns that the physics declares, and their places in the integrator's state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.jit.compilation import Scalars, Shared
from mol_hotpress.jit.routines import Routine, bind

from .assembly import collect, gather
from .mesh import Mesh
from .stencil import Move

#: An unknown has a value at each node, for each line through the thickness, or for the board.
#: A total is an integral over time on which nothing depends.
Kind = Literal["node", "line", "board", "total"]
_KINDS = ("node", "line", "board", "total")
#: The scale of an unknown whose error needs no control, since it follows from those of others.
UNCONTROLLED = 1e30
#: The temperature, the moisture, the pressure and the air are declared first.
_OF_BALANCES = 4


@dataclass(eq=False)
class Unknown(Shared):
    """One row of the tables of values and rates, which have a column for each node.

    Its `rates` are zero when an evaluation begins, so a hook may assign them or add to them.
    If nodes share an entry of the state, each sees its value, and its rate is the sum of theirs.
    """

    name: str
    kind: Kind
    #: An error of rtol times this is acceptable even where the unknown itself is zero.
    scale: float
    row: int
    values: Array
    rates: Array
    start: Array
    #: The nodes at which it is solved for or, for a total, at which it can grow.
    free: Array
    #: What its rate depends on, and at which neighbours.
    reads: dict["Unknown", set[Move]] = field(default_factory=dict)
    #: Its values ``[time, node]`` where it is not free, if those are not its start.
    prescribed: Callable[[Array, Array], Array] | None = None
    #: The size below which a difference quotient's step stops shrinking with the value.
    typical: float = 1.0
    unit: str = "1"
    #: Its entry in the state for each node, or -1.
    entries: Array = field(init=False)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("values", "rates") and name in vars(self):
            getattr(self, name)[:] = value  # They must stay rows of the tables.
        else:
            super().__setattr__(name, value)

    def depends_on(self, other: "Unknown", moves: "list[Move] | set[Move]") -> None:
        """Declare that the rate at a node depends on `other` at these neighbours."""
        self.reads.setdefault(other, set()).update(moves)


class Feedback(NamedTuple):
    """A load that is a mean of the gas pressures, and on which a submodel's own solve depends.

    If that solve acts back strongly on the pressures, the two would never settle by taking turns.
    """

    #: Of each node's pressure in the load.
    shares: Array
    #: The ``time`` of the latest evaluation, and a ``nudge`` of the load in Pa that suits a
    #: difference quotient there. It is 0 if the feedback is weak. The submodel's solve adds any
    #: ``extra`` to the load.
    latest: Scalars


class Unknowns(Shared):
    """All the unknowns of a system. The state holds each node's in turn, and then the others."""

    def __init__(self, mesh: Mesh, most: int) -> None:
        """Make room for at `most` so many, since each keeps views of the tables."""
        self._mesh = mesh
        self.values, self.rates = np.zeros((2, most, mesh.size))
        self.by_name: dict[str, Unknown] = {}

    def declare(
        self,
        name: str,
        scale: float,
        start: Real = 0.0,
        kind: Kind = "node",
        free: Real = True,
        unit: str = "1",
    ) -> Unknown:
        """Add an unknown. `free` is True, False or a mask of nodes."""
        row = len(self.by_name)
        size = self._mesh.size
        if name in self.by_name:
            raise ValueError(f"The unknown {name!r} is declared twice.")
        if row == len(self.values):
            raise ValueError(f"The unknown {name!r} finds no room: raise the limit in balances.py.")
        if kind not in _KINDS:
            raise ValueError(f"The unknown {name!r} has the kind {kind!r}, not one of {_KINDS}.")
        if not (scale > 0 and np.isfinite(start).all()):
            raise ValueError(f"The unknown {name!r} needs a positive scale, and a finite start.")
        self.values[row] = start
        self.by_name[name] = Unknown(
            name,
            kind,
            scale,
            row,
            self.values[row],
            self.rates[row],
            np.full(size, start, float),
            np.full(size, free),
            unit=unit,
        )
        return self.by_name[name]

    def declare_users(self, name: str, scale: float, unit: str) -> Unknown:
        """Add a user's unknown. It keeps its name, even if a built-in one has that too."""
        unknown = self.declare(f"{name} (the user's)", scale, unit=unit)
        unknown.name = name
        return unknown

    def declare_total(self, name: str, nodes: Array, like: Unknown) -> Unknown:
        """Add the integral of a flow at some nodes, which depends on no more than `like` does."""
        total = self.declare(name, UNCONTROLLED, kind="total", free=False)
        total.free[nodes] = True
        total.reads = like.reads
        return total

    def lay_out(self, with_totals: bool) -> None:
        """Give each unknown its entries, once all are declared."""
        for name, each in self.by_name.items():
            if each.free.any() and not each.reads:
                raise ValueError(f"The unknown {name!r} does not say what its rate depends on.")
        listed = sorted(self.by_name.values(), key=lambda unknown: _KINDS.index(unknown.kind))
        nodal = [unknown for unknown in listed if unknown.kind == "node"]
        free = np.column_stack([unknown.free for unknown in nodal])
        numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        for unknown, entries in zip(nodal, numbers.T, strict=True):
            unknown.entries = entries.copy()
        self.size = int(free.sum())
        nodes = np.arange(self._mesh.size)
        for unknown in listed[len(nodal) :]:
            if unknown.kind == "total" and not with_totals:
                unknown.free[:] = False
            if not unknown.free.any():
                unknown.entries = np.full(len(nodes), -1)
            else:
                places = (
                    nodes // self._mesh.shape[-1]
                    if unknown.kind == "line"
                    else np.zeros_like(nodes)
                )
                unknown.entries = self.size + places
                self.size = int(unknown.entries[-1]) + 1
        self._read = self.places([unknown for unknown in listed if unknown.kind != "total"])
        self._written = self.places(listed)
        self.start, self.scale = np.zeros((2, self.size))
        for unknown in listed:
            given = unknown.entries >= 0
            self.start[unknown.entries[given]] = unknown.start[given]
            self.scale[unknown.entries[given]] = unknown.scale

    def places(self, unknowns: list[Unknown]) -> tuple[Array, Array]:
        """Return entries of the state, and their slots in the flattened tables."""
        entries = [unknown.entries[unknown.free] for unknown in unknowns]
        slots = [u.row * self._mesh.size + np.flatnonzero(u.free) for u in unknowns]
        return np.concatenate(entries).astype(np.uint32), np.concatenate(slots).astype(np.uint32)

    @property
    def names(self) -> str:
        """Those that are in the state, by which a checkpoint's layout is known."""
        return ", ".join(each.name for each in self.by_name.values() if each.free.any())

    @property
    def beyond_balances(self) -> list[Unknown]:
        """Those that submodels have added to those of the balances, but for the totals."""
        added = [*self.by_name.values()][_OF_BALANCES:]
        return [each for each in added if each.kind != "total" and each.free.any()]

    def loading(self, state: Array, table: Array) -> Routine:
        """Return the routine that copies a state into a table like `values`."""
        return bind(gather, *self._read, state, table.reshape(-1))

    def storing_rates(self, vector: Array) -> Routine:
        """Return the routine that copies the table of rates into a vector like the state."""
        return bind(collect, *self._written, self.rates.reshape(-1), vector)
