"""The mesh, a product of graded axes, and the quadrature of its multilinear elements.

The weak form is a sum over directions d of the integral of dN/dx_d times the flux along d. In a
multilinear element dN/dx_d is constant along d. So each quadrature point across d carries a
one-dimensional problem between two interpolated states, which we call a link. A family holds
the same link of every element, and each is indexed by its element's first node.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import pairwise, product
from typing import Any, NamedTuple, Self

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.case.board import Board
from mol_hotpress.case.description import daylight_until

from .flux import GAUSS_POINT
from .laws import ALONG_ELEMENT, ALONG_NODE, THROUGH
from .stencil import moves_of


class Grading:
    """A two-sided tanh map of [0, 1] onto itself, after Vinokur (1983).

    The widest spacing is `inner` times that at 0, and `outer` times that at 1. The map does not
    depend on the number of elements, so doubling them nests the meshes.
    """

    def __init__(self, inner: float, outer: float) -> None:
        self._low = -np.arccosh(np.sqrt(inner))
        # A tiny span makes the map linear to rounding, so an even mesh needs no special case.
        self._span = max(np.arccosh(np.sqrt(outer)) - self._low, 1e-9)
        self._first, self._last = np.tanh(self._low + self._span * np.array([0.0, 1.0]))

    def position(self, share: Array) -> Array:
        """Return where the node lies that has this `share` of the elements before it."""
        raw = np.tanh(self._low + self._span * share)
        return np.asarray((raw - self._first) / (self._last - self._first))

    def share(self, position: Array) -> Array:
        """Return the inverse of `position`."""
        raw = self._first + position * (self._last - self._first)
        return np.asarray((np.arctanh(raw) - self._low) / self._span)


def node_weights(name: str, nodes: Array, by_element: Real = 1.0) -> Array:
    """Return the integral of each node's shape function times `by_element` along an axis.

    Along the axis named ``r`` the measure is r dr.
    """
    inner = nodes[:-1]
    outer = nodes[1:]
    weights = np.zeros(len(nodes))
    size = (outer - inner) * by_element
    weights[:-1] = size * (2 * inner + outer) / 6 if name == "r" else size / 2
    weights[1:] += size * (inner + 2 * outer) / 6 if name == "r" else size / 2
    return weights


class Strata(NamedTuple):
    """Node heights in m, and each element's dry density (kg/m³) and initial moisture (%)."""

    z: Array
    dry_density: Array
    moisture: Array


def is_symmetric(board: Board) -> bool:
    """Tell whether the mat is its own mirror image in the mid-plane."""
    if board.density_profile:
        height, density = _profile(board)
        return bool(np.allclose(np.interp(-height, height, density), density, rtol=1e-9, atol=0))
    layers = _layers(board)
    return bool(np.allclose(layers, layers[::-1], rtol=1e-9, atol=0))


def stratify(board: Board, elements: int, grading: Grading, whole: bool, split: int = 1) -> Strata:
    """Mesh the upper half of the board, or the whole, with `elements` in each half.

    Each is then `split` into so many. That refines all layers alike, as extrapolation needs.
    """
    half = board.thickness / 2
    fraction, density, moisture = _layers(board).T
    interfaces = 2 * np.cumsum(fraction)[:-1] / fraction.sum() - 1
    z = half * _nodes(interfaces, elements, grading, split)
    if whole:
        z = np.concatenate([-half * _nodes(-interfaces[::-1], elements, grading, split)[:0:-1], z])
    layer = np.searchsorted(half * interfaces, (z[:-1] + z[1:]) / 2)
    if board.density_profile:
        return Strata(z, _element_means(z, *_profile(board)), moisture[layer])
    return Strata(z, density[layer], moisture[layer])


def _layers(board: Board) -> Array:
    """Return rows of fraction, density and moisture, with equal neighbours merged."""
    if not board.layers:
        return np.array([[1.0, board.dry_density or np.inf, board.moisture]])
    rows: list[list[float]] = []
    for layer in board.layers:
        if rows and rows[-1][1:] == [layer.dry_density, layer.moisture]:
            rows[-1][0] += layer.fraction
        else:
            rows.append([layer.fraction, layer.dry_density, layer.moisture])
    return np.array(rows)


def _nodes(interfaces: Array, elements: int, grading: Grading, split: int) -> Array:
    """Return graded nodes from 0 to 1, moved so that each interface in between is one."""
    bounds = np.concatenate([[0], interfaces[interfaces > 1e-9], [1]])
    shares = grading.share(bounds)
    indices = np.rint(shares * elements).astype(int)
    # Every layer needs an element, even if that takes more than were asked for.
    order = np.arange(len(bounds))
    indices = split * (np.maximum.accumulate(indices - order) + order)
    pieces = [
        np.linspace(low, high, count, endpoint=False)
        for (low, high), count in zip(pairwise(shares), np.diff(indices), strict=True)
    ]
    nodes = grading.position(np.concatenate([*pieces, [1]]))
    nodes[indices] = bounds
    return nodes


