"""Read a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from mol_hotpress.errors import InputError, warn
from mol_hotpress.files.decoding import BACKSLASHES, decode, detect_encoding, read_bytes
from mol_hotpress.files.storage.files import expanded

_SYNTAX = (
    "Write key = value, with a decimal point, and put text and units in straight quotes: "
    'thickness = "15 mm".'
)


def named_path(name: str) -> Path:
    """Return the path that a case names, with either kind of slash and any ``~``."""
    return expanded(name.replace("\\", "/"))


def read_text(path: Path) -> str:
    """Return a file's text, whatever editor saved it."""
    data = read_bytes(path)
    text = decode(data, path).replace("\N{NO-BREAK SPACE}", " ").replace("\r\n", "\n")
    _warn_if_garbled(data, text, path)
    return text


def read_toml(path: Path) -> dict[str, Any]:
    """Return a file's tables."""
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """Return the tables in the text of a file."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # One that follows a letter beyond ASCII may be half of a Japanese character.
        has_backslash = re.search(r"[ -~]\\", _line_of(error, text))
        advice = BACKSLASHES if has_backslash else _SYNTAX
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None


def _line_of(error: Exception, text: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    return text.split("\n")[int(number[1]) - 1 if number else -1]


def _warn_if_garbled(data: bytes, text: str, path: Path) -> None:
    """Warn of bytes that were lost, and of letters that only a guess at the code page gave."""
    guessed = detect_encoding(data) == "cp1252"
    # Western words have single accented letters. Runs of them, or signs within a word, do not.
    odd = r"|[\xa1-\xff]{3,}|\w*[^\W\d][^\x00-\x7f\xa0\xc0-\xff°’–—][^\W\d]\w*" if guessed else ""
    if garbled := re.search(rf"\w*(?:\ufffd|[ÂÃ][\x80-\xbf])\w*{odd}", text):
        warn(f"{path} has {garbled[0]!r}, as if in another code page. If so, save it as UTF-8.")
