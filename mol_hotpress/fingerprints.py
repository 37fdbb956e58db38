"""A digest of all that goes into a kernel, so that a cached one is never stale.

numba watches only the file that holds a kernel. Its machine code also has the functions that it
calls, the constants that those read, and the layouts of the named tuples that it takes.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

#: These have versions of their own, which numba's cache or a new installation takes care of.
_LIBRARIES = ("builtins", "math", "numba", "numpy", "typing")


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a digest of a function, and of all that it can reach by name."""
    options = _file_digest(str(Path(__file__).with_name("compilation.py")))
    parts = {options, *_parts(function, set())}
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()[:10]


@cache
def _file_digest(path: str) -> str:
    file = Path(path)  # A function that was typed at a prompt has none, and is not cached.
    return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else ""


def _parts(thing: Any, seen: set[int], name: str = "") -> Iterator[str]:
    if isinstance(thing, int | float | tuple | np.ndarray | np.generic):
        yield f"{name} = {thing.tolist() if isinstance(thing, np.ndarray) else thing!r}"
    elif isinstance(thing, FunctionType | type) and id(thing) not in seen:
        seen.add(id(thing))
        if thing.__module__.partition(".")[0] not in _LIBRARIES:
            yield from _definition(thing, seen)


def _definition(thing: FunctionType | type, seen: set[int]) -> Iterator[str]:
    reached = dict(inspect.get_annotations(thing))
    if isinstance(thing, type):
        yield f"{thing.__name__}{getattr(thing, '_fields', '')}"
    else:
        # The whole file counts, since it may hold a compiled version of the function too.
        yield _file_digest(thing.__code__.co_filename)
        names = set(_names(thing.__code__))
        reached |= {name: thing.__globals__[name] for name in names & thing.__globals__.keys()}
        for module in [each for each in reached.values() if isinstance(each, ModuleType)]:
            own = vars(module)
            reached |= {f"{module.__name__}.{name}": own[name] for name in names & own.keys()}
    for name, each in reached.items():
        yield from _parts(each, seen, name)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
