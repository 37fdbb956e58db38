"""Load a case from a file or from the bundled examples."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError, suggest, warn
from .editing import with_changes
from .references import read_references
from .text import decode, read_bytes
from .whole import Case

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
        Dotted keys to set before validation, as for `Case.replace`.

    Returns
    -------
    Case

    Raises
    ------
    InputError
        With the key, the value and the fix.
    """
    path = _locate(source)
    text = decode(read_bytes(path), path).replace("\N{NO-BREAK SPACE}", " ")
    if garbled := re.search("[\xa1-\xff]{4,}", text):
        warn(f"{path} has {garbled[0]!r}, as if in another code page. If so, save it as UTF-8.")
    try:
        description = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with a decimal point, and "
            'put text and units in straight quotes: thickness = "15 mm".'
        ) from None
    return Case(**read_references(with_changes(description, changes or {}), path.parent))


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
