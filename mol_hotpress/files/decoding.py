"""Read users' files as text, whatever saved them."""

import codecs
import re
from pathlib import Path

from mol_hotpress.errors import InputError

LARGEST_FILE = 50_000_000  # bytes
BACKSLASHES = (
    "In double quotes, TOML takes backslashes for escape codes. Put a Windows path in single "
    r"quotes, as in 'C:\logs\run7.csv', or write it with forward slashes."
)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    """Decode by the given encoding, the byte-order mark, UTF-8 or, last, Windows-1252."""
    errors, encoding = "strict" if encoding else "replace", encoding or detect_encoding(data)
    try:
        text = data.decode(encoding, errors)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"Cannot read {path} as {encoding}: {error}. Save it as UTF-8.") from None
    # A logger that loses power pads its file with NULs, and DOS ends one with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text, or a log as xlsx.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(data: bytes) -> str:
    """Return the encoding that a file marks, or the likeliest one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400].rstrip(b"\0")
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # One stray byte must not turn a whole file of UTF-8 into another alphabet.
    text = data.decode("utf-8", "replace")
    broken, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return "cp1252" if 2 * broken > beyond_ascii else "utf-8"


def printable(text: str) -> str:
    """Return text with spaces for its control codes."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
