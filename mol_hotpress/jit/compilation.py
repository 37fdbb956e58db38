"""Mark functions and data for numba. With ``NUMBA_DISABLE_JIT=1`` all stays plain Python."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from .cache import load_kernel

Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT
# Division must not raise and products may fuse, or loops do not vectorise. Sums keep their
# order: the elementary functions rely on it.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
#: An index of this type spares the test for a negative one, which would stop vectorisation.
unsigned: Callable[[Any], int] = numba.uintp if IS_COMPILED else int
Jobs = dict[str, Callable[[], object]]
_JOBS = ContextVar[Jobs | None]("jobs", default=None)


@contextmanager
def listing_jobs() -> Iterator[Jobs]:
    """Run plain Python in this context, and yield the jobs that would have compiled it, by name."""
    jobs: Jobs = {}
    token = _JOBS.set(jobs)
    try:
        yield jobs
    finally:
        _JOBS.reset(token)


def is_put_off(load: Callable[..., object], function: Callable[..., Any], *more: Any) -> bool:
    """Tell whether jobs are only listed now. If so, ``load(function, *more)`` is added to them."""
    if (jobs := _JOBS.get()) is not None:
        name = f"{function.__module__}.{function.__code__.co_qualname}{more}"
        jobs[name] = partial(load, function, *more)
    return jobs is not None


def inlined(function: Function) -> Function:
    """Leave a function as plain Python, and let compiled code inline it."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Leave a function as plain Python, and let compiled code call it.

    The process that compiles it runs another copy than later ones do. So a function that adds
    products to each other, which two copies may fuse differently, must be `inlined`.
    """
    return cast(Function, register_jitable(**OPTIONS)(function))


def summation(function: Function) -> Function:
    """Make a subroutine that may add in any order, so that its sums vectorise."""
    options = OPTIONS | {"fastmath": OPTIONS["fastmath"] | {"reassoc"}}
    return cast(Function, register_jitable(**options)(function))


def kernel(function: Function) -> Function:
    """Make a subroutine that runs as machine code when Python calls it, too."""
    if not IS_COMPILED:
        return function
    dispatcher = None
    load = partial(load_kernel, options=OPTIONS | {"nogil": True})

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is None:
            signature = tuple(map(numba.typeof, arguments))
            if is_put_off(load, function, signature):
                return function(*arguments)
            dispatcher = load(function, signature)
        return dispatcher(*arguments)

    overload(call, jit_options=OPTIONS, strict=False)(lambda *_: function)
    return cast(Function, call)


#: Named numbers that both Python and compiled code can read and write as attributes.
Scalars: TypeAlias = Any


def scalars(**starts: float) -> Scalars:
    """Return new scalars, each of the type of its start."""
    kinds = tuple(zip(starts, map(type, starts.values()), strict=True))
    return np.array([tuple(starts.values())], _record(kinds))[0]


@cache
def _record(kinds: tuple[tuple[str, type], ...]) -> Any:
    return np.dtype((np.record, np.dtype(list(kinds), align=True)))


class Shared:
    """An object whose public attributes compiled functions may read.

    They keep the arrays and the numbers that they were bound to. So from then on, an attribute
    that they read cannot be given another value. Its array can still be written into.
    """

    _bound: frozenset[str] = frozenset()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._bound and value is not getattr(self, name):
            raise AttributeError(
                f"Compiled code reads {type(self).__name__}.{name}, and would not see a new value. "
                f"Write into the array, as in {name}[:] = ..., or keep the number in scalars."
            )
        object.__setattr__(self, name, value)

    def _lend(self, names: tuple[str, ...]) -> None:
        vars(self)["_bound"] = self._bound.union(names)
