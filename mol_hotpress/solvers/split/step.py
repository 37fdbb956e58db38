"""What a solver that is written in Python is given of a step."""

from collections.abc import Callable
from typing import NamedTuple

from mol_hotpress.arrays import Array


class ImplicitStep(NamedTuple):
    """The equation ``u = base + gamma R(time, u)``. Both times are in s."""

    time: float
    gamma: float
    #: Tables like `Unknowns.values`. `values` is the latest guess, which the solves improve.
    base: Array
    values: Array
    #: Given the time, this makes `values` the current state, and finds its geometry and its gas.
    equilibrate: Callable[[float], None]
    #: The same, and then the rates too.
    evaluate: Callable[[float], None]
    #: False for the first guess of a step, for which the tracers are not worth solving.
    flows_are_known: bool
