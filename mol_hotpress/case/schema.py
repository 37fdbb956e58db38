"""The JSON schema of a case file, from which editors complete and check it.

Pydantic's own schema describes a case once it is read. This one describes the file, in which a
number may be a text with a unit, and a curve may be the name of a log.
"""

import re
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from mol_hotpress.files.bundled import materials
from mol_hotpress.physics.sorption import ISOTHERMS
from mol_hotpress.quantities.display import unit_in_words
from mol_hotpress.quantities.units import Quantity, as_udunits

from .description import Description
from .fields import TIME, Curve, Holds, Points, Table
from .keys import kind_of, parts_of
from .materials import PAPER, TABLES
from .references import REFERRING_KEYS

Schema = dict[str, Any]

_WITH_UNIT = {"type": "string", "pattern": r"^\s*[-+−]?\s*[0-9.¼-¾⅐-⅞]"}
_FILE: list[Schema] = [
    {"type": "object", "properties": {"file": {"type": "string"}}, "required": ["file"]},
    {"type": "string", "pattern": r"\.([cCtT][sS][vV]|[tT][xX][tT]|[xX][lL][sS][xX])$"},
]
_PLAIN: dict[type, Schema] = {
    bool: {"type": "boolean"},
    str: {"type": "string"},
    int: {"type": "integer", "minimum": 1},
}


def case_schema() -> Schema:
    """Return the schema, in the draft that editors know best."""
    dialect = "http://json-schema.org/draft-07/schema#"
    return {"$schema": dialect, "title": "A mol-hotpress case", **_table(Description, "")}


def _table(table: type[Table], prefix: str) -> Schema:
    fields = table.model_fields
    # A material may give what its tables need.
    needed = [n for n, field in fields.items() if field.is_required() and prefix[:-1] not in TABLES]
    return {
        "type": "object",
        "properties": {name: _key(prefix + name, field) for name, field in fields.items()},
        "patternProperties": {table.further_keys: {"type": "number"}} if table.further_keys else {},
        "additionalProperties": False,
    } | ({"required": needed} if needed else {})


def _key(key: str, field: FieldInfo) -> Schema:
    kind = kind_of(field)
    forms = _irregular(key) or _forms(key, kind, [*field.metadata, *parts_of(field.annotation)])
    if key in REFERRING_KEYS:
        forms += _FILE
    meaning = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", field.description or "").replace("`", "")
    quantity = kind.height if isinstance(kind, Curve) else kind
    if quantity and (unit := unit_in_words(as_udunits(quantity.unit))):
        meaning += f" A bare number is in {unit}."
    schema: Schema = {"description": meaning}
    if isinstance(field.default, str | float | bool) and key != "material_values":
        schema["default"] = field.default
    return schema | (forms[0] if len(forms) == 1 else {"anyOf": forms})


def _forms(key: str, kind: Quantity | Curve | None, parts: list[Any]) -> list[Schema]:
    """Return each way in which a key's value can be written."""
    if isinstance(kind, Quantity):
        words = [part.word for part in parts if isinstance(part, Holds) and part.word]
        return [*_quantity(kind), *({"enum": [word]} for word in words)]
    if isinstance(kind, Curve):
        pair = [{"anyOf": _quantity(each)} for each in (kind.along, kind.height)]
        pairs = _list_of({"type": "array", "items": pair, "minItems": 2, "maxItems": 2})
        may_be_constant = any(
            float in get_args(part) and Points in get_args(part) for part in parts
        )
        return [pairs, *_quantity(kind.height)] if may_be_constant else [pairs]
    for part in parts:
        if isinstance(part, type) and issubclass(part, Table):
            table = _table(part, f"{key}.")
            return [_list_of(table) if any(get_origin(p) is tuple for p in parts) else table]
        if get_origin(part) is Literal:
            return [{"enum": list(get_args(part))}]
    return [next(_PLAIN[part] for part in parts if part in list(_PLAIN))]


def _irregular(key: str) -> list[Schema]:
    """Return the forms of a key that has a reader of its own."""
    forms: dict[str, list[Schema]] = {
        "material": [{"enum": [PAPER, *materials()]}, {"type": "string"}],
        "logs": [{"type": "array"}],
        "material_values": [{"type": "object"}],
        "platen.simplify": [{"enum": ["auto", True, False]}, *_quantity(Quantity("K", 0, 10))],
        "model.isotherm": [
            {"enum": list(ISOTHERMS)},
            _list_of({"type": "array", "minItems": 3, "maxItems": 3}),
            {"type": "object", "required": ["humidity"]},
        ],
        "output.times": [_list_of({"anyOf": _quantity(TIME)})],
    }
    return forms.get(key, [])


def _quantity(quantity: Quantity) -> list[Schema]:
    return [{"type": "number", "minimum": quantity.low, "maximum": quantity.high}, _WITH_UNIT]


def _list_of(entry: Schema) -> Schema:
    return {"type": "array", "items": entry}
