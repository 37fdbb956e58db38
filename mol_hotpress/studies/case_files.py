"""The case file that a study leaves beside its store."""

from pathlib import Path

import tomli_w

from ..case import Case
from ..case.materials import is_as_bundled
from ..errors import InputError
from ..storage.files import PathLike, bears_mark, beside, check_new_file, replacing
from ..terminal.printing import printable


class CaseFile:
    """Claims the file before the study begins. Only one that such a study wrote is replaced."""

    def __init__(
        self, store: PathLike | None, overwrite: bool, study: str, participle: str
    ) -> None:
        self._mark = f"# {participle.capitalize()} by mol-hotpress."
        self._path: Path | None = None if store is None else beside(store, ".toml")
        if self._path is not None:
            if self._path.exists() and not bears_mark(self._path, self._mark):
                raise InputError(
                    f"The {participle} case would replace {self._path}, which no {study} wrote. "
                    "Choose another output."
                )
            check_new_file(self._path, overwrite)

    def write(self, case: Case, note: str = "", warnings: str = "") -> None:
        """Write the keys that the case sets, with its logs' points in place, under any warnings."""
        if self._path is not None:
            tables = case.model_dump(exclude_unset=True, exclude_none=True)
            if is_as_bundled(case.material, tables.get("material_values")):
                del tables["material_values"]
            text = tomli_w.dumps(tables)
            comments = [f"# Warning: {line}" for line in warnings.splitlines()]
            lines = [f"{self._mark} {note}".strip(), *map(printable, comments), text]
            with replacing(self._path) as temporary:
                temporary.write_text("\n".join(lines), encoding="utf-8")
