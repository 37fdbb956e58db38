"""A digest of all that goes into a kernel, so that a cached one is never stale.

numba watches only the file that holds a kernel. Its machine code also has the functions that it
calls, the constants that those read, and the layouts of the named tuples that it takes. And it
depends on the processor, the libraries' versions and numba's settings.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding

#: Their versions stand for all that is in them.
_LIBRARIES = ("builtins", "math", "numba", "numpy", "typing")
#: Those of numba's settings that leave a kernel's code as it is. Any other, or a new one, counts.
_IRRELEVANT = re.compile("^_|CACHE|COLOR|CUDA|DEVELOPER|DUMP|GDB|HELP|HTML|THREAD|TRACE|WARN")


def fingerprint(function: Callable[..., Any], types: str) -> str:
    """Return a digest of a function for some `types`, of all that it names, and of its compiler."""
    parts = {_own_files(), types, _machine(), _settings()}
    parts.update(_parts(function, set()))
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()[:10]


@cache
def _own_files() -> str:
    """Return a digest of this folder, which has the options and the compiled twins of functions."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in sources)).hexdigest()


@cache
def _machine() -> str:
    """Describe the processor and the libraries."""
    found = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM does not know the features of every processor.
        found.append(binding.get_host_cpu_features().flatten())
    return " ".join([*found, sys.version, *(each.__version__ for each in (llvmlite, numba, np))])


def _settings() -> str:
    numba.config.reload_config()  # As it will before it compiles, if the environment has changed.
    names = sorted(n for n in vars(numba.config) if n.isupper() and not _IRRELEVANT.search(n))
    return repr({name: getattr(numba.config, name) for name in names})


def _parts(thing: Any, seen: set[int], name: str = "") -> Iterator[str]:
    if isinstance(thing, int | float | str | tuple | np.ndarray | np.generic):
        yield f"{name} = {thing.tolist() if isinstance(thing, np.ndarray) else thing!r}"
    elif not isinstance(thing, FunctionType | type) and callable(thing):
        # One of numba's decorators has made an object of a function.
        if isinstance(inner := inspect.unwrap(thing), FunctionType):
            yield f"{name} has {getattr(thing, 'targetoptions', None)}"
            yield from _parts(inner, seen, name)
    elif isinstance(thing, FunctionType | type):
        yield f"{name} is {thing.__module__}.{thing.__name__}"
        if id(thing) not in seen and thing.__module__.partition(".")[0] not in _LIBRARIES:
            seen.add(id(thing))
            yield from _definition(inspect.unwrap(thing), seen)


def _definition(thing: FunctionType | type, seen: set[int]) -> Iterator[str]:
    reached, label = dict(inspect.get_annotations(thing)), f"{thing.__module__}.{thing.__name__}"
    if isinstance(thing, type):
        yield f"{label}{getattr(thing, '_fields', '')}"
    else:
        yield f"{label} {_instructions(thing.__code__)} {thing.__defaults__}"
        names = set(names_in(thing.__code__))
        reached |= {name: thing.__globals__[name] for name in names & thing.__globals__.keys()}
        cells = (each.cell_contents for each in thing.__closure__ or ())
        reached |= dict(zip(thing.__code__.co_freevars, cells, strict=True))
        for module in [each for each in reached.values() if isinstance(each, ModuleType)]:
            own = vars(module)
            reached |= {f"{module.__name__}.{name}": own[name] for name in names & own.keys()}
    for name, each in reached.items():
        yield from _parts(each, seen, f"{label}.{name}")


def _instructions(code: CodeType) -> str:
    """Describe what a function does. Its file may have changed since, or there may be none."""
    constants = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return f"{code.co_code.hex()} {code.co_names} {constants}"


def names_in(code: CodeType) -> Iterator[str]:
    """Yield the attributes and globals that a function names."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names_in(inner)
