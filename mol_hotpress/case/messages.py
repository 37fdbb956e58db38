"""Turn pydantic's errors into messages that name the key, the value and the fix."""

import re
import reprlib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from mol_hotpress.errors import suggest

from .keys import all_keys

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
