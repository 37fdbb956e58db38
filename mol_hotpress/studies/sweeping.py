"""Vary case keys over a grid."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

import xarray as xr
from zarr.storage import MemoryStore

from ..case import CaseLike, as_case
from ..errors import InputError, warn
from ..results.claims import PathLike, check_replaceable, locked, root_document, staged
from ..results.reading import open_result
from ..results.variables import FIELDS
from ..simulation import Progress
from ..simulation.interrupts import terminate_as_interrupt
from ..simulation.run import prepare_process
from . import sweep_store
from .grid import Grid, Index
from .sweep_run import failure, run_one
from .sweep_store import HISTORIES, NUMBERS, TEXTS, SweepWriter
from .workers import Outcomes, connect, run_here, run_on_cores, run_on_dask


def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any]],
    store: PathLike | None = None,
    *,
    fields: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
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
    overwrite : bool
        Whether to start afresh over an earlier result at `store`.
    progress : callable, optional
        Called with the number of runs done and their total.

    Returns
    -------
    xarray.Dataset
        With a dimension for each key. A run that failed has NaN values and a ``reason``.
    """
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers = {workers!r} is not allowed. Give a whole number from 1 up.")
    grid = Grid(as_case(case), vary, fields)
    with connect(scheduler, client) as cluster, _opened(store, grid, overwrite) as target:
        _fill(SweepWriter(target), grid, cluster, workers, progress)
    if store is None:
        dataset: xr.Dataset = xr.open_zarr(target, chunks=None, decode_timedelta=False).load()
    else:
        dataset = open_result(store)
    _warn_of_trouble(dataset)
    return dataset


@contextmanager
def _opened(store: PathLike | None, grid: Grid, overwrite: bool) -> Iterator[Any]:
    if store is None:
        sweep_store.create(memory := MemoryStore(), grid)
        yield memory
        return
    with locked(store) as target:
        if overwrite or not _is_unfinished(target, grid):
            check_replaceable(store, overwrite)
            with staged(target) as folder:
                sweep_store.create(folder, grid)
        yield target


def _is_unfinished(store: PathLike, grid: Grid) -> bool:
    with suppress(InputError):
        attrs = root_document(store)["attributes"]
        same = attrs.get("fingerprint") == sweep_store.fingerprint(grid)
        return bool(same and attrs["status"] != "complete")
    return False


def _fill(
    writer: SweepWriter, grid: Grid, cluster: Any, count: int | None, progress: Progress | None
) -> None:
    pending, total = writer.pending(), len(list(grid.indices()))
    status = "failed"
    writer.mark("running")
    try:
        with (
            terminate_as_interrupt(),
            closing(_outcomes(grid, pending, cluster, count)) as outcomes,
        ):
            for done, (index, outcome) in enumerate(outcomes, total - len(pending) + 1):
                writer.add(
                    index, failure(outcome) if isinstance(outcome, BaseException) else outcome
                )
                if progress:
                    progress(done, total)
        status = "complete"
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    finally:
        writer.flush()
        writer.mark(status)


def _outcomes(grid: Grid, pending: list[Index], cluster: Any, count: int | None) -> Outcomes:
    from loky import cpu_count

    names = {*NUMBERS, *TEXTS, *HISTORIES, *(FIELDS if grid.fields else ())}
    names |= set() if grid.same_mesh else set(grid.axes)
    jobs = ((index, (grid.case(index), grid.times, frozenset(names))) for index in pending)
    if cluster is not None:
        return run_on_dask(run_one, jobs, cluster)
    prepare_process()  # Workers then find the kernels in the cache.
    count = min(count or cpu_count(), len(pending))
    return run_on_cores(run_one, jobs, count) if count > 1 else run_here(run_one, jobs)


def _warn_of_trouble(dataset: xr.Dataset) -> None:
    texts = dataset["warnings"].values.ravel()
    for message in dict.fromkeys(line for text in texts for line in text.splitlines()):
        warn(message)
