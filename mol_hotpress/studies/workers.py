"""Spread jobs over this machine's cores, or over a Dask cluster."""

import signal
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, nullcontext
from itertools import islice
from typing import Any, TypeAlias

from ..errors import InputError

#: A label, and the arguments of one call.
Job: TypeAlias = tuple[Any, tuple[Any, ...]]
#: Each job's label, with its result or its exception, as they finish.
Outcomes: TypeAlias = Generator[tuple[Any, Any], None, None]
Function: TypeAlias = Callable[..., Any]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_TIMEOUT = 10  # s


def run_here(function: Function, jobs: Iterator[Job]) -> Outcomes:
    """Run the jobs in this process."""
    for label, arguments in jobs:
        yield label, function(*arguments)


def run_on_cores(function: Function, jobs: Iterator[Job], workers: int) -> Outcomes:
    """Run the jobs in worker processes, none of which outlives the generator.

    A worker that dies takes its pool with it. The jobs in hand are then run alone, so that only
    the one at fault is lost.
    """
    while True:
        suspects: list[Job] = []
        with _pool(workers) as pool:
            for job, outcome in _as_completed(pool, function, jobs, lambda: 2 * workers):
                if isinstance(outcome, BrokenExecutor):
                    suspects.append(job)
                else:
                    yield job[0], outcome
        if not suspects:
            return
        for suspect in suspects:
            with _pool(1) as pool:
                for job, outcome in _as_completed(pool, function, iter([suspect]), lambda: 1):
                    yield job[0], outcome


def run_on_dask(function: Function, jobs: Iterator[Job], client: Any) -> Outcomes:
    """Run the jobs on a cluster, which repeats those of a worker that it loses."""

    def window() -> int:
        return 2 * max(sum(client.nthreads().values()), 2)

    executor = client.get_executor(pure=False)
    try:
        for job, outcome in _as_completed(executor, function, jobs, window):
            yield job[0], outcome
    finally:
        executor.shutdown(wait=False)


def connect(scheduler: str | None, client: Any) -> Any:
    """Return a context that gives the Dask client to use, or None for this machine."""
    if scheduler is None:
        return nullcontext(client)
    if client is not None:
        raise InputError("Both a scheduler and a client are given. Give one.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Run `pip install ".[dask]"`.') from None
    try:
        return Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler}: {error}. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None


@contextmanager
def _pool(workers: int) -> Iterator[Any]:
    # Unlike the standard library's, loky's workers do not run the user's script again.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers, timeout=20, env=_ONE_THREAD, initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )  # fmt: skip
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _as_completed(
    executor: Any, function: Function, jobs: Iterator[Job], window: Callable[[], int]
) -> Iterator[tuple[Job, Any]]:
    """Yield outcomes, with few jobs out at a time so that memory stays flat."""
    out: dict[Future[Any], Job] = {}
    broken = False
    while True:
        for job in islice(jobs, 0 if broken else max(window() - len(out), 0)):
            try:
                out[executor.submit(function, *job[1])] = job
            except BrokenExecutor as error:
                broken = True
                yield job, error
        if not out:
            return
        for future in wait(out, return_when=FIRST_COMPLETED).done:
            yield out.pop(future), future.exception() or future.result()
