"""Write runs and studies to stores, in place of nothing that a user would miss."""

import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr

from mol_hotpress.arrays import Array
from mol_hotpress.errors import HotpressError, InputError
from mol_hotpress.files.storage.files import (
    PathLike,
    draft_for,
    exists,
    is_refusal,
    local_path,
    locked,
    move_over,
)
from mol_hotpress.files.storage.store import COMPRESSOR, Store

from .reading import open_store
from .sinks import Batch, Constants, dimensions, frames_per_chunk
from .summary import summarize
from .variables import CONSTANTS, FINISHED, LABELS, STEP, catalogue_of

if TYPE_CHECKING:
    import xarray as xr

#: Two rows, written in turn, so that the committed one is never the one being written.
CHECKPOINT = "checkpoint/state"
_SERIES_CHUNK = 4096
#: A commit takes some hundredths of a second, so up to this many values wait for the next one.
_MOST_WAITING = 2**20


def check_replaceable(path: PathLike, overwrite: bool) -> None:
    """Raise unless nothing is at `path`, or `overwrite` is set and we wrote all that is there."""
    if not os.path.exists(local_path(path)):
        return
    try:
        store = open_store(path)
    except InputError:
        raise InputError(
            f"{path} exists and is not a mol-hotpress result that this release can read, so not "
            "even --overwrite replaces it. Choose another output."
        ) from None
    if not overwrite:
        raise exists(path)
    if not store.is_all_recorded:
        raise InputError(
            f"{path} has no record of what mol-hotpress wrote in it, as when xarray has saved it. "
            "It may hold your own work, so delete it yourself, or choose another output."
        )
    if added := store.additions():
        raise InputError(
            f"{path} also holds {', '.join(added[:5])}, which would be lost. Move that out, or "
            "choose another output."
        )


def commit(store: Store, target: Path, attrs: Mapping[str, Any], may_replace: bool = True) -> None:
    """Commit a store. One that is still a draft then goes to `target`, if it `may_replace` that.

    The caller holds the lock. If a finished store cannot be moved, it is kept under another name.
    """
    store.commit(attrs, is_visible=store.root == target)
    if store.root == target or (target.exists() and not may_replace):
        return
    try:
        check_replaceable(target, overwrite=True)  # A user may have added to it meanwhile.
        move_over(store.root, target)
    except (InputError, OSError) as error:
        is_held = isinstance(error, InputError) or is_refusal(error)
        if attrs["status"] in ("running", "failed") or not is_held:
            raise
        kept = target.with_name(f"{target.stem}-{uuid.uuid4().hex[:6]}.zarr")
        shutil.copytree(store.root, kept)
        raise HotpressError(
            f"The result is in {kept} instead, since {target} cannot be replaced: {error}"
        ) from None
    store.root = target


@contextmanager
def keeping_a_note(target: Path) -> Iterator[None]:
    """Add a note to any error that leaves an earlier result at `target` as it was."""
    earlier = Store(target).attrs
    try:
        yield
    except BaseException as error:
        if earlier and Store(target).attrs == earlier:
            error.add_note(f"{target} still holds the earlier result.")
        raise


def add_dataset(store: Any, dataset: "xr.Dataset") -> dict[str, Any]:
    """Write a dataset into an empty zarr store, and return its attributes as they are stored."""
    encoding = {name: {"compressors": [COMPRESSOR]} for name in dataset.variables}
    dataset.drop_encoding().to_zarr(store, zarr_format=3, consolidated=False, encoding=encoding)
    return dict(zarr.open_group(store, mode="r").attrs)


def add_array(
    store: Any, name: str, sizes: Mapping[str, int], chunks: Any, kind: Any, **options: Any
) -> Any:
    """Add an empty array of some `kind` of values to a zarr store, and return it."""
    options.setdefault("fill_value", np.nan if np.issubdtype(kind, np.floating) else 0)
    return zarr.create_array(
        store,
        name=name,
        shape=tuple(sizes.values()),
        dimension_names=list(sizes),
        chunks=tuple(chunks),
        dtype=kind,
        compressors=[COMPRESSOR],
        **options,
    )


def save_as(dataset: "xr.Dataset", target: Path) -> None:
    """Write a finished study to a path whose lock the caller holds."""
    store = Store(draft_for(target))
    commit(store, target, add_dataset(store.for_zarr(), dataset))


@contextmanager
def saving(store: PathLike | None, overwrite: bool) -> Iterator[Callable[["xr.Dataset"], None]]:
    """Claim `store` before a study begins, and yield the function that saves its result."""
    if store is None:
        yield lambda dataset: None
        return
    check_replaceable(store, overwrite)
    with locked(store) as target:
        check_replaceable(store, overwrite)
        yield lambda dataset: save_as(dataset, target)


