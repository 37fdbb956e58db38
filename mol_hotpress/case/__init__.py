"""The validated, immutable description of a press cycle."""

from .loading import CaseLike, as_case, examples, load_case
from .whole import Case

__all__ = ["Case", "CaseLike", "as_case", "examples", "load_case"]
