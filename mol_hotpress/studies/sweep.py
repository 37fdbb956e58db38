"""Vary case keys over a grid."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import output_times
from mol_hotpress.case.checks import MOST_FRAMES
from mol_hotpress.case.fields import value_at
from mol_hotpress.errors import InputError
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.results.variables import describe, identity
from mol_hotpress.simulation import PhysicsLike, Progress, with_physics

from .batch import run_batch
from .cluster import Machines
from .parameters import key_attributes
from .plan import MOST_RUNS, Index, Plan


def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any]],
    store: PathLike | None = None,
    *,
    fields: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    physics: PhysicsLike = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run every combination of some keys' values.

    Parameters
    ----------
    case : Case, str or path
    vary : mapping
        Values by dotted key, such as ``{"board.moisture": [8, 10, 12]}``.
    store : str or path, optional
        A zarr store to fill in. If it holds this same sweep, unfinished, the sweep goes on.
    fields : bool
        Whether to keep whole fields, beside the summaries and core histories.
    workers : int, optional
        Processes on this machine; one for each core by default.
    scheduler : str, optional
        The address of a Dask scheduler to run on instead.
    client : distributed.Client, optional
        Or a client of one.
    physics : list of Field, Source and Tracer, optional
        Your own physics. See ``docs/own-physics.md``.
    overwrite : bool
        Whether to start afresh over an earlier result at `store`.
    progress : callable, optional
        Called with the number of runs done and their total.

    Returns
    -------
    xarray.Dataset
        With a dimension for each key. A run that failed has NaN values and a ``reason``.

    Examples
    --------
    >>> runs = hp.sweep("humphrey_air", {"board.moisture": [8, 10, 12]}, workers=1)
    >>> runs.time_to_100.dims
    ('board_moisture',)
    """
    plan, labels = plan_grid(with_physics(case, physics, is_lasting=True), vary, fields)
    return run_batch(plan, labels, store, Machines(workers, scheduler, client), overwrite, progress)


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
