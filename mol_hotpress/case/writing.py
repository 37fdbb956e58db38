"""Write a case as TOML, in the layout and the units of the file that it came from."""

import os
import tomllib
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from mol_hotpress.errors import InputError, already_warned
from mol_hotpress.files.bundled import materials
from mol_hotpress.quantities.units import parse, respelled

from .description import Description, origin_of
from .editing import named_path
from .fields import quantity_of
from .materials import PAPER, is_as_bundled, with_material
from .references import as_reference, read_references

#: A list of more pairs than this gets a line for each.
_SHORT = 4
#: A path that would climb more folders than this is written whole.
_MOST_CLIMBS = 2


class _SpoiltError(Exception):
    """The text of an edited document would load as something else."""


def own_tables(case: Description) -> dict[str, Any]:
    """Return the keys that a case sets, with its logs' points in place."""
    tables = case.model_dump(exclude_unset=True, exclude_none=True)
    if is_as_bundled(case.material, tables.get("material_values")):
        del tables["material_values"]
    return tables


def plain_toml(tables: Mapping[str, Any]) -> str:
    """Return some tables as a new file."""
    return tomlkit.dumps({key: _item(value, is_inline=False) for key, value in tables.items()})


def as_toml(case: Description, folder: Path | None) -> str:
    """Return the text of a case, for a file in `folder` or, with None, for one anywhere."""
    if origin_of(case).text:
        # tomlkit spoils some layouts as it edits them, and the values matter more.
        with suppress(TOMLKitError, tomllib.TOMLDecodeError, _SpoiltError):
            return _Editor(case, folder).text()
    return plain_toml(own_tables(case))


class _Editor:
    """Changes the text of a case's source, only where that would now load as something else.

    So a reference to a data file stays while the file holds the case's values, and gives way to
    those values once it does not.
    """

    def __init__(self, case: Description, folder: Path | None) -> None:
        self._case = case
        self._folder = folder
        origin = origin_of(case)
        self._source = origin.text
        self._home = origin.folder
        self._document: Any = tomlkit.parse(self._source)

    def text(self) -> str:
        wanted = own_tables(self._case)
        logs = dict(wanted.pop("logs", ()))
        self._update_table(wanted | self._material(wanted), self._as_loaded(), "")
        for table, name in (key.split(".") for key in list(logs)):
            if as_reference(self._document.get(table, {}).get(name)):
                self._redirect(self._document[table], name)
                del logs[f"{table}.{name}"]
        if logs:
            self._document["logs"] = _item(list(logs.items()), is_inline=True)
        text = tomlkit.dumps(self._document)
        if tomllib.loads(text) != self._document.unwrap():
            raise _SpoiltError
        return text

    def _as_loaded(self) -> dict[str, Any]:
        """Return the tables that the source gives today, or none if it is no case by itself."""
        with suppress(InputError), already_warned():
            tables = with_material(tomllib.loads(self._source), self._home)
            found = own_tables(type(self._case)(**read_references(tables, self._home)))
            return {key: own for key, own in found.items() if not key.startswith("material")}
        return {}

    def _material(self, wanted: dict[str, Any]) -> dict[str, Any]:
        """Return the keys that name a user's material, if its file still has the case's values."""
        if (name := self._case.material) not in (PAPER, *materials()):
            with suppress(InputError), already_warned():
                found = with_material({"material": name}, self._folder_of(name))
                if found["material_values"] == wanted["material_values"]:
                    return {"material": self._path_to(name), "material_values": None}
        return {}

    def _redirect(self, table: Any, name: str) -> None:
        parent, index = (table, name) if isinstance(table[name], str) else (table[name], "file")
        if (path := self._path_to(str(parent[index]))) != parent[index]:
            parent[index] = path

    def _folder_of(self, name: str) -> Path:
        """Return where a file was sought: beside the source, or else in the working folder."""
        return self._home if (self._home / named_path(name)).exists() else Path.cwd()

    def _path_to(self, name: str) -> str:
        """Return how the new file names one that the source named."""
        given = named_path(name)
        place = self._folder_of(name)
        folder = self._folder and self._folder.resolve()
        if given.is_absolute() or folder == place:
            return name
        whole = (place / given).resolve()
        with suppress(ValueError):  # No path leads from one drive to another.
            relative = Path(os.path.relpath(whole, folder)) if folder else whole
            if relative.parts.count("..") <= _MOST_CLIMBS:
                return relative.as_posix()
        return whole.as_posix()

    def _table(self, prefix: str) -> Any:
        """Return a table afresh. Of one with dotted keys, tomlkit gives a view that edits spoil."""
        table = self._document
        for name in prefix.split(".")[:-1]:
            table = table[int(name) if isinstance(table, list) else name]
        return table

    def _update_table(self, wanted: Mapping[str, Any], was: Any, prefix: str) -> None:
        for name in list(self._table(prefix)):
            table = self._table(prefix)
            is_idle = table[name] in ({}, []) and name not in was
            if wanted.get(name) is None and not is_idle:
                del table[name]
        for name, value in wanted.items():
            if name in (table := self._table(prefix)):
                self._update(table, name, value, was.get(name), prefix + name)
            elif value is not None:
                table[name] = _item(value, is_inline=bool(prefix))

    def _update(self, parent: Any, index: str | int, wanted: Any, was: Any, key: str) -> None:
        given = parent[index]
        if wanted == was:
            return
        if isinstance(given, MutableMapping) and isinstance(wanted, Mapping):
            self._update_table(wanted, was if isinstance(was, dict) else {}, f"{key}.")
        elif isinstance(given, list) and isinstance(wanted, tuple) and len(given) == len(wanted):
            # Reading a list may sort or merge its entries, and then they no longer pair up.
            is_paired = isinstance(was, tuple) and len(was) == len(given) and key != "output.times"
            for number, entry in enumerate(wanted):
                earlier = was[number] if is_paired else None
                self._update(given, number, entry, earlier, f"{key}.{number}")
        elif (value := self._like(given, wanted, key)) != given or isinstance(given, bool):
            parent[index] = _item(value, is_inline=not isinstance(given, tomlkit.items.AoT))

    def _like(self, given: Any, wanted: Any, key: str) -> Any:
        """Return a value as the source spells its own: in its unit, or as a whole number."""
        if type(given) is tomlkit.items.Integer and isinstance(wanted, float):
            return int(wanted) if wanted.is_integer() else wanted
        if isinstance(given, str) and (quantity := quantity_of(self._case, key)):
            is_distance = isinstance(wanted, str) and quantity.unit == "s"
            unit = "m" if is_distance else quantity.unit
            ambient = self._case.ambient.pressure
            read = partial(parse, unit=unit, datum=quantity.datum, ambient=ambient)
            with suppress(ValueError):
                return respelled(read(wanted), str(given), read)
        return wanted


def _item(value: Any, is_inline: bool) -> Any:
    """Return a new value for a document. Only a table at the top gets a heading."""
    if isinstance(value, Mapping):
        table = tomlkit.inline_table() if is_inline else tomlkit.table()
        table.update({name: _item(each, is_inline=True) for name, each in value.items()})
        return table
    if not isinstance(value, list | tuple):
        return value
    if value and isinstance(value[0], Mapping) and not is_inline:
        return tomlkit.item([dict(each) for each in value])
    entries = tomlkit.items.Array(
        [],
        tomlkit.items.Trivia(),
        multiline=len(value) > _SHORT and not isinstance(value[0], float),
    )
    entries.extend(_item(each, is_inline=True) for each in value)
    return entries
