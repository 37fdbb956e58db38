"""Quadrature of the multilinear elements, arranged so that one loop serves 1D, 2D and 3D.

The weak form is a sum over directions d of the integral of dN/dx_d times the flux along d. In a
multilinear element dN/dx_d is constant along d. So each quadrature point across d carries a
one-dimensional problem between two interpolated states, which we call a link. A family holds
the same link of every element, and each is indexed by its element's first node.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .flux import GAUSS_POINT
from .grading import node_weights
from .mesh import Mesh
from .points import ALONG_ELEMENT, ALONG_NODE, THROUGH
from .stencil import moves_of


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
    # Lobatto's points are the nodes, so neighbours share their links.
    places = [None] if quadrature == "lobatto" else [GAUSS_POINT, 1 - GAUSS_POINT]
    moves = {move: i for i, move in enumerate(moves_of(len(mesh.axes), quadrature))}
    families = []
    for along in mesh.axes:
        across = [name for name in mesh.axes if name != along]
        for chosen in product(places, repeat=len(across)):
            families.append(_family(mesh, along, dict(zip(across, chosen, strict=True)), moves))
    columns = [np.array(column) for column in zip(*families, strict=True)]
    return Links(*columns, np.zeros((len(families), 3, mesh.size)))  # type: ignore[call-arg]


def _family(
    mesh: Mesh, along: str, places: dict[str, float | None], moves: dict[tuple[int, ...], int]
) -> tuple[object, ...]:
    """Return one entry of each field of `Links`, for the links at these places across `along`."""
    by_axis = [{0: 1.0} if (at := places.get(n)) is None else {0: 1 - at, 1: at} for n in mesh.axes]
    corners = np.array(list(product(*by_axis)))
    factors = np.array(list(product(*(each.values() for each in by_axis))))
    ends = np.array([corners, corners + [name == along for name in mesh.axes]])
    listed = ends.reshape(-1, len(mesh.axes))
    neighbours = [
        moves[tuple(move)] for move in (listed - listed[:, None]).reshape(-1, len(by_axis)).tolist()
    ]
    # A coefficient is constant through an element's height, and linear between lines.
    sideways = factors[:, :-1].prod(axis=1) * (corners[:, -1] == 0)
    shares = [sideways, 0 * sideways] if along == "z" else [sideways / 2, sideways / 2]
    table = THROUGH if along == "z" else ALONG_NODE if places["z"] is None else ALONG_ELEMENT

    nodes = mesh.axes[along]
    weights = {name: _weights(name, mesh.axes[name], place) for name, place in places.items()}
    weights[along] = np.append(_radius(along, nodes, 0.5) / np.diff(nodes), 0.0)
    weights["z"] = np.ones(mesh.shape[-1])  # Heights are in the coefficients, as they can change.
    first_weight = _radius(along, nodes, GAUSS_POINT) / (2 * _radius(along, nodes, 0.5))
    repeated = np.repeat(np.append(first_weight, 0.5), mesh.strides[along])
    return (
        mesh.strides[along],
        corners @ list(mesh.strides.values()),
        factors.prod(axis=1),
        np.reshape(neighbours, ends.shape[:2] * 2),
        table,
        shares,
        mesh.spread(**weights),
        np.tile(repeated, math.prod(mesh.shape) // len(repeated)),
    )


def _weights(name: str, nodes: Array, place: float | None) -> Array:
    if place is None:
        return node_weights(name, nodes)
    return np.append(_radius(name, nodes, place) * np.diff(nodes) / 2, 0.0)


def _radius(name: str, nodes: Array, place: float) -> Array:
    return nodes[:-1] + place * np.diff(nodes) if name == "r" else np.ones(len(nodes) - 1)
