"""Spread jobs over this machine's cores."""

import signal
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from typing import Any, Self, TypeAlias

from mol_hotpress.errors import InputError
from mol_hotpress.jit.waiting import work_clock

#: A label, and the arguments of one call.
Job: TypeAlias = tuple[Any, tuple[Any, ...]]
#: Each job's label, with its result or its exception, as they finish.
Outcomes: TypeAlias = Generator[tuple[Any, Any], None, None]
Function: TypeAlias = Callable[..., Any]
Runner: TypeAlias = Callable[[Function, Iterator[Job]], Outcomes]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START_UP = 3.0  # s that new workers take to import and load the kernels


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
            for job, outcome in as_completed(pool, function, jobs, lambda: 2 * workers):
                if isinstance(outcome, BrokenExecutor):
                    suspects.append(job)
                else:
                    yield job[0], outcome
        if not suspects:
            return
        for suspect in suspects:
            with _pool(1) as pool:
                for job, outcome in as_completed(pool, function, iter([suspect]), lambda: 1):
                    yield job[0], outcome


class Pool:
    """Runs one batch of jobs after another, on the same workers or on a cluster.

    Unless their number is given, workers start only once the work has shown that it repays that.
    """

    def __init__(self, workers: int | None, on_cluster: Runner | None = None) -> None:
        self._workers, self._stack = worker_count(workers), ExitStack()
        self._patience, self._on_cluster = 0.0 if workers else _START_UP, on_cluster
        self._executor: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def results(self, function: Function, calls: list[tuple[Any, ...]]) -> Iterator[Any]:
        """Yield the results of the calls in order."""
        if self._on_cluster:
            yield from _in_order(self._on_cluster(function, enumerate(calls)))
            return
        for done, arguments in enumerate(calls):
            if self._patience <= 0 and self._workers > 1 and len(calls) - done > 1:
                yield from self._in_parallel(function, calls[done:])
                return
            began = work_clock()
            yield function(*arguments)
            self._patience -= work_clock() - began

    def _in_parallel(self, function: Function, calls: list[tuple[Any, ...]]) -> Iterator[Any]:
        self._executor = self._executor or self._stack.enter_context(_pool(self._workers))
        done = 0
        try:
            for future in [self._executor.submit(function, *arguments) for arguments in calls]:
                yield future.result()
                done += 1
        except BrokenExecutor:  # A worker has died, in this batch or since the last.
            self._executor = None
            yield from _in_order(run_on_cores(function, enumerate(calls[done:]), self._workers))


def _in_order(outcomes: Outcomes) -> Iterator[Any]:
    """Yield the results of jobs that are numbered from 0, each as soon as it is its turn."""
    early, turn = {}, 0
    with closing(outcomes):
        for number, outcome in outcomes:
            early[number] = outcome
            while turn in early:
                yield early.pop(turn)
                turn += 1


def worker_count(workers: int | None) -> int:
    """Return the number of processes that a user asks for: by default, one for each core."""
    from loky import cpu_count

    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers = {workers!r} is not allowed. Give a whole number from 1 up.")
    return workers or int(cpu_count())


@contextmanager
def _pool(workers: int) -> Iterator[Any]:
    # Unlike the standard library's, loky's workers do not run the user's script again.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers,
        timeout=20,
        env=_ONE_THREAD,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def as_completed(
    executor: Any, function: Function, jobs: Iterator[Job], window: Callable[[], int]
) -> Iterator[tuple[Job, Any]]:
    """Yield outcomes, with few jobs out at a time so that memory stays flat.

    `window` tells how many. It is asked at least once a second, and may raise.
    """
    out: dict[Future[Any], Job] = {}
    broken = False
    while True:
        for job in islice(jobs, max(window() - len(out), 0) * (not broken)):
            try:
                out[executor.submit(function, *job[1])] = job
            except BrokenExecutor as error:
                broken = True
                yield job, error
        if not out:
            return
        for future in wait(out, 1.0, FIRST_COMPLETED).done:
            yield out.pop(future), future.exception() or future.result()
