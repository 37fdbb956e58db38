"""The map from an even mesh to a graded one, and the weights of a mesh's nodes."""

import numpy as np

from mol_hotpress.arrays import Array, Real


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
    inner, outer, weights = nodes[:-1], nodes[1:], np.zeros(len(nodes))
    size = (outer - inner) * by_element
    weights[:-1] = size * (2 * inner + outer) / 6 if name == "r" else size / 2
    weights[1:] += size * (inner + 2 * outer) / 6 if name == "r" else size / 2
    return weights
