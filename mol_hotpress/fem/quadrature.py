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
from .grading import node_weights
from .kernel_data import GAUSS_POINT, Links
from .mesh import Mesh


class Transport(NamedTuple):
    """Coefficients of each stratum along one direction."""

    permeability: Array  # m²
    porosity: Array
    conductivity: Array  # W/(m K)


class _Point(NamedTuple):
    """A quadrature point across a link: shape functions by node offset, and its place."""

    shapes: dict[int, float]
    place: float | None


def build_links(mesh: Mesh, through: Transport, in_plane: Transport, quadrature: str) -> Links:
    """Return the link families of a mesh."""
    families = []
    for along in mesh.axes:
        across = [name for name in mesh.axes if name != along]
        transport = through if along == "z" else in_plane
        for points in product(*(_points(mesh.strides[name], quadrature) for name in across)):
            families.append(_family(mesh, along, dict(zip(across, points, strict=True)), transport))
    return Links(*(np.array(column) for column in zip(*families, strict=True)))


def _points(stride: int, quadrature: str) -> list[_Point]:
    if quadrature == "lobatto":  # The points are the nodes, so neighbours share their links.
        return [_Point({0: 1.0}, None)]
    return [_Point({0: 1 - at, stride: at}, at) for at in (GAUSS_POINT, 1 - GAUSS_POINT)]


def _family(
    mesh: Mesh, along: str, points: dict[str, _Point], transport: Transport
) -> tuple[int, list[int], list[float], Array]:
    corners = list(product(*(point.shapes.items() for point in points.values())))
    offsets = [sum(offset for offset, _ in corner) for corner in corners]
    shapes = [math.prod((shape for _, shape in corner), start=1.0) for corner in corners]
    nodes = mesh.axes[along]
    rows = []
    for by_stratum in transport:
        material = {name: by_stratum if name == "z" else 1.0 for name in mesh.axes}
        factors = {
            name: _weights(name, mesh.axes[name], point.place, material[name])
            for name, point in points.items()
        }
        factors[along] = np.append(
            material[along] * _radius(along, nodes, 0.5) / np.diff(nodes), 0.0
        )
        rows.append(mesh.spread(**factors))
    first_weight = _radius(along, nodes, GAUSS_POINT) / (2 * _radius(along, nodes, 0.5))
    shape = [-1 if name == along else 1 for name in mesh.axes]
    rows.append(np.broadcast_to(np.append(first_weight, 0.5).reshape(shape), mesh.shape).ravel())
    return mesh.strides[along], offsets, shapes, np.array(rows)


def _weights(name: str, nodes: Array, place: float | None, material: Array | float) -> Array:
    if place is None:
        return node_weights(name, nodes, material)
    return np.append(material * _radius(name, nodes, place) * np.diff(nodes) / 2, 0.0)


def _radius(name: str, nodes: Array, place: float) -> Array:
    return nodes[:-1] + place * np.diff(nodes) if name == "r" else np.ones(len(nodes) - 1)
