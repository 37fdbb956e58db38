"""Replace a case's references to files by the points that those files hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from .editing import with_changes
from .logs import FORMAT_KEYS, Column, LogFormat, read_log
from .units import DENSITY, PLATEN_TEMPERATURE, Quantity

_SCHEDULE = {"time": Quantity("s", -np.inf, np.inf), "temperature": PLATEN_TEMPERATURE}
_PROFILE = {"position": Quantity("m", 0, 0.5), "density": DENSITY}
_REFERENCES = {
    ("platen", "temperature"): _SCHEDULE,
    ("platen", "top"): _SCHEDULE,
    ("platen", "bottom"): _SCHEDULE,
    ("board", "density_profile"): _PROFILE,
}


def read_references(description: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return `description` with each ``{file = ...}`` read, relative to `folder`."""
    description = dict(description)
    for (table, name), quantities in _REFERENCES.items():
        values = description.get(table)
        if isinstance(values, dict) and isinstance(values.get(name), Mapping):
            try:
                points = _read(values[name], quantities, folder)
            except InputError as error:
                raise InputError(f"{table}.{name}: {error}") from None
            description[table] = with_changes(values, {name: points})
    return description


def _read(reference: Mapping[str, Any], quantities: dict[str, Quantity], folder: Path) -> Any:
    known = ["file", *quantities, *(f"{name}_unit" for name in quantities), *FORMAT_KEYS]
    for key, value in reference.items():
        if key not in known:
            raise InputError(f"{key} = {value!r}: unknown key. {suggest(key, known)}")
    if "file" not in reference:
        raise InputError('file is missing. Write {file = "log.csv"}.')
    columns = [
        Column(name, str(reference.get(name, name)), quantity, reference.get(f"{name}_unit"))
        for name, quantity in quantities.items()
    ]
    layout = LogFormat(**{key: reference[key] for key in FORMAT_KEYS if key in reference})
    path = folder / Path(str(reference["file"]).replace("\\", "/")).expanduser()
    along, values = read_log(path, columns, layout).values()
    along, values = along[np.isfinite(values)], values[np.isfinite(values)]
    if along[0] < 0:  # The log began before the cycle did.
        first = np.interp(0, along, values)
        along, values = np.append(0, along[along > 0]), np.append(first, values[along > 0])
    return np.column_stack([along, values]).tolist()
