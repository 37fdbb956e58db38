"""NumPy's assignments as kernels, so that a program can record them."""

from mol_hotpress.arrays import Array

from .compilation import kernel, subroutine


@subroutine
def fill(target: Array, value: float) -> None:
    """Set every entry."""
    for i in range(len(target)):
        target[i] = value


@subroutine
def assign(target: Array, source: Array) -> None:
    """Copy every entry."""
    for i in range(len(target)):
        target[i] = source[i]


@subroutine
def add_scaled(target: Array, factor: float, source: Array, count: int) -> None:
    """Add a multiple of the first `count` entries of `source`."""
    for i in range(count):
        target[i] += factor * source[i]


@kernel
def _clear(target: Array) -> None:
    fill(target, 0.0)


@kernel
def _copy(target: Array, source: Array) -> None:
    assign(target, source)


@kernel
def _take(target: Array, source: Array, columns: Array) -> None:
    for row in range(len(target)):
        for i in range(len(columns)):
            target[row, i] = source[row, columns[i]]


def clear(target: Array) -> None:
    """Do ``target[...] = 0``, for contiguous floats."""
    _clear(target.reshape(-1))


def copy(target: Array, source: Array) -> None:
    """Do ``target[...] = source``, for contiguous floats of one shape."""
    _copy(target.reshape(-1), source.reshape(-1))


def take(target: Array, source: Array, columns: Array) -> None:
    """Do ``target[...] = source[..., columns]``, for contiguous floats and uint32 `columns`."""
    _take(target.reshape(-1, len(columns)), source.reshape(-1, source.shape[-1]), columns)
