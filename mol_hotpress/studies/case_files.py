"""The case, or the material, that a study leaves beside its store."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from ..case import Case
from ..case.materials import PAPER, TABLES, is_as_bundled
from ..errors import InputError
from ..storage.files import PathLike, bears_mark, beside, check_new_file, replacing
from ..terminal.printing import printable

SUFFIXES = {"case": ".toml", "material": ".material.toml"}


class CaseFile:
    """Claims the file before the study begins. Only one that such a study wrote is replaced."""

    def __init__(
        self, store: PathLike | None, overwrite: bool, study: str, participle: str,
        kind: str = "case",
    ) -> None:  # fmt: skip
        self._mark = f"# {participle.capitalize()} by mol-hotpress."
        self._path: Path | None = None if store is None else beside(store, SUFFIXES[kind])
        if self._path is not None:
            if self._path.exists() and not bears_mark(self._path, self._mark):
                raise InputError(
                    f"The {participle} {kind} would replace {self._path}, which no {study} wrote. "
                    "Choose another output."
                )
            check_new_file(self._path, overwrite)

    def write(self, tables: dict[str, Any], note: str = "", warnings: str = "") -> None:
        """Write some tables, under any warnings."""
        if self._path is not None:
            comments = [f"# Warning: {line}" for line in warnings.splitlines()]
            heading = f"{self._mark} {note}".strip()
            lines = [heading, *map(printable, comments), tomli_w.dumps(tables)]
            with replacing(self._path) as temporary:
                temporary.write_text("\n".join(lines), encoding="utf-8")


def case_tables(case: Case) -> dict[str, Any]:
    """Return the keys that a case sets, with its logs' points in place."""
    tables = case.model_dump(exclude_unset=True, exclude_none=True)
    if is_as_bundled(case.material, tables.get("material_values")):
        del tables["material_values"]
    return tables


def material_tables(case: Case, keys: Iterable[str]) -> dict[str, Any]:
    """Return a material that builds on a case's own, with those of `keys` that it can hold.

    A factor holds only for the law that it multiplies, and a cure time only with its activation
    energy. So the case's other keys of those tables come along. Its room does not.
    """
    own = case_tables(case)
    inherited = own.get("material_values")
    found: dict[str, Any] = {"material": PAPER if inherited else case.material}
    # The file of a user's material may be anywhere by now, so its values are copied.
    found |= {table: values for table, values in (inherited or {}).items() if table in TABLES}
    for table, key, *_ in (each.split(".") for each in keys):
        if table in TABLES:
            taken = {key: own[table][key]} if table == "ambient" else own[table]
            found[table] = found.get(table, {}) | taken
    return found
