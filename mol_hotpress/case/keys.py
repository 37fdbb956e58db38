"""Look up a case's dotted keys, and name them in the messages for pydantic's errors."""

import re
import reprlib
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from mol_hotpress.errors import InputError, suggest
from mol_hotpress.quantities.units import Quantity

from .fields import Curve, Holds, Table


@cache
def all_keys(table: type[BaseModel], prefix: str = "") -> dict[str, FieldInfo]:
    """Return every key of a table and of the tables in it, without list indices."""
    keys = {}
    for name, field in table.model_fields.items():
        keys[prefix + name] = field
        for inner in parts_of(field.annotation):
            if isinstance(inner, type) and issubclass(inner, Table):
                keys |= all_keys(inner, f"{prefix}{name}.")
    return keys


def parts_of(annotation: Any) -> Iterator[Any]:
    """Yield a type, and every type and mark within it."""
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)


def kind_of(field: FieldInfo) -> Quantity | Curve | None:
    """Return what a key holds, with its unit and range, if that is a quantity or a curve."""
    parts = (*field.metadata, *parts_of(field.annotation))
    return next((part.kind for part in parts if isinstance(part, Holds)), None)


def quantity_of(case: BaseModel, key: str) -> Quantity | None:
    """Return the unit and range of a key that holds a quantity, or of a point of a curve."""
    field = all_keys(type(case)).get(re.sub(r"\.\d+", "", key))
    kind = kind_of(field) if field else None
    if isinstance(kind, Curve):
        return kind.along if re.search(r"\.\d+\.0$", key) else kind.height
    return kind


def value_at(case: BaseModel, key: str) -> Any:
    """Return the value of a dotted key, or None if its table is not given."""
    value: Any = case
    for name in key.split("."):
        if isinstance(value, tuple) and name.isdecimal() and int(name) < len(value):
            value = value[int(name)]
        elif isinstance(value, BaseModel) and (
            name in vars(value) or name in (value.model_extra or ())
        ):
            value = getattr(value, name)
        elif value is not None:
            raise InputError(f"The case has no key {key}. {suggest(key, all_keys(type(case)))}")
    return value


_TYPES = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "model_type": "a table of keys",
    "tuple_type": "a list; a table that can repeat takes double brackets, as in [[vent]]",
}


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    """Return one line for each fault, unknown keys first since they often explain the rest."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    return "\n".join(dict.fromkeys(_explain_one(fault, root) for fault in faults[:10]))


def _explain_one(fault: Mapping[str, Any], root: type[BaseModel]) -> str:
    key = ".".join(map(str, fault["loc"]))
    given = f"{key} = {reprlib.repr(fault['input'])}"
    match fault["type"]:
        case "extra_forbidden":
            return f"{given}: unknown key. {_suggest_key(key, root)}"
        case "missing":
            needs = [name for name in all_keys(root) if name.startswith(f"{key}.")]
            hint = f", with keys such as {needs[0]}" if needs else ""
            return f"{key} is missing. Add it to the case{hint}."
        case "value_error":
            # A check of a whole table names its keys itself.
            reason = str(fault["ctx"]["error"])
            return f"{given} {reason}." if reason.startswith(("is ", "has ")) else f"{reason}."
        case "literal_error":
            choices = re.findall(r"'([^']+)'", fault["ctx"]["expected"])
            return f"{given} is not allowed. {suggest(str(fault['input']), choices)}"
        case kind if kind in _TYPES:
            return f"{given} is not allowed. Give {_TYPES[kind]}."
    return f"{given} is not allowed. {fault['msg']}."


def _suggest_key(key: str, root: type[BaseModel]) -> str:
    table, _, name = re.sub(r"\.\d+", "", key).rpartition(".")
    known = [known.rpartition(".") for known in all_keys(root)]
    elsewhere = [f"{home}.{leaf}".lstrip(".") for home, _, leaf in known if leaf == name]
    if elsewhere:
        return f"Did you mean {' or '.join(elsewhere)}?"
    return suggest(name, [leaf for home, _, leaf in known if home == table])