def _profile(board: Board) -> tuple[Array, Array]:
    position, density = np.array(board.density_profile).T
    return position - board.thickness / 2, density


def _element_means(z: Array, height: Array, density: Array) -> Array:
    points = np.union1d(z, height[(height > z[0]) & (height < z[-1])])
    masses = np.diff(points) * np.interp((points[:-1] + points[1:]) / 2, height, density)
    return np.asarray(np.add.reduceat(masses, np.searchsorted(points, z[:-1])) / np.diff(z))


_WIDER = 1.7
#: An axis of at most so many lines keeps every third, which makes multigrid a quarter cheaper. On
#: a longer one that would leave noise, which costs steps, so it keeps every other line.
_FEW_LINES = 25


@dataclass(frozen=True)
class Mesh:
    """Nodes are numbered with z fastest, so that each line through the thickness is contiguous.

    Attributes
    ----------
    plane : dict
        Coordinates in m, from the centre to the edge: none, ``r``, ``y``, or ``x`` and ``y``.
    strata : Strata
        The elements through the thickness.
    """

    plane: dict[str, Array]
    strata: Strata

    @cached_property
    def axes(self) -> dict[str, Array]:
        """Coordinates of all the axes, slowest first."""
        return {**self.plane, "z": self.strata.z}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return tuple(map(len, self.axes.values()))

    @cached_property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> dict[str, int]:
        """The difference in node number between neighbours along each axis."""
        return {name: math.prod(self.shape[i + 1 :]) for i, name in enumerate(self.axes)}

    @property
    def is_whole(self) -> bool:
        """Whether the lower half of the thickness is meshed too."""
        return bool(self.strata.z[0] < 0)

    @cached_property
    def core(self) -> int:
        """The number of the node at the centre of the board."""
        return int(np.searchsorted(self.strata.z, 0))

    @cached_property
    def _weights(self) -> dict[str, Array]:
        return {name: node_weights(name, nodes) for name, nodes in self.axes.items()}

    @cached_property
    def _per_board_area(self) -> float:
        area = math.prod(self._weights[name].sum() for name in self.plane)
        return (1 if self.is_whole else 2) / area

    def spread(self, **factors: Array) -> Array:
        """Return a product over axes for each node, scaled to 1 m² of the whole board.

        An axis that is given no factor contributes its node weights.
        """
        along = (self._weights | factors).values()
        return np.asarray(reduce(np.multiply.outer, along).ravel() * self._per_board_area)

    def lumped(self, by_element: Real = 1.0) -> Array:
        """Return each node's share of a quantity given per m³ for each stratum."""
        return self.spread(z=node_weights("z", self.strata.z, by_element))

    def coarsened(self) -> tuple[Self, Array]:
        """Return the mesh with fewer lines in the plane, and the nodes that it keeps.

        An axis whose spacing is far wider than another's is left for later. Lines couple weakly
        along it, so smoothing leaves errors there that a coarser mesh could not represent.
        """
        spacings = [x[-1] / (len(x) - 1) if len(x) > 2 else np.inf for x in self.plane.values()]
        kept = []
        for n, spacing in zip(self.shape, spacings, strict=False):
            stride = 1 if spacing >= _WIDER * min(spacings) else 3 if n <= _FEW_LINES else 2
            kept.append(np.array([*range(0, n - 1, stride), n - 1]))
        plane = {name: x[keep] for (name, x), keep in zip(self.plane.items(), kept, strict=True)}
        numbers = np.arange(self.size).reshape(self.shape)
        return replace(self, plane=plane), numbers[np.ix_(*kept)].ravel()


class Design(NamedTuple):
    """The elements and gradings of ``[mesh]``, with a grading for each plane axis."""

    thickness_elements: int
    plane_elements: int
    thickness_grading: float
    core_grading: float
    plane_gradings: tuple[float, ...]
    #: Into how many each element through the thickness is split.
    split: int = 1
    #: Whether the elements at the edge shrink as the square of the others. The layer in which vapor
    #: gives way to air is thinner than any of them, so its error is in proportion to their size.
    crowds_edge: bool = False


def design_of(case: Case) -> Design:
    """Return the design that a case asks for."""
    mesh = case.mesh
    counts = (mesh.thickness_elements, mesh.plane_elements)
    axes = case.board.plane_axes
    return Design(*counts, mesh.thickness_grading, mesh.core_grading, (mesh.plane_grading,) * axes)


def build_mesh(case: Case, design: Design | None = None) -> Mesh:
    """Return the mesh of a case's board, by its own design or by another."""
    board = case.board
    design = design or design_of(case)
    halves = {"r": board.radius, "x": (board.length or 0) / 2, "y": (board.width or 0) / 2}
    plane = {name: half for name, half in halves.items() if half}
    shares = np.linspace(0, 1, design.plane_elements + 1)
    axes = {}
    if design.crowds_edge:
        shares = np.sin(np.pi / 2 * shares)
    for (name, half), grading in zip(plane.items(), design.plane_gradings, strict=False):
        axes[name] = half * Grading(1, grading).position(shares)
        axes[name][[0, -1]] = 0, half
    through = Grading(design.core_grading, design.thickness_grading)
    whole = case.physics.halves_differ or not (_presses_evenly(case) and is_symmetric(board))
    return Mesh(axes, stratify(board, design.thickness_elements, through, whole, design.split))


