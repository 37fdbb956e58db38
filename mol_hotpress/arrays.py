"""Type names for arrays, and a search in one that needs no compiler."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A float inside the compiled kernels; a NumPy or xarray array everywhere else.
Real: TypeAlias = Any


def count_below(ascending: Array, x: Real) -> Real:
    """Return how many of some sorted numbers are less than `x`. Compiled code may call this."""
    return ascending.searchsorted(x)
