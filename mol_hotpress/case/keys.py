"""Look up a case's dotted keys."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel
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