def _presses_evenly(case: Case) -> bool:
    one_sided = any(period.faces != "both" for period in (*case.vent, *case.steam))
    return case.platen.top == case.platen.bottom and not one_sided and not daylight_until(case)


#: Where a family's links lie across each other axis: at a Gauss point, or with None on the nodes.
Places = dict[str, float | None]


class Links(NamedTuple):
    """The link families of a mesh."""

    strides: Array  # [family]: from a link's first node to its second
    offsets: Array  # [family, corner]: the nodes that a link's first point is interpolated from
    shapes: Array  # [family, corner]: their shape functions
    #: [family, end, corner, other end, other corner]: which neighbour of the one is the other
    neighbours: Array
    tables: Array  # [family]: the table of coefficients that applies
    shares: Array  # [family, end, corner]: the weights of that table's columns
    geometry: Array  # [family, link]: the factor from coefficients to conductances
    first_weights: Array  # [family, link]: of the first Gauss point along the link
    conductances: Array  # [family, coefficient, link], to be filled in


def build_links(mesh: Mesh, quadrature: str) -> Links:
    """Return the link families of a mesh."""
    families, corners, *shared = _pattern(tuple(mesh.axes), quadrature)
    strides = np.array([mesh.strides[along] for along, _ in families])
    geometry, first_weights = map(
        np.array, zip(*(_geometry(mesh, *f) for f in families), strict=True)
    )
    offsets = corners @ list(mesh.strides.values())
    conductances = np.zeros((len(strides), 3, mesh.size))
    return Links._make([strides, offsets, *shared, geometry, first_weights, conductances])


@cache
def _pattern(axes: tuple[str, ...], quadrature: str) -> tuple[Any, ...]:
    """Return each family's axis and its places across that, and what any mesh's links share."""
    # Lobatto's points are the nodes, so neighbours share their links.
    places = [None] if quadrature == "lobatto" else [GAUSS_POINT, 1 - GAUSS_POINT]
    moves = {move: i for i, move in enumerate(moves_of(len(axes), quadrature))}
    families = [
        (along, dict(zip((name for name in axes if name != along), chosen, strict=True)))
        for along in axes
        for chosen in product(places, repeat=len(axes) - 1)
    ]
    rows = (_family(axes, *family, moves) for family in families)
    return families, *map(np.array, zip(*rows, strict=True))


def _family(
    axes: tuple[str, ...], along: str, places: Places, moves: dict[tuple[int, ...], int]
) -> tuple[object, ...]:
    """Return a family's corners, and its entry in each field from ``shapes`` to ``shares``."""
    by_axis = [{0: 1.0} if (at := places.get(n)) is None else {0: 1 - at, 1: at} for n in axes]
    corners = np.array(list(product(*by_axis)))
    factors = np.array(list(product(*(each.values() for each in by_axis))))
    ends = np.array([corners, corners + [name == along for name in axes]])
    listed = ends.reshape(-1, len(axes))
    neighbours = [
        moves[tuple(move)] for move in (listed - listed[:, None]).reshape(-1, len(by_axis)).tolist()
    ]
    # A coefficient is constant through an element's height, and linear between lines.
    sideways = np.where(corners[:, -1] == 0, factors[:, :-1].prod(axis=1), 0.0)
    shares = [sideways, 0 * sideways] if along == "z" else [sideways / 2, sideways / 2]
    table = THROUGH if along == "z" else ALONG_NODE if places["z"] is None else ALONG_ELEMENT
    return corners, factors.prod(axis=1), np.reshape(neighbours, ends.shape[:2] * 2), table, shares


def _geometry(mesh: Mesh, along: str, places: Places) -> tuple[Array, Array]:
    """Return a family's entries in ``geometry`` and ``first_weights``."""
    # Heights are in the coefficients, as they can change. Lobatto's weights are the nodes' own.
    weights = {n: _weights(n, mesh.axes[n], at) for n, at in places.items() if at is not None}
    weights["z"] = np.ones(mesh.shape[-1])
    first_weights = np.full(mesh.size, 0.5)
    if along != "z":
        nodes = mesh.axes[along]
        middles = _radius(along, nodes, 0.5)
        weights[along] = np.append(middles / np.diff(nodes), 0.0)
        by_line = first_weights.reshape(-1, len(nodes), mesh.strides[along])
        by_line[:, :-1] = (_radius(along, nodes, GAUSS_POINT) / (2 * middles))[:, None]
    return mesh.spread(**weights), first_weights


def _weights(name: str, nodes: Array, place: float) -> Array:
    return np.append(_radius(name, nodes, place) * np.diff(nodes) / 2, 0.0)


def _radius(name: str, nodes: Array, place: float) -> Array:
    return nodes[:-1] + place * np.diff(nodes) if name == "r" else np.ones(len(nodes) - 1)
