"""Read a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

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
