"""Compile on every core. numba uses only one, so further processes fill the cache too.

Each process lists the same jobs, and begins at another place in that list. It claims a job by
making a folder of that name, which only one can do.
"""

import hashlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from subprocess import DEVNULL

from .cache import is_caching
from .compilation import listing_jobs
from .waiting import waiting

#: More could not help, since the largest job is about a seventh of the work.
_MOST_PROCESSES = 6
_LONGEST_WAIT = 300  # s


def usable_cores() -> int:
    """Return how many cores this process may keep busy. A study's workers have one each."""
    from loky import cpu_count

    return 1 if multiprocessing.parent_process() else int(cpu_count())


def compile_together(dry_run: Callable[[bytes], None], given: bytes) -> None:
    """Compile whatever ``dry_run(given)`` would. Other processes import that function by name.

    If one of them fails, this process merely finds less in the cache.
    """
    if (count := min(usable_cores(), _MOST_PROCESSES)) == 1:
        return
    with suppress(OSError), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        (folder / "given").write_bytes(given)
        helpers = [_start(stack, dry_run, folder, place / count) for place in range(1, count)]
        take_jobs(dry_run, str(folder), 0.0)
        deadline = time.monotonic() + _LONGEST_WAIT
        while _is_busy(folder, helpers) and is_caching() and time.monotonic() < deadline:
            time.sleep(0.05)


def _start(
    stack: ExitStack, dry_run: Callable[[bytes], None], folder: Path, place: float
) -> "subprocess.Popen[bytes]":
    code = (
        f"from {__name__} import take_jobs; from {dry_run.__module__} import {dry_run.__name__}; "
        f"take_jobs({dry_run.__name__}, {str(folder)!a}, {place})"
    )
    helper = subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        stdin=DEVNULL,
        stdout=DEVNULL,
        stderr=DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    stack.callback(helper.wait)
    stack.callback(helper.kill)
    return helper


@waiting()
def take_jobs(dry_run: Callable[[bytes], None], folder: str, place: float) -> None:
    """Do each job that no other process has claimed, from a `place` between 0 and 1 on.

    Any error is left for the run to meet, which can say more about it.
    """
    with listing_jobs() as found, suppress(Exception):
        dry_run(Path(folder, "given").read_bytes())
    jobs = list(found.items())
    first = int(place * len(jobs))
    for name, job in jobs[first:] + jobs[:first]:
        claim = Path(folder, hashlib.sha256(name.encode()).hexdigest()[:16])
        with suppress(FileExistsError):
            claim.mkdir()
            with suppress(Exception):
                job()
            (claim / "done").touch()


def _is_busy(folder: Path, helpers: "list[subprocess.Popen[bytes]]") -> bool:
    claims = (each for each in folder.iterdir() if each.is_dir())
    is_open = not all((claim / "done").exists() for claim in claims)
    return is_open and any(each.poll() is None for each in helpers)
