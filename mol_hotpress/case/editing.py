"""A case's raw description: read it from a TOML file, and change its keys."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mol_hotpress.errors import InputError
from mol_hotpress.files.decoding import BACKSLASHES, decode, read_bytes
from mol_hotpress.files.storage.files import expanded

_DEEPEST = 20
_SYNTAX = (
    "Write key = value, with a decimal point, and put text and units in straight quotes: "
    'thickness = "15 mm".'
)


def named_path(name: str) -> Path:
    """Return the path that a case names, with either kind of slash and any ``~``."""
    return expanded(name.replace("\\", "/"))


def read_text(path: Path) -> str:
    """Return a file's text, whatever editor saved it."""
    return decode(read_bytes(path), path).replace("\N{NO-BREAK SPACE}", " ")


def read_toml(path: Path) -> dict[str, Any]:
    """Return a file's tables."""
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """Return the tables in the text of a file."""
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # One that follows a letter beyond ASCII may be half of a Japanese character.
        has_backslash = re.search(r"[ -~]\\", _line_of(error, text))
        advice = BACKSLASHES if has_backslash else _SYNTAX
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None
    check_depth(tables, path)
    return tables


def _line_of(error: Exception, text: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    return text.split("\n")[int(number[1]) - 1 if number else -1]


def check_depth(value: Any, name: object, depth: int = 0) -> None:
    """Refuse tables that lie far deeper within each other than any key does."""
    if depth > _DEEPEST:
        raise InputError(
            f"{name!s:.200} has tables more than {_DEEPEST} deep, and no key has so many parts. "
            "Check its dots and brackets."
        )
    is_short_list = isinstance(value, list) and len(value) < 1000  # A long one is a log's points.
    for each in value.values() if isinstance(value, dict) else value if is_short_list else ():
        check_depth(each, name, depth + 1)


# Setting a key drops those that it excludes, so that a change need not name them.
_EXCLUDES = {
    "output.times": ("interval",),
    "output.interval": ("times",),
    "cycle.duration": ("cooling",),
    "cycle.cooling": ("duration",),
    "platen.temperature": ("top", "bottom"),
    "board.layers": ("dry_density", "moisture", "density_profile"),
    "board.density_profile": ("dry_density",),
    "mesh.tolerance": ("thickness_elements", "plane_elements"),
    "mesh.thickness_elements": ("tolerance",),
    "mesh.plane_elements": ("tolerance",),
}


def with_changes(description: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `description` with dotted keys set. None removes a key."""
    changed = dict(description)
    for key, value in changes.items():
        *path, name = str(key).split(".")
        check_depth(value, key, len(path))
        table = _open_table(changed, path, key)
        if value is not None:
            _make_room(table, key, changes)
        value = value.item() if isinstance(value, np.generic) else value
        if value is None and isinstance(table, dict) and name in table:
            del table[name]
        else:
            table[_index(table, name, key)] = value
    if changed.get("logs") and "logs" not in changes:
        changed["logs"] = [log for log in changed["logs"] if not _touches(changes, log[0])]
    return changed


def _touches(changes: Mapping[str, Any], key: str) -> bool:
    """Tell whether a change replaces a key's value, or a part of it."""
    dropped = (f"{k.rpartition('.')[0]}.{other}" for k in changes for other in _EXCLUDES.get(k, ()))
    return any(
        f"{key}.".startswith(f"{each}.") or each.startswith(f"{key}.")
        for each in map(str, (*changes, *dropped))
    )


def _make_room(table: Any, key: str, changes: Mapping[str, Any]) -> None:
    prefix = key.rpartition(".")[0]
    for other in _EXCLUDES.get(key, ()):
        if f"{prefix}.{other}" not in changes:
            table.pop(other, None)
    splits_platens = key in ("platen.top", "platen.bottom") and "platen.temperature" not in changes
    if splits_platens and (both := table.pop("temperature", None)) is not None:
        table.update(top=both, bottom=both)


def _open_table(description: dict[str, Any], path: list[str], key: str) -> Any:
    """Return the table at `path`, copying each level so that the original stays as it is."""
    table: Any = description
    for name in path:
        index = _index(table, name, key)
        inner = table.get(index) if isinstance(table, dict) else table[index]
        if inner is not None and not isinstance(inner, dict | list | tuple):
            raise InputError(f"Cannot set {key}: {name} is a value, not a table. Set it whole.")
        table[index] = list(inner) if isinstance(inner, tuple) else copy.copy(inner) or {}
        table = table[index]
    return table


def _index(table: Any, name: str, key: str) -> Any:
    if isinstance(table, dict):
        return name
    if name.isdecimal() and int(name) < len(table):
        return int(name)
    raise InputError(f"Cannot set {key}: {name!r} must be an index from 0 to {len(table) - 1}.")
