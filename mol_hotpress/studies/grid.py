"""A sweep's combinations, and the axes that all their results share."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..case import Case
from ..case.keys import quantity_of, value_at
from ..case.whole import MOST_FRAMES, doubts, output_times
from ..errors import InputError, already_warned, warn
from ..fem.mesh import build_mesh
from ..integrators import stepper_class

MOST_RUNS = 100_000
_UDUNITS = {"": "1", "%": "percent", "kg/m^3": "kg m-3", "W/m^2/K": "W m-2 K-1"}

Index = tuple[int, ...]


def key_attributes(case: Case, key: str) -> dict[str, str]:
    """Return the ``units`` and ``long_name`` for the values of a case key."""
    quantity = quantity_of(case, key)
    unit = quantity.unit if quantity else ""
    return {"units": _UDUNITS.get(unit, unit), "long_name": key}


class Grid:
    """Every combination of some keys' values. Making one validates them all.

    Attributes
    ----------
    labels : dict
        Each key's values as a coordinate.
    times : array
        The union of the runs' output times.
    axes : dict
        For each axis of the fields, the most nodes that a run has. Empty without fields.
    same_mesh : bool
        Whether all runs have the same nodes.
    """

    def __init__(self, case: Case, vary: Mapping[str, Iterable[Any]], fields: bool) -> None:
        self.base, self.fields = case, fields
        self._values = {key: _listed(key, values) for key, values in vary.items()}
        self.shape = tuple(map(len, self._values.values()))
        if not self.shape or math.prod(self.shape) > MOST_RUNS:
            raise InputError(
                f"A sweep needs from 1 to {MOST_RUNS} combinations, such as "
                "--vary board.moisture=8,10,12."
            )
        self.times, self.cures, self.same_mesh = np.empty(0), False, True
        self.axes: dict[str, int] = {}
        self.first_mesh: dict[str, Array] = {}
        read: dict[str, dict[int, Any]] = {key: {} for key in self._values}
        found: dict[str, None] = {}
        for index in self.indices():
            each = self.case(index)
            self._include(each)
            found |= dict.fromkeys(doubts(each))
            for key, place in zip(self._values, index, strict=True):
                read[key].setdefault(place, value_at(each, key))
        self.labels = {key: _labels(key, list(values.values())) for key, values in read.items()}
        for doubt in found:
            warn(doubt)

    def indices(self) -> Iterator[Index]:
        """Yield the place of each run in the grid."""
        return itertools.product(*map(range, self.shape))

    def case(self, index: Index) -> Case:
        """Return the case of one combination."""
        changes = {
            key: values[i] for (key, values), i in zip(self._values.items(), index, strict=True)
        }
        try:
            with already_warned():
                return self.base.replace(changes)
        except InputError as error:
            chosen = ", ".join(f"{key} = {value!r:.60}" for key, value in changes.items())
            raise InputError(f"With {chosen}: {error}") from None

    def _include(self, case: Case) -> None:
        stepper_class(case.solver.method, case.solver.binding)
        self.times = np.union1d(self.times, output_times(case))
        if len(self.times) > MOST_FRAMES:
            raise InputError(f"The runs have over {MOST_FRAMES} output times. Give output.times.")
        self.cures |= case.resin is not None
        if self.fields:
            axes = dict(reversed(build_mesh(case).axes.items()))
            self.first_mesh = self.first_mesh or axes
            if axes.keys() != self.first_mesh.keys():
                raise InputError(
                    "Fields of different shapes cannot share a dataset. Leave them out."
                )
            for name, nodes in axes.items():
                self.axes[name] = max(self.axes.get(name, 0), len(nodes))
                self.same_mesh &= np.array_equal(nodes, self.first_mesh[name])


def _listed(key: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not np.iterable(values):
        raise InputError(f"{key} = {values!r} is not a list of values. Write [{values!r}].")
    return list(itertools.islice(values, MOST_RUNS + 1))


def _labels(key: str, values: list[Any]) -> Array:
    if all(isinstance(value, int | float) for value in values):
        labels = np.array(values)
    else:
        texts = [v if isinstance(v, str) else json.dumps(v, default=dict) for v in values]
        labels = np.array(texts, object)
    if len(set(labels.tolist())) < len(labels):
        raise InputError(f"{key} has the same value twice. Give each once.")
    return labels
