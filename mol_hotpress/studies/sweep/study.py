"""Vary case keys over a grid."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from mol_hotpress.case import CaseLike
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.simulation import PhysicsLike, Progress, with_physics

from ..batch import run_batch
from ..cluster import Machines
from .grid import plan_grid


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
