"""Quadrature of the multilinear elements, arranged so that one loop serves 1D, 2D and 3D.

The weak form is a sum over directions d of the integral of dN/dx_d times the flux along d. In a
multilinear element dN/dx_d is constant along d. So each quadrature point across d carries a
one-dimensional problem between two interpolated states, which we call a link. A family holds
the same link of every element, and each is indexed by its element's first node.
"""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array

from .flux import GAUSS_POINT
from .mesh import Mesh
from .points import ALONG_ELEMENT, ALONG_NODE, THROUGH
from .stencil import moves_of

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