class StoreSink:
    """A run's store as it is written. The caller holds the lock of its `target`.

    Parameters
    ----------
    target : Path
    constants : dict, optional
        Those of a new store. Without them, the one at `target` goes on from its last commit.
    frames_needed : float
        A new store replaces another once it has so many frames and has not failed, or at its end.
    """

    def __init__(
        self, target: Path, constants: Constants | None = None, frames_needed: float = 0
    ) -> None:
        self.target = target
        self._constants = constants or {}
        self.frames_needed = frames_needed
        self.store = open_store(target) if constants is None else Store(draft_for(target))
        self.store.check(reads_all=True)
        self._zarr = self.store.for_zarr()
        arrays = zarr.open_group(self._zarr, mode="r+").members(None) if self.store.members else ()
        self._arrays: dict[str, Any] = {n: each for n, each in arrays if hasattr(each, "shape")}
        self._waiting: list[dict[str, Array]] = []
        self._last_size = 0  # Commits start small, so that a watcher soon sees frames.

    @property
    def attrs(self) -> dict[str, Any]:
        """Those of the last commit."""
        return self.store.attrs

    def columns(self) -> dict[str, Any]:
        """Return the run's own variables, lazily."""
        others = {*self.store.added_members(), CHECKPOINT}
        return {name: each for name, each in self._arrays.items() if name not in others}

    def checkpoint(self) -> tuple[float, Array]:
        """Return the time and the state that the last commit had reached."""
        state = self._arrays[CHECKPOINT][self.attrs["checkpoint_slot"]]
        return self.attrs["checkpoint_time"], state

    def check_can_grow(self) -> None:
        """Raise if a user's variable could not be NaN in new frames, or ours has another unit."""
        for name, array in self.columns().items():
            if array.attrs.get("units") != (own := catalogue_of(self.attrs).units(name)):
                raise InputError(f"{self.target} no longer has {name} in {own}. Convert it back.")
        for name in self._growing().keys() & self.store.added_members():
            if self.store.members[name]["fill_value"] != "NaN":
                raise InputError(
                    f"{self.target} also holds {name}, which cannot be NaN in the frames to come. "
                    f"Save it as floats, or move the folder {name} out of the store."
                )

    def commit(self, batch: Batch) -> None:
        """Add a batch, whole or not at all."""
        self._waiting.append(batch.rows)
        size = sum(values.size for rows in self._waiting for values in rows.values())
        if batch.can_wait and size < min(_MOST_WAITING, 8 * self._last_size):
            return
        waiting = self._waiting
        self._waiting = []
        self._last_size = size
        rows = {name: np.concatenate([each[name] for each in waiting]) for name in batch.rows}
        if not self._arrays:
            self._declare(batch)
        for name, values in rows.items():
            self._arrays[name].append(values)
        for name, dims in self._growing().items():  # A user's variables grow too.
            if name not in rows:
                sizes = zip(dims, self._arrays[name].shape, strict=True)
                self._arrays[name].resize([self._length(dim, size) for dim, size in sizes])
        slot = 1 - self.attrs.get("checkpoint_slot", 1)
        self._arrays[CHECKPOINT][slot] = batch.state
        attrs = replace(batch, rows=rows).signed_attrs(self.attrs, self._arrays["time"].shape[0])
        self._summarize(attrs)
        self._commit(attrs | {"checkpoint_slot": slot, "checkpoint_time": batch.time})

    def amend(self, values: Mapping[str, Array]) -> None:
        """Give some variables new values."""
        for name, new in values.items():
            self._arrays[name][...] = new
        self._summarize(self.attrs)
        self._commit(self.attrs)

    def mark(self, attrs: dict[str, Any]) -> None:
        """Change attributes, and drop what a commit that failed has left."""
        if self.attrs:
            self.store.stage({})
            self._commit(self.attrs | attrs)

    def _commit(self, attrs: dict[str, Any]) -> None:
        is_under_way = attrs["frames"] >= self.frames_needed and attrs["status"] != "failed"
        commit(self.store, self.target, attrs, is_under_way or attrs["status"] in FINISHED)

    def _summarize(self, attrs: dict[str, Any]) -> None:
        """Write the summary of a run that has ended, or blank that of one that goes on."""
        catalogue = catalogue_of(attrs)
        columns = self.columns()
        names = catalogue.kept_names(columns)
        values = {}
        if attrs["status"] != "running":
            values = summarize(columns, catalogue)
        elif not np.isnan(columns["end_time"][...]):
            values = dict.fromkeys(catalogue.summary.keys() - set(CONSTANTS), np.nan)
        for name, value in values.items():
            self._arrays[names[name]][...] = value

    def _growing(self) -> dict[str, list[str]]:
        members = self.store.members.items()
        dims = {name: each.get("dimension_names") or [] for name, each in members}
        return {n: own for n, own in dims.items() if "/" not in n and {"time", STEP} & set(own)}

    def _length(self, dim: str, otherwise: int) -> int:
        return int(self._arrays[dim].shape[0]) if dim in ("time", STEP) else otherwise

    def _declare(self, batch: Batch) -> None:
        catalogue = catalogue_of(batch.attrs)
        labels = " ".join(name for name in LABELS if name in batch.rows)

        def add(name: str, dims: Any, shape: Any, chunks: Any, kind: Any) -> None:
            attrs = catalogue.describe(name)
            if labels and name == "core_temperature":
                attrs["coordinates"] = labels
            sizes = dict(zip(dims, shape, strict=True))
            self._arrays[name] = add_array(self._zarr, name, sizes, chunks, kind, attributes=attrs)

        for name, (dims, values) in self._constants.items():
            add(name, dims, values.shape, values.shape, values.dtype)
            self._arrays[name][...] = values
        for name, values in batch.rows.items():
            rest = values.shape[1:]
            dims = dimensions(name, values.ndim, self._constants)
            chunk = frames_per_chunk(math.prod(rest)) if rest else _SERIES_CHUNK
            add(name, dims, (0, *rest), (chunk, *rest), values.dtype)
        for name in catalogue.kept_names(self._arrays).values():
            if name not in self._arrays:
                add(name, (), (), (), float)
        sizes = {"slot": 2, "entry": len(batch.state)}
        chunks = (1, len(batch.state))
        self._arrays[CHECKPOINT] = add_array(self._zarr, CHECKPOINT, sizes, chunks, float)
