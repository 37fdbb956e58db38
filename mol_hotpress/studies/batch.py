"""Run a plan, here or on a cluster, into a store that can be continued."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from mol_hotpress.errors import HotpressError, InputError, already_warned, warn
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.files.storage.places import draft_for, locked
from mol_hotpress.files.storage.store import Store
from mol_hotpress.results.reading import open_result, open_store, stored_case
from mol_hotpress.results.writing import check_replaceable, keeping_a_note, save_as
from mol_hotpress.simulation import Progress
from mol_hotpress.simulation.attachment import has_changed
from mol_hotpress.simulation.interrupts import terminate_as_interrupt
from mol_hotpress.simulation.pool import Pool, Processes
from mol_hotpress.simulation.run import Run, status_after
from mol_hotpress.version import __version__

from .batch_store import BatchWriter
from .cluster import Machines
from .plan import Index, Plan
from .runs import run_group


def run_batch(
    plan: Plan,
    labels: xr.Dataset,
    store: PathLike | None,
    machines: Machines,
    overwrite: bool,
    progress: Progress | None,
    analyse: Callable[[xr.Dataset], xr.Dataset] | None = None,
) -> xr.Dataset:
    """Return the results along `labels`, with whatever `analyse` adds once all are there."""
    runs = math.prod(plan.sizes.values())
    with machines.pool(runs) as pool, _opened(store, plan, labels, overwrite) as writer:
        if analyse and writer.target:  # The analysed study will replace this store.
            check_replaceable(writer.target, overwrite=True)
        _fill(writer, _outcomes(plan, labels, writer, pool), plan, progress)
        writer.check_is_in_place()
        if writer.target is None or analyse:
            options: Any = {"chunks": None, "decode_timedelta": False}
            dataset = xr.open_zarr(writer.zarr, consolidated=False, **options).load()
            dataset = (analyse or xr.Dataset.copy)(dataset.assign_attrs(status="complete"))
        if writer.target and analyse:
            save_as(dataset, writer.target)
        else:
            writer.mark("complete")
    dataset = dataset if store is None else open_result(store)
    texts = dataset["warnings"].values.ravel()
    of_runs = list(dict.fromkeys(line for text in texts for line in text.splitlines()))
    for message in [*of_runs[:10], *dataset.attrs.get("warnings", "").splitlines()]:
        warn(message)
    return dataset


@contextmanager
def _opened(
    store: PathLike | None, plan: Plan, labels: xr.Dataset, overwrite: bool
) -> Iterator[BatchWriter]:
    if store is None:
        yield BatchWriter(plan, labels)
        return
    with locked(store) as target:
        if not overwrite and _is_unfinished(target, plan, labels):
            earlier = open_store(target)
            if not (change := _change_since(plan, earlier.attrs)):
                earlier.check(reads_all=True)
                yield BatchWriter(plan, labels, earlier, target)
                return
            check_replaceable(store, overwrite=True)
            warn(f"{change} than when {store} was begun, so all its runs are made again.")
        else:
            check_replaceable(store, overwrite)
        with keeping_a_note(target):
            yield BatchWriter(plan, labels, Store(draft_for(target)), target)


def _change_since(plan: Plan, attrs: dict[str, Any]) -> str:
    """Return what would make the rest of a batch unlike its finished runs, if anything."""
    if attrs["mol_hotpress_version"] != __version__:
        return "This is another release of mol-hotpress"
    return "The functions in physics give other values" if has_changed(plan.base, attrs) else ""


def _is_unfinished(store: Path, plan: Plan, labels: xr.Dataset) -> bool:
    """Tell whether a store holds this very batch, with runs still to come."""
    attrs = Store(store).attrs
    if attrs.get("kind") != labels.attrs["kind"] or attrs["status"] == "complete":
        return False
    earlier = open_result(store)
    with suppress(InputError, KeyError):
        return (
            stored_case(attrs).model_dump(exclude={"logs", "own_keys"})
            == plan.base.model_dump(exclude={"logs", "own_keys"})
            and attrs.get("physics") == labels.attrs.get("physics")
            and earlier["status"].dims == tuple(plan.sizes)
            and ("temperature" in earlier) == bool(plan.fields)
            and all(
                earlier[n].values.tolist() == v.values.tolist() for n, v in labels.variables.items()
            )
        )
    return False


def _fill(
    writer: BatchWriter,
    outcomes: Iterator[tuple[Index, Any]],
    plan: Plan,
    progress: Progress | None,
) -> None:
    total = math.prod(plan.sizes.values())
    before = total - len(writer.pending())
    writer.mark("running")
    try:
        with terminate_as_interrupt():
            for done, (index, outcome) in enumerate(outcomes, before + 1):
                if isinstance(outcome, BaseException):
                    outcome = {"status": "failed", "reason": str(outcome) or type(outcome).__name__}
                writer.add(index, outcome)
                if progress:
                    progress(done, total)
    except BaseException as error:
        with suppress(OSError):
            writer.flush()
            writer.mark(status_after(error))
        raise
    writer.flush()


def _outcomes(
    plan: Plan, labels: xr.Dataset, writer: BatchWriter, pool: Pool
) -> Iterator[tuple[Index, Any]]:
    pending = writer.pending()
    yield from ((index, plan.invalid[index]) for index in pending if index in plan.invalid)
    groups = plan.groups(index for index in pending if index not in plan.invalid)
    shared = labels.time.values, writer.names, labels.attrs["kind"]

    def job(group: tuple[Index, ...]) -> Callable[[], Any]:
        cases = list(map(plan.case, group))
        return partial(run_group, cases[0], [each.product for each in cases], *shared)

    if isinstance(pool, Processes) and min(pool.workers, len(groups)) > 1:
        # They then find the compiled code in the cache. Any fault is left for them to report.
        with already_warned(), suppress(HotpressError):
            Run(plan.case(groups[0][0]), quiet=True).new_stepper().close()
    for group, found in pool.outcomes(groups, job):
        each = [found] * len(group) if isinstance(found, BaseException) else found
        yield from zip(group, each, strict=True)
