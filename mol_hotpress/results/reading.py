"""Open a stored result, and save a finished study."""

import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mol_hotpress.case import Case
from mol_hotpress.errors import HotpressError, InputError, already_warned
from mol_hotpress.files.storage.files import PathLike, local_path
from mol_hotpress.files.storage.stores import (
    check_replaceable,
    create,
    locked,
    new_store_id,
    root_document,
)

if TYPE_CHECKING:
    import xarray as xr

#: Holds a case in place of ``case``, once that has proved to belong to another of some joined runs.
OF_ANOTHER_RUN = "case_of_another_run"


def open_result(path: PathLike) -> "xr.Dataset":
    """Open a stored run or study, lazily. A run that is still going opens as far as it has got.

    Parameters
    ----------
    path : str or path
        A zarr store that this package wrote.

    Returns
    -------
    xarray.Dataset
        Its ``status`` attribute tells whether it is finished.

    Raises
    ------
    InputError
        Naming the variable: now if a chunk is lost, and as it is read if it is damaged.

    Examples
    --------
    >>> _ = hp.simulate("sealed_slab", "slab.zarr")
    >>> hp.open_result("slab.zarr").attrs["status"]
    'complete'
    """
    return _open(path, verify=False)


def as_dataset(result: "xr.Dataset | PathLike") -> "xr.Dataset":
    """Return a dataset as it is, or open it and check all of it."""
    return _open(result, verify=True) if isinstance(result, str | os.PathLike) else result


def _open(path: PathLike, verify: bool) -> "xr.Dataset":
    root_document(path)
    import xarray as xr

    from mol_hotpress.files.storage.chunks import CheckedStore

    store = CheckedStore(local_path(path).resolve(), read_only=True)
    try:
        store.survey()
        if verify:
            store.verify()
        dataset: xr.Dataset = xr.open_zarr(store, chunks=None, decode_timedelta=False)
    except (HotpressError, ImportError, MemoryError):
        raise
    except Exception as error:  # zarr and its codecs raise many types.
        raise InputError(
            f"{path} is damaged ({error}). Copy it again, or repeat the run."
        ) from None
    return dataset


def stored_case(attrs: Any) -> Case:
    """Return the case in a result's attributes, without repeating its warnings."""
    if OF_ANOTHER_RUN in attrs:
        raise InputError(
            "This run's case is not known: xarray keeps only the first run's attributes when it "
            "joins several. Join them with hp.combine, which keeps each one's."
        )
    if "case" not in attrs and "runs" in attrs:
        raise InputError("These runs have different cases. Select one run first.")
    if "case" not in attrs:
        raise InputError(
            "This dataset has lost its 'case' attribute. Keep attributes when you combine or "
            "reduce results, for example with xarray.set_options(keep_attrs=True)."
        )
    return _case_from(attrs["case"])


@lru_cache(maxsize=4)
def _case_from(text: str) -> Case:
    with already_warned():
        # Earlier releases list no keys as a case's own, so those that are no defaults count.
        return Case(**{"own_keys": []} | json.loads(text))


@contextmanager
def writing_zarr() -> Iterator[None]:
    """Write empty chunks too, and silence zarr's note that consolidation is an extension."""
    import zarr

    with warnings.catch_warnings(), zarr.config.set({"array.write_empty_chunks": True}):
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently")
        yield


def encoded(dataset: "xr.Dataset", files: dict[str, Any]) -> Any:
    """Write a dataset into a dictionary of files, and return that as a zarr store."""
    from zarr.storage import MemoryStore

    from mol_hotpress.files.storage.rows import COMPRESSOR

    encoding = {
        name: {"compressors": [COMPRESSOR], "write_empty_chunks": True}
        for name in dataset.variables
    }
    dataset, store = dataset.drop_encoding().assign_attrs(new_store_id()), MemoryStore(files)
    with writing_zarr():
        dataset.to_zarr(store, zarr_format=3, consolidated=True, encoding=encoding)
    return store


def save_as(dataset: "xr.Dataset", target: Path) -> None:
    """Write a finished study to a path whose lock the caller holds."""
    files: dict[str, Any] = {}
    encoded(dataset, files)
    create(target, {name: data.to_bytes() for name, data in files.items()}, is_finished=True)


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
