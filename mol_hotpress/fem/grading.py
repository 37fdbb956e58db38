"""The map from an even mesh to a graded one, and the weights of a mesh's nodes."""

import numpy as np

from ..arrays import Array, Real


def graded(share: Array, grading: float) -> Array:
    """Map [0, 1] onto itself so that spacing shrinks geometrically, by `grading` overall.

    The map does not depend on the number of elements, so doubling them nests the meshes.
    """
    if grading == 1:
        return share.copy()
    return np.asarray(np.expm1(-np.log(grading) * share) / np.expm1(-np.log(grading)))


def ungraded(position: Array, grading: float) -> Array:
    """Return the inverse of `graded`."""
    if grading == 1:
        return position.copy()
    return np.asarray(-np.log1p(position * np.expm1(-np.log(grading))) / np.log(grading))


def node_weights(name: str, nodes: Array, by_element: Real = 1.0) -> Array:
    """Return the integral of each node's shape function times `by_element` along an axis.

    Along the axis named ``r`` the measure is r dr.
    """
    size = np.diff(nodes) * by_element
    radius = nodes if name == "r" else np.ones_like(nodes)
    weights = np.zeros(len(nodes))
    weights[:-1] += size * (2 * radius[:-1] + radius[1:]) / 6
    weights[1:] += size * (radius[:-1] + 2 * radius[1:]) / 6
    return weights
