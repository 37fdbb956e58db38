"""Elements through the thickness: where they lie, and the mat in each."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.board import Board

from .grading import Grading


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
