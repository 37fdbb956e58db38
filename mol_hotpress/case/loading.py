"""Load a case from a file or from the bundled examples."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ..decoding import decode, detect_encoding, read_bytes
from ..errors import InputError, suggest, warn
from .case import Case
from .editing import with_changes
from .references import as_reference, read_references

CaseLike: TypeAlias = Case | str | os.PathLike[str]


def examples() -> dict[str, Path]:
    """Return the files of the bundled examples, by name."""
    package = Path(__file__).parents[1]
    # A checkout keeps them beside the package, and a wheel inside it.
    folder = next(f for f in (package / "configs", package.parent / "configs") if f.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_case(source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case.

    Parameters
    ----------
    source : str or path
        A TOML file, or the name of a bundled example.
    changes : mapping, optional
        Dotted keys to set before validation, as for `Case.replace`. A file that they name is sought
        beside the case, and then in the working folder.

    Returns
    -------
    Case

    Raises
    ------
    InputError
        With the key, the value and the fix.
    """
    path = _locate(source)
    data = read_bytes(path)
    text = decode(data, path).replace("\N{NO-BREAK SPACE}", " ")
    _warn_if_garbled(data, text, path)
    try:
        description = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with a decimal point, and "
            'put text and units in straight quotes: thickness = "15 mm".'
        ) from None
    changes = {key: _located(value, path.parent) for key, value in (changes or {}).items()}
    return Case(**read_references(with_changes(description, changes), path.parent))


def _located(value: Any, folder: Path) -> Any:
    """Return a change, with the whole path of a file that only the working folder has."""
    reference = as_reference(value)
    file = str(reference.get("file", "")) if reference else ""
    if reference and os.path.isfile(file) and not os.path.exists(folder / file):
        return {**reference, "file": os.path.abspath(file)}
    return value


def _warn_if_garbled(data: bytes, text: str, path: Path) -> None:
    """Warn of bytes that were lost, and of letters that only a guess at the code page gave."""
    guessed = detect_encoding(data) == "cp1252"
    # Western words have single accented letters. Runs of them, or signs within a word, do not.
    odd = r"|[\xa1-\xff]{3,}|\w*[^\W\d][^\x00-\x7f\xa0\xc0-\xff°’–—][^\W\d]\w*" if guessed else ""
    if garbled := re.search(rf"\w*(?:\ufffd|[ÂÃ][\x80-\xbf])\w*{odd}", text):
        warn(f"{path} has {garbled[0]!r}, as if in another code page. If so, save it as UTF-8.")


def as_case(case: CaseLike) -> Case:
    """Return a case as it is, or load it."""
    if isinstance(case, Case):
        return case
    if isinstance(case, str | os.PathLike):
        return load_case(case)
    raise InputError(
        f"A {type(case).__name__} is not a case. Pass a path, an example's name or hp.Case(...)."
    )


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    bundled = examples()
    if str(source) in bundled:
        return bundled[str(source)]
    raise InputError(
        f"{source} is neither a case file nor a bundled example. {suggest(path.stem, bundled)}"
    )
