"""A sweep's combinations, and their labels."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import output_times
from mol_hotpress.case.checks import MOST_FRAMES
from mol_hotpress.case.keys import value_at
from mol_hotpress.errors import InputError
from mol_hotpress.results.variables import describe, identity

from ..parameters import key_attributes
from ..plan import MOST_RUNS, Index, Plan


def plan_grid(
    case: Case, vary: Mapping[str, Iterable[Any]], fields: bool
) -> tuple[Plan, xr.Dataset]:
    """Return every combination of some keys' values; and their labels, with all output times."""
    values = {key: _listed(key, each) for key, each in vary.items()}
    sizes = {key.replace(".", "_"): len(each) for key, each in values.items()}
    if not sizes or not 0 < math.prod(sizes.values()) <= MOST_RUNS:
        raise InputError(
            f"A sweep needs from 1 to {MOST_RUNS} combinations, such as "
            "--vary board.moisture=8,10,12."
        )
    read: dict[str, dict[int, Any]] = {key: {} for key in values}
    times: set[float] = set()

    def changes(index: Index) -> dict[str, Any]:
        return {key: each[i] for (key, each), i in zip(values.items(), index, strict=True)}

    def inspect(index: Index, each: Case) -> None:
        times.update(output_times(each).tolist())
        if len(times) > MOST_FRAMES:
            raise InputError(f"The runs have over {MOST_FRAMES} output times. Give output.times.")
        for key, place in zip(values, index, strict=True):
            read[key].setdefault(place, value_at(each, key))

    plan = Plan("sweep", case, sizes, changes, fields, inspect)
    coords: dict[str, Any] = {"time": ("time", sorted(times), describe("time"))}
    for name, (key, found) in zip(sizes, read.items(), strict=True):
        listed = list(found.values())
        in_metres = all(hasattr(each, "metres") for each in listed)
        labels = _labels(key, [each.metres for each in listed] if in_metres else listed)
        coords[name] = (name, labels, key_attributes(case, key, in_metres))
    return plan, xr.Dataset(coords=coords, attrs=identity("sweep", case))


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
