"""The case, or the material, that a study leaves beside its store."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mol_hotpress.case import Case
from mol_hotpress.case.materials import MATERIAL_KINDS, PAPER
from mol_hotpress.case.users_physics import with_note
from mol_hotpress.case.writing import own_tables, plain_toml
from mol_hotpress.errors import HotpressError, InputError, warn
from mol_hotpress.files.decoding import printable
from mol_hotpress.files.storage.files import PathLike, bears_mark, beside, check_new_file, replacing

SUFFIXES = {"case": ".toml", "material": ".material.toml"}
#: What an earlier study put above a case, and no longer holds once another has changed it.
_HEADING = re.compile(r"(?m)^# \w+ by mol-hotpress\..*\n(# Warning: .*\n)*")


class CaseFile:
    """Claims the file before the study begins. Only one that such a study wrote is replaced."""

    def __init__(
        self,
        store: PathLike | None,
        overwrite: bool,
        study: str,
        participle: str,
        kind: str = "case",
    ) -> None:
        self._mark = f"# {participle.capitalize()} by mol-hotpress."
        self._path: Path | None = None if store is None else beside(store, SUFFIXES[kind])
        if self._path is not None:
            if self._path.exists() and not bears_mark(self._path, self._mark):
                raise InputError(
                    f"The {participle} {kind} would replace {self._path}, which no {study} wrote. "
                    "Choose another output."
                )
            check_new_file(self._path, overwrite)

    def write(self, case: Case, note: str = "", warnings: str = "", keys: Any = None) -> None:
        """Write a case under any warnings or, given some of its `keys`, the material with those.

        The study's result is worth more than this file, so a failure is only a warning.
        """
        if self._path is None:
            return
        try:
            if keys is None:
                text = case.to_toml(self._path.parent)
            else:
                text = with_note(plain_toml(_material_tables(case, keys)), case.physics.words)
            comments = [f"# Warning: {line}" for line in warnings.splitlines()]
            heading = f"{self._mark} {note}".strip()
            lines = [heading, *map(printable, comments), _HEADING.sub("", text)]
            with replacing(self._path) as temporary:
                temporary.write_text("\n".join(lines), encoding="utf-8")
        except (HotpressError, OSError) as error:
            warn(f"{self._path} was not written ({error}). The result still has its case.")


def _material_tables(case: Case, keys: Iterable[str]) -> dict[str, Any]:
    """Return a material that builds on a case's own, with those of `keys` that it can hold.

    A factor holds only for the law that it multiplies, and a cure time only with its activation
    energy. So the case's other keys of those tables come along. Its room does not.
    """
    own = own_tables(case)
    inherited = own.get("material_values")
    found: dict[str, Any] = {"material": PAPER if inherited else case.material}
    # The file of a user's material may be anywhere by now, so its values are copied.
    found |= {
        table: values for table, values in (inherited or {}).items() if table in MATERIAL_KINDS
    }
    for table, key, *_ in (each.split(".") for each in keys):
        if table in MATERIAL_KINDS:
            taken = {key: own[table][key]} if table == "ambient" else own[table]
            found[table] = found.get(table, {}) | taken
    return found
