"""All that is known of formats 1 and 2. Their stores stay as they are, and are upgraded on opening.

Neither has a record of what was written, nor a run's summary as variables. Format 1 has no
checksums, and leaves out a study's chunks that are all NaN or zero.
"""

import itertools
import json
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mol_hotpress.model.fem.mesh import node_weights

from .histories import flash_time
from .sinks import LAST_STEP
from .variables import FINISHED, FORMAT_VERSION, catalogue_of, describe

if TYPE_CHECKING:
    import xarray as xr

    from mol_hotpress.files.storage.store import Store

#: No chunk of these variables of a study is all NaN or zero, once its run has finished.
_NEVER_EMPTY = re.compile(
    r"time|method|parameter|value|wall_time|steps|end_time|final_(?!gauge).*|peak_core_.*"
    r"|core_(temperature|moisture_content|gas_pressure)|mean_moisture_content|fitted_.*"
)


def upgrade_store(store: "Store") -> None:
    """Give an old store, in memory, the record that it would have had."""
    import zarr

    from mol_hotpress.files.storage.store import COMPRESSOR, STORE_ID

    version = store.attrs["format_version"]
    is_run = store.attrs["kind"] == "run"
    store.attrs = _with_own_keys(store.attrs)
    is_saved_by_xarray = version == 2 and STORE_ID not in store.attrs
    if version > 2 or is_saved_by_xarray or (is_run and "checkpoint" not in store.members):
        return
    is_sparse = version == 1 and not is_run
    runs = []
    begun = np.ones((), bool)
    if (status := store.members.get("status", {})).get("fill_value") == "pending":
        states = np.asarray(zarr.open_array(store.for_zarr(), path="status", mode="r")[...])
        begun = np.isin(states, ["complete", "stopped"]) if is_sparse else states != "pending"
        runs = status["dimension_names"]
    for name, array in store.members.items():
        if is_sparse:
            is_ours = _NEVER_EMPTY.fullmatch(name) is not None
        else:  # xarray does not ask for checksums.
            is_ours = version == 1 or COMPRESSOR in array.get("codecs", [])
        if is_run and name != "checkpoint/state":
            is_ours &= catalogue_of(store.attrs).units(name) is not None
        if is_ours and "shape" in array:
            is_by_run = runs and (array.get("dimension_names") or [])[: len(runs)] == runs
            own = begun if is_by_run and name not in (*runs, "status") else np.ones((), bool)
            store.written[name] = _chunks(name, array, own, is_sparse, is_run)
    store.is_all_recorded = not is_sparse


def _chunks(
    name: str, array: Mapping[str, Any], begun: Any, is_sparse: bool, is_run: bool
) -> dict[str, int]:
    """Return the chunks that an array must have, if they hold a run that has `begun`.

    A run's histories and fields have no NaN. Format 1 is sure only of each run's first chunk.
    """
    shape = array["shape"]
    sizes = array["chunk_grid"]["configuration"]["chunk_shape"]
    is_full = is_run and shape and array["data_type"] == "float64"
    found = {}
    for starts in itertools.product(*map(range, [0] * len(shape), shape, sizes)):
        region = [slice(a, min(a + n, end)) for a, n, end in zip(starts, sizes, shape, strict=True)]
        is_later = is_sparse and begun.ndim and any(starts[begun.ndim :])
        if begun[tuple(region[: begun.ndim])].any() and not is_later and "/" not in name:
            index = (str(start // size) for start, size in zip(starts, sizes, strict=True))
            count = math.prod(each.stop - each.start for each in region)
            found["/".join([name, "c", *index])] = count if is_full else 0
    return found


def upgrade(result: "xr.Dataset") -> "xr.Dataset":
    """Return an old result with the variables that a new one has, but for a run's summary."""
    import xarray as xr

    if result.attrs.get("format_version", FORMAT_VERSION) >= FORMAT_VERSION:
        return result
    result = result.assign_attrs(_with_own_keys(result.attrs))
    kind = result.attrs.get("kind")
    added: dict[Any, Any] = {}
    if kind == "run":
        if result.attrs.get("status") in FINISHED:
            result.attrs.setdefault(LAST_STEP, str(result.attrs.get("steps", "")))
        added = {name: ((), value, describe(name)) for name, value in _constants(result).items()}
    elif kind == "comparison":  # Times had no spread, and none was marked as a bound.
        for at, end in (("target", ""), ("goal", "_at_goal")):
            if (time := result.get(f"wall_time_at_{at}")) is not None:
                added[f"wall_time_spread_at_{at}"] = xr.zeros_like(time)
                added[f"bound{end}"] = xr.zeros_like(time, bool).drop_attrs()
    elif kind == "fit":  # No reading was left out, and the bounds were not kept.
        if (value := result.get("value")) is not None:
            added = dict.fromkeys(("low", "high"), xr.full_like(value, np.nan).drop_attrs())
        for name in (str(each) for each in result if str(each).startswith("measured_")):
            none = xr.zeros_like(result[name], bool).drop_attrs()
            added[name.replace("measured", "discounted", 1)] = none
    return result.assign({name: each for name, each in added.items() if name not in result})


def _constants(run: "xr.Dataset") -> dict[str, float]:
    """Return what early releases did not keep of a run."""
    found = {}
    if run.sizes.get("z", 0) > 1:
        found["flash_time"] = flash_time(z := run.z.values)
        if "dry_mass" not in run and "dry_density" in run and run.dry_density.dims == ("z",):
            halves = 1 if z[0] < 0 else 2
            found["dry_mass"] = halves * node_weights("z", z) @ run.dry_density.values
    if "target_thickness" not in run and "case" in run.attrs:
        found["target_thickness"] = json.loads(run.attrs["case"])["board"]["thickness"]
    return found


def with_meanings_of_its_day(values: dict[str, float], run: "xr.Dataset") -> dict[str, float]:
    """Return a run's summary. Before 0.10.0, its heat was only the platens' net heat."""
    if "step_heat_supplied" in run:
        return values
    return values | {"heat_per_volume": float(run.heat_supplied[-1] / run.target_thickness)}


def _with_own_keys(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """Give a case an empty list of its own keys, so that those count that are no defaults."""
    if '"own_keys"' in attrs.get("case", '"own_keys"'):
        return attrs
    return attrs | {"case": attrs["case"].replace("{", '{"own_keys":[],', 1)}
