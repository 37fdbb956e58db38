"""The validated, immutable description of a press cycle."""

from .case import Case
from .loading import CaseLike, as_case, examples, load_case

__all__ = ["Case", "CaseLike", "as_case", "examples", "load_case"]
