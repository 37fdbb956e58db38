"""Let a second process compile into the cache, since numba uses only one core."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from subprocess import DEVNULL
from typing import Any

from numba.core import event

from .cache import is_caching
from .waiting import waiting

_LONGEST_WAIT = 300  # s


class _Starter(event.Listener):
    """Starts the process once anything has to be compiled."""

    def __init__(self, code: str, text: Callable[[], str]) -> None:
        self._command, self._text = [sys.executable, "-P", "-c", code], text
        self._has_tried = False
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        is_first, self._has_tried = not self._has_tried, True
        if is_first and (os.cpu_count() or 1) > 1 and multiprocessing.parent_process() is None:
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            with suppress(OSError), tempfile.TemporaryFile() as given:
                given.write(self._text().encode())
                given.seek(0)
                self.process = subprocess.Popen(
                    self._command, stdin=given, stdout=DEVNULL, stderr=DEVNULL, env=environment
                )

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compiling_meanwhile(code: str, text: Callable[[], str]) -> Iterator[None]:
    """Run some code in a second process if anything is compiled in this context, and wait for it.

    It gets the `text` as its input. If it fails, this process merely finds less in the cache.
    """
    starter = _Starter(code, text)
    try:
        with event.install_listener("numba:run_pass", starter):
            yield
        if starter.process and is_caching():
            with waiting(), suppress(subprocess.TimeoutExpired):
                starter.process.wait(_LONGEST_WAIT)
    finally:
        if starter.process:
            starter.process.kill()
            starter.process.wait()
