"""Type names for arrays."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A float inside the compiled kernels; a NumPy or xarray array everywhere else.
Real: TypeAlias = Any
