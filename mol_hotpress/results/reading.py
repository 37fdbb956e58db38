"""Open a stored result, and save a finished study."""

import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..case import Case
from ..errors import InputError, already_warned
from .claims import PathLike, check_replaceable, locked, root_document, staged

if TYPE_CHECKING:
    import xarray as xr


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
    """
    import xarray as xr

    path = os.path.expanduser(path)
    root_document(path)
    try:
        dataset: xr.Dataset = xr.open_zarr(path, chunks=None, decode_timedelta=False)
    except Exception as error:  # zarr and its codecs raise many types.
        raise InputError(
            f"{path} is damaged ({error}). Copy it again, or repeat the run."
        ) from None
    return dataset


def as_dataset(result: "xr.Dataset | PathLike") -> "xr.Dataset":
    """Return a dataset as it is, or open it."""
    return open_result(result) if isinstance(result, str | os.PathLike) else result


def stored_case(attrs: Any) -> Case:
    """Return the case in a result's attributes, without repeating its warnings."""
    if "case" not in attrs:
        raise InputError(
            "This dataset has lost its 'case' attribute. Keep attributes when you combine or "
            "reduce results, for example with xarray.set_options(keep_attrs=True)."
        )
    with already_warned():
        return Case(**json.loads(attrs["case"]))


@contextmanager
def consolidating() -> Iterator[None]:
    """Silence zarr's note that consolidated metadata, which xarray expects, is an extension."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently")
        yield


@contextmanager
def saving(store: PathLike | None, overwrite: bool) -> Iterator[Callable[["xr.Dataset"], None]]:
    """Claim `store` before a study begins, and yield the function that saves its result."""
    if store is None:
        yield lambda dataset: None
        return
    check_replaceable(store, overwrite)
    with locked(store) as target:
        check_replaceable(store, overwrite)
        yield lambda dataset: _save(dataset, target)


def _save(dataset: "xr.Dataset", target: Path) -> None:
    with staged(target) as folder, consolidating():
        dataset.to_zarr(folder, mode="w-", zarr_format=3, consolidated=True)
