"""The validated, immutable description of a press cycle."""

from mol_hotpress.files.bundled import examples

from .case import Case, CaseLike, as_case, load_case

__all__ = ["Case", "CaseLike", "as_case", "examples", "load_case"]
