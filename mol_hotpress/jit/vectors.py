"""Assignments to flat arrays, as loops. Those compile far sooner than NumPy's slices do."""

from mol_hotpress.arrays import Array

from .compilation import subroutine
from .routines import compiled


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


@compiled
def clear(target: Array) -> None:
    """Set every entry to zero."""
    fill(target, 0.0)


@compiled
def copy(target: Array, source: Array) -> None:
    """Copy every entry."""
    assign(target, source)


@compiled
def take(target: Array, source: Array, columns: Array) -> None:
    """Do ``target[:] = source[:, columns]``."""
    for row in range(len(target)):
        for i in range(len(columns)):
            target[row, i] = source[row, columns[i]]
