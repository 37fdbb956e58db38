"""How the gas carries a trace of another gas: exactly as it carries the air."""

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import kernel, unsigned
from mol_hotpress.jit.vectors import fill

from .assembly import at_links, link_at, link_count
from .flux import tracer_conductances
from .laws import point_at
from .mesh import Links
from .stencil import Move, neighbours


class TracerTransport:
    """A tracer's net inflow is linear in its density. These are the factors, in m³/s.

    Attributes
    ----------
    between : array
        ``[node, neighbour]``: on the neighbour's density, for the flows inside the mat.
    leaving, entering : array
        ``[node]``: on the node's own density and on the room's, for the flows across the boundary.
    """

    def __init__(self, shape: tuple[int, ...], moves: list[Move]) -> None:
        self._columns = neighbours(shape, moves)[0]
        self.between = np.zeros(self._columns.shape)
        self.leaving, self.entering = np.zeros((2, len(self._columns)))

    def renew(self, links: Links, points: Array, sampled: Array) -> None:
        """Find the flows inside the mat, and clear those that the openings then add to."""
        fill_transport(links, points, sampled, self.between)
        self.leaving[:] = self.entering[:] = 0.0

    def inflow(self, density: Array, ambient: float) -> Array:
        """Return each node's net inflow in kg/s, for contiguous densities in kg/m³."""
        inflow = self.entering * ambient
        _add_inflow(self._columns, self.between, self.leaving, density, inflow)
        return inflow


@kernel
def _add_inflow(
    columns: Array, between: Array, leaving: Array, density: Array, inflow: Array
) -> None:
    for node in range(len(inflow)):
        total = -leaving[node] * density[node]
        for neighbour in range(columns.shape[1]):
            total += between[node, neighbour] * density[unsigned(columns[node, neighbour])]
        inflow[node] += total


@kernel
def fill_transport(links: Links, points: Array, sampled: Array, between: Array) -> None:
    """Fill in `TracerTransport.between`. `sampled` is room for a table of points."""
    for node in range(len(between)):
        fill(between[node], 0.0)
    for family in range(len(links.strides)):
        ends = at_links(links, family, points, sampled)
        stride = links.strides[family]
        offsets = links.offsets[family]
        shapes = links.shapes[family]
        for i in range(link_count(links, family)):
            a = point_at(ends, i)
            b = point_at(ends, unsigned(i + stride))
            onward, back = tracer_conductances(a, b, link_at(links, family, i))
            for own in range(len(offsets)):
                for corner in range(len(offsets)):
                    share = shapes[own] * shapes[corner]
                    for end, gain in enumerate((-share, share)):
                        row = between[i + offsets[own] + end * stride]
                        row[links.neighbours[family, end, own, 0, corner]] += gain * onward
                        row[links.neighbours[family, end, own, 1, corner]] -= gain * back
