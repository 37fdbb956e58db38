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


def fingerprint(function: Callable[..., Any], signature: tuple[Any, ...]) -> str:
    """Return a digest of a function, of all that it can reach by name, and of its compiler."""
    options = _file_digest(str(Path(__file__).with_name("compilation.py")))
    parts = {options, str(signature), _machine(), _settings(), *_parts(function, set())}
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()[:10]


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
