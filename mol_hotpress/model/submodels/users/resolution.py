"""Measure how much of a source's heat the nodes miss, or count twice, by looking between them.

Refining cannot show that by itself: a thin source may fall between the nodes of every mesh tried.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.physics.energy import heat_per_dry_mass

from ...fem.mesh import Mesh
from .functions import Function
from .probes import tried
from .state import OF_HEIGHT, OF_PLANE

#: The attributes of a result that say by how many K the mean temperature is off for this reason.
UNRESOLVED = {"thickness": "unresolved_through_thickness", "plane": "unresolved_in_plane"}
_POINTS = 8192
#: Steps of a lattice that fills a cube evenly. Along the thickness it is regular.
_STRIDES = {"z": 1 / _POINTS, "r": 0.7548776662, "x": 0.7548776662, "y": 0.5698402910}
#: In J/K for each kg of dry mat, and J/kg. They only have to give the size of an error.
_HEAT_CAPACITY, _LATENT_HEAT = float(heat_per_dry_mass(60.0, 8.0)), 2.3e6


class Between(dict[str, Any]):
    """A state at many points between the nodes, interpolated as the elements do."""

    def __init__(self, lattice: "Lattice", state: Mapping[str, Any]) -> None:
        self._lattice, self._state = lattice, state

    def __missing__(self, name: str) -> Any:
        value = self._state[name]
        return self.setdefault(name, self._lattice.sample(value) if np.ndim(value) else value)


class Lattice:
    """Points that each stand for an equal share of the board."""

    def __init__(self, mesh: Mesh) -> None:
        from scipy.sparse import csr_array

        nodes, weights = [], []
        for name, axis in mesh.axes.items():
            share = (np.arange(_POINTS) + 0.5) * _STRIDES[name] % 1
            points = axis[0] + np.ptp(axis) * (np.sqrt(share) if name == "r" else share)
            left, part = np.divmod(np.interp(points, axis, np.arange(len(axis))), 1)
            nodes.append(mesh.strides[name] * (left.astype(int)[:, None] + [0, 1]))
            weights.append(np.column_stack([1 - part, part]))
        columns, values = (
            reduce(lambda a, b, how=how: how(a[:, :, None], b[:, None]).reshape(_POINTS, -1), own)  # type: ignore[misc]
            for how, own in ((np.add, nodes), (np.multiply, weights))
        )
        rows = np.arange(_POINTS + 1) * columns.shape[1]
        self._matrix = csr_array((values.ravel(), columns.ravel(), rows), (_POINTS, mesh.size))

    def sample(self, values: Array) -> Array:
        """Return the interpolant of the nodes' values at the points."""
        return np.asarray(self._matrix @ values)


class Resolution:
    """Adds up by how many K some sources warm the mat on average: truly, and as the nodes see it.

    Attributes
    ----------
    missed : dict
        The difference, under the names in `UNRESOLVED`.
    """

    def __init__(self, lattice: Lattice, missed: dict[str, float]) -> None:
        self._lattice, self.missed = lattice, missed
        self._true = self._seen = 0.0

    def add(
        self, source: Function, state: Mapping[str, Any], between: Between, lapse: float
    ) -> None:
        """Count a source as it is in one state, for a `lapse` in s."""
        heat = 1.0 if source.unit.startswith("W") else _LATENT_HEAT
        per_watt = heat * lapse / (_HEAT_CAPACITY * between["dry_density"] * _POINTS)
        true, seen = tried(source, between), self._lattice.sample(tried(source, state))
        self._true += np.abs(true) @ per_watt
        self._seen += np.abs(seen) @ per_watt
        axes = {"thickness": OF_HEIGHT, "plane": OF_PLANE}
        keys = [UNRESOLVED[direction] for direction, names in axes.items() if source.read & names]
        for key in keys:
            missed = float((true - seen) @ per_watt) / len(keys)
            self.missed[key] = self.missed.get(key, 0.0) + missed

    def warnings(self) -> list[str]:
        """Return a warning if the nodes miss a good part of the sources, and that matters."""
        missed = abs(sum(self.missed.values()))
        if missed < max(0.5, 0.25 * max(self._true, self._seen)):
            return []
        share = self._seen / max(self._true, 1e-9)
        return [
            f"The mesh does not resolve a Source: its nodes see {share:.0%} of it, which puts the "
            f"mean temperature off by about {missed:.2g} K. Use more elements, or spread the "
            "source over a wider layer."
        ]
