"""Materials: files of values that stand behind a case's own.

A case holds a copy of its material's values, as ``material_values``, so that it never needs the
file again. They fill its tables without being marked as set. So a dump of what is set has the
case's own keys alone, and another material can take their place.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, ValidationError, WithJsonSchema, create_model

from mol_hotpress.errors import InputError, suggest
from mol_hotpress.files.bundled import materials
from mol_hotpress.files.decoding import BACKSLASHES, has_escape_codes

from .editing import named_path, read_text, read_toml
from .fields import Table, explain
from .press import Mat
from .references import read_references
from .tables import Ambient, Model, Product, Resin
from .users_physics import MADE_WITH, noted_in

PAPER = "paper"
DEFAULT = "mdf"
#: The tables that a material may hold.
MATERIAL_KINDS: dict[str, type[Table]] = {
    "model": Model,
    "mat": Mat,
    "resin": Resin,
    "ambient": Ambient,
    "product": Product,
}
Tables = dict[str, dict[str, Any]]
#: As text, since a case is immutable and can be hashed.
Values = Annotated[
    str,
    BeforeValidator(lambda tables: json.dumps(tables, sort_keys=True)),
    PlainSerializer(json.loads),
    WithJsonSchema({"type": "object"}),
]
#: A dump that lacks one of these keys is older than it, and was run with this value.
_BEFORE_THE_KEY = {"press": {"springback": False}, "mat": {"dry_hardening": 0.0}}
#: A case has a resin only once it knows these.
_OF_ANY_RESIN = {"cure_time": 1, "activation_energy": 0}


_Material = create_model(  # type: ignore[call-overload]
    "_Material",
    __base__=Table,
    title=(str, ""),
    material=(str, DEFAULT),
    **{name: (kind | None, None) for name, kind in MATERIAL_KINDS.items()},
)


def with_material(description: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a description that has its material's values. A file is sought in `folder`."""
    name = description.get("material")
    name = DEFAULT if name is None else name
    if name == PAPER:
        return {key: value for key, value in description.items() if key != "material_values"}
    name = str(name) if isinstance(name, Path) else name
    values = _checked_values(description.get("material_values"))
    if values.get("source") != {"name": name}:
        values = _values_of(name, folder, ()) | {"source": {"name": name}}
    return {**description, "material": name, "material_values": values}


def is_as_bundled(name: str, values: Any) -> bool:
    """Tell whether a name alone would give these values again."""
    return name in materials() and values == with_material({"material": name}, Path()).get(
        "material_values"
    )


def _values_of(name: Any, folder: Path, builders: tuple[Path, ...]) -> Tables:
    """Return a material's values over those of the one that it builds on."""
    if name == PAPER:
        return {}
    path = _locate(name, folder)
    if path.resolve() in builders:
        raise InputError(f"The material {path} builds on itself. Remove its line material = ...")
    if not (tables := read_toml(path)):
        raise InputError(
            f"The material {path} is empty. mol-hotpress example mdf prints a whole one."
        )
    try:
        given = read_references(tables, path.parent)
        given.pop("logs", None)
        own = _validated(given)
    except InputError as error:
        raise InputError(f"In the material {path}: {error}") from None
    if words := noted_in(read_text(path)):
        own[MADE_WITH] = {"physics": words}
    base = _values_of(given.get("material", DEFAULT), path.parent, (*builders, path.resolve()))
    return {table: base.get(table, {}) | own.get(table, {}) for table in {**base, **own}}


def _locate(name: Any, folder: Path) -> Path:
    if not isinstance(name, str):
        raise InputError(f'material = {name!r:.60} is not allowed. Give "mdf", or a file.')
    if name in materials():
        return materials()[name]
    path = folder / named_path(name)
    if not path.is_file():
        nearest = suggest(Path(name).stem, [PAPER, *materials()])
        raise InputError(
            f"material = {name!r} is neither a bundled material nor a file in "
            f"{folder.resolve()}. {BACKSLASHES if has_escape_codes(name) else nearest}"
        )
    return path


def _validated(given: dict[str, Any]) -> Tables:
    """Return the keys that a material's file sets, as plain numbers."""
    resin = given.get("resin")
    whole = given | {"resin": _OF_ANY_RESIN | resin} if isinstance(resin, dict) else given
    try:
        found = _Material.model_validate(whole).model_dump(mode="json")
    except ValidationError as error:
        raise InputError(explain(error, _Material)) from None
    return {
        name: {key: found[name][key] for key in given[name]}
        for name in MATERIAL_KINDS
        if name in given
    }


def merged(tables: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return a case's tables with its material's values filled in, and its own dotted keys.

    A key or a table that is None is taken from the material too.
    """
    tables = dict(tables)
    values = _checked_values(tables.get("material_values"))
    own = []
    for name in MATERIAL_KINDS:
        given = tables.get(name, {})
        if given is None:
            values.pop(name, None)
        elif isinstance(given, dict):
            own += [f"{name}.{key}" for key, value in given.items() if value is not None]
            if name in values:
                values[name] = {
                    k: v for k, v in values[name].items() if given.get(k, v) is not None
                }
            whole = values.get(name, {}) | given
            if name in tables or (
                whole and (name != "resin" or whole.keys() >= _OF_ANY_RESIN.keys())
            ):
                tables[name] = whole
    return tables | ({"material_values": values} if "material_values" in tables else {}), own


def _checked_values(values: Any) -> Tables:
    values = values or {}
    if not isinstance(values, dict) or not all(isinstance(each, dict) for each in values.values()):
        raise InputError("material_values is not as this package wrote it. Remove it.")
    return dict(values)


def without_inherited(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Take out of a dump of a whole case what only its material or a default put there.

    Such a dump lists its ``own_keys``. A value that was edited since then counts as one too.
    """
    tables = dict(tables)
    if (own := tables.pop("own_keys", None)) is None:
        return tables
    tables.setdefault("material", PAPER)
    if tables.get("press"):
        tables |= {name: was | tables.get(name, {}) for name, was in _BEFORE_THE_KEY.items()}
    values = _checked_values(tables.get("material_values"))
    for name, kind in MATERIAL_KINDS.items():
        if not isinstance(given := tables.pop(name, None) or {}, dict):
            tables[name] = given
            continue
        behind = {key: field.default for key, field in kind.model_fields.items()}
        behind |= values.get(name, {})
        kept = {
            key: value
            for key, value in given.items()
            if f"{name}.{key}" in own or key not in behind or not _is_same(value, behind[key])
        }
        tables |= {name: kept} if kept else {}
    return tables


def _is_same(a: Any, b: Any) -> bool:
    """Compare as JSON does, which knows no tuples."""
    return json.dumps(a, sort_keys=True, default=repr) == json.dumps(
        b, sort_keys=True, default=repr
    )
