"""Read users' files as text, whatever saved them."""

import math
import re
from pathlib import Path

from charset_normalizer import from_bytes

from mol_hotpress.errors import InputError

LARGEST_FILE = 50_000_000  # bytes
BACKSLASHES = (
    "In double quotes, TOML takes backslashes for escape codes. Put a Windows path in single "
    r"quotes, as in 'C:\logs\run7.csv', or write it with forward slashes."
)
#: The first of these that fits counts. Left to itself, the library takes ``°C`` in Windows-1252
#: for Chinese, and one in ten files of UTF-8 with a few foreign letters for Windows-1252.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes, refusing one that is missing, unreadable or oversized."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        advice = BACKSLASHES if has_escape_codes(path) else "Check the path."
        raise InputError(f"Cannot read {path}: {error.strerror}. {advice}") from None
    check_size(path, len(data))
    return data


def has_escape_codes(path: Path | str) -> bool:
    """Tell whether a path has a tab or the like, as TOML makes of a backslash and a letter."""
    return any(letter < " " for letter in str(path))


def check_size(name: Path | str, size: int) -> None:
    """Refuse a file of so many bytes, if that is too many."""
    if size > LARGEST_FILE:
        raise InputError(
            f"{name} is larger than the limit of {LARGEST_FILE // 10**6} MB. "
            "Keep only the rows and columns that are needed."
        )


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Return a file's text, from the given encoding or else from Unicode or Windows-1252."""
    fits = (each.encoding for each in from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf))
    try:
        text = data.decode(encoding or min(fits, key=_ENCODINGS.index, default="utf_8"))
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"Cannot read {path} as text: {error}. Save it as UTF-8 or, for a log, set encoding."
        ) from None
    # A logger that loses power pads its file with NULs, and DOS ends one with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text, or a log as xlsx.")
    # In UTF-16 with no mark, a Western letter is that of Windows-1252 beside one NUL.
    return text.replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Return text with spaces for its control codes."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
