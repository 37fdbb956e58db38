"""Open a stored result."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from mol_hotpress.case import Case
from mol_hotpress.errors import HotpressError, InputError, already_warned
from mol_hotpress.files.storage.files import PathLike, local_path

from .upgrade import upgrade, upgrade_store
from .variables import FINISHED, FORMAT_VERSION, GENERATOR

if TYPE_CHECKING:
    import xarray as xr

    from mol_hotpress.files.storage.store import Store

#: Holds a case in place of ``case``, once that has proved to belong to another of some joined runs.
OF_ANOTHER_RUN = "case_of_another_run"


def open_result(path: PathLike) -> "xr.Dataset":
    """Open a stored run or study, lazily. A run that is still going opens as far as it has got.

    Parameters
    ----------
    path : str or path
        A zarr store that this package wrote, or in which xarray has saved a result.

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


def open_store(path: PathLike) -> "Store":
    """Return the store of one of our results, or raise."""
    from mol_hotpress.files.storage.store import ROOT, Store

    if not os.path.exists(folder := local_path(path)):
        raise InputError(f"{path} does not exist. Give the path of a result, such as run.zarr.")
    with _damage_named(path):
        store = Store(folder.resolve())
        if store.attrs.get("generator") != GENERATOR:
            raise InputError(
                f"{path} is not a mol-hotpress result, or has lost its {ROOT} or its attributes. "
                "Give a store that it wrote."
            )
        if (version := store.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade mol-hotpress."
            )
        upgrade_store(store)
    return store


def _open(path: PathLike, verify: bool) -> "xr.Dataset":
    store = open_store(path)
    import xarray as xr

    from mol_hotpress.files.storage.store import STORE_ID

    with _damage_named(path):
        store.check(reads_all=verify)
        dataset: xr.Dataset = xr.open_zarr(
            store.for_zarr(read_only=True), chunks=None, decode_timedelta=False
        )
        for variable in dataset.variables.values():
            if not variable.ndim:  # A resumed run changes its summary in place.
                variable.load()
    dataset.attrs.pop(STORE_ID, None)
    return _with_a_summary(upgrade(dataset), is_our_store=bool(store.written))


def _with_a_summary(dataset: "xr.Dataset", is_our_store: bool) -> "xr.Dataset":
    """Add the summary of a run so far, where its store has none, or may have a part of one."""
    from .standard import standard
    from .whole_run import with_summary

    is_settled = dataset.attrs.get("status") in FINISHED and "end_time" in dataset
    if is_our_store and dataset.attrs["kind"] == "run" and not is_settled:
        with suppress(InputError):  # Whoever asks for it is then told why there is none.
            found = with_summary(standard(dataset), is_outdated=True).data_vars.variables
            return dataset.assign({name: each for name, each in found.items() if not each.ndim})
    return dataset


@contextmanager
def _damage_named(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (HotpressError, ImportError, MemoryError):
        raise
    except Exception as error:  # zarr and its codecs raise many types.
        raise InputError(
            f"{path} is damaged ({error}). Copy it again, or repeat the run."
        ) from None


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
        return Case(**json.loads(text))
