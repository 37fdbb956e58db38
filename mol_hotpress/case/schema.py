"""The JSON schema of a case file, from which editors complete and check it."""

import re
from typing import Any

from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema

from mol_hotpress.quantities.display import unit_in_words
from mol_hotpress.quantities.units import as_udunits

from .description import Description
from .fields import Curve, kind_of
from .materials import MATERIAL_KINDS


class _ForEditors(GenerateJsonSchema):
    """Describes a file, and not the case that it becomes. Each kind of key gives its own forms."""

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])  # TOML has no null.

    def default_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> dict[str, Any]:
        table = schema["cls"]
        found = super().model_schema(schema)
        for name, field in table.model_fields.items():
            found["properties"][name]["description"] = _meaning(field)
            if isinstance(field.default, str | float | bool) and name != "material_values":
                found["properties"][name]["default"] = field.default
        if table in MATERIAL_KINDS.values():  # A material may give what these need.
            found.pop("required", None)
        if table.further_keys:
            found["patternProperties"] = {table.further_keys: {"type": "number"}}
        return found | {"additionalProperties": False}


def _meaning(field: FieldInfo) -> str:
    meaning = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", field.description or "").replace("`", "")
    quantity = kind.height if isinstance(kind := kind_of(field), Curve) else kind
    unit = unit_in_words(as_udunits(quantity.unit)) if quantity else ""
    return f"{meaning} A bare number is in {unit}." if unit else meaning


def case_schema() -> dict[str, Any]:
    """Return the schema, in the draft that editors know best."""
    schema = Description.model_json_schema(schema_generator=_ForEditors)
    dialect = "http://json-schema.org/draft-07/schema#"
    return {"$schema": dialect} | schema | {"title": "A mol-hotpress case"}
