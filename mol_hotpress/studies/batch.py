"""Run a plan, here or on a cluster, into a store that can be continued."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from mol_hotpress.errors import HotpressError, InputError, already_warned, warn
from mol_hotpress.files.storage.files import PathLike, draft_for, locked
from mol_hotpress.files.storage.store import Store
from mol_hotpress.results.reading import open_result, open_store, stored_case
from mol_hotpress.results.sinks import frames_per_chunk
from mol_hotpress.results.variables import describe
from mol_hotpress.results.writing import (
    add_array,
    add_dataset,
    check_replaceable,
    commit,
    keeping_a_note,
    save_as,
)
from mol_hotpress.simulation import Progress
from mol_hotpress.simulation.attachment import has_changed
from mol_hotpress.simulation.pool import Pool, Processes
from mol_hotpress.simulation.run import Run, status_after
from mol_hotpress.simulation.stopping import terminate_as_interrupt
from mol_hotpress.version import __version__

from .cluster import Machines
from .plan import Index, Plan
from .runs import run_group

_FLUSH_INTERVAL = 2.0  # s
_MOST_WAITING = 2**22  # values
#: The status of a run that has no result yet.
_PENDING = "pending"


def _lay_out(plan: Plan, labels: xr.Dataset, store: Any) -> dict[str, Any]:
    """Write a batch with every run pending into an empty store, and return its attributes.

    `labels` has the study's coordinates, ``time`` among them, and its attributes.
    """
    if plan.same_mesh:
        labels = labels.assign_coords(
            {n: (n, nodes, describe(n)) for n, nodes in plan.first_mesh.items()}
        )
    attrs = add_dataset(store, labels.assign_attrs(status="running"))
    shape = list(plan.sizes.values())

    def add(name: str, rest: dict[str, int], **attributes: str) -> None:
        if name in labels.variables and not rest:  # A varied key has the name, and says it all.
            return
        sizes = list(rest.values())
        together = min(shape[-1], max(2**14 // math.prod(sizes), 1))
        chunks = (
            [min(sizes[0], frames_per_chunk(math.prod(sizes[1:]))), *sizes[1:]] if sizes else []
        )
        add_array(
            store,
            f"{name}_history" if name in labels.variables else name,
            plan.sizes | rest,
            (*[1] * (len(shape) - 1), together, *chunks),
            str if name in plan.texts else float,
            fill_value=_PENDING if name == "status" else "" if name in plan.texts else np.nan,
            attributes=plan.catalogue.describe(name) | attributes,
        )

    for name in (*plan.numbers, *plan.texts):
        add(name, {})
    frames = {"time": labels.sizes["time"]}
    for name in plan.histories:
        add(name, frames)
    # Where the meshes differ, nodes are counted, and their coordinates vary from run to run.
    suffix = "" if plan.same_mesh else "_node"
    for axis, size in () if plan.same_mesh else plan.axes.items():
        add(axis, {axis + suffix: size})
    for name in plan.fields:
        extra = {} if plan.same_mesh else {"coordinates": " ".join(plan.axes)}
        add(name, frames | {axis + suffix: size for axis, size in plan.axes.items()}, **extra)
    return attrs


class BatchWriter:
    """Writes finished runs in commits. A run's status goes last, so it vouches for the rest.

    With no `store` it is in memory. An earlier result at `target` stays until a run has finished.
    """

    def __init__(
        self, plan: Plan, labels: xr.Dataset, store: Store | None = None, target: Path | None = None
    ) -> None:
        self._store = store
        self.target = target
        self._has_a_result = False
        self._reason = ""
        self.zarr = MemoryStore() if store is None else store.for_zarr()
        if store is not None and store.attrs:
            self._attrs = store.attrs
            added = store.added_members()
        else:
            self._attrs = _lay_out(plan, labels, self.zarr)
            added = set()
        arrays: dict[str, Any] = dict(zarr.open_group(self.zarr, mode="r+").arrays())
        self._keys = arrays["status"].metadata.dimension_names
        self._arrays = {
            name.removesuffix("_history"): array
            for name, array in arrays.items()
            if name not in labels.variables
            and name not in added
            and array.metadata.dimension_names[: len(self._keys)] == self._keys
        }
        self._waiting: list[tuple[Index, dict[str, Any]]] = []
        self._size = 0
        self._flushed = perf_counter()

    @property
    def names(self) -> frozenset[str]:
        """The variables that the store takes of each run."""
        return frozenset(self._arrays)

    def pending(self) -> list[Index]:
        """Return the runs that have no result yet."""
        return [
            tuple(index) for index in np.argwhere(self._arrays["status"][...] == _PENDING).tolist()
        ]

    def add(self, index: Index, values: dict[str, Any]) -> None:
        """Take one run's values."""
        self._waiting.append((index, values))
        self._size += sum(map(np.size, values.values()))
        if self._size > _MOST_WAITING or perf_counter() > self._flushed + _FLUSH_INTERVAL:
            self.flush()

    def flush(self) -> None:
        """Write the waiting runs."""
        for name in self.names - {"status"}:
            self._write(name)
        self._commit()
        self._write("status")
        for _, values in self._waiting:
            self._has_a_result |= values["status"] != "failed"
            self._reason = self._reason or values.get("reason", "")
        self._commit()
        self._waiting = []
        self._size = 0
        self._flushed = perf_counter()

    def mark(self, status: str) -> None:
        """Set the whole batch's status."""
        self._attrs = self._attrs | {"status": status}
        self._commit()

    def check_is_in_place(self) -> None:
        """Raise if every run has failed, and so has left an earlier result in its place."""
        if self._store is not None and self._store.root != self.target:
            raise HotpressError(f"Every run failed. {self._reason}")

    def _commit(self) -> None:
        if self._store is not None and self.target:
            commit(self._store, self.target, self._attrs, self._has_a_result)

    def _write(self, name: str) -> None:
        """Write a variable of the waiting runs, over whatever a commit that was cut short left."""
        array = self._arrays[name]
        rank = len(self._keys)
        rows: dict[Index, dict[int, Any]] = defaultdict(dict)
        for index, values in self._waiting:
            rows[index[:-1]][index[-1]] = values.get(name)
        for leading, row in rows.items():
            block = np.full((len(row), *array.shape[rank:]), array.fill_value, array.dtype)
            for place, value in enumerate(row.values()):
                if value is not None:
                    filled: tuple[Any, ...] = (place, *map(slice, np.shape(value)))
                    block[filled] = value
            array.oindex[(*leading, list(row))] = block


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
