"""Change the keys of a case's raw description."""

import copy
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from mol_hotpress.errors import InputError

from .files import check_depth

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
#: Single quotes inside double ones reach a program unchanged from bash, cmd.exe and PowerShell.
_QUOTING = (
    "Put the whole in double quotes, and each text in single ones, which also keep backslashes: "
    r"""--set "platen.temperature={file='C:\logs\run7.csv', start=5}"."""
)
#: A text in either kind of quotes. An apostrophe within a word opens none.
_QUOTED = r"""(?:"[^"]*"|\B'[^']*')"""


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


def parse_value(text: str) -> Any:
    """Read a command-line value as TOML where it is that, and as a string otherwise."""
    text = text.strip()
    if text.lower() in ("none", "true", "false"):
        return {"true": True, "false": False}.get(text.lower())
    try:
        return tomllib.loads(f"value = {re.sub(_QUOTED, _path_as_typed, text)}")["value"]
    except (ValueError, RecursionError):
        if re.match(r"\{.*=|\[\s*[\[{]", text):
            raise InputError(f"{text} cannot be read as keys or a list. {_QUOTING}") from None
        return text


def _path_as_typed(quoted: re.Match[str]) -> str:
    """Escape the backslashes in a file's name, unless the user has done so."""
    is_file = re.fullmatch(r'".*\.[A-Za-z]\w{0,4}"', quoted[0])
    has_bare_one = "\\" in re.sub(r"\\(\\|u[\da-fA-F]{4}|U[\da-fA-F]{8})", "", quoted[0])
    return quoted[0].replace("\\", "\\\\") if is_file and has_bare_one else quoted[0]


def parse_values(text: str) -> list[Any]:
    """Read comma-separated values, leaving alone the commas inside brackets and quotes."""
    pieces, depth = [""], 0
    for token in re.findall(f"{_QUOTED}|.", text):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [parse_value(piece) for piece in pieces if piece.strip()]


def parse_settings(
    settings: Iterable[str] | None, example: str, parse: Callable[[str], Any] = parse_value
) -> dict[str, Any]:
    """Read each ``key=text`` of a repeated option."""
    pairs = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (equals and key and text):
            raise InputError(f"{setting!r} is not key=value. Write, for example, {example}.")
        if re.fullmatch("'[^']*'", setting):
            raise InputError(f"{setting} still has its quotes, as cmd.exe leaves them. {_QUOTING}")
        if key in pairs and parse is parse_values:
            raise InputError(f"{key} is given twice. Put all its values in one list.")
        is_title = key == "title" and parse is parse_value and text[0] != '"'
        pairs[key] = text if is_title else parse(text)
    return pairs
