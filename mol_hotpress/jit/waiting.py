"""Tell users when they wait for the compiler, and keep that wait out of a run's time."""

import gc
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from numba.core import event

#: After a pause of so many seconds, more compiling is announced again.
_PAUSE = 5.0


class _Waited(threading.local):
    seconds = 0.0


class _Announcer(event.Listener):
    latest = -math.inf
    passes = 0

    def on_start(self, _: Any) -> None:
        if perf_counter() > self.latest + _PAUSE:
            logging.getLogger("mol_hotpress").warning(
                "Compiling what this case needs. That takes up to a minute, and is then cached."
            )
        self.latest = perf_counter()
        self.passes = self.passes + 1

    def on_end(self, _: Any) -> None:
        self.latest = perf_counter()


_WAITED = _Waited()
_ANNOUNCER = _Announcer()


def work_clock() -> float:
    """Return a time in s, which does not count this thread's waits for compiled code."""
    return perf_counter() - _WAITED.seconds


class _Rests:
    """How many contexts, in all threads, have the one garbage collector at rest."""

    lock = threading.RLock()
    count = 0
    was_collecting = False


@contextmanager
def no_collections() -> Iterator[None]:
    """Rest the garbage collector in this context. The last to end leaves it as it was."""
    with _Rests.lock:
        if not _Rests.count:
            _Rests.was_collecting = gc.isenabled()
            gc.disable()
        _Rests.count += 1
    try:
        yield
    finally:
        with _Rests.lock:
            _Rests.count -= 1
            if not _Rests.count and _Rests.was_collecting:
                gc.enable()


@contextmanager
def waiting() -> Iterator[None]:
    """Load or compile something in this context.

    The garbage collector rests meanwhile. Going over numba's many objects would take it seconds.
    """
    began = perf_counter()
    so_far = _WAITED.seconds
    with no_collections():
        try:
            with event.install_listener("numba:run_pass", _ANNOUNCER):
                yield
        finally:
            _WAITED.seconds = so_far + (waited := perf_counter() - began)  # Waits can be nested.
            # A wait is no pause.
            _ANNOUNCER.latest = min(_ANNOUNCER.latest + waited, perf_counter())


@contextmanager
def setting_up() -> Iterator[None]:
    """Count all of this context as a wait, if any of it is one.

    The garbage that compiling leaves is collected too, since it would hold up the run.
    """
    began = perf_counter()
    so_far = _WAITED.seconds
    passes = _ANNOUNCER.passes
    try:
        yield
    finally:
        if _ANNOUNCER.passes > passes:
            gc.collect()
        if _WAITED.seconds > so_far:
            _WAITED.seconds = so_far + perf_counter() - began
