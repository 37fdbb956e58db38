"""Load a case from a file or from the bundled examples."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from mol_hotpress.errors import InputError, suggest
from mol_hotpress.files.bundled import examples, materials
from mol_hotpress.files.storage.files import expanded

from .case import Case, edited
from .description import Origin, set_origin
from .files import named_path, parse_toml, read_text
from .materials import PAPER
from .physics_notes import noted_in
from .references import as_reference, read_references
from .users_physics import Physics

CaseLike: TypeAlias = Case | str | os.PathLike[str]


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

    Examples
    --------
    >>> hp.load_case("closing_cycle", {"board.moisture": 8}).board.moisture
    8.0
    """
    path = _locate(source)
    changes = {key: _located(key, value, path.parent) for key, value in (changes or {}).items()}
    text = read_text(path)
    description = edited(parse_toml(text, path), changes, path.parent)
    case = Case(**read_references(description, path.parent))
    set_origin(case, Origin(text, path.parent.resolve()))
    return case.carrying(Physics(missing=words)) if (words := noted_in(text)) else case


def _located(key: str, value: Any, folder: Path) -> Any:
    """Return a change, with the whole path of a file that only the working folder has."""
    if key == "material" and value not in (PAPER, *materials()):
        return _only_here(str(value), folder) or value
    reference = as_reference(value)
    if reference and (file := _only_here(str(reference.get("file", "")), folder)):
        return {**reference, "file": file}
    return value


def _only_here(name: str, folder: Path) -> str | None:
    """Return a file's whole path, if the working folder has it and `folder` does not."""
    file = named_path(name)
    is_only_here = os.path.isfile(file) and not os.path.exists(folder / file)
    return os.path.abspath(file) if is_only_here else None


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
    path = expanded(source)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    files = examples()
    if str(source) in files:
        return files[str(source)]
    if str(source) in materials():
        raise InputError(
            f'{source} is a material, not a case. In a case, write material = "{source}".'
        )
    raise InputError(
        f"{source} is neither a case file nor a bundled example. {suggest(path.stem, files)}"
    )
